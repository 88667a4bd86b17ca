"""Additive models, cross-fitted: a record that was in the fit is predicted from the other folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.predictors import Predictor

FOLDS = 5
# In records. They settle terms that repeat each other, and keep a category without respondents finite.
_RIDGE, _LOGISTIC_RIDGE = 1.0, 0.25
_MOST_NEWTON_STEPS, _CONVERGED = 12, 0.02


@dataclass(frozen=True)
class Additive:
    """An additive model. The first axis of each array is the fold left out, and its last entry is the fit to all."""

    # Of the shape (FOLDS + 1, outcomes).
    intercepts: Floats
    # For each predictor, of the shape (FOLDS + 1, codes, outcomes).
    effects: dict[Predictor, Floats]

    def predict(self, codes: Sequence[Integers], fold: Integers) -> Floats:
        """Predictions of the shape (records, outcomes). `fold` and each of `codes` are (records,)."""
        predicted = self.intercepts.take(fold, axis=0)
        for effects, predictor_codes in zip(self.effects.values(), codes, strict=True):
            predicted += effects.reshape(-1, effects.shape[2]).take(
                fold * effects.shape[1] + predictor_codes, axis=0
            )
        return predicted

    def for_rows(self, rows: Integers, fold: Integers) -> Floats:
        """Predictions for `rows`, which ascend.

        Few of them were in the fit, so all get the fit to all, and those few are then put right.
        """
        predicted = np.tile(self.intercepts[FOLDS], (len(rows), 1))
        for each, effects in self.effects.items():
            codes = each.codes if len(rows) == len(each.codes) else each.codes.take(rows)
            predicted += effects[FOLDS].take(codes, axis=0)
        fitted = np.flatnonzero(fold < FOLDS)
        predicted[fitted] = self.predict([each.codes[rows[fitted]] for each in self.effects], fold[fitted])
        return predicted

    def for_members(self, members: Integers) -> Floats:
        """Predictions for places in the predictors' sample."""
        return self.predict([each.sampled[members] for each in self.effects], members % FOLDS)


def within_budget(predictors: Sequence[Predictor], most_terms: float) -> list[Predictor]:
    """The predictors, in their order, whose terms still fit within `most_terms`."""
    kept = []
    for each in dict.fromkeys(predictors):
        if each.terms.shape[1] <= most_terms:
            kept.append(each)
            most_terms -= each.terms.shape[1]
    return kept


def fit_outcomes(
    predictors: Sequence[Predictor], members: Integers, outcomes: Floats, stratum: Integers | None = None
) -> Additive:
    """Least squares. With `stratum`, each of its values has an intercept of its own, which is not predicted."""
    design = _design(predictors, members)
    if stratum is not None:
        design[:, 1:], outcomes = centred(design[:, 1:], stratum), centred(outcomes, stratum)
    folds = [members % FOLDS == fold for fold in range(FOLDS)]
    grams = _leaving_out(np.array([design[in_fold].T @ design[in_fold] for in_fold in folds]))
    crosses = _leaving_out(np.array([design[in_fold].T @ outcomes[in_fold] for in_fold in folds]))
    return _additive(
        predictors, np.linalg.solve(grams + _penalty(design, _RIDGE), crosses).astype(np.float64)
    )


def fit_response(predictors: Sequence[Predictor], members: Integers, responds: Bools) -> Additive:
    """Logistic regression by Newton's method. Leaving a fold out takes one more step from the fit to all."""
    design = _design(predictors, members)
    penalty = _penalty(design, _LOGISTIC_RIDGE)
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = logit((responds.sum() + 0.5) / (len(responds) + 1))
    for _ in range(_MOST_NEWTON_STEPS):
        chance = expit(design @ coefficients)
        scaled = design * np.sqrt(chance * (1 - chance))[:, np.newaxis]
        score = design.T @ (responds - chance) - penalty @ coefficients
        step = np.linalg.solve(scaled.T @ scaled + penalty, score)
        if (largest := np.abs(step).max()) < _CONVERGED:
            break
        coefficients += step * min(1, 3 / largest)
    folds = [members % FOLDS == fold for fold in range(FOLDS)]
    grams = _leaving_out(np.array([scaled[in_fold].T @ scaled[in_fold] for in_fold in folds]))
    scores = _leaving_out(np.array([design[in_fold].T @ (responds - chance)[in_fold] for in_fold in folds]))
    steps = np.linalg.solve(grams + penalty, (scores - penalty @ coefficients)[..., np.newaxis])
    return _additive(predictors, coefficients[:, np.newaxis] + steps)


def centred(values: Floats, group: Integers) -> Floats:
    """Each column less its mean in the record's group."""
    if not values.size or group.min() == group.max():
        return np.asarray(values - values.sum(axis=0) / max(len(values), 1))
    counts = np.bincount(group).clip(min=1)
    means = np.column_stack([np.bincount(group, column) / counts for column in values.T])
    return np.asarray(values - means[group])


def _design(predictors: Sequence[Predictor], members: Integers) -> Floats:
    terms = [each.terms.take(each.sampled[members], axis=0) for each in predictors]
    return np.hstack([np.ones((len(members), 1)), *terms])


def _penalty(design: Floats, ridge: float) -> Floats:
    return np.diag([1e-6] + [ridge] * (design.shape[1] - 1))


def _leaving_out(by_fold: Floats) -> Floats:
    total = by_fold.sum(axis=0, keepdims=True)
    return np.concatenate([total - by_fold, total])


def _additive(predictors: Sequence[Predictor], coefficients: Floats) -> Additive:
    effects = {}
    start = 1
    for each in predictors:
        end = start + each.terms.shape[1]
        effects[each] = each.terms @ coefficients[:, start:end]
        start = end
    return Additive(coefficients[:, 0], effects)
