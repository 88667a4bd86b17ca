"""Counts and percentages by category."""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.estimators.statistic import Contribution, Observations, Statistic, quotient
from hotdeck.estimators.sums import Terms
from hotdeck.records.grouping import Groups


class Count(Statistic):
    """Σ w in each category of `of`, or in the whole domain if there is no `of`."""

    title = "Counts"
    row_heading = "Category"
    adds_up = True
    counts_categories = True
    follows_from_cells = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        self._groups = sample.categories(0) if sample.measures else Groups([], sample.domain >= 0)
        self.categories = [values[0] if values else None for values in self._groups.labels()] or [None]
        # One more table cell holds any category that occurs only when a replicate is imputed again.
        self.table_cells = len(self.categories) + 1

    def values(self, observations: Observations) -> list[Floats]:
        return []

    def table_cell(self, observations: Observations) -> Integers:
        category = self._groups.numbers(observations.measures, len(observations.domain))
        return np.where(category < 0, self.table_cells - 1, category)

    def estimate(self, sums: Floats) -> Floats:
        return sums[..., :-1, 0]

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        return np.asarray(terms.group % self.table_cells == category, np.float64)

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        yield terms.group, np.arange(domains * self.table_cells).reshape(domains, -1)[:, :-1]

    def contributions(self, everyone: Observations, measure: int, terms: Terms) -> Iterator[Contribution]:
        cell_of_record = self.table_cell(everyone)
        first_cell = terms.group - terms.group % self.table_cells
        for table_cell in range(self.table_cells):
            yield Contribution(
                (cell_of_record == table_cell).astype(np.float64),
                np.where(terms.group >= 0, first_cell + table_cell, -1),
                {0: 1.0},
            )

    def gradient(self, sums: Floats) -> Floats:
        return np.tile(np.eye(self.table_cells)[:-1, :, np.newaxis], (len(sums), 1, 1, 1))

    def base(self, sums: Floats) -> Floats:
        return sums[:, :-1]


class Percent(Count):
    """100 × the category's Σ w / the domain's Σ w."""

    title = "Percentages"
    adds_up = False
    proportion_scale = 100

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        inverse_weight = quotient(1, sums[..., 0].sum(axis=1, keepdims=True))
        is_category = np.arange(self.table_cells) == category
        by_group = 100 * (is_category - sums[:, [category], 0] * inverse_weight) * inverse_weight
        return np.asarray(by_group.ravel()[terms.group])

    def groups(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        return Statistic.groups(self, terms, domains)

    def carriers(self, terms: Terms, domains: int) -> Iterator[tuple[Integers, Integers]]:
        """Each category's records, or all the others for a category that has most of its domain."""
        sizes = np.bincount(terms.group + 1, minlength=1 + domains * self.table_cells)[1:].reshape(
            domains, -1
        )
        is_most = 2 * sizes > sizes.sum(axis=1, keepdims=True)
        [(group, of_estimate)] = Count.groups(self, terms, domains)
        yield group, np.where(is_most[:, :-1], -1, of_estimate)
        if is_most.any():
            others = np.where(is_most.ravel()[group], -1, group // self.table_cells)
            yield others, np.where(is_most[:, :-1], np.arange(domains)[:, np.newaxis], -1)

    def estimate(self, sums: Floats) -> Floats:
        return 100 * quotient(sums[..., :-1, 0], sums[..., 0].sum(axis=-1, keepdims=True))

    def gradient(self, sums: Floats) -> Floats:
        """The counts' gradient over the domain's weight, which is the same whichever categories are imputed."""
        return quotient(100 * super().gradient(sums), sums.sum(axis=1).reshape(-1, 1, 1, 1))

    def base(self, sums: Floats) -> Floats:
        return Statistic.base(self, sums)

    def smallest(self, sums: Floats) -> Floats:
        return Count.base(self, sums)
