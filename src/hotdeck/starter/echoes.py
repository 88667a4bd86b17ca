"""Columns that follow from an item, such as its flag or its bands. They fit its gaps, and are no evidence of a skip."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.records.code_meanings import code_and_words
from hotdeck.records.column_types import label
from hotdeck.records.labels import Description
from hotdeck.starter import names
from hotdeck.starter.variables import ANSWER, MISSING, Variable

_NONRESPONSE_WORDS = (
    r"(not|un) ?(measured|examined|tested|determined|observed|classified|available)|missing\b.*|unknown\b.*"
    r"|no (data|value|result|measurement|information)|invalid"
)
# 9, 98, 999, -9, and PISA's 528097.
_NONRESPONSE_CODES = r"9|\d*9[789]|-[789]|-9+[789]"
# A flag can be out of date in a few records.
_NEARLY_ALL = 0.95
# Fewer make no universe, and the column is then worth more as a cell.
_FEWEST_GAPS = 15
# With fewer, any two columns could determine each other.
_ANSWERS_PER_VALUE = 5


def status_columns(
    variables: Sequence[Variable], descriptions: Mapping[str, Description], exempt: Collection[str]
) -> dict[str, tuple[str, Variable]]:
    """The columns that record where an item was not answered.

    Each comes with that item's name, and with itself as it is once those values count as its own nonresponse.
    """
    found: dict[str, tuple[str, Variable]] = {}
    items = [
        (place, each, np.flatnonzero(each.state != ANSWER))
        for place, each in enumerate(variables)
        if np.any(each.state != ANSWER)
    ]
    for place, column in enumerate(variables):
        if column.name in exempt or column.is_number or not column.has_few_values:
            continue
        words = [descriptions.get(column.name, Description()).word(label(each)) for each in column.levels]
        is_worded, is_coded = _like_nonresponse(column, words)
        if not (is_worded.any() or is_coded.any() or names.has_status_word(column.name)):
            continue
        totals = np.bincount(column.level + 1, minlength=len(words) + 1)[1:]
        for item_place, item, gaps in items:
            in_gaps = np.bincount(column.level[gaps] + 1, minlength=len(words) + 1)[1:]
            # The values that only the item's gaps have must hold those gaps.
            is_gap = (in_gaps >= _NEARLY_ALL * totals) & (in_gaps > 0)
            if item is column or not is_gap.any() or is_gap.all():
                continue
            is_mirror = in_gaps[is_gap].sum() >= max(_FEWEST_GAPS, _NEARLY_ALL * in_gaps.sum())
            marks = np.zeros(len(words), bool)
            if names.is_named_after(column.name, item.name):
                is_marker = names.marks_nonresponse(column.name) and is_gap.sum() == 1
                # Eurostat's flags have -1 for missing, and -2 for not applicable.
                marks = is_gap & (is_marker | is_worded | is_coded | (np.array(words) == "-1"))
            elif is_mirror and _are_linked(item, column):
                marks = is_gap & (is_worded | (is_coded & (place > item_place)))
            elif is_mirror and place > item_place and is_worded[is_gap].all():
                marks = is_gap
            if marks.any():
                found[column.name] = item.name, _without(column, marks)
                break
    return found


def _like_nonresponse(column: Variable, words: list[str]) -> tuple[Bools, Bools]:
    """For each value, whether its words speak of nonresponse, and whether it is a bare code that often does."""
    return (
        np.array([bool(re.fullmatch(_NONRESPONSE_WORDS, code_and_words(each)[1].lower())) for each in words]),
        np.array([bool(re.fullmatch(_NONRESPONSE_CODES, each)) for each in words]),
    )


def _without(column: Variable, values: Bools) -> Variable:
    rows = np.append(values, False)[column.level]
    return replace(
        column, level=np.where(rows, -1, column.level), state=np.where(rows, MISSING, column.state)
    )


def why_echo(column: Variable, item: Variable, comes_later: bool) -> str | None:
    """Why a column that fits the item's gaps exactly may follow from the item. None for a credible filter."""
    if names.is_named_after(column.name, item.name):
        return "is named after it"
    if column.is_number or names.is_known_beforehand(column.name, column.label):
        return None
    # A filter can have nonresponse among those who answered its follow-up. What follows from an answer cannot.
    if np.any((item.state == ANSWER) & (column.state != ANSWER)):
        return None
    if _follows_from(column, item):
        return "follows from its answers"
    return "comes later in the file" if comes_later else None


def _are_linked(item: Variable, column: Variable) -> bool:
    """Whether the column is a coarser or a finer form of the item."""
    return _follows_from(column, item) or (not item.is_number and _follows_from(item, column))


def _follows_from(result: Variable, source: Variable) -> bool:
    """Whether `result` varies, and each answer to `source` goes with one value of it. A number must give bands."""
    rows = (result.level >= 0) & (source.level >= 0)
    width = len(result.levels)
    answer, value = np.divmod(
        np.unique(source.level[rows].astype(np.int64) * width + result.level[rows]), width
    )
    count = len(np.unique(value))
    if count < 2 or np.any(np.diff(answer) == 0):
        return False
    if source.is_number:
        return bool(np.count_nonzero(np.diff(value)) < count and rows.sum() >= _ANSWERS_PER_VALUE * count)
    return bool(rows.sum() >= _ANSWERS_PER_VALUE * len(answer))
