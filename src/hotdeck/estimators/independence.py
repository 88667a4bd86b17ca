"""The two-way table of a test of independence. variance/rao_scott.py has the test itself.

The first category is the test's own row, and the only one that is shown. The others are the cells' residuals,
share − row share × column share, on which the bias check sees whether imputation has changed the association.
"""

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.estimators.statistic import Observations, Statistic, quotient
from hotdeck.estimators.sums import Terms

_MOST_CELLS = 1000


class Independence(Statistic):
    """The table of `of` against the last variable under `by`."""

    title = "Test of independence"
    description = (
        "Independence was tested by Pearson's statistic with Rao and Scott's second-order correction, as an F "
        "statistic."
    )
    undefined = "one of the two variables has only one value"
    is_test = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        self._variables = [sample.categories(0), sample.categories(1)]
        self._rows, self._columns = (max(each.count, 1) for each in self._variables)
        cells = self._rows * self._columns
        if cells > _MOST_CELLS:
            raise HotdeckError(
                f"{sample.table.place}: the two-way table has {cells:,} cells, and the limit is {_MOST_CELLS:,}. "
                "Group the values of its variables."
            )
        self.categories = [sample.table.measures[1].text] * (1 + cells)
        # One more table cell holds any category that occurs only when a replicate is imputed again.
        self.table_cells = cells + 1

    def values(self, observations: Observations) -> list[Floats]:
        return []

    def table_cell(self, observations: Observations) -> Integers:
        row, column = (
            groups.numbers([values], len(values))
            for groups, values in zip(self._variables, observations.measures, strict=True)
        )
        return np.where((row < 0) | (column < 0), self.table_cells - 1, row * self._columns + column)

    def shares(self, sums: Floats) -> Floats:
        """The cells' shares of each domain, of the shape (..., domains, rows, columns)."""
        weights = sums[..., :-1, 0]
        shares = quotient(weights, weights.sum(axis=-1, keepdims=True))
        return shares.reshape(*shares.shape[:-1], self._rows, self._columns)

    def estimate(self, sums: Floats) -> Floats:
        shares = self.shares(sums)
        residuals = shares - shares.sum(axis=-1, keepdims=True) * shares.sum(axis=-2, keepdims=True)
        flat = residuals.reshape(*shares.shape[:-2], -1)
        return np.concatenate([0 * flat[..., :1], flat], axis=-1)

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        if category == 0:
            return np.zeros(len(terms.group))
        row, column = divmod(category - 1, self._columns)
        shares = self.shares(sums)
        in_row = (np.arange(self._rows) == row) - shares[:, row].sum(axis=1, keepdims=True)
        in_column = (np.arange(self._columns) == column) - shares[:, :, column].sum(axis=1, keepdims=True)
        products = (in_row[:, :, np.newaxis] * in_column[:, np.newaxis]).reshape(len(sums), -1)
        by_cell = quotient(products - self.estimate(sums)[:, [category]], sums.sum(axis=1))
        return np.asarray(np.pad(by_cell, ((0, 0), (0, 1))).ravel()[terms.group])

    def has_row(self) -> Bools:
        return np.equal(np.arange(len(self.categories)), 0)
