"""An amount that is the household's already, in a `sum` over the members or as the total of each member's parts."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from hotdeck.arrays import any_of
from hotdeck.diagnostics.counting import Counting
from hotdeck.diagnostics.expression_parts import Parts
from hotdeck.diagnostics.household_amounts import HouseholdAmounts
from hotdeck.diagnostics.members import written_aggregates
from hotdeck.errors import HotdeckError, in_words
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Aggregate, Expression
from hotdeck.spec.nodes import function_of
from hotdeck.spec.plan import Plan, aggregates_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.syntax import arguments, nodes_of, sql_of


def repeated_in_sum_warnings(amounts: HouseholdAmounts, *, tables_only: bool = False) -> list[str]:
    plan, warnings = amounts.records.wave.plan, list[str]()
    in_tables = aggregates_in(plan.tables)
    for place, whole, aggregate in _sums(plan):
        # A weighted sum is a figure for the population of persons.
        if (
            aggregate.mark in in_tables or not tables_only
        ) and not aggregate.argument.columns & amounts.weights:
            # The run may never evaluate an edit on completed values, and a check must not stop it.
            with suppress(HotdeckError):
                warnings += _of_sum(place, whole, aggregate, amounts)
    for step in () if tables_only else plan.steps:
        warnings += _of_shares(step, amounts)
    return list(dict.fromkeys(warnings))


def _of_shares(step: StepPlan, amounts: HouseholdAmounts) -> Iterator[str]:
    records = amounts.records
    if step.settings.carry != "shares" or step.size is None or step.items[0].within:
        return
    has_parts = any_of((~np.isnan(records.items[name]) for name in step.names), len(records))
    found = Counting(records, has_parts).repeat_in(step.size, amounts)
    # Parts that all members share are the household's too, and have their own warning.
    if found and any(found.level.grouping.is_parted_by(records.column(name)) for name in step.names):
        yield (
            f"`shares_of` makes each member's {in_words(step.names)} add up to `{step.size.text}`, but that "
            f"{'holds an amount of' if found.part else 'has one value for'} each {found.level.grouping.in_words}, so "
            "every member gets all of it: name a total of the person's own or, if the parts are the household's, "
            f"{found.level.grouping.remedy('those items')}"
        )


def _sums(plan: Plan) -> Iterator[tuple[str, Expression, Aggregate]]:
    """Each with the words for its place, and the expression that it is in."""
    for name, aggregate in written_aggregates(plan):
        if aggregate.function == "total":
            yield f"`{name}`", plan.derived[name], aggregate
    for edit in plan.edits:
        if edit.household:
            rule = edit.household.outcome
            yield from (
                (f"the edit {edit.name}", rule, each) for each in rule.aggregates if each.function == "sum"
            )


def _of_sum(place: str, whole: Expression, aggregate: Aggregate, amounts: HouseholdAmounts) -> Iterator[str]:
    records, argument = amounts.records, aggregate.argument
    groups = pa.array(records.wave.households(aggregate.within).of_record)
    found = Counting(records, records.holds(aggregate.chosen), [groups]).repeat_in(argument, amounts)
    if not found or _is_divided_again(whole, aggregate, records):
        return
    grouping = found.level.grouping
    names = [found.part] if found.part else [name for name, _ in amounts.among(argument)]
    part = shown(names[0], records.wave.plan) if names else argument.sql.strip()[1:-1].strip()
    is_wider = len(groups.unique()) < len(grouping.households.sizes)
    remedy = (
        "take it from one member of each with a `filter`"
        if is_wider
        else "add it outside the `sum`, or take its `max`"
    )
    yield (
        f"{place} sums `{part}` over the members, but that has one value for each {grouping.in_words}, and so is "
        f"multiplied by their number: {remedy}"
    )


def _is_divided_again(whole: Expression, aggregate: Aggregate, records: Records) -> bool:
    """Whether the sum is divided by the number of its parts, as in `sum(rent) / count(*)`."""
    household = records.wave.households(aggregate.within).of_record
    count = np.bincount(household, types.present(records.values(aggregate.value)))[household]
    for parts in Parts.of(whole, records):
        for above, below in (arguments(node) for node in parts.nodes if function_of(node) == "/"):
            if any(node.get("column_names") == [aggregate.mark] for node in nodes_of(above)):
                divisor = parts.values(sql_of(below))
                if (
                    len(divisor)
                    and types.is_numeric(divisor)
                    and (types.floats(divisor) == count)[count > 0].all()
                ):
                    return True
    return False


def shown(name: str, plan: Plan) -> str:
    """A column's or an item's name, or that of the derived column in which an aggregate is written."""
    return next((column for column, each in written_aggregates(plan) if each.mark == name), name)
