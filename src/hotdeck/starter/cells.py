"""Choosing a step's cells: the variables that predict its items and, above all, also who answered them.

This follows Andridge and Little (2010), section 3.1 and table 1. A variable that predicts the item lowers the
variance. If it predicts the response too it removes bias, in proportion to the product of the two correlations. One
that predicts only the response adds variance. So with a for the share of the items' variance that a variable adds to
the cells so far, and b for that of the response, variables enter one by one by the score a + 2 √(a b). Cells are
collapsed in the opposite order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.starter.syntax import sql_value
from hotdeck.starter.variables import ANSWER, MISSING, Variable

_MOST_VARIABLES = 4
_SCREENED = 30
_LEAST_SCORE, _LEAST_GAIN = 0.01, 0.002
# The chance that any variable enters a step's cells although none predicts the items.
_CHANCE = 0.01
_CHANCE_FOR_RESPONSE = 0.01
# So many donors must be in the cells of this share of the recipients.
DONORS, _SERVED = 10, 0.9
_BANDS, _LEVELS = 5, 8
_MOST_RECORDS = 8000


@dataclass(frozen=True, eq=False)
class Predictor:
    name: str
    # The expression for a number's bands, or None if the variable is used as it is.
    bands: str | None
    # Of the shape (records,): its value from 0, and whether that is the record's own.
    codes: Integers
    is_known: Bools
    # Of two that predict alike, the one that more of the item's universe answered is the plainer choice.
    preference: float = 1


@dataclass(frozen=True)
class Cells:
    # The strongest first.
    predictors: tuple[Predictor, ...]
    # The shares of variance that the cells would explain in new records.
    of_items: float
    of_response: float


def as_predictor(variable: Variable, among: Bools, is_imputed: bool) -> Predictor:
    """A number is cut at round values near its quantiles `among` some records. A record without an answer has code 0.

    If the variable `is_imputed` first, its nonresponse gets answers at random, or it would predict who answered.
    """
    level, bands = variable.level.copy(), None
    if is_imputed:
        missing, answers = variable.state == MISSING, level[variable.state == ANSWER]
        level[missing] = np.random.default_rng(0).choice(answers, missing.sum())
    values = variable.values[among & (variable.level >= 0)] if variable.is_number else np.empty(0)
    if variable.is_number and len(variable.levels) > _LEVELS:
        cuts = _cuts(values) if values.size else []
        band = np.searchsorted(cuts, np.array(variable.levels, np.float64), side="right")
        level = np.append(band, -1)[level]
        tests = [f"({variable.sql} >= {sql_value(cut)})::int" for cut in cuts]
        bands = " + ".join(tests)
    return Predictor(variable.name, bands, level + 1, (variable.state != MISSING) | (not is_imputed))


def _cuts(values: Floats) -> list[float]:
    """A heap at the lowest value, such as no income, is a band of its own."""
    above = values[values > values.min()]
    if len(above) > len(values) * (1 - 1 / _BANDS):
        cuts, above = [], values
    elif above.size:
        cuts = [1.0 if values.min() == 0 and above.min() >= 1 else _round_cut(values.min(), above.min())]
    else:
        return []
    count = _BANDS - len(cuts) if len(above) > len(values) / 2 else 2
    quantiles = np.quantile(above, np.arange(1, count) / count, method="higher")
    spread = float(np.diff(np.quantile(above, [0.1, 0.9]))[0]) or 1.0
    power = 10.0 ** np.floor(np.log10(spread / 8))
    unit = max(power * (5 if spread / 8 >= 4 * power else 1), 0 if np.any(values % 1) else 1)
    cuts += [float(f"{round(each / unit) * unit:.10g}") for each in quantiles]
    return sorted({cut for cut in cuts if values.min() < cut <= values.max()})


def _round_cut(low: float, high: float) -> float:
    """The roundest number above `low` and up to `high`, which itself may be one record's value."""
    cuts = (round(float(np.floor(high * 10.0**digits) / 10.0**digits), digits) for digits in range(-15, 16))
    return next((cut for cut in cuts if low < cut <= high), float(high))


