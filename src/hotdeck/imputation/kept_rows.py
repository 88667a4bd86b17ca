"""What the full sample records of the values that the file's producer imputed."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Floats
from hotdeck.errors import HotdeckError, counted, in_words
from hotdeck.records.wave import Wave
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.steps import StepPlan

# The donor table's column for the donor that the step chose for a kept value. Its value is not used.
STAND_IN = "stand_in_id"


def refuse_erasing(wave: Wave, item: ItemPlan, completed: Floats) -> None:
    """A universe erases a reported value with a warning. For a kept one, that would change the official estimates."""
    if not (rows := np.flatnonzero(wave.is_kept(item.name) & np.isnan(completed))).size:
        return
    assert item.universe is not None
    remedy = "Correct `universe`. Or, if these are no values, list their code under `skip`"
    # With the filters as they came the record is not known to be outside, so the imputed filter put it there.
    lacking = [
        name
        for name in sorted(item.universe.items)
        if wave.has_missing_code[name][rows[0]] or np.isnan(wave.incoming.items[name][rows[0]])
    ]
    if lacking or wave.incoming.take(rows[:1]).holds(item.universe)[0]:
        remedy = (
            f"Give {in_words(lacking or sorted(item.universe.items))} a `deduce` rule, or `reported({item.name})` in "
            "its cells, so that what is imputed there leaves the record in the universe"
        )
    raise HotdeckError(
        f"{item.place}: its universe would erase {counted(rows.size, 'value')} that the producer imputed (the first "
        f"has id {wave.ids[rows[0]]}), and `imputed_when` keeps those. {remedy}."
    )


def kept_donor_rows(
    wave: Wave, step: StepPlan, item: str, chosen: Sequence[pa.Table], schema: pa.Schema
) -> pa.Table:
    """The donor table's rows for an item's kept values. `chosen` has the rows of the step's run as a stand-in.

    A value that the step would deduce has no cell, and one for which it has only a cold value has no level.
    """
    ids = wave.ids.filter(wave.is_kept(item))
    found = pa.concat_tables([schema.empty_table(), *chosen])
    found = found.take(pc.index_in(ids, found["id"].combine_chunks()))
    columns = {name: found[name] for name in schema.names} | {
        "id": ids,
        "item": pa.repeat(item, len(ids)),
        "donor_id": pa.nulls(len(ids), pa.string()),
        "step": pa.repeat(pa.scalar(step.number, pa.int64()), len(ids)),
        "reason": pa.repeat("imputed_when", len(ids)),
        STAND_IN: found["donor_id"],
    }
    if "imputed_as" in columns:
        columns["imputed_as"] = found["imputed_as"].fill_null("household" if step.within else "person")
    return pa.table(columns, schema=schema)
