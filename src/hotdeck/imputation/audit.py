"""The audit: a row for each incoming value that was not kept, and for each override."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.answers import FIRST_EDIT, PRESENT, corrections, kept_code, override_code, reason_labels
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.hidden_columns import reason_of
from hotdeck.spec.plan import Plan

_ACTIONS = {"blank": "blanked", "correct": "corrected"}


def audit_schema(plan: Plan) -> pa.Schema:
    names = ["id", "item", "original", "action", "rule"]
    if plan.spec.settings.input.overrides:
        names.append("reason")
    return pa.schema(dict.fromkeys(names, pa.string()))


def audit_rows(wave: Wave, item: str, reasons: Integers, is_changed: Bools, is_skip: Bools) -> pa.Table:
    """The arrays have the shape (records,). `is_changed` is where the value is not flagged as reported."""
    plan, incoming = wave.plan, wave.columns[item]
    why = (
        wave.columns[reason_of(item)] if reason_of(item) in wave.columns else pa.nulls(wave.size, pa.string())
    )
    rows = np.flatnonzero(
        (types.present(incoming) & is_changed & (reasons != kept_code(plan))) | types.present(why)
    )
    causes = np.where(types.present(why), override_code(plan), reasons)
    if (corrected_by := corrections(wave).by_edit.get(item)) is not None:
        causes = np.where(
            (corrected_by >= 0) & (causes == PRESENT) & ~is_skip, FIRST_EDIT + corrected_by, causes
        )
    by_edit = [_ACTIONS.get(edit.on_fail, "localised") for edit in plan.edits]
    actions = pa.array(
        ["erased", None, "set missing", "set missing", "set null", *by_edit, None, "set missing"]
    )
    columns = [
        wave.ids.take(rows),
        pa.repeat(item, len(rows)),
        incoming.take(rows).cast(pa.string()),
        pc.if_else(wave.is_overridden(item)[rows], "overridden", actions.take(causes[rows])),
        reason_labels(plan).take(causes[rows]).fill_null("universe"),
        why.take(rows),
    ]
    schema = audit_schema(plan)
    return pa.table(columns[: len(schema)], schema)


def refuse_erased_overrides(wave: Wave, item: str, completed: Floats) -> None:
    if (rows := np.flatnonzero(wave.is_overridden(item) & np.isnan(completed))).size:
        raise HotdeckError(
            f"{wave.plan.spec.place('input.overrides')}: `{item}` is overridden in {counted(rows.size, 'record')} (id "
            f"{listing(wave.ids.take(rows).to_pylist())}) outside its universe. Remove the override, or override the "
            "items of the universe too."
        )
