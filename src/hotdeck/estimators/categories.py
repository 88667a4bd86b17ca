"""Counts and percentages by category."""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.estimators.statistic import Observations, Statistic, Summand, quotient
from hotdeck.estimators.sums import Terms
from hotdeck.records.grouping import Groups


class Count(Statistic):
    """Σ w in each category of `of`, or in the whole domain if there is no `of`."""

    adds_up = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        self._groups = Groups(sample.measures, sample.domain >= 0)
        self.categories = [values[0] if values else None for values in self._groups.labels()] or [None]
        # One more part holds any category that occurs only when a replicate is imputed again.
        self.parts = len(self.categories) + 1

    def values(self, observations: Observations) -> list[Floats]:
        return []

    def part(self, observations: Observations) -> Integers:
        category = self._groups.numbers(observations.measures, len(observations.domain))
        return np.where(category < 0, self.parts - 1, category)

    def estimate(self, sums: Floats) -> Floats:
        return sums[..., :-1, 0]

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        return np.asarray(terms.group % self.parts == category, np.float64)

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        yield terms.group, np.arange(domains * self.parts).reshape(domains, -1)[:, :-1]

    def summands(self, everyone: Observations, measure: int, terms: Terms) -> Iterator[Summand]:
        own, first_part = self.part(everyone), terms.group - terms.group % self.parts
        for part in range(self.parts):
            yield Summand(1.0 * (own == part), np.where(terms.group >= 0, first_part + part, -1), {0: 1.0})

    def slopes(self, sums: Floats) -> Floats:
        return np.tile(np.eye(self.parts)[:-1, :, np.newaxis], (len(sums), 1, 1, 1))

    def base(self, sums: Floats) -> Floats:
        return sums[:, :-1]


class Percent(Count):
    """100 × the category's Σ w / the domain's Σ w."""

    adds_up = False

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        per_weight = quotient(1, sums[..., 0].sum(axis=1, keepdims=True))
        is_own = np.arange(self.parts) == category
        by_group = 100 * (is_own - sums[:, [category], 0] * per_weight) * per_weight
        return np.asarray(by_group.ravel()[terms.group])

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        return Statistic.groups(self, terms, domains)

    def carriers(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """Each category's own records, or all the others for a category that has most of its domain."""
        sizes = np.bincount(terms.group + 1, minlength=1 + domains * self.parts)[1:].reshape(domains, -1)
        is_most = 2 * sizes > sizes.sum(axis=1, keepdims=True)
        [(group, own)] = Count.groups(self, terms, domains)
        yield group, np.where(is_most[:, :-1], -1, own)
        if is_most.any():
            others = np.where(is_most.ravel()[group], -1, group // self.parts)
            yield others, np.where(is_most[:, :-1], np.arange(domains)[:, np.newaxis], -1)

    def estimate(self, sums: Floats) -> Floats:
        return 100 * quotient(sums[..., :-1, 0], sums[..., 0].sum(axis=-1, keepdims=True))

    def slopes(self, sums: Floats) -> Floats:
        """The denominator is the same whichever categories are imputed."""
        return quotient(100 * super().slopes(sums), sums.sum(axis=1).reshape(-1, 1, 1, 1))

    def base(self, sums: Floats) -> Floats:
        return Statistic.base(self, sums)

    def smallest(self, sums: Floats) -> Floats:
        return Count.base(self, sums)
