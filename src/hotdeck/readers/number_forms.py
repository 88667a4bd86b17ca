"""Which forms of number a text column holds, found in one compiled pass over its bytes."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hotdeck.arrays import Integers
from hotdeck.compiled import inlined, kernel

# 12; 12.0; 12.5 or 1e-3; 1.234, whose point may separate thousands; and +1 or 1E5, which may be a code.
INTEGER, WHOLE, DECIMAL, THREE_DECIMALS, UNUSUAL = 1, 2, 4, 8, 16
# 007, or more digits than the type would keep; an integer beyond a double's digits; and anything else.
IDENTIFIER, LONG, OTHER = 32, 64, 128
# Some fractions end in a zero and some are shorter, as no program writes numbers: 1.1 beside 1.10.
RAGGED = 256

_PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _LOWER_CASE = 43, 45, 46, 48, 57, 101, 32


def forms_of(text: pa.Array) -> int:
    """The forms of its values, added together. The search ends at the first OTHER."""
    _, offsets, data = text.buffers()
    if text.null_count == len(text):
        return 0
    ends = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    valid = text.is_valid().to_numpy(zero_copy_only=False) if text.null_count else np.ones(len(text), bool)
    return int(_forms(np.frombuffer(data, np.uint8).copy(), ends.astype(np.int64), valid.copy()))


@inlined
def _after_digits(data: NDArray[np.uint8], at: int, end: int) -> int:
    while at < end and _ZERO <= data[at] <= _NINE:
        at += 1
    return at


@kernel
def _forms(data: NDArray[np.uint8], ends: Integers, valid: NDArray[np.bool_]) -> int:
    """The union of the forms of a text column's `valid` values. Value r is `data[ends[r]:ends[r + 1]]`."""
    forms, padded, shortest = 0, 0, len(data)
    for record in range(len(valid)):
        if not valid[record]:
            continue
        start, end = ends[record], ends[record + 1]
        if start < end and (data[start] == _PLUS or data[start] == _MINUS):
            forms |= UNUSUAL if data[start] == _PLUS else 0
            start += 1
        at = _after_digits(data, start, end)
        digits, decimals, form = at - start, 0, INTEGER
        if at < end and data[at] == _POINT:
            point, at = at, _after_digits(data, at + 1, end)
            decimals, form = at - point - 1, WHOLE
            for place in range(point + 1, at):
                if data[place] != _ZERO:
                    form = DECIMAL
                    break
            if form == DECIMAL:
                padded, shortest = max(padded, decimals * (data[at - 1] == _ZERO)), min(shortest, decimals)
            if decimals == 3 and at == end and 1 <= digits <= 3 and data[start] != _ZERO:
                form = THREE_DECIMALS
        if at + 1 < end and data[at] | _LOWER_CASE == _E:
            is_signed = data[at + 1] == _PLUS or data[at + 1] == _MINUS
            first = at + 1 + is_signed
            at = _after_digits(data, first, end) if first < end else at
            form = DECIMAL if is_signed else DECIMAL | UNUSUAL
        if at < end or digits + decimals == 0:
            return forms | OTHER
        if (digits > 1 and data[start] == _ZERO) or (digits > 18 and not form & DECIMAL):
            form |= IDENTIFIER
        forms |= form | (LONG if digits > 15 else 0)
    return forms | (RAGGED if shortest < padded else 0)
