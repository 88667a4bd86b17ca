"""Gaps that a simple condition fits, and that are nonresponse all the same."""

from collections.abc import Sequence

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.starter import names
from hotdeck.starter.conditions import Filters, Term
from hotdeck.starter.screening import Screen
from hotdeck.starter.universes import fewest_gaps
from hotdeck.starter.variables import ANSWER, GAP, MISSING, Variable

# Only the questions that most records answered count.
_FEWEST_QUESTIONS, _MOST_BLANKS, _NEARLY_ALL = 20, 0.25, 0.9
# A larger group is more likely to have been routed past the questions.
_MOST_RECORDS = 0.1
_FEWEST_BANDS, _DETERMINED = 7, 0.75


def without_questionnaire(variables: Sequence[Variable], weights: Sequence[Variable], size: int) -> Bools:
    """The few records that have a weight and answered next to nothing, unless a credible filter picks them out.

    Such a filter is a background variable, or comes before the questions. A later column that marks these records,
    as a language of "not applicable" does, is a result of their nonresponse.
    """
    nobody = np.zeros(size, bool)
    blanks = {each: np.isin(each.state, (MISSING, GAP)) for each in variables}
    blanks = {each: rows for each, rows in blanks.items() if 0 < rows.sum() <= _MOST_BLANKS * size}
    if len(blanks) < _FEWEST_QUESTIONS:
        return nobody
    shares = np.mean(list(blanks.values()), axis=0)
    has_weight = np.logical_and.reduce([~nobody, *(each.values > 0 for each in weights)])
    silent: Bools = (shares >= _NEARLY_ALL) & has_weight
    if not 0 < silent.mean() <= _MOST_RECORDS:
        return nobody
    unanswered = [each for each, rows in blanks.items() if rows[silent].mean() >= _NEARLY_ALL]
    first = variables.index(unanswered[0]) if unanswered else len(variables)
    credible = [
        each
        for place, each in enumerate(variables)
        if each.has_few_values and (place < first or names.is_background(each.name, each.label))
    ]
    return nobody if Screen(credible, size).gathering(has_weight, silent, fewest_gaps(silent)) else silent


def is_computed_from(variable: Variable, term: Term, filters: Filters) -> bool:
    """Whether a number follows from the many bands of a would-be filter, as a poverty ratio does from income.

    The few records in its other bands gave too rough an answer, such as "over $20,000", and skipped nothing.
    """
    source = filters[term.name]
    if not variable.is_number or len(term.values or ()) < _FEWEST_BANDS:
        return False
    is_known = source.state == ANSWER
    if np.mean(~term.holds(source)[is_known]) > _MOST_RECORDS:
        return False
    rows = is_known & (variable.state == ANSWER)
    band, values = source.level[rows], variable.values[rows]
    means = np.bincount(band, values) / np.bincount(band).clip(min=1)
    return bool(means[band].var() > _DETERMINED * values.var())
