"""Logistic regression by weighted maximum likelihood, with its estimating equations replicated.

The full sample gives the coefficients β, each record's probability p, and H = Σ w p (1 − p) x x'. Under other
weights, or with other imputed values, the estimate is one step of Newton's method:

    β + H⁻¹ Σ w x (y − p)

So no replicate is fitted again, none can fail to converge, and negative replicate weights are fine. With nothing
missing, the variance is the linearised one that R's `svyglm` gives for a design of strata and PSUs.
"""

import copy

import numpy as np
from scipy.special import expit

from hotdeck.arrays import Floats
from hotdeck.errors import HotdeckError
from hotdeck.estimators.distributions import rows_by_domain
from hotdeck.estimators.model import SINGULAR, Model
from hotdeck.estimators.statistic import Observations
from hotdeck.estimators.sums import Terms
from hotdeck.records import column_types as types

_MOST_STEPS = 60
_MOST_HALVINGS = 30
# The gain in the mean log likelihood below which the fit stops.
_CONVERGED = 1e-12
# Log odds that are on their way to infinity move by about 1 in every step.
_STILL_MOVING = 0.1


class Logistic(Model):
    """The logistic regression of a condition, or of a column of 0 and 1, on `predictors`."""

    title = "Logistic regression"
    description = (
        "Logistic regressions were fitted by weighted maximum likelihood, and their estimating equations were "
        "replicated."
    )
    undefined = (
        "the predictors are collinear or do not vary, or the outcome is the same in a whole group, which makes this "
        "coefficient infinite: merge that group with another, or leave a predictor out"
    )
    has_odds_ratios = True

    def __init__(self, sample: Observations, weight: Floats, domains: int) -> None:
        if types.is_text(sample.measures[0]):
            raise HotdeckError(
                f"{sample.table.place}: a logistic regression needs a condition, and `{sample.table.measures[0].text}` "
                f"is text. Name the outcome, as in `of: {sample.table.measures[0].text} = 'Yes'`."
            )
        super().__init__(sample, weight, domains)
        self._fit(sample, weight)

    def refitted(self, sample: Observations, weight: Floats, domains: int) -> "Logistic":
        other = copy.copy(self)
        other._fit(sample, weight)
        return other

    def values(self, observations: Observations) -> list[Floats]:
        """The score x (y − p) of each term."""
        columns, outcome = self._standardised(observations)
        by_term = zip(self._standard.T, columns, strict=True)
        residual = outcome - expit(sum(each[observations.domain] * column for each, column in by_term))
        return [column * residual for column in columns]

    def estimate(self, sums: Floats) -> Floats:
        step = np.einsum("dct,...dt->...dc", self._influence, sums[..., 0, 1:])
        return np.asarray(self._coefficients + step)

    def linearised(self, sums: Floats, terms: Terms, category: int) -> Floats:
        by_term = zip(self._influence[:, category].T, terms.values, strict=True)
        return np.asarray(sum(each[terms.group] * score for each, score in by_term))

    def _standardised(self, observations: Observations) -> tuple[list[Floats], Floats]:
        """The constant and the predictors, and the outcome."""
        *columns, outcome = self._columns(observations)
        if not np.isin(outcome, (0, 1)).all():
            table = observations.table
            raise HotdeckError(
                f"{table.place}: a logistic regression needs a condition, or values of 0 and 1, and "
                f"`{table.measures[0].text}` has others. Write a condition, such as `of: {table.measures[0].text} = 1`."
            )
        by_column = zip(columns, self._centre, self._scale, strict=False)
        return [
            np.ones(len(outcome)),
            *((each - centre) / scale for each, centre, scale in by_column),
        ], outcome

    def _fit(self, sample: Observations, weight: Floats) -> None:
        domains, size = self._has_term.shape
        # (domains, terms) For the standardised predictors, and as they are published.
        self._standard, self._coefficients = np.zeros((domains, size)), np.full((domains, size), np.nan)
        # (domains, coefficients, terms) H⁻¹, with its rows in the published units.
        self._influence = np.full((domains, size, size), np.nan)
        columns, outcome = self._standardised(sample)
        for domain, rows in enumerate(rows_by_domain(sample.domain, domains)):
            terms = np.flatnonzero(self._has_term[domain])
            x, total = np.column_stack([columns[term][rows] for term in terms]), weight[rows].sum()
            if not rows.size or (fit := _maximum_likelihood(x, outcome[rows], weight[rows] / total)) is None:
                continue
            coefficients, inverse, last_step = fit
            to_own_units = self._to_own_units()[:, terms]
            is_finite = self._has_term[domain].copy()
            if np.abs(x @ last_step).max() > _STILL_MOVING:
                # A predictor's step is judged in its standard deviations, and the intercept's as it is published.
                moved = np.abs(to_own_units @ last_step) * np.concatenate([[1], self._scale[:-1]])
                is_finite &= moved < 1e-3 * np.abs(last_step).max()
            self._standard[domain, terms] = coefficients
            self._coefficients[domain, is_finite] = (to_own_units @ coefficients)[is_finite]
            influence = np.zeros((size, size))
            influence[:, terms] = to_own_units @ inverse / total
            self._influence[domain, is_finite] = influence[is_finite]


def _maximum_likelihood(x: Floats, y: Floats, share: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The coefficients, H⁻¹ and the last step, or None if there is no fit. `x` is (records, terms).

    Where a group's outcomes are all alike, the likelihood converges while some coefficients keep moving.
    """
    eigenvalues = np.abs(np.linalg.eigvalsh((x.T * share) @ x))
    if eigenvalues.min() <= SINGULAR * eigenvalues.max():
        return None

    def loss(coefficients: Floats) -> float:
        return float(share @ np.logaddexp(0, (1 - 2 * y) * (x @ coefficients)))

    coefficients = np.zeros(x.shape[1])
    for _ in range(_MOST_STEPS):
        p = expit(x @ coefficients)
        score = x.T @ (share * (y - p))
        try:
            inverse = np.linalg.inv((x.T * (share * p * (1 - p))) @ x).astype(float)
        except np.linalg.LinAlgError:
            return None
        step = inverse @ score
        if abs(step @ score) < _CONVERGED:
            # With a perfect fit, no coefficient means anything.
            return None if loss(coefficients) < 1e3 * _CONVERGED else (coefficients, inverse, step)
        before = loss(coefficients) + _CONVERGED
        length = next(
            (0.5**k for k in range(_MOST_HALVINGS) if loss(coefficients + 0.5**k * step) <= before), 0
        )
        coefficients = coefficients + length * step
    return None
