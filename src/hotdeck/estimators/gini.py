"""Gini's index: G = 100 × D / (2 × the mean), where D is the mean distance between two records' values.

Let a(y) be the mean distance from y to the values of the completed full sample, so that D is the mean of a. Under other
weights, or with other imputed values, D becomes 2 × the new mean of a − D. That leaves out only the product of two
changes, and needs no sorting in any replicate.
"""

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.estimators.distributions import Distribution, rows_by_domain
from hotdeck.estimators.statistic import Observations, Statistic, VarianceOf, quotient
from hotdeck.estimators.sums import Terms

# Fewer effective records bring the index down by over 3% of itself.
_FEWEST_RECORDS = 30


class Gini(Statistic):
    """Gini's index of `of`, from 0 to 100."""

    title = "Gini's index"
    description = (
        "Gini's index is the mean distance between two records' values, as a percentage of twice the mean."
    )
    undefined = "the mean is not above zero"
    sums_values = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        self._distributions = Distribution.by_domain(sample.numbers(0), weight, sample.domain, domains)
        # (domains, 1)
        self._distance = np.array(
            [[each.shares @ each.mean_distance(each.values)] for each in self._distributions]
        )

    def refitted(self, sample: Observations, weight: Floats, domains: int) -> "Gini":
        return Gini(sample, weight, domains)

    def values(self, observations: Observations) -> list[Floats]:
        values = observations.numbers(0)
        distances = np.zeros(len(values))
        by_domain = rows_by_domain(observations.domain, len(self._distributions))
        for distribution, rows in zip(self._distributions, by_domain, strict=True):
            distances[rows] = distribution.mean_distance(values[rows])
        return [values, distances]

    def estimate(self, sums: Floats) -> Floats:
        weight, total, distances = np.moveaxis(sums, -1, 0)
        twice = 2 * distances - self._distance * weight
        # Rounding must not make inequality out of equal values.
        twice[np.abs(twice) < 1e-12 * np.abs(total)] = 0
        return quotient(50 * twice, total.clip(min=0))

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        index, distance = self.estimate(sums)[terms.group, 0], self._distance[terms.group, 0]
        values, distances = terms.values
        return quotient(100 * distances - 50 * distance - index * values, sums[terms.group, 0, 1])

    def notes(self, se: Floats, t: Floats, variance_of: VarianceOf) -> dict[str, Bools]:
        is_small = [
            [len(each.values) > 0 and each.effective_size < _FEWEST_RECORDS] for each in self._distributions
        ]
        return {"so few records understate Gini's index: widen the domain": np.array(is_small)}
