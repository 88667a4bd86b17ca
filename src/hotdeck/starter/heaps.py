"""The values of a number that are not amounts: those far from all others, heaps, and those whose label says so.

These rules look at the whole distribution, so a real loss or a real outlier beside a code does not hide it.
"""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.records.code_meanings import code_and_words, labelled_apart
from hotdeck.records.column_types import label, parsed_numbers

# 77, 98, 997, 66666, 99990 and 999.98, with either sign.
_LONG_CODE = r"-?(66+|77+|88+|9+[5-9]|9{3,}\d|9{4,}\d0|9{2,}\.9*[5-9]|([1-5])\2{3,})"
_MOST_AT_AN_END = 8
_FEWEST_VALUES = 5
# A heap has so many records, and so many times as many as any of its neighbours. A short code needs twice the records.
_HEAP, _NEIGHBOURS = 5, 5
# A heap at 77 or 99 among its likes is a top code or a favourite answer, unless it has this share of the records.
_LARGE_SHARE = 0.01


def odd_values(values: Floats, counts: Integers) -> tuple[list[float], list[float]]:
    """The values that are codes, and those that may be. `values` are distinct and ascending. Zero is an answer."""
    is_far = _far(values, counts) | _far(-values[::-1], counts[::-1])[::-1]
    suspects = np.flatnonzero((is_far | (counts >= _HEAP)) & (values != 0))
    is_shaped = np.zeros(len(values), bool)
    is_shaped[suspects] = [_looks_like_code(each) for each in values[suspects].tolist()]
    plain = np.flatnonzero(~is_shaped & (values != 0))
    codes, doubtful = list[float](), list[float]()
    if len(plain) < _FEWEST_VALUES:
        return codes, doubtful
    is_only_negative = (values < 0) & (np.sum(values[plain] < 0) == 1)
    for place in suspects[(is_far | is_shaped | is_only_negative)[suspects]]:
        value = float(values[place])
        if is_far[place]:
            (codes if is_shaped[place] else doubtful).append(value)
            continue
        others = plain[plain != place]
        middle = int(np.searchsorted(others, place))
        around = counts[others[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]]
        # A change heaps at -5 as it does at 5.
        usual = max(around.max(), counts[values == -value].sum() * (value < 0), 1 + (abs(value) < 100))
        if counts[place] >= max(_HEAP * usual, _LARGE_SHARE * counts.sum() * (0 < value < 1000)):
            # 999 can be a price, and -1 the end of a scale.
            (codes if is_shaped[place] and value <= -7 else doubtful).append(value)
    return codes, doubtful


def _looks_like_code(value: float) -> bool:
    return value in range(-9, 0) or bool(re.fullmatch(_LONG_CODE, label(value)))


def _far(values: Floats, counts: Integers) -> Bools:
    """The heaps and the likely codes above a gap that is twice the distance from the middle value to the gap."""
    is_far = np.zeros(len(values), bool)
    for first in range(max(len(values) - _MOST_AT_AN_END, _FEWEST_VALUES), len(values)):
        edge = values[first - 1]
        if values[first] - edge > 2 * (edge - values[(first - 1) // 2]):
            is_long = [bool(re.fullmatch(_LONG_CODE, label(each))) for each in values[first:].tolist()]
            # All members of a household share its income, so a few equal outliers are no heap.
            heap = max(_HEAP, min(_HEAP * np.median(counts), _LARGE_SHARE * counts.sum()))
            is_far[first:] = (counts[first:] >= heap) | is_long
            break
    return is_far


def worded_codes(values: Floats, labels: Mapping[str, str]) -> list[str]:
    """The codes whose label stands for something other than the amount, such as 88 for "None".

    These are the ones that a run would warn of, and those that a larger amount hides.
    """
    plain = values[~np.isin(values, parsed_numbers(pa.array(list(labels), pa.string())))]
    hidden = [
        code
        for code, word in labels.items()
        if re.fullmatch(_LONG_CODE, code) and not re.search(r"\d", code_and_words(word)[1])
        if float(code) in values and plain.size and plain[0] < float(code) < plain[-1]
    ]
    return list(dict.fromkeys([*labelled_apart(labels, values), *hidden]))
