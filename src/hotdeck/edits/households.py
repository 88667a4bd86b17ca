"""Evaluating a rule across the members of a household.

While a member's value awaits imputation, an aggregate is not known. The rule then fails only if it is false for
each value that the aggregate could still take: two heads are too many whoever else is missing.
"""

from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate, truth
from hotdeck.records.households import NOBODY, aggregated
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import Aggregate
from hotdeck.spec.households import HouseholdPlan, OpenAggregate

_MOST_TRIALS = 256


def outcome(edit: EditPlan, records: Records) -> pa.Array:
    """True, false or null for each record of the whole wave, under a rule of either kind."""
    if edit.household is None:
        return records.truth(edit.rule)
    return household_outcome(
        edit.household, records, records.wave.households(edit.household.within).of_record
    )


def household_outcome(rule: HouseholdPlan, members: Records, household: Integers) -> pa.Array:
    """True, false or null for each member. `household` numbers their households from 0, without a gap."""
    waiting, trials = {}, {}
    for each in rule.aggregates:
        mark = each.aggregate.mark
        known, waiting[mark] = _known(each.aggregate, members, members.holds(each.is_open), household)
        trials[mark] = _trials(each, known, waiting[mark])
    is_unknown = (
        np.zeros(len(members), bool) if rule.outcome.propagates_nulls else members.holds(rule.is_open)
    )
    for mark in sorted(trials, key=lambda mark: -len(trials[mark])):
        too_many = prod(map(len, trials.values())) > _MOST_TRIALS
        if too_many or (len(trials[mark]) == 1 and not rule.outcome.propagates_nulls):
            is_unknown = is_unknown | (waiting[mark] > 0)
            trials[mark] = trials[mark][:1]
    fixed = tuple(each for each in rule.outcome.aggregates if each.mark not in trials)
    inputs = members.inputs(replace(rule.outcome, aggregates=fixed))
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


def _known(
    aggregate: Aggregate, members: Records, is_open: Bools, household: Integers
) -> tuple[pa.Array, Integers]:
    """For each member: the aggregate over those whose values are known, and how many others it waits for."""
    values = types.nulled(members.values(aggregate.value), is_open)
    if aggregate.function != "pointer":
        waiting = np.bincount(household, is_open).astype(np.int64)
        return aggregated(aggregate, values, household).take(household), waiting[household]
    wave = members.wave
    rows = np.arange(wave.size) if members.rows is None else members.rows
    target = wave.pointed(aggregate)[rows]
    keys = household * wave.size + rows
    order = np.argsort(keys)
    places = order[
        np.searchsorted(keys, household * wave.size + target, sorter=order).clip(max=len(keys) - 1)
    ]
    points = target != NOBODY
    return values.take(pa.array(places, mask=~points)), (points & is_open[places]).astype(np.int64)


def _trials(each: OpenAggregate, known: pa.Array, waiting: Integers) -> list[pa.Array]:
    aggregate = each.aggregate
    if aggregate.function.startswith("count"):
        most = min(int(waiting.max(initial=0)), _MOST_TRIALS)
        return [pc.add(known, pa.array(waiting.clip(max=more))) for more in range(most + 1)]
    if aggregate.function in ("bool_or", "bool_and") and waiting.any():
        return [known, pc.if_else(waiting > 0, aggregate.function == "bool_or", known)]
    if each.direction and types.is_numeric(known) and waiting.any():
        values = types.floats(known)
        extreme = np.where(waiting > 0, each.direction * np.inf, values)
        return [types.from_floats(values), types.from_floats(extreme)]
    return [types.nulled(known, waiting > 0)]
