"""Weighted least squares with an intercept, from the sums of products X'WX and X'Wy.

Solving from sums needs no square root of a weight, so negative replicate weights are fine.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.estimators.model import SINGULAR, Model
from hotdeck.estimators.statistic import Contribution, Observations
from hotdeck.estimators.sums import Terms


class Regression(Model):
    """The linear regression of `of` on `predictors`."""

    title = "Regression"
    undefined = "the predictors are collinear, or one of them does not vary"
    sums_values = True

    def values(self, observations: Observations) -> list[Floats]:
        columns = zip(self._columns(observations), self._centre, self._scale, strict=True)
        return [(column - centre) / scale for column, centre, scale in columns]

    def products(self, values: int) -> Integers:
        return np.column_stack(np.triu_indices(values))

    def estimate(self, sums: Floats) -> Floats:
        gram, cross, singular = self._normal_equations(sums)
        coefficients = np.linalg.solve(gram, cross)[..., 0] * self._scale[-1]
        coefficients[..., 1:] /= self._scale[:-1]
        coefficients[..., 0] += self._centre[-1] - (coefficients[..., 1:] * self._centre[:-1]).sum(axis=-1)
        coefficients[singular] = np.nan
        return np.where(self._has_term, coefficients, np.nan)

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        """The coefficient's row of (X'WX)⁻¹, times the record's x and its residual."""
        gram, cross, singular = self._normal_equations(sums)
        wanted = (self._scale[-1] * self._to_own_units()[category] * self._has_term)[..., np.newaxis]
        fitted, leverage = (
            sum(
                (each[terms.group, 1 + place] * x for place, x in enumerate(terms.values[:-1])),
                each[terms.group, 0],
            )
            for each in (np.linalg.solve(gram, cross)[..., 0], np.linalg.solve(gram, wanted)[..., 0])
        )
        return np.where(singular[terms.group], np.nan, leverage * (terms.values[-1] - fitted))

    def _normal_equations(self, sums: Floats) -> tuple[Floats, Floats, Bools]:
        """X'WX and X'Wy, and where they have no solution. A term that a domain lacks gets the coefficient 0."""
        size = len(self.categories) + 1
        rows, columns = np.triu_indices(size)
        moments = np.empty((*sums.shape[:-2], size, size))
        moments[..., rows, columns] = moments[..., columns, rows] = sums[..., 0, :]
        has_term = self._has_term[..., np.newaxis]
        apart = np.eye(size - 1) * moments[..., :1, :1]
        gram = np.where(has_term & has_term.swapaxes(1, 2), moments[..., :-1, :-1], apart)
        magnitudes = np.abs(np.linalg.eigvalsh(gram))
        singular = magnitudes.min(axis=-1) <= SINGULAR * magnitudes.max(axis=-1)
        gram[singular] = np.eye(size - 1)
        return gram, moments[..., :-1, -1:] * has_term, singular

    def contributions(self, everyone: Observations, measure: int, terms: Terms) -> Iterator[Contribution]:
        predictors: list[Floats | float] = [1.0, *terms.values[:-1]]
        coefficients = zip(self._with_outcome(), predictors, strict=True)
        yield Contribution(
            (everyone.numbers(0) - self._centre[-1]) / self._scale[-1], terms.group, dict(coefficients)
        )

    def gradient(self, sums: Floats) -> Floats:
        """The gradient by X'Wy. The coefficients are linear in it, so a finite difference is exact."""
        gradient = np.zeros((len(sums), len(self.categories), *sums.shape[1:]))
        before = self.estimate(sums)
        step = np.where(sums[..., 0] == 0, 1, sums[..., 0])
        for product in self._with_outcome():
            moved = sums.copy()
            moved[..., product] += step
            gradient[:, :, 0, product] = (self.estimate(moved) - before) / step
        return np.where(self._has_term[..., np.newaxis, np.newaxis], gradient, 0.0)

    def _with_outcome(self) -> list[int]:
        """The places of X'Wy among the products."""
        size = len(self.categories)
        return [place for place, (a, b) in enumerate(self.products(size + 1)) if a < b == size]
