"""Guesses at which columns are items, at their types, and at the codes for nonresponse and for skips."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.records.labels import Description

_MOST_CATEGORIES = 12
_MOST_WORDS = 500
_NONRESPONSE = (
    r"refus|don.?t know|do not know|no (answer|response)|not (stated|ascertained)|^(missing|unknown|dk)\b"
)
_SKIP = r"not in universe|\bniu\b|not applicable|inapplicable|not asked|skip"


@dataclass(frozen=True)
class ItemGuess:
    name: str
    type: str
    missing: list[int | float | str]
    skip: list[int | float | str]
    # Among the records without a skip code.
    missing_share: float


def guess_item(
    name: str, column: pa.Array, special: pa.Array | None, description: Description
) -> ItemGuess | None:
    """A column as an item, or None if it cannot be one: free text, a date, or a column without a value."""
    is_text = types.is_text(column)
    if not (is_text or types.is_numeric(column) or pa.types.is_boolean(column.type)):
        return None
    distinct = column.unique().drop_null().sort()
    if is_text and len(distinct) > _MOST_WORDS:
        return None
    marked = [] if special is None else special.unique().drop_null().sort().to_pylist()
    codes = [*marked, *(types.label(each) for each in distinct.to_pylist() if is_text or description.values)]
    meanings = {code: description.values.get(code, code).lower() for code in codes}
    skip = [code for code, meaning in meanings.items() if re.search(_SKIP, meaning)]
    candidates = [
        code for code, meaning in meanings.items() if code in marked or re.search(_NONRESPONSE, meaning)
    ]
    if pa.types.is_integer(column.type):
        candidates += [
            code for code in _outlying_codes(distinct.to_pylist()) if code not in description.values
        ]
    missing = [code for code in dict.fromkeys(candidates) if code not in skip]
    is_skip = has_code(skip, column) | (False if special is None else has_code(skip, special))
    is_missing = (has_code(missing, column) | ~types.present(column)) & ~is_skip
    answers = distinct.filter(~has_code([*missing, *skip], distinct))
    if not len(answers):
        return None
    labelled = has_code(list(description.values), answers).mean()
    is_category = not pa.types.is_floating(column.type) and (
        not types.is_numeric(column) or len(answers) <= _MOST_CATEGORIES or labelled > 0.8
    )
    is_category &= not re.fullmatch(r"age\w?", name.lower()) or is_text
    share = float(is_missing.sum() / np.sum(~is_skip))
    return ItemGuess(
        name, "category" if is_category else "number", _typed(missing, is_text), _typed(skip, is_text), share
    )


def _outlying_codes(values: list[int]) -> list[str]:
    """A few small negative numbers below positive ones, or 7s and 9s well above the rest."""
    negative = [each for each in values if each < 0]
    are_codes = (
        len(negative) <= 4
        and 2 * len(negative) <= len(values)
        and all(each >= -9 or set(str(-each)) == {"9"} for each in negative)
    )
    rest = [each for each in values if each >= 0]
    high = list[int]()
    while rest and re.fullmatch(r"7+|8+|9*[6-9]", str(rest[-1])):
        high.insert(0, rest.pop())
    while high and not (rest and high[0] > 1.5 * rest[-1] + 1):
        rest.append(high.pop(0))
    return [str(each) for each in (*(negative if are_codes else ()), *high)]


def _typed(codes: list[str], is_text: bool) -> list[int | float | str]:
    numbers = types.parsed_numbers(pa.array(codes, pa.string())).tolist()
    return [
        code if is_text or np.isnan(number) else int(number) if number.is_integer() else number
        for code, number in zip(codes, numbers, strict=True)
    ]
