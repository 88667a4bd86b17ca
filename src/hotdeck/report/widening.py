"""The report's headline: how far imputation widened the intervals."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from hotdeck.report.formatting import Row, varies_by_imputation_alone

_EDGES = (1, 1.05, 1.1, 1.2, 1.3, 1.5)
# A widening below this would be shown as 0%.
_VISIBLE = 0.005


@dataclass(frozen=True)
class Widening:
    """The estimates that imputation touched and that have a standard error, by each table's first method."""

    # Those with a naive standard error above 0, so that `se_ratio` means something.
    compared: list[Row]
    # Those whose naive standard error is 0 and whose real one is not, as in a census.
    from_zero: list[Row]

    @property
    def widest(self) -> Row | None:
        """The row that was widened most, or None if no interval is visibly wider than its naive one."""
        wider = [row for row in self.compared if row["se_ratio"] > 1 + _VISIBLE]
        return max(wider, key=lambda row: row["se_ratio"], default=None)

    @property
    def median(self) -> float:
        return float(median(row["se_ratio"] for row in self.compared)) - 1

    @property
    def bins(self) -> list[tuple[str, int]]:
        counts = Counter(sum(row["se_ratio"] >= edge for edge in _EDGES) for row in self.compared)
        edges = [f"{100 * (edge - 1):.0f}" for edge in _EDGES]
        labels = [
            "narrower",
            *(f"{low} to {high}%" for low, high in itertools.pairwise(edges)),
            f"{edges[-1]}% or more",
        ]
        bins = [(label, counts[number]) for number, label in enumerate(labels)]
        if self.from_zero:
            bins.append(("naive SE is 0", len(self.from_zero)))
        return bins


def widening_of(estimates: Sequence[Row]) -> Widening:
    first = {row["table"]: row["method"] for row in reversed(estimates)}
    rows = [row for row in estimates if row["method"] == first[row["table"]]]
    return Widening(
        compared=[
            row for row in rows if row["imputed_share"] and row["se_naive"] and row["se_ratio"] is not None
        ],
        from_zero=[row for row in rows if varies_by_imputation_alone(row)],
    )
