"""Ids and join keys."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.records import column_types as types


def find_columns(columns: Mapping[str, pa.Array], names: Sequence[str], place: str, source: str) -> list[str]:
    """The names as the file spells them."""
    spellings = {name.lower(): name for name in columns}
    for name in names:
        if name.lower() not in spellings:
            raise HotdeckError(f"{place}: {source} has no column `{name}`. {suggestion(name, columns)}")
    return [spellings[name.lower()] for name in names]


def free_name(name: str, taken: Collection[str]) -> str:
    """`name_2`, or the first such name whose lower case is not taken."""
    return next(new for number in count(2) if (new := f"{name}_{number}").lower() not in taken)


def key_text(columns: Mapping[str, pa.Array], names: Sequence[str], place: str) -> pa.Array:
    """The columns as text, joined by `|`; null where any part is."""
    parts = []
    for name in names:
        column = columns[name]
        if pa.types.is_nested(column.type):
            raise HotdeckError(
                f"{place}: `{name}` holds lists or structures. Use a column of numbers or text."
            )
        if pa.types.is_floating(column.type) and np.any(np.abs(types.floats(column)) > 2.0**53):
            raise HotdeckError(
                f"{place}: `{name}` holds doubles above 2^53, whose last digits are lost. Export it as text."
            )
        try:
            parts.append(column.cast(pa.string()))
        except pa.ArrowInvalid:
            raise HotdeckError(f"{place}: `{name}` holds bytes. Use a column of numbers or text.") from None
    return pc.binary_join_element_wise(*parts, "|")


def repeated(keys: pa.Array) -> list[str]:
    counts = pc.value_counts(keys.drop_null())
    return list(counts.field("values").filter(pc.greater(counts.field("counts"), 1)).to_pylist())
