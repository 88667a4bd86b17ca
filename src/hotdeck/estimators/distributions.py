"""The weighted distribution of a measure in each domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hotdeck.arrays import Floats, Integers

_ROUNDING = 1e-12


def rows_by_domain(domain: Integers, domains: int, values: Floats | None = None) -> list[Integers]:
    """Each domain's records, in the order of `values` if there are any. A record in domain -1 is left out."""
    order = np.argsort(domain, kind="stable") if values is None else np.lexsort([values, domain])
    return np.split(order, np.searchsorted(domain[order], np.arange(domains)))[1:]


@dataclass(frozen=True)
class Distribution:
    """Values in ascending order, and their shares of the weight. Both have the shape (records,)."""

    values: Floats
    shares: Floats

    @classmethod
    def by_domain(
        cls, values: Floats, weight: Floats, domain: Integers, domains: int
    ) -> list["Distribution"]:
        return [
            cls(values[rows], weight[rows] / weight[rows].sum())
            for rows in rows_by_domain(domain, domains, values)
        ]

    @cached_property
    def cumulative(self) -> Floats:
        """The share of the first 0, 1, 2, ... records."""
        return np.concatenate([[0], np.cumsum(self.shares)])

    @property
    def effective_size(self) -> float:
        return float(1 / (self.shares @ self.shares))

    def quantile(self, q: float) -> float:
        """The smallest value at which the distribution reaches q. There must be records."""
        place = np.searchsorted(self.cumulative[1:], q - _ROUNDING)
        return float(self.values[min(int(place), len(self.values) - 1)])

    def median(self) -> float:
        """Where exactly half of the weight lies on each side of a gap, it is the gap's middle."""
        return (self.quantile(0.5) + self.quantile(0.5 + 2 * _ROUNDING)) / 2

    def mean_distance(self, points: Floats) -> Floats:
        """Σ share × |point − value| for each point."""
        below = np.searchsorted(self.values, points)
        sums = np.concatenate([[0], np.cumsum(self.shares * self.values)])
        return np.asarray(points * (2 * self.cumulative[below] - 1) + sums[-1] - 2 * sums[below])

    def largest_heap(self, low: float, high: float) -> float:
        """The largest share that several records with one value from `low` to `high` have."""
        inside = slice(np.searchsorted(self.values, low), np.searchsorted(self.values, high, "right"))
        _, heap, counts = np.unique(self.values[inside], return_inverse=True, return_counts=True)
        return float(np.bincount(heap, self.shares[inside])[counts > 1].max(initial=0))
