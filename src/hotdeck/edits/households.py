"""Evaluating a rule across the members of a household.

While a member's value awaits imputation, an aggregate is not known. The rule then fails only if it is false for
each value that the aggregate could still take: two heads are too many whoever else is missing.
"""

from itertools import product
from math import prod

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate, truth
from hotdeck.records.grouping import group_numbers
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.households import Aggregate, HouseholdPlan

_MOST_TRIALS = 256
_DIGITS = 14
_ARROW_FUNCTIONS = {"avg": "mean", "bool_or": "any", "bool_and": "all"}


def outcome(edit: EditPlan, records: Records) -> pa.Array:
    """True, false or null for each record of the whole wave, under a rule of either kind."""
    if edit.household is None:
        return records.truth(edit.rule)
    return household_outcome(edit.household, records, households_of(edit.household, records.wave))


def households_of(rule: HouseholdPlan, wave: Wave) -> Integers:
    keys = [wave.incoming.values(each) for each in rule.within]
    for key, expression in zip(keys, rule.within, strict=True):
        if key.null_count:
            first = wave.ids[int(types.present(key).argmin())]
            raise HotdeckError(
                f"{expression.place}: `{expression.text}` is null in the row with id {first}. Fill it in."
            )
    return group_numbers(keys, wave.size)


def household_outcome(rule: HouseholdPlan, members: Records, household: Integers) -> pa.Array:
    """True, false or null for each member. `household` numbers their households from 0, without a gap."""
    is_open = {each.mark: members.holds(each.is_open) for each in rule.aggregates}
    waiting = {
        mark: np.bincount(household, awaits).astype(np.int64)[household] for mark, awaits in is_open.items()
    }
    trials = {
        each.mark: _trials(each, _known(each, members, is_open[each.mark], household), waiting[each.mark])
        for each in rule.aggregates
    }
    is_unknown = (
        np.zeros(len(members), bool) if rule.outcome.propagates_nulls else members.holds(rule.is_open)
    )
    for mark in sorted(trials, key=lambda mark: -len(trials[mark])):
        too_many = prod(map(len, trials.values())) > _MOST_TRIALS
        if too_many or (len(trials[mark]) == 1 and not rule.outcome.propagates_nulls):
            is_unknown = is_unknown | (waiting[mark] > 0)
            trials[mark] = trials[mark][:1]
    inputs = {
        name: members.column(name) for name in (rule.outcome.columns | rule.outcome.items) - trials.keys()
    }
    always = ~is_unknown
    never = ~is_unknown
    for values in product(*trials.values()):
        result = truth(
            rule.outcome,
            evaluate(rule.outcome, inputs | dict(zip(trials, values, strict=True)), len(members)),
        )
        always = always & types.trues(result)
        never = never & ~types.trues(result.fill_null(True))
    return pa.array(always, mask=~(always | never))


def _known(aggregate: Aggregate, members: Records, is_open: np.ndarray, household: Integers) -> pa.Array:
    """For each member, the aggregate over the members of its household whose values are known."""
    values = types.nulled(members.values(aggregate.value), is_open)
    if aggregate.function in ("sum", "avg") and pa.types.is_boolean(values.type):
        values = values.cast(pa.int64())
    if pa.types.is_duration(kind := values.type) and aggregate.function in ("sum", "min", "max"):
        ticks = _aggregated(aggregate, values.cast(pa.int64()), household)
        return ticks.cast(kind).take(household)
    return _aggregated(aggregate, values, household).take(household)


def _aggregated(aggregate: Aggregate, values: pa.Array, household: Integers) -> pa.Array:
    """A value for each household."""
    grouped = pa.table({"household": household, "value": values}).group_by("household", use_threads=False)
    try:
        aggregated = grouped.aggregate(
            [("value", _ARROW_FUNCTIONS.get(aggregate.function, aggregate.function))]
        )
    except pa.ArrowException:
        raise HotdeckError(
            f"{aggregate.value.place}: `{aggregate.function}` cannot take values of type {values.type}. Cast them."
        ) from None
    known = types.plain(aggregated.sort_by("household").drop_columns("household").column(0))
    if aggregate.function in ("sum", "avg") and pa.types.is_floating(values.type):
        # To the digits that the parts leave, so that 0.1 + 0.2 is 0.3.
        size = np.bincount(household, np.nan_to_num(np.abs(types.finite(values))))
        scale = 10 ** (_DIGITS - np.ceil(np.log10(10 + size))).clip(min=0)
        known = types.from_floats(np.round(types.floats(known) * scale) / scale)
    return known


def _trials(aggregate: Aggregate, known: pa.Array, waiting: Integers) -> list[pa.Array]:
    if aggregate.function.startswith("count"):
        most = min(int(waiting.max(initial=0)), _MOST_TRIALS)
        return [pc.add(known, pa.array(waiting.clip(max=more))) for more in range(most + 1)]
    if aggregate.function in ("bool_or", "bool_and") and waiting.any():
        return [known, pc.if_else(waiting > 0, aggregate.function == "bool_or", known)]
    if aggregate.direction and types.is_numeric(known) and waiting.any():
        values = types.floats(known)
        return [
            types.from_floats(each)
            for each in (values, np.where(waiting > 0, aggregate.direction * np.inf, values))
        ]
    return [types.nulled(known, waiting > 0)]
