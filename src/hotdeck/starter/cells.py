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
_SCREENED = 20
_LEAST_SCORE = 0.01
# The chance that any variable enters a step's cells although none predicts the items.
_CHANCE = 0.001
# So many donors must be in the cells of this share of the recipients.
DONORS, _SERVED = 10, 0.9
_BANDS, _LEVELS = 5, 8
_MOST_RECORDS = 8000


@dataclass(frozen=True, eq=False)
class Predictor:
    name: str
    # The expression for a number's bands, or None if the variable is used as it is.
    bands: str | None
    # Of the shape (records,), from 0.
    codes: Integers
    # Of two that predict alike, the one that more of the item's universe answered is the plainer choice.
    preference: float = 1


@dataclass(frozen=True)
class Cells:
    # The strongest first.
    predictors: tuple[Predictor, ...] = ()
    # The adjusted shares of variance that the cells explain.
    of_items: float = 0
    of_response: float = 0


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
    return Predictor(variable.name, bands, level + 1)


def _cuts(values: Floats) -> list[float]:
    """A heap at the lowest value, such as no income, is a band of its own."""
    above = values[values > values.min()]
    if len(above) > len(values) * (1 - 1 / _BANDS):
        cuts, above = [], values
    elif above.size:
        cuts = [1.0 if values.min() == 0 and above.min() >= 1 else float(above.min())]
    else:
        return []
    count = _BANDS - len(cuts) if len(above) > len(values) / 2 else 2
    quantiles = np.quantile(above, np.arange(1, count) / count, method="higher")
    spread = float(np.diff(np.quantile(above, [0.1, 0.9]))[0]) or 1.0
    power = 10.0 ** np.floor(np.log10(spread / 8))
    unit = max(power * (5 if spread / 8 >= 4 * power else 1), 0 if np.any(values % 1) else 1)
    cuts += [float(f"{round(each / unit) * unit:.10g}") for each in quantiles]
    return sorted({cut for cut in cuts if values.min() < cut <= values.max()})


def choose_cells(items: Sequence[Variable], recipients: Bools, predictors: Sequence[Predictor]) -> Cells:
    """The donors are those who answered the first item. The others count where they have an answer."""
    is_donor = (items[0].state == ANSWER) & ~recipients
    rows = np.flatnonzero(is_donor | recipients)
    donors, takers = np.flatnonzero(is_donor), np.flatnonzero(recipients)
    served = takers if takers.size else donors
    rows, donors = (each[:: -(-len(each) // _MOST_RECORDS) or 1] for each in (rows, donors))
    outcomes = np.vstack([_outcomes(item, donors) for item in items[:4]])
    response = recipients[rows][np.newaxis].astype(np.float64)
    cells, chosen = np.zeros(len(recipients), np.int64), Cells()
    needed = _CHANCE / max(len(predictors), 1)
    while len(chosen.predictors) < _MOST_VARIABLES:
        before, response_before = _Fit(outcomes, cells[donors]), _Fit(response, cells[rows])
        scores, options = {}, {}
        for each in predictors:
            finer = cells * (int(each.codes.max()) + 1) + each.codes
            fit = _Fit(outcomes, finer[donors])
            if fit.chance(before) > needed:
                continue
            sizes = np.bincount(finer[is_donor], minlength=int(finer.max()) + 1)
            response_fit = _Fit(response, finer[rows])
            gain, response_gain = max(fit.explained - before.explained, 0), 0.0
            if response_fit.chance(response_before) < 0.01:
                response_gain = max(response_fit.explained - response_before.explained, 0)
            score = gain + 2 * np.sqrt(gain * response_gain)
            if (
                score >= _LEAST_SCORE
                and gain >= _LEAST_SCORE / 5
                and np.mean(sizes[finer[served]] >= DONORS) >= _SERVED
            ):
                scores[each] = score * each.preference
                options[each] = finer, fit.explained, max(response_fit.explained, 0)
        if not scores:
            break
        best, *others = sorted(scores, key=lambda each: -scores[each])
        finer, of_items, of_response = options[best]
        chosen = Cells((*chosen.predictors, best), of_items, of_response)
        cells = np.unique(finer, return_inverse=True)[1]
        # A weak variable can become clear once a strong one is in the cells, so a few always stay.
        predictors = list(dict.fromkeys([*others, *(each for each in predictors if each is not best)]))[
            :_SCREENED
        ]
    return chosen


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


class _Fit:
    """A one-way analysis of variance of `outcomes`, of the shape (outcomes, records), by cell."""

    def __init__(self, outcomes: Floats, cells: Integers) -> None:
        sizes = np.bincount(cells)
        squares = float(np.vdot(outcomes, outcomes))
        between = sum(float(np.sum(np.bincount(cells, each) ** 2 / sizes.clip(min=1))) for each in outcomes)
        total = squares - float(np.sum(outcomes.sum(axis=1) ** 2)) / max(len(cells), 1)
        self._count, self._residual = int(np.count_nonzero(sizes)), max(squares - between, 1e-12)
        self._variance = self._residual / max(len(cells) - self._count, 1)
        self.explained = 1 - self._variance * (len(cells) - 1) / total if total > 1e-9 else 0.0

    def chance(self, coarser: "_Fit") -> float:
        """The p-value for the cells that it adds. Several outcomes count as one, which errs on the side of no cells."""
        added = self._count - coarser._count
        if added <= 0 or coarser._residual < 1e-9:
            return 1
        return float(chdtrc(added, max(coarser._residual - self._residual, 0) / coarser._variance))
