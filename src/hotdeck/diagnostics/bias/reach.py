"""The households of a spec, and how an item's values reach a table through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.records.households import Households, linked
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Aggregate, Within, by_names
from hotdeck.spec.plan import aggregates_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample

# Larger groups that only lend their members a complete column, such as a state's mean age, are no households.
_LARGEST_MEAN_SIZE = 8


@dataclass(frozen=True)
class Reach:
    """For one item and one table."""

    within: Within
    households: Households
    # Those that take the item, or a follow-up, from the members. Without any, a record uses only its own value.
    aggregates: Sequence[Aggregate]
    # The table's other aggregates of items.
    beside: Sequence[Aggregate]
    uses_own: bool
    # (records,) Whether the table can use the record's value.
    gives: Bools
    # Whether the members are recipients together, or respondents together.
    is_shared: bool


def kinds_of(wave: Wave) -> list[Within]:
    """Each kind of household outside the edits, the smallest first."""
    plan = wave.plan
    aggregates = aggregates_in([plan.derived, plan.tables]).values()
    kinds = [*(each.within for each in plan.steps), *(each.within for each in plan.tables)]
    kinds += [each.within for each in aggregates if each.items or is_small(wave.households(each.within))]
    return sorted(by_names(kinds).values(), key=lambda each: -len(wave.households(each).sizes))


def is_small(households: Households) -> bool:
    return bool(households.sizes.mean() <= _LARGEST_MEAN_SIZE)


def key_columns(wave: Wave) -> set[str]:
    """The columns that number the households. A region within which they are numbered is not among them."""
    return {
        max(columns, key=lambda name: len(wave.columns[name].unique()))
        for within in kinds_of(wave)
        if (columns := sorted({name for each in within for name in each.columns}))
    }


def reach_of(
    sample: ImputedSample,
    table: TablePlan,
    item: str,
    with_follow_ups: frozenset[str],
    open_items: frozenset[str],
    steps: Sequence[StepPlan],
) -> Reach | None:
    """None if neither the item, its step nor the table ties a record to the other members."""
    wave, completed = sample.wave, sample.completed
    used = [each for each in aggregates_in(table.expressions).values() if each.items]
    passing = [each for each in used if each.items & with_follow_ups]
    of_item = wave.plan.items[item].within
    kinds = [of_item, *(step.within for step in steps[:1]), *(each.within for each in passing), table.within]
    kinds += [
        each.within
        for step in steps[:1]
        for variable in step.variables
        for each in variable.item_aggregates
        if item in each.items
    ]
    if not (kinds := list(by_names(kinds).values())):
        return None
    aggregates = [each for each in passing if each.value.own_items & with_follow_ups]
    beside = [each for each in used if not each.items & with_follow_ups]
    uses_own = not aggregates or any(each.own_items & with_follow_ups for each in table.expressions)
    gives = np.full(wave.size, uses_own)
    for each in aggregates:
        is_chosen = completed.holds(None if each.chosen.items & open_items else each.chosen)
        if each.pointer:
            is_chosen = is_chosen & wave.behind(each, np.ones(wave.size, bool))
        gives |= is_chosen
    gives &= ~np.isnan(completed.items[item])
    households = linked([wave.households(each) for each in kinds])
    return Reach(
        kinds[0], households, aggregates, beside, uses_own, gives, bool(aggregates or of_item or table.within)
    )
