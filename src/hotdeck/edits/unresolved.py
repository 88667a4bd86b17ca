"""The list of records that a run could not complete, in the form of a file of overrides."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from hotdeck.arrays import Integers
from hotdeck.edits.contradictions import contradiction, passed_by_nobody
from hotdeck.edits.edit_groups import EditGroup, failures
from hotdeck.errors import GateError, HotdeckError, counted, listing
from hotdeck.records.wave import Records, Wave

UNRESOLVED = "unresolved.csv"

Error = TypeVar("Error", bound=HotdeckError)
# By row: the items that need a value, and what stood in the way.
Obstacles = Mapping[int, tuple[Sequence[str], str]]


def with_unresolved(error: Error, wave: Wave, obstacles: Obstacles) -> Error:
    """The error with its list. If edits contradict each other, no value would help, and the error says so instead."""
    items = {item for own, _ in obstacles.values() for item in own}
    alone = wave.donor_file is None
    if alone and (text := contradiction(wave, np.array(sorted(obstacles))) or passed_by_nobody(wave, items)):
        return type(error)(text)
    rows = [row for row in sorted(obstacles) for _ in obstacles[row][0]]
    # A wave that is joined with a donor file has only the columns that the step uses.
    names = wave.plan.spec.settings.input.id or ("row",)
    parts = [each.split("|", len(names) - 1) for each in wave.ids.take(rows).to_pylist()]
    listed = type(error)(
        f"{error} To fill in the values by hand, `hotdeck run` lists {_all_of(len(obstacles))} in {UNRESOLVED}, "
        "which can be returned as `input.overrides`."
    )
    listed.unresolved = pd.DataFrame(parts, columns=list(names)).assign(
        item=[item for row in sorted(obstacles) for item in obstacles[row][0]],
        value=None,
        reason=None,
        blocked_by=[obstacles[row][1] for row in rows],
    )
    return listed


def _all_of(records: int) -> str:
    return "the record" if records == 1 else f"all {records:,} records"


def unfixable(group: EditGroup, records: Records, positions: Integers, why: str) -> GateError:
    """The error for the records at `positions`, which no change could make pass."""
    stuck = records.take(positions)
    assert stuck.rows is not None
    where = {edit.name: failures(edit, stuck) for edit in group.edits}
    failed = [edit for edit in group.edits if where[edit.name].any()] or list(group.edits)
    error = GateError(
        f"{failed[0].place}: in {counted(len(positions), 'record')} (id "
        f"{listing(stuck.id(each) for each in range(len(stuck)))}), "
        f"which fail {listing(edit.name for edit in failed)}, {why}."
    )
    obstacles = {}
    for position, row in enumerate(stuck.rows.tolist()):
        own = [edit for edit in failed if where[edit.name][position]] or failed
        items = sorted({name for edit in own for name in edit.items})
        obstacles[row] = items, " and ".join(f"fails the edit `{edit.name}`" for edit in own)
    return with_unresolved(error, records.wave, obstacles)
