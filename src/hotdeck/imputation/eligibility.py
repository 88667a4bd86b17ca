"""Who needs a value and who can donate, at the start of a step.

A record in an item's universe needs a value if it has none and no rule deduces one, and otherwise offers its value.
A record outside the universe has no value, but can give its skip to a recipient whose own universe is decided by
another item of the same step. decks/deck.py has the scale of needs and offers. A value that the file's producer imputed
is never offered, nor is one that an edit keeps out or that an analyst gave.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.decks.deck import NOTHING, VALUE, VALUE_OR_SKIP
from hotdeck.edits.edit_groups import failures
from hotdeck.edits.keeping_out import never_donated, rests_on_imputation
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression, items_of, varying_in
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.steps import StepPlan

_ROUNDING = 1e-9


def assessment_inputs(step: StepPlan) -> frozenset[str]:
    judged = [edit.varying for edit in step.edits] if any(item.deductions for item in step.items) else []
    own = (each for item in step.items for each in item.expressions)
    return varying_in([*own, step.size, *step.needed_for_distance]).union(step.names, *judged)


def assess(step: StepPlan, start: Records, records: Records) -> dict[str, NDArray[Any]]:
    """`values`, `offer`, `need` and `deduced`, each with a column for each of the step's items, and any `size`.

    `start` is the whole wave as edited. Where an item's universe waits for an earlier item of the step, it is
    undecided: the record keeps its value for now but cannot donate it, and without a value it needs the donor's value
    or skip.
    """
    shape = (len(records), len(step.items))
    values, deduced = np.empty(shape), np.empty(shape, bool)
    offer, need = np.full(shape, NOTHING, np.int8), np.full(shape, NOTHING, np.int8)
    unknown: dict[str, Bools] = {}
    for column, item in enumerate(step.items):
        inside, undecided = _universe(item, records, unknown)
        edited = np.where(inside | undecided, records.items[item.name], np.nan)
        value = _with_deductions(step, item, records.replacing({item.name: edited}), inside | undecided)
        absent = np.isnan(value)
        values[:, column], deduced[:, column] = value, np.isnan(edited) & ~absent
        offer[:, column] = _on_the_scale(value=inside & ~absent, value_or_skip=~(inside | undecided))
        if (kept := records.wave.kept.get(item.name)) is not None:
            offer[~np.isnan(kept if records.rows is None else kept[records.rows]), column] = NOTHING
        if (barred := never_donated(start).get(item.name)) is not None:
            offer[_among(barred, records), column] = NOTHING
        need[:, column] = _on_the_scale(value=inside & absent, value_or_skip=undecided & absent)
        unknown[item.name] = undecided | (inside & absent)
        records = records.replacing({item.name: np.where(undecided, np.nan, value)})
    if records.wave.donor_file is not None:
        rows = np.arange(len(records)) if records.rows is None else records.rows
        in_file = rows >= records.wave.first_donor_row
        need[in_file] = NOTHING
        if step.settings.donors_from == "file":
            offer[~in_file] = NOTHING
    state: dict[str, NDArray[Any]] = {"values": values, "offer": offer, "need": need, "deduced": deduced}
    if step.size is not None:
        state["size"], usable = _sizes(step, step.size, records, values)
        offer[~usable] = NOTHING
        # A ratio to such a value would pass it on.
        for name in step.size.own_items & never_donated(start).keys():
            offer[_among(never_donated(start)[name], records)] = NOTHING
        if step.settings.estimator and step.size.own_items:
            offer[_among(rests_on_imputation(start, step.size), records)] = NOTHING
    for variable in step.needed_for_distance:
        offer[lacks_distance(variable, records)] = NOTHING
    return state


def _among(marked: Bools, records: Records) -> Bools:
    """`marked` is for the wave's own rows, which those of a donor file may follow."""
    marked = np.pad(marked, (0, records.wave.size - len(marked)))
    return marked if records.rows is None else marked[records.rows]


def lacks_distance(variable: Expression, records: Records) -> Bools:
    """A null category is a value of its own, and a null number is not."""
    values, item = records.values(variable), records.wave.plan.items.get(variable.name or "")
    if types.is_text(values) or (item is not None and not item.is_number):
        return np.zeros(len(records), bool)
    return np.isnan(types.finite(values)) if types.is_numeric(values) else ~types.present(values)


def _on_the_scale(value: Bools, value_or_skip: Bools) -> Integers:
    """VALUE, VALUE_OR_SKIP or NOTHING for each record. The two conditions exclude each other."""
    return np.where(value, np.int8(VALUE), value_or_skip.astype(np.int8))


def in_any_item(holds: Bools) -> Bools:
    """`holds.any(axis=1)`, which numpy computes slowly for a few columns."""
    return np.asarray(functools.reduce(np.logical_or, holds.T) if holds.shape[1] else holds.any(axis=1))


def _sizes(step: StepPlan, expression: Expression, records: Records, values: Floats) -> tuple[Floats, Bools]:
    """The size, or the total and then its parts; and whether a donor's make sense."""
    column = records.values(expression)
    if not types.is_numeric(column) and column.null_count < len(column):
        raise HotdeckError(f"{expression.place}: `{expression.text}` is {column.type}. Cast it to a number.")
    size = types.finite(column)
    if step.settings.carry == "ratio":
        return size[:, np.newaxis], size >= 0 if step.settings.estimator else size > 0
    usable = (~falls_short(size, np.nansum(values, axis=1)) & ~np.isnan(size)) & ~np.any(values < 0, axis=1)
    return np.column_stack([size, values]), usable


def falls_short(total: Floats, parts: Floats) -> Bools:
    """Whether a total is less than the sum of its parts, by more than rounding."""
    return np.asarray(total < parts - _ROUNDING * np.abs(parts))


def need_after_lending(step: StepPlan, lent: Integers) -> Integers:
    """A lender needs again what it lent, and the items of the step whose universes depend on that."""
    # Where members are paired, the items of each member stand side by side.
    shape, lent = lent.shape, lent.reshape(-1, len(step.items))
    need = np.zeros_like(lent)
    for column, item in enumerate(step.items):
        parents = [step.names.index(name) for name in items_of([item.universe]) if name in step.names]
        need[:, column] = np.where(need[:, parents].any(axis=1), VALUE_OR_SKIP, lent[:, column])
    return need.reshape(shape)


def _universe(item: ItemPlan, records: Records, unknown: dict[str, Bools]) -> tuple[Bools, Bools]:
    undecided = np.zeros(len(records), bool)
    if item.universe is None:
        return ~undecided, undecided
    outcome = records.truth(item.universe)
    for name in item.universe.items.intersection(unknown):
        undecided |= unknown[name]
    if item.universe.propagates_nulls:
        undecided &= ~types.present(outcome)
    return types.trues(outcome) & ~undecided, undecided


def _with_deductions(step: StepPlan, item: ItemPlan, records: Records, eligible: Bools) -> Floats:
    """The first rule that applies and gives a value that passes the edits fills a missing value."""
    values = records.items[item.name].copy()
    for when, expression in item.deductions:
        missing = np.flatnonzero(eligible & np.isnan(values))
        positions = missing[records.take(missing).holds(when)]
        chosen = records.take(positions)
        found = records.wave.encode(item.name, chosen.values(expression), expression.place)
        chosen = chosen.replacing({item.name: found})
        usable = np.isfinite(found)
        for edit in step.edits:
            if item.name in edit.inputs:
                usable &= ~failures(edit, chosen)
        values[positions[usable]] = found[usable]
    return values
