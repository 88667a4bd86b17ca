"""Choosing among hundreds of predictors, by a one-way analysis of variance on each."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csc_array

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.predictors import LEVELS, Predictor

# In standard normal units, so about one unrelated column in a hundred passes.
SIGNIFICANT = 2.33

_NEARLY_ALL = 0.9
_NEARLY_NONE = 0.02


class Screen:
    """Some sampled records' levels, of the shape (records, predictors)."""

    def __init__(self, levels: Integers, responds: Bools) -> None:
        self._members = _membership(levels, LEVELS)
        self._responds = responds
        # Both have the shape (predictors, levels).
        counts = self._sums(np.column_stack([responds, ~responds]).astype(np.float64))
        self.respondents, self.recipients = counts[..., 0], counts[..., 1]

    def with_response(self) -> Floats:
        """For each predictor, the evidence that it is related to who responded."""
        rate = self._responds.mean()
        counts = (self.respondents + self.recipients)[:, 1:]
        if rate in (0, 1):
            return np.zeros(len(counts))
        return evidence(counts, self.respondents[:, 1:, np.newaxis] / np.sqrt(rate * (1 - rate)))

    def with_outcomes(self, outcomes: Floats) -> Floats:
        """Each predictor's evidence of being related to any of `outcomes`, which are (records, outcomes)."""
        return evidence(self.respondents[:, 1:], self._sums(standardised(outcomes, self._responds))[:, 1:])

    def only_records_response(self, outcomes: Floats) -> Bools:
        """Whether a predictor is a flag, a recoding of the item, or a follow-up that is skipped without it.

        Nearly all recipients then lie in levels that have no respondents, or only those with one answer.
        """
        scaled = standardised(outcomes, self._responds)
        sums = self._sums(np.column_stack([scaled, np.sum(scaled**2, axis=1)]))
        between = np.sum(sums[..., :-1] ** 2, axis=2) / self.respondents.clip(min=1)
        is_empty = self.respondents <= _NEARLY_NONE * self.recipients
        is_uniform = ~is_empty & (between >= (1 - 1e-9) * sums[..., -1]) & scaled.any()
        is_empty[:, 0] = is_uniform[:, 0] = False
        in_empty, in_uniform = (
            np.sum(self.recipients * each, axis=1) >= _NEARLY_ALL * self.recipients.sum(axis=1).clip(min=1)
            for each in (is_empty, is_uniform)
        )
        is_constant = self.respondents.max(axis=1) >= (1 - _NEARLY_NONE) * self.respondents.sum(axis=1)
        is_recoding = between.sum(axis=1) > sums[..., -1].sum(axis=1) / 2
        return np.asarray((in_empty & (is_constant | is_recoding)) | in_uniform)

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(self._members @ values).reshape(-1, LEVELS, values.shape[1])


def standardised(outcomes: Floats, responds: Bools) -> Floats:
    """The outcomes with mean 0 and variance 1 among the respondents, and 0 for the others."""
    if not responds.any():
        return np.zeros(outcomes.shape)
    reported = outcomes[responds]
    spread = np.where(
        np.ptp(reported, axis=0) > 1e-9 * np.abs(reported).max(axis=0), reported.std(axis=0), np.inf
    )
    return np.asarray((outcomes - reported.mean(axis=0)) / spread * responds[:, np.newaxis])


def evidence(counts: Floats, sums: Floats) -> Floats:
    """The largest chi-square between levels, as a normal deviate by Wilson and Hilferty's cube root.

    `counts` is by predictor and level, and `sums` by those and outcome, in standard deviations.
    """
    between = np.sum(sums**2 / counts.clip(min=1)[..., np.newaxis], axis=1)
    between -= sums.sum(axis=1) ** 2 / counts.sum(axis=1).clip(min=1)[:, np.newaxis]
    df = (np.count_nonzero(counts, axis=1) - 1).clip(min=1)
    return np.asarray((np.cbrt(between.max(axis=1) / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df)))


def strongest(scores: Floats, allowed: Bools, most: int) -> list[int]:
    order = np.argsort(-scores, kind="stable")
    return [int(each) for each in order[allowed[order] & (scores[order] > SIGNIFICANT)][:most]]


def best_groupings(
    with_groups: Sequence[Predictor], to_cross: Sequence[Predictor], members: Integers, residuals: Floats
) -> list[tuple[Predictor, ...]]:
    """The many-valued column, and the pair of columns, that best explain what the additive model left.

    `members` are the places in the sample of the respondents to whom the residuals belong.
    """
    scaled = standardised(residuals, np.ones(len(members), bool))
    best = list[tuple[Predictor, ...]]()
    levels = {each: each.level[each.sampled[members]].astype(np.int16) for each in to_cross}
    singles: dict[tuple[Predictor, ...], Integers] = {(each,): each.sampled[members] for each in with_groups}
    pairs: dict[tuple[Predictor, ...], Integers] = {
        (first, second): levels[first] * LEVELS + levels[second] for first, second in combinations(levels, 2)
    }
    for candidates in filter(None, (singles, pairs)):
        groups = np.column_stack(list(candidates.values()))
        width = int(groups.max(initial=0)) + 1
        sums = _membership(groups, width) @ np.column_stack([np.ones(len(members)), scaled])
        sums = sums.reshape(len(candidates), width, -1)
        scores = evidence(sums[..., 0], sums[..., 1:]) - 1
        best += [list(candidates)[each] for each in strongest(scores, np.ones(len(scores), bool), 1)]
    return best


def _membership(levels: Integers, width: int) -> csc_array:
    """A row for each column and level, which marks its records. `levels` is by record and column, under `width`."""
    size, count = levels.shape
    places = (levels + width * np.arange(count, dtype=np.int32)).ravel()
    return csc_array(
        (np.ones(len(places)), places, count * np.arange(size + 1, dtype=np.int32)),
        shape=(width * count, size),
    )


def grouped(grouping: Sequence[Predictor], codes: Sequence[Integers]) -> Integers:
    """One predictor's codes, or the combinations of a pair's levels."""
    if len(grouping) == 1:
        return codes[0].astype(np.int64)
    return np.asarray(grouping[0].level[codes[0]] * LEVELS + grouping[1].level[codes[1]])
