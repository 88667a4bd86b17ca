"""How an item's values are held during imputation: always as doubles, with NaN for null."""

import threading

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Floats
from hotdeck.records.column_types import floats, from_floats, is_text, plain
from hotdeck.sandbox import query_records


class NumberCoding:
    """A number is held as itself."""

    def __init__(self, whole: bool) -> None:
        self.whole = whole

    def encode(self, column: pa.Array) -> Floats:
        if is_text(column):
            raise pa.ArrowInvalid("text is not a number")
        return floats(column)

    def decode(self, values: Floats) -> pa.Array:
        return from_floats(values, self.whole)


class CategoryCoding:
    """A category is held as its position in a list, which grows when a new one is met.

    Positions depend on the order of meeting, so they serve for equality only.
    """

    def __init__(self, kind: pa.DataType | None = None) -> None:
        self._categories = None if kind is None else pa.array([], kind)
        self._lock = threading.Lock()

    def encode(self, column: pa.Array) -> Floats:
        if column.null_count == len(column):
            return np.full(len(column), np.nan)
        if pa.types.is_floating(column.type):
            column = pc.add(column, 0.0)  # Arrow tells -0.0 from 0.0
        with self._lock:
            known = column.slice(0, 0) if self._categories is None else self._categories
            encoded = _as_type(column, known.type).dictionary_encode()
            self._categories = known = pa.concat_arrays([known, encoded.dictionary]).unique()
        positions = np.append(floats(pc.index_in(encoded.dictionary, known)), np.nan)
        return np.asarray(positions.take(encoded.indices.fill_null(-1).to_numpy()))

    def decode(self, values: Floats) -> pa.Array:
        assert self._categories is not None
        return self._categories.take(from_floats(values, whole=True))


def _as_type(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrow would go through UTC, take a number for a time, and write a duration as its microseconds."""
    is_time = pa.types.is_temporal(column.type) or pa.types.is_temporal(kind)
    if column.type == kind or not is_time:
        return column.cast(kind)
    zone = getattr(kind, "tz", None)
    targets = {
        "timestamptz" if zone else "timestamp": pa.types.is_timestamp,
        "date": pa.types.is_date,
        "time": pa.types.is_time,
        "interval": pa.types.is_duration,
        "varchar": pa.types.is_string,
    }
    target = next((name for name, fits in targets.items() if fits(kind)), None)
    if target is None or not (is_text(column) or pa.types.is_temporal(column.type)):
        raise pa.ArrowInvalid("a number is no time")
    zone = zone or getattr(column.type, "tz", None) or "UTC"
    try:
        result = query_records(
            f"select cast(value as {target}) from records", pa.table({"value": column}), None, zone
        )
    except (duckdb.ConversionException, duckdb.BinderException):
        raise pa.ArrowInvalid("it is another kind of time") from None
    return plain(result.column(0)).cast(kind)


Coding = NumberCoding | CategoryCoding
