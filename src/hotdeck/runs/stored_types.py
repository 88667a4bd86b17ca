"""Keeping a column's Arrow type through DuckDB, which has no time zone, unit or duration for a column."""

import base64

import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import with_leaves

# These come back from DuckDB as they went in.
PLAIN = {pa.int8(), pa.int16(), pa.int64(), pa.float64(), pa.string(), pa.bool_()}


def storable(table: pa.Table, is_whole: bool) -> pa.Table:
    """The table in types whose values DuckDB keeps. A chunk's types must not depend on its values."""
    for place, field in enumerate(table.schema):
        if field.type in PLAIN:
            continue
        column = table.column(place)
        fits_an_interval = pa.types.is_duration(field.type) and (
            field.type.unit == "us" or (is_whole and _is_exact_in_microseconds(column))
        )
        if not fits_an_interval and (kind := _storage_of(field.type)) != field.type:
            table = table.set_column(place, field.name, column.cast(kind))
    return table


def type_note(kind: pa.DataType) -> str:
    return base64.b64encode(pa.schema({"": kind}).serialize()).decode()


def restored(column: pa.ChunkedArray, note: str | None) -> pa.ChunkedArray | pa.Array:
    """The column in the type that `type_note` described."""
    if note is None:
        return column
    kind = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(note)))[0].type
    if pa.types.is_interval(column.type):
        return types.plain(column).cast(kind)
    if pa.types.is_null(kind):
        return pa.nulls(len(column))
    return column.cast(_storage_of(kind)).cast(kind) if not _has_null_type(kind) else column


def _is_exact_in_microseconds(column: pa.ChunkedArray) -> bool:
    try:
        return not pc.any(pc.greater(pc.abs(column.cast(pa.duration("us")).cast(pa.int64())), 2**53)).as_py()
    except pa.ArrowInvalid:
        return False


def _storage_of(kind: pa.DataType) -> pa.DataType:
    return with_leaves(
        kind,
        lambda leaf: (
            pa.int64() if pa.types.is_duration(leaf) else pa.float32() if pa.types.is_float16(leaf) else leaf
        ),
    )


def _has_null_type(kind: pa.DataType) -> bool:
    """Arrow casts nothing to it."""
    return pa.types.is_null(kind) or any(_has_null_type(kind.field(at).type) for at in range(kind.num_fields))
