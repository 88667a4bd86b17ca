"""What a wave takes from the one before: each unit's own values, and the deck's final donors.

Neither takes a value that was imputed there, or deduced from an imputed one. It would pass for reported here, and its
variance would be lost.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.keys import find_columns, key_text, repeated
from hotdeck.readers.reading import Read
from hotdeck.records import column_types as types
from hotdeck.records.donor_file import columns_used
from hotdeck.records.evaluation import evaluate
from hotdeck.records.grouping import Groups, sort_order
from hotdeck.records.item_values import has_code, typed_item
from hotdeck.records.labels import Description
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import is_mark, owner
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan

# The final donor, and enough before it for second choices and for each class of a replicate to have its own.
_DONORS_FROM_A_CELL = 20


@dataclass(frozen=True)
class PreviousWave:
    """A completed wave. Each array has a value for each of its records, in order of id."""

    name: str
    ids: pa.Array
    # As `Wave.psu_labels` gives them.
    psus: pa.Array
    # The full-sample weight.
    weight: Floats
    columns: dict[str, pa.Array]
    # By item.
    is_imputed: dict[str, Bools]
    # For the items that have any, the values that were kept out or overridden.
    never_donated: dict[str, Bools] = field(default_factory=dict)

    @property
    def source(self) -> str:
        return f"the previous wave ({self.name})"

    def column(self, name: str, place: str, as_reported: bool = False) -> pa.Array:
        [spelling] = find_columns(self.columns, [name], place, self.source)
        column = self.columns[spelling]
        return (
            types.nulled(column, self.is_imputed[spelling])
            if as_reported and spelling in self.is_imputed
            else column
        )


def join_own_values(plan: Plan, main: Read, ids: pa.Array, previous: PreviousWave | None) -> None:
    """Adds columns to `main`. They are null for a unit that is new, and in the first wave."""
    source, place = plan.spec.settings.input, plan.spec.place("input.previous")
    assert source.previous is not None
    by = source.previous.by or source.id
    keys, rows = key_text(main.columns, find_columns(main.columns, by, place, main.name), place), None
    if previous:
        earlier = key_text(
            previous.columns, find_columns(previous.columns, by, place, previous.source), place
        )
        if repeats := repeated(earlier):
            raise HotdeckError(
                f"{place}: {previous.source} has several rows for {'|'.join(by)} = {listing(repeats)}. Add a "
                "column to `by`."
            )
        rows = pc.index_in(keys, earlier, skip_nulls=True)
        if rows.null_count == len(rows):
            raise HotdeckError(
                f"{place}: no record has a row in {previous.source}. Check that `by` is written alike in both "
                "waves: 007 does not match 7."
            )
    for name in find_columns(main.columns, source.previous.columns, f"{place}.columns", main.name):
        if (new := source.previous.prefix + name).lower() in map(str.lower, main.columns):
            raise HotdeckError(f"{place}: the input has a column `{new}` already. Set another `prefix`.")
        if order := main.descriptions.get(name, Description()).order:
            main.descriptions[new] = Description(order=order)
        if previous:
            main.columns[new] = previous.column(name, f"{place}.columns", as_reported=True).take(rows)
        else:
            this_wave = (
                typed_item(
                    plan.items[name],
                    main.columns,
                    ids,
                    main.descriptions.get(name, Description()).holds_dates,
                )[0]
                if name in plan.items
                else main.columns[name]
            )
            main.columns[new] = pa.nulls(main.size, this_wave.type)


def final_donors(plan: Plan, previous: PreviousWave) -> tuple[pa.Table, pa.Table]:
    """Their columns and their records, step by step and in the order of each step's walk."""
    columns, records = [], []
    for step in plan.carrying_steps:
        step_columns = {
            name: pc.is_null(previous.column(owner(name), step.place))
            if is_mark(name)
            else previous.column(name, step.place, as_reported=name in step.names)
            for name in sorted(columns_used(plan, [step])[0])
        }
        # This wave's spec may list a code that the last one took for an answer.
        for item in step.items:
            column = step_columns[item.name]
            is_barred = previous.never_donated.get(item.name, False)
            step_columns[item.name] = types.nulled(
                column, has_code((*item.missing, *item.skip), column) | is_barred
            )
        rows = _last_in_each_cell(step, step_columns, previous.weight)
        columns.append(pa.table(step_columns).take(rows))
        ids = pc.binary_join_element_wise(previous.name, previous.ids.take(rows), "/")
        about = {
            "psu": previous.psus.take(rows),
            "weight": previous.weight[rows],
            "step": np.full(len(rows), step.number),
        }
        records.append(pa.table({"id": ids} | about))
    return pa.concat_tables(columns, promote_options="default"), pa.concat_tables(records)


def _last_in_each_cell(step: StepPlan, columns: dict[str, pa.Array], weight: Floats) -> Integers:
    """At every collapse level, and for each set of the step's items that a donor can give."""

    def values(variables: Iterable[Expression]) -> list[pa.Array]:
        return [
            evaluate(each, {name: columns[name] for name in each.columns | each.items}, size)
            for each in variables
        ]

    size, gives = len(weight), [columns[name].is_valid() for name in step.names]
    donates = np.any([types.trues(each) for each in gives], axis=0) & (weight > 0)
    order = sort_order(values(step.sort), size)
    order = order[donates[order]]
    is_kept = np.zeros(len(order), bool)
    for level in step.levels:
        keys = [*values(level), *gives]
        cell = Groups(keys, donates).numbers(keys, size)[order]
        by_cell = np.argsort(cell, kind="stable")
        from_the_end = np.searchsorted(cell[by_cell], cell[by_cell], side="right") - np.arange(len(cell))
        is_kept[by_cell[from_the_end <= _DONORS_FROM_A_CELL]] = True
    return np.compress(is_kept, order)
