"""Unlabelled values of a category that coincide with an age limit, as IPUMS's 0 for "not in universe" does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.records.column_types import label
from hotdeck.records.labels import Description
from hotdeck.starter.variables import ANSWER, Variable

_FEWEST_RECORDS = 15
# The share of a value's records that may lie on the wrong side of the limit.
_MOST_STRAYS = 0.02


@dataclass(frozen=True)
class AgeCode:
    code: str
    # The ages at which it occurs, such as "AGE is under 15".
    ages: str
    # Otherwise it may be a skip or an answer.
    is_skip: bool


def age_code(variable: Variable, description: Description, ages: Sequence[Variable]) -> AgeCode | None:
    """The lowest or the highest value, if all records beyond an age limit have it, and hardly any others."""
    if variable.is_number or len(variable.levels) < 3 or not variable.has_few_values:
        return None
    for age in ages:
        rows = (variable.state == ANSWER) & (age.state == ANSWER)
        width = len(variable.levels)
        cells = age.level[rows] * width + variable.level[rows]
        # (ages, values)
        table = np.bincount(cells, minlength=len(age.levels) * width).reshape(-1, width)
        totals = table.sum(axis=1)
        for place in (0, width - 1):
            code, counts = label(variable.levels[place]), table[:, place]
            asked = np.flatnonzero(counts < totals / 2)
            if not (code.isdigit() and description.word(code) == code and asked.size):
                continue
            within = slice(asked[0], asked[-1] + 1)
            beyond = int(totals.sum() - totals[within].sum())
            strays = int(2 * counts[within].sum() + beyond - counts.sum())
            # Bands of age coincide with age limits too, and there the age fixes every value.
            varies = table[within].max(axis=1).sum() < (1 - _MOST_STRAYS) * totals[within].sum()
            if varies and beyond >= _FEWEST_RECORDS and strays <= _MOST_STRAYS * beyond:
                low, high = (label(age.levels[each]) for each in (asked[0], asked[-1]))
                limits = [f"under {low}"] if totals[: asked[0]].any() else []
                limits += [f"over {high}"] if totals[asked[-1] + 1 :].any() else []
                return AgeCode(code, f"{age.name} is {' or '.join(limits)}", int(code) == 0 and not strays)
    return None
