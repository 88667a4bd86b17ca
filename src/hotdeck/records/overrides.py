"""Putting an analyst's values in the place of those that came in."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.spec.hidden_columns import override_of, reason_of
from hotdeck.spec.items import ItemPlan


def with_overrides(
    item: ItemPlan, typed: tuple[pa.Array, Bools], columns: Mapping[str, pa.Array], ids: pa.Array, place: str
) -> tuple[pa.Array, Bools]:
    """`typed` and the result are the item's values, and where they are missing codes."""
    if reason_of(item.name) not in columns:
        return typed
    (column, coded), given = typed, columns[override_of(item.name)]
    is_changed = types.present(columns[reason_of(item.name)])
    if (is_code := has_code((*item.missing, *item.skip), given)).any():
        raise HotdeckError(
            f"{place}: the value of `{item.name}` for the id {ids[int(is_code.argmax())]} is a missing or skip code. "
            "Give a real value, or write `impute` to have it imputed."
        )
    if item.is_number:
        values = np.where(is_changed, types.floats(given), types.floats(column))
        return types.narrowed(types.from_floats(values)), coded & ~is_changed
    if column.null_count == len(column):
        return types.as_codes(given), coded & ~is_changed
    try:
        return pc.if_else(is_changed, given.cast(column.type), column), coded & ~is_changed
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise HotdeckError(
            f"{place}: `{item.name}` holds {column.type}, and one of its overrides is of another type. Write it as the "
            "completed file does."
        ) from None
