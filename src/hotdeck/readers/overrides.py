"""An analyst's corrections: a row for each value, with the record's id, the item, the value and the reason."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.errors import HotdeckError, counted, listing, suggestion
from hotdeck.readers.keys import find_columns, key_text, repeated
from hotdeck.readers.reading import Read, read_again, read_untyped
from hotdeck.readers.source import Request, Uses
from hotdeck.records import column_types as types
from hotdeck.records.item_values import as_numbers
from hotdeck.spec.hidden_columns import override_of, reason_of
from hotdeck.spec.input_keys import Overrides
from hotdeck.spec.plan import Plan

COLUMNS = ("item", "value", "reason")
# In place of a value.
_IMPUTE = "impute"


def join_overrides(plan: Plan, options: Overrides, path: Path, main: Read, ids: pa.Array) -> None:
    """Adds hidden columns to `main`, whose records have these `ids`. The item's own column stays as it came in."""
    spec, keys = plan.spec, frozenset(name.lower() for name in plan.spec.settings.input.id)
    place = spec.place("input.overrides")
    request = Request(options, Uses(mentioned=keys.union(COLUMNS), keys=keys), "input.overrides", spec.folder)
    source = read_untyped(path, request)
    columns = dict(zip(source.names, map(types.plain, source.columns), strict=True))
    *id_names, item_name, value_name, reason_name = find_columns(
        columns, [*spec.settings.input.id, *COLUMNS], place, path.name
    )
    items, values, reasons = (_text(columns[name]) for name in (item_name, value_name, reason_name))
    # A list of unresolved records may come back with only some rows filled in.
    rows = np.flatnonzero(types.present(values) | types.present(reasons))
    if not rows.size:
        return

    def typed(names: Sequence[str], chosen: Integers, uses: Uses) -> Read:
        part = replace(source, names=list(names), columns=[columns[name].take(chosen) for name in names])
        return read_again(part, replace(request, uses=uses), path.name)

    own_ids = key_text(typed(id_names, rows, request.uses).columns, id_names, place)
    items, values, reasons = (each.take(rows) for each in (items, values, reasons))
    # The list of unresolved records has an apostrophe before what a spreadsheet would take for a formula.
    bare = pc.replace_substring_regex(own_ids, r"(^|\|)'([-+=@])", r"\1\2")
    own_ids = pc.if_else(pc.is_in(own_ids, ids), own_ids, bare)
    records = pc.index_in(own_ids, ids, skip_nulls=True)

    def refuse(where: Bools, fault: str, remedy: str) -> None:
        if where.any():
            which = listing(types.label(each) for each in own_ids.filter(where).to_pylist())
            raise HotdeckError(
                f"{place}: {path.name} has {counted(int(where.sum()), 'row')} {fault} (id {which}). {remedy}"
            )

    refuse(
        ~types.present(records),
        "for a record that is not in this wave",
        "Correct the id or remove the row. A spreadsheet may have dropped leading zeros.",
    )
    spellings = {name.lower(): name for name in plan.items}
    names = pa.array([spellings.get(str(each).lower()) for each in items.to_pylist()], pa.string())
    for written in items.filter(names.is_null()).to_pylist()[:1]:
        refuse(
            ~types.present(names), "whose `item` is not under `items`", suggestion(written or "", plan.items)
        )
    refuse(~types.present(reasons), "without a reason", "The audit needs one for each value.")
    refuse(
        ~types.present(values),
        "with a reason and no value",
        f"Give the value, write `{_IMPUTE}` to have it imputed, or remove the row.",
    )
    pairs = pc.binary_join_element_wise(own_ids, names, " ")
    refuse(
        types.trues(pc.is_in(pairs, pa.array(repeated(pairs), pa.string()))),
        "for the same value",
        "Keep one.",
    )

    is_given = ~types.trues(pc.equal(pc.utf8_lower(values), _IMPUTE))
    is_amount = np.array([plan.items[name].is_number for name in names.to_pylist()]) & is_given
    amounts = np.full(len(rows), np.nan)
    if is_amount.any():
        as_amount = Uses(mentioned=frozenset(["value"]), amounts=frozenset(["value"]))
        column = typed([value_name], rows[is_amount], as_amount).columns[value_name]
        subject = f"{place}: for a number item, `value` in {path.name}"
        amounts[is_amount] = as_numbers(column, own_ids.filter(is_amount), subject, "Correct it.")
        refuse(
            is_amount & np.isnan(amounts),
            "whose value is a word for null",
            f"Write `{_IMPUTE}` to have it imputed.",
        )
    for name in names.unique().to_pylist():
        own = pc.equal(names, name)
        row = pc.index_in(pa.array(np.arange(len(ids), dtype=np.int32)), pc.if_else(own, records, None))
        given = types.from_floats(amounts) if plan.items[name].is_number else types.nulled(values, ~is_given)
        main.columns[override_of(name)], main.columns[reason_of(name)] = given.take(row), reasons.take(row)


def _text(column: pa.Array) -> pa.Array:
    return types.without(pc.utf8_trim_whitespace(types.composed(column.cast(pa.string()))), [""])
