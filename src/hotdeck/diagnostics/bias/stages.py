"""A table's items in the order in which the bias check takes them, and what is known of a record at each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.diagnostics.bias.reach import Reach, reach_of
from hotdeck.imputation.provenance import written_rules
from hotdeck.records import column_types as types
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample


@dataclass(frozen=True)
class Stage:
    item: str
    # The items that may be imputed at this stage or a later one, and those whose universes depend on them.
    open_items: frozenset[str]
    # The item itself and its follow-ups, which cannot predict it.
    barred: frozenset[str]
    # The steps whose donors gave its values, or the values that they were deduced from. The main one is first.
    steps: Sequence[StepPlan]
    # The spec's own variables, which the models always get.
    required: Sequence[Expression]
    # None where households play no part.
    reach: Reach | None
    # (records,) The recipients. Through an aggregate or a pointer, they are all members of a recipient's household.
    is_assumed: Bools

    def knows(self, expression: Expression) -> bool:
        return not expression.items & self.open_items


def stages_of(sample: ImputedSample, table: TablePlan) -> Iterator[Stage]:
    """The table's stages: filter questions before their follow-ups, and domains before what is measured in them."""
    plan = sample.wave.plan
    chain = [name for step in plan.steps for name in step.names]
    first = _with_filters(plan, items_of(each for each in table.expressions if each not in table.outcomes))
    involved = _with_filters(plan, table.items)
    order = sorted((name for name in chain if name in involved), key=lambda name: name not in first)
    order = [name for name in order if sample.origins[name].is_assumed.any()]
    for place, item in enumerate(order):
        open_items = _with_follow_ups(plan, order[place:])
        steps = _steps_behind(sample, item)
        wanted = [when for when, _ in written_rules(sample.wave, plan.items[item])]
        for step in steps[:1]:
            wanted += [each for each in (step.size, *step.match, *step.predictors, *step.sort) if each]
            wanted += [each for one in step.tries for each in one.amounts if each not in wanted]
            wanted += [step.donor_weight] if step.donor_weight else []
        wanted += [each for each in table.measures if not each.items or each not in table.outcomes]
        unfinished = open_items.union(*(step.later | set(step.names) for step in steps[:1]))
        required = [
            each
            for each in wanted
            if not isinstance(each, FittedCells)
            and not each.items & unfinished
            and not (each.columns | each.items) & plan.ignored_by_bias_check
        ]
        barred, is_assumed = _with_follow_ups(plan, [item]), sample.origins[item].is_assumed
        reach = reach_of(sample, table, item, barred, open_items, steps)
        if reach and reach.aggregates:
            is_assumed = reach.households.any(is_assumed & reach.gives)
        yield Stage(item, open_items, barred, steps, required, reach, is_assumed)


def may_count(sample: ImputedSample, table: TablePlan, stage: Stage) -> Bools:
    """The records that the item reaches, unless what is known of them leaves them out of the table."""
    completed = sample.completed
    inside = ~np.isnan(completed.items[stage.item])
    if stage.reach and stage.reach.aggregates:
        inside = stage.reach.households.any(stage.reach.gives)
    if table.within:
        inside &= sample.wave.households(table.within).is_first
    if table.where is not None and stage.knows(table.where):
        inside &= completed.holds(table.where)
    for measure in filter(stage.knows, table.measures):
        inside &= types.present(completed.values(measure))
    if table.between and all(map(stage.knows, table.between)):
        inside &= completed.holds(table.between[0]) | completed.holds(table.between[1])
    return inside


def numbered(columns: Iterable[pa.Array], rows: Integers) -> Integers:
    """A number from 0 for each combination of values in these rows."""
    numbers = np.zeros(len(rows), np.int64)
    for column in columns:
        codes = pc.dictionary_encode(column.take(rows), "encode").indices.to_numpy()
        numbers = pd.factorize(numbers * (int(codes.max()) + 1) + codes)[0] if numbers.any() else codes
    return numbers.astype(np.int64)


def _steps_behind(sample: ImputedSample, item: str) -> list[StepPlan]:
    origin = sample.origins[item]
    imputed = sample.imputed
    is_derived = origin.is_imputed & ~imputed.filled(item)
    counts = {item: int(imputed.filled(item).sum())}
    for source in sorted(sample.sources([item]) - {item}) if is_derived.any() else ():
        if source in items_of(sample.wave.plan.items[item].expressions):
            counts[source] = int(np.sum(is_derived & imputed.filled(source)))
    ordered = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    return list({step.names: step for step in map(sample.step_of, ordered)}.values())


def _with_filters(plan: Plan, items: Iterable[str]) -> frozenset[str]:
    names = set(items)
    for item in (item for step in reversed(plan.steps) for item in reversed(step.items)):
        if item.name in names:
            names |= items_of([item.universe])
    return frozenset(names)


def _with_follow_ups(plan: Plan, items: Iterable[str]) -> frozenset[str]:
    names = set(items)
    for item in (item for step in plan.steps for item in step.items):
        if item.universe is not None and item.universe.items & names:
            names.add(item.name)
    return frozenset(names)
