"""Numbers that look like codes, as 997 and -9 do, and whether they lie apart from a column's answers."""

import re
from collections.abc import Callable
from itertools import count

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.records.column_types import label

# 8, 77, 555, 96, 9997, 999.9, and PISA's 99999970.
_HIGH_CODE = re.compile(r"[7-9]|([5-8])\1+|9+[5-9]|9{2,}[0-4]|9{2,}\.9*[6-9]|9{4,}[789]0")
_LOW_CODE = re.compile(r"-([1-9]|([1-8])\2+|9+[5-9]|9+\.9*[6-9])")
_MOST_CODES = 12


def looks_like_code(value: float) -> bool:
    return bool((_LOW_CODE if value < 0 else _HIGH_CODE).fullmatch(label(float(value))))


def values_apart(
    values: Floats, may_be_code: Callable[[float], bool], is_far: Callable[[float, float], bool]
) -> list[float]:
    """The highest and the lowest of a column's distinct `values`, which ascend, as far as they are codes.

    The codes begin at the first value that `is_far` from the answer before it, and each must pass `may_be_code`. For
    negative values, `is_far` is given both with their signs changed. Negative values are also apart if no answer
    is negative, unless they are the lower half of a scale.
    """

    def beyond(ordered: list[float], sign: int) -> list[float]:
        first = len(ordered)
        while first > 1 and sign * ordered[first - 1] > 0 and may_be_code(ordered[first - 1]):
            first -= 1
        for start in range(first, len(ordered)):
            code, answer = sign * ordered[start], sign * ordered[start - 1]
            is_only_sign = sign < 0 and answer <= 0 and not (code == 1 and is_scale)
            if is_only_sign or is_far(code, answer):
                return ordered[start:]
        return []

    # A scale from -3 to 3 has about as many steps below zero as above it.
    steps_down = next(step for step in count() if step == _MOST_CODES or -step - 1 not in values)
    is_scale = steps_down > 0 and np.sum(values > 0) <= 2 * steps_down
    high = beyond(values[-_MOST_CODES - 1 :].tolist(), 1)
    low = beyond(values[: _MOST_CODES + 1][::-1].tolist(), -1)
    return sorted([*low, *high])
