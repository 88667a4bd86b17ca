"""From any Arrow type to one that expressions, the warehouse and Parquet can all hold."""

import json
import uuid
from collections.abc import Callable
from importlib import import_module

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.records import column_types as types

# This registers pandas' types with Arrow. Without them, Parquet gives a period as a bare count of months or quarters.
import_module("pandas.core.arrays.arrow.extension_types")

_PANDAS_TYPES = ("pandas.period", "pandas.interval")
_DIGITS_OF_A_DOUBLE = 15


def with_order(column: pa.Array | pa.ChunkedArray, is_used: bool) -> tuple[pa.Array, tuple[str, ...]]:
    """The column in a type that every stage can hold, and its categories from the lowest if they are ordered.

    Periods and bands become text in their own order. So do other ordered values but whole numbers, unless they ascend.
    """
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else _combined(column)
    if column.type in types.PLAIN:
        return column, ()
    if getattr(column.type, "extension_name", "") in _PANDAS_TYPES:
        codes, values = pd.factorize(column.to_pandas(), sort=True)
        return _ordered(pa.array(codes, mask=codes < 0), pa.array(list(map(str, values)), pa.string()))
    if not pa.types.is_dictionary(column.type):
        return _converted(column, is_used), ()
    categories, own_order = with_order(column.dictionary, is_used)
    if not column.type.ordered:
        return categories.take(column.indices), own_order
    return _ordered(column.indices, categories)


def usable(column: pa.Array) -> pa.Array:
    return with_order(column, True)[0]


def with_leaves(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """The type with each plain type in it changed, also within lists, structures and dictionaries."""

    def field(each: pa.Field) -> pa.Field:
        return each.with_type(with_leaves(each.type, change))

    if pa.types.is_map(kind):
        return pa.map_(field(kind.key_field), field(kind.item_field))
    if pa.types.is_struct(kind):
        return pa.struct(map(field, kind))
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, change(kind.value_type), kind.ordered)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(field(kind.value_field), kind.list_size)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return (pa.list_ if pa.types.is_list(kind) else pa.large_list)(field(kind.value_field))
    return change(kind)


def without_views(kind: pa.DataType) -> pa.DataType:
    """Polars holds text as views, from which Arrow cannot pick rows."""
    return with_leaves(
        kind,
        lambda leaf: (
            pa.string() if leaf == pa.string_view() else pa.binary() if leaf == pa.binary_view() else leaf
        ),
    )


def _ordered(codes: pa.Array, categories: pa.Array) -> tuple[pa.Array, tuple[str, ...]]:
    """The values for which the codes stand, and the order of the categories."""
    if pa.types.is_nested(categories.type) or (
        not types.is_text(categories) and categories.equals(categories.sort())
    ):
        return categories.take(codes), ()
    words = as_text(categories)
    values = categories if pa.types.is_integer(types.narrowed(categories).type) else words
    return values.take(codes), tuple(dict.fromkeys(words.drop_null().to_pylist()))


def as_text(column: pa.Array) -> pa.Array:
    """Each value as a table would show it. A list or a structure is written as JSON."""
    if types.is_text(column):
        return column

    def text(value: object) -> str | None:
        if isinstance(value, list | dict):
            return json.dumps(value, default=str, ensure_ascii=False)
        return None if value is None else types.label(value)

    try:
        return pa.array(list(map(text, column.to_pylist())), pa.string())
    except (ValueError, OverflowError):
        # Python has no date beyond the year 9999, and no dict with a repeated key.
        return pa.array([each.to_string(top_level_indent=0) for each in _rows(column)], pa.string())


def _rows(column: pa.Array) -> list[pa.Array]:
    return [column.slice(row, 1) for row in range(len(column))]


def _combined(column: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(column.type) and column.num_chunks:
        # Parquet's row groups may each list the categories that they hold, and no others.
        orders = [chunk.dictionary for chunk in column.chunks]
        longest = max(orders, key=len)
        if not all(longest.equals(each) for each in orders):
            categories = pa.concat_arrays([longest, *orders]).unique()
            codes = pc.index_in(column.cast(column.type.value_type), categories, skip_nulls=True)
            return pa.DictionaryArray.from_arrays(
                codes.combine_chunks(), categories, ordered=column.type.ordered
            )
    return column.combine_chunks()


def _converted(column: pa.Array, is_used: bool) -> pa.Array:
    kind = column.type
    if pa.types.is_run_end_encoded(kind):
        return usable(pc.run_end_decode(column))
    if isinstance(kind, pa.UuidType):
        return pa.array(
            [each and str(uuid.UUID(bytes=each)) for each in column.storage.to_pylist()], pa.string()
        )
    if isinstance(kind, pa.Bool8Type):
        return column.storage.cast(pa.bool_())
    if isinstance(kind, pa.BaseExtensionType):
        return usable(column.storage)
    if (copied := without_views(kind)) != kind:
        return usable(column.cast(copied))
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return _converted(pa.array(column.to_pylist(), pa.list_(kind.value_type)), is_used)
    if pa.types.is_decimal(kind) and kind.precision > _DIGITS_OF_A_DOUBLE and not is_used:
        digits = pc.replace_substring_regex(column.cast(pa.string()), r"^[-0.]+|\.|0*(E.*)?$", "")
        if types.matches(digits, rf"\d{{{_DIGITS_OF_A_DOUBLE + 1}}}").any():
            return column.cast(pa.string())
    if pa.types.is_duration(kind) and column.null_count:
        # pandas leaves the lowest integer under a null, and DuckDB overflows on it.
        ticks = column.cast(pa.int64()).fill_null(0).to_numpy()
        return pa.array(ticks, kind, mask=~types.present(column))
    if pa.types.is_timestamp(kind) and kind.tz:
        return column.cast(
            pa.timestamp(kind.unit, kind.tz.removeprefix("dateutil/").rpartition("zoneinfo/")[2])
        )
    return types.plain(column) if not pa.types.is_nested(kind) or _can_be_stored(kind) else as_text(column)


def _can_be_stored(kind: pa.DataType) -> bool:
    """Whether DuckDB and Parquet both hold this type inside a list or a structure."""
    if pa.types.is_nested(kind):
        fields = [kind.field(number) for number in range(kind.num_fields)]
        names = {field.name.lower() for field in fields} - {""}
        is_known = not (
            pa.types.is_union(kind)
            or pa.types.is_list_view(kind)
            or pa.types.is_large_list_view(kind)
            or pa.types.is_run_end_encoded(kind)
        )
        return (
            is_known and 0 < len(names) == len(fields) and all(_can_be_stored(each.type) for each in fields)
        )
    return not (
        isinstance(kind, pa.BaseExtensionType) or pa.types.is_interval(kind) or pa.types.is_decimal256(kind)
    )
