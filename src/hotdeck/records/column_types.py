"""Converting columns on purpose: to numbers when nothing is lost, and to text for people to read."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats
from hotdeck.sandbox import query_records

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_INTEGER = r"^-?(0|[1-9]\d{0,17})$"
_WHOLE = r"^-?\d+(\.0*)?$"
# A leading zero, or more digits than a double holds, marks an identifier.
_IDENTIFIER = r"^[-+]?(0\d|\d{16,}(\.0*)?$)"
_EXACT_IN_A_DOUBLE = 2.0**53

PLAIN = (pa.int64(), pa.float64(), pa.string())

# What R, Excel, SAS, Stata, pandas and databases write for a missing number.
NULL_TOKENS = ("NA", "N/A", "n/a", "#N/A", ".", "NaN", "nan", "NULL", "null", "None", "<NA>")


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type))


def is_numeric(column: pa.Array) -> bool:
    return bool(pa.types.is_integer(column.type) or pa.types.is_floating(column.type))


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array in the simplest type of its kind: int64, float64, string, or what it was."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind = column.type
    if kind in PLAIN:
        return column
    if pa.types.is_dictionary(kind):
        return plain(column.dictionary_decode())
    if pa.types.is_interval(kind):
        return _durations(column)
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return column.cast(pa.string())
    if pa.types.is_null(kind) or pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.string())
    # By its shortest digits, so that a 4-byte 10.1 is 10.1 and not 10.100000381.
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind):
        return column.cast(pa.string()).cast(pa.float64())
    return column.cast(pa.float64()) if pa.types.is_floating(kind) else column


def has_months(column: pa.Array) -> bool:
    """Whether it holds intervals, such as `age` gives, whose length in days is not fixed."""
    return bool(
        pa.types.is_interval(column.type) and _interval_parts(column)["months"][present(column)].any()
    )


def _interval_parts(column: pa.Array) -> np.ndarray:
    parts = np.dtype([("months", np.int32), ("days", np.int32), ("nanoseconds", np.int64)])
    return np.frombuffer(column.buffers()[1] or b"", parts, len(column), parts.itemsize * column.offset)


def _durations(intervals: pa.Array) -> pa.Array:
    """Parquet cannot hold an interval. One with months is written as text, which DuckDB can cast back."""
    if has_months(intervals):
        text = query_records("select cast(value as varchar) from records", pa.table({"value": intervals}))
        return plain(text.column(0))
    parts = _interval_parts(intervals)
    length = parts["days"].astype(np.int64) * 86_400_000_000 + parts["nanoseconds"] // 1000
    return pa.array(length, pa.duration("us"), mask=~present(intervals))


def common_type(kinds: Sequence[pa.DataType]) -> pa.DataType | None:
    """The type in which columns of these types can stand one below the other, if there is one."""
    distinct = list(dict.fromkeys(kinds))
    if len(distinct) == 1:
        return distinct[0]
    if set(distinct) == {pa.int64(), pa.float64()}:
        return pa.float64()
    if all(pa.types.is_date(each) or pa.types.is_timestamp(each) for each in distinct):
        zones = [getattr(each, "tz", None) for each in distinct]
        return pa.timestamp("us", zones[0]) if len(set(zones)) == 1 else None
    return pa.duration("us") if all(map(pa.types.is_duration, distinct)) else None


def as_type(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """The column in a type that `common_type` gave."""
    return column.cast(kind, safe=False) if column.null_count < len(column) else pa.nulls(len(column), kind)


def narrowed(column: pa.Array) -> pa.Array:
    """NaN as null, and whole numbers as integers: SAS and R store every code as a double."""
    if not pa.types.is_floating(column.type):
        return column
    values = floats(column)
    absent = np.isnan(values)
    if np.all(absent | ((values == np.trunc(values)) & (np.abs(values) <= _EXACT_IN_A_DOUBLE))):
        return from_floats(values, whole=True)
    return from_floats(values) if absent.any() else column


def as_codes(text: pa.Array) -> pa.Array:
    """Integers if every value is whole and none is an identifier, else the text as written."""
    if _all_match(text, _INTEGER):
        return text.cast(pa.int64())
    if _all_match(text, _WHOLE) and not matches(text, _IDENTIFIER).any():
        return narrowed(text.cast(pa.float64()))
    return text


def parsed_numbers(text: pa.Array) -> Floats:
    """Each text's number, or NaN."""
    trimmed = pc.utf8_trim_whitespace(text)
    return floats(nulled(trimmed, ~matches(trimmed, _NUMBER)).cast(pa.float64()))


def composed(text: pa.Array) -> pa.Array:
    """A letter and its accent as one character (NFC), so that words which look alike are equal."""
    return text if pc.all(pc.string_is_ascii(text), min_count=0).as_py() else pc.utf8_normalize(text, "NFC")


def matches(text: pa.Array, pattern: str) -> Bools:
    return trues(pc.match_substring_regex(text, pattern))


def _all_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, pattern), min_count=0).as_py())


def nulled(column: pa.Array, where: Bools) -> pa.Array:
    return pc.if_else(pa.array(where), pa.scalar(None, column.type), column)


def without(text: pa.Array, words: Collection[str]) -> pa.Array:
    is_listed = trues(pc.is_in(text, pa.array(list(words), pa.string())))
    return nulled(text, is_listed) if is_listed.any() else text


def floats(column: pa.Array) -> Floats:
    """Null becomes NaN. Where NaN lies under the nulls, as `from_floats` leaves it, this is a read-only view."""
    if isinstance(column, pa.DoubleArray) and column.null_count:
        values = np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)
        if np.all(np.isnan(values) | present(column)):
            values.flags.writeable = False
            return values
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def finite(column: pa.Array) -> Floats:
    """Null and infinity become NaN."""
    values = floats(column)
    return np.where(np.isfinite(values), values, np.nan)


def from_floats(values: Floats, whole: bool = False) -> pa.Array:
    absent = np.isnan(values)
    if not absent.any():
        return pa.array(values.astype(np.int64) if whole else values)
    numbers = (
        np.where(absent, 0, values).astype(np.int64) if whole else np.ascontiguousarray(values, np.float64)
    )
    valid = pa.py_buffer(np.packbits(~absent, bitorder="little"))
    return pa.Array.from_buffers(
        pa.int64() if whole else pa.float64(), len(values), [valid, pa.py_buffer(numbers)]
    )


def trues(column: pa.Array) -> Bools:
    """Null counts as false."""
    if isinstance(column, pa.BooleanArray) and len(column):
        # Arrow's own conversion goes bit by bit.
        valid, values = (np.frombuffer(each or b"", np.uint8) for each in column.buffers())
        end = (column.offset + len(column) + 7) // 8
        bits = values[:end] & valid[:end] if column.null_count else values[:end]
        return np.unpackbits(bits, bitorder="little")[column.offset : column.offset + len(column)].view(bool)
    return np.asarray(column.fill_null(False).to_numpy(zero_copy_only=False))


def present(column: pa.Array) -> Bools:
    return trues(column.is_valid())


def python_values(column: pa.Array) -> list[Any]:
    """A column with a date that Python cannot hold, such as one after the year 9999, comes as text."""
    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):
        return list(column.cast(pa.string()).to_pylist())


def label(value: object) -> str:
    """A value as it is shown in a cell, a domain or a category."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