def choose_cells(items: Sequence[Variable], recipients: Bools, predictors: Sequence[Predictor]) -> Cells:
    """The donors are those who answered the first item. The others count where they have an answer."""
    is_donor = (items[0].state == ANSWER) & ~recipients
    rows = np.flatnonzero(is_donor | recipients)
    donors = np.flatnonzero(is_donor)
    rows, donors = (each[:: -(-len(each) // _MOST_RECORDS) or 1] for each in (rows, donors))
    outcomes = np.vstack([_outcomes(item, donors) for item in items[:4]])
    response = recipients[rows][np.newaxis].astype(np.float64)
    cells, chosen = np.zeros(len(is_donor), np.int64), list[Predictor]()
    needed = _CHANCE / max(len(predictors), 1)
    while True:
        of_items, of_response = _Residuals(outcomes, cells[donors]), _Residuals(response, cells[rows])
        scores = {}
        for each in predictors if len(chosen) < _MOST_VARIABLES else ():
            finer = _crossed(cells, each)
            if (gain := of_items.gain(finer[donors], needed)) < _LEAST_GAIN:
                continue
            score = gain + 2 * np.sqrt(gain * of_response.gain(finer[rows], _CHANCE_FOR_RESPONSE))
            if score >= _LEAST_SCORE and _has_donors(finer, is_donor, recipients & each.is_known):
                scores[each] = score * each.preference
        if not scores:
            return Cells(tuple(chosen), of_items.explained, of_response.explained)
        best, *others = sorted(scores, key=lambda each: -scores[each])
        chosen.append(best)
        recipients = recipients & best.is_known
        cells = np.unique(_crossed(cells, best), return_inverse=True)[1]
        # A weak variable can become clear once a strong one is in the cells, so in a narrow file all stay.
        predictors = [each for each in dict.fromkeys([*others, *predictors]) if each is not best][:_SCREENED]


def _crossed(cells: Integers, predictor: Predictor) -> Integers:
    return cells * (int(predictor.codes.max()) + 1) + predictor.codes


def _has_donors(cells: Integers, is_donor: Bools, recipients: Bools) -> bool:
    """With few recipients, the donors stand for those of another wave."""
    sizes = np.bincount(cells[is_donor], minlength=int(cells.max()) + 1)
    served = recipients if recipients.sum() >= DONORS else is_donor
    return bool(np.mean(sizes[cells[served]] >= DONORS) >= _SERVED)


def _outcomes(item: Variable, donors: Integers) -> Floats:
    """Centred, with a sum of squares of 1, of the shape (outcomes, donors). A category has several indicators."""
    level = item.level[donors]
    has_answer = level >= 0
    if not has_answer.any():
        return np.zeros((1, len(donors)))
    if item.is_number:
        values = item.values[donors]
        # A few outliers would otherwise choose the cells.
        outcomes = values.clip(*np.quantile(values[has_answer], [0.002, 0.998]))[np.newaxis]
    else:
        commonest = np.argsort(-np.bincount(level[has_answer]), kind="stable")[:_LEVELS]
        outcomes = (level == commonest[:, np.newaxis]).astype(np.float64)
        # Codes often have an order, such as bands of income, and then their place says more than any indicator.
        if not item.is_text and (spread := level[has_answer].std()):
            outcomes = np.vstack(
                [outcomes, level / spread * np.sqrt(outcomes[:, has_answer].var(axis=1).sum())]
            )
    outcomes = np.where(has_answer, outcomes - outcomes[:, has_answer].mean(axis=1, keepdims=True), 0)
    return np.asarray(outcomes / (np.sqrt(np.sum(outcomes**2)) or 1))


class _Residuals:
    """What the cells so far leave of some outcomes, which have the shape (outcomes, records)."""

    def __init__(self, outcomes: Floats, cells: Integers) -> None:
        sizes = np.bincount(cells)
        self._values = np.array(
            [each - (np.bincount(cells, each) / sizes.clip(min=1))[cells] for each in outcomes]
        )
        self._squares = np.sum(self._values**2, axis=0)
        self._count, self._size = int(np.count_nonzero(sizes)), len(cells)
        self._left, self._total = float(self._squares.sum()), float(outcomes.var(axis=1).sum()) * len(cells)
        self.explained = self._explained(self._left, self._count)

    def _explained(self, left: float, count: int) -> float:
        """For a new record, whose cell's mean is only estimated. So many small cells must earn their place."""
        if self._total < 1e-9:
            return 0
        return 1 - left / self._total * (self._size + count - 2) / max(self._size - count, 1)

    def gain(self, finer: Integers, chance: float) -> float:
        """The share of variance that finer cells add, or 0 unless its p-value is below `chance`.

        Each cell's sum is measured against its own squares if they are the larger. A plain F test would take two
        outliers in one small cell for a finding.
        """
        sizes = np.bincount(finer)
        count = int(np.count_nonzero(sizes))
        if count == self._count or self._left < 1e-9:
            return 0
        sums = np.sum([np.bincount(finer, each) ** 2 for each in self._values], axis=0)
        usual = sizes.clip(min=1) * self._left / max(self._size - self._count, 1)
        statistic = np.sum(sums / np.maximum(usual, np.bincount(finer, self._squares)))
        # Several outcomes count as one, which errs on the side of no cells.
        if chdtrc(count - self._count, statistic) > chance:
            return 0
        left = self._left - float(np.sum(sums / sizes.clip(min=1)))
        return max(self._explained(left, count) - self.explained, 0)
