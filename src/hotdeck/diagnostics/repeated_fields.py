"""A household's amount that counts once for each of its members in a table.

It is an item with `within`, an aggregate, a column that the members have in common, or a higher record's field in a
hierarchical file. The last also gets the warning as an item without `within`, as the weight, and in an average.
"""

from collections.abc import Iterator
from typing import Any

from hotdeck.diagnostics.counting import Counting, Repeat
from hotdeck.diagnostics.groupings import Groupings
from hotdeck.diagnostics.household_amounts import HouseholdAmounts, Level
from hotdeck.diagnostics.household_weights import household_weight_warnings
from hotdeck.diagnostics.members import has_weight
from hotdeck.diagnostics.repeated_in_sums import repeated_in_sum_warnings, shown
from hotdeck.errors import counted, in_words
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression

_SUMS = ("total", "ratio")


def repeated_field_warnings(
    records: Records, groupings: Groupings, *, tables_only: bool = False
) -> Iterator[str]:
    """`records` are the completed ones."""
    plan, amounts = records.wave.plan, HouseholdAmounts(records, groupings)
    yield from repeated_in_sum_warnings(amounts, tables_only=tables_only)
    # By the level, and the field or the text of an expression over several.
    places: dict[tuple[Level, str], list[str]] = {}
    has_fields = groupings.hierarchical and not tables_only
    for level in filter(lambda each: each.record_type, amounts.levels) if has_fields else ():
        used = {name: "the imputation" for name, item in plan.items.items() if not item.within}
        if plan.design.weight.name and not level.grouping.is_declared:
            used[plan.design.weight.name] = "the weight"
        for name, place in used.items():
            if level.has(name) and level.grouping.households.sizes.max() > 1:
                places[level, name] = [place]
    warned = set()
    for table in plan.tables:
        is_sum = table.statistic in _SUMS
        if table.is_of_categories or not (is_sum or groupings.hierarchical) or not amounts.levels:
            continue
        rows = records.holds(table.where) & has_weight(records.wave, table)
        counting = Counting(records, rows, [*map(records.values, table.by)], table.statistic == "total")
        for measure in table.outcomes:
            found = counting.repeat_in(measure, amounts)
            if not found or not (is_sum or (_doubts_averages(found.level) and amounts.level_of(measure))):
                continue
            warned.add(table.name)
            if found.part:
                yield _of_part(found, shown(found.part, plan), measure, table.name)
                continue
            names = measure.columns | measure.items
            name = min(names) if len(names) == 1 and not measure.aggregates else measure.text
            places.setdefault((found.level, name), []).append(f"the table {table.name}")
    averages = {f"the table {table.name}" for table in plan.tables if table.statistic not in _SUMS}
    for (level, name), where in places.items():
        if level.record_type:
            yield _of_record_type(level, name, where, groupings.hierarchical, not averages.isdisjoint(where))
        else:
            yield (
                f"`{name}` has one value for each {level.grouping.in_words}, and counts once for each member in "
                f"{in_words(where)}: to count each household once, {_remedy(level, where)}. For the members' shares, "
                "divide it by the household's size"
            )
    yield from household_weight_warnings(
        records, groupings, [each for each in plan.tables if each.name not in warned]
    )


def _of_part(found: Repeat, part: str, measure: Expression, table: str) -> str:
    return (
        f"`{measure.text}` holds `{part}`, which has one value for each {found.level.grouping.in_words}, and counts "
        f"once for each member in the table {table}: divide that part by the household's size. Or sum the members' "
        f"own amounts in a derived column, add it to that, and {found.level.grouping.remedy('the table')}"
    )


def _doubts_averages(level: Level) -> bool:
    """A spec that asks for persons by name, or knows of households, may average over persons."""
    source = level.grouping.wave.plan.spec.settings.input
    return bool(level.record_type and not source.record_type and not level.grouping.is_declared)


def _remedy(level: Level, places: list[str]) -> str:
    tables = sum(place.startswith("the table") for place in places)
    targets = ["the item"] * ("the imputation" in places)
    targets += ["the table" + "s" * (tables > 1)] if tables else ["the tables of households"] * (not targets)
    return level.grouping.remedy(in_words(targets))


def _of_record_type(
    level: Level, name: str, places: list[str], files: list[dict[str, Any]], is_averaged: bool
) -> str:
    kind, lowest = level.record_type, files[0]["record_type"]
    unused = sum(file["records_left_out"].get(kind, 0) for file in files)
    first = (
        _remedy(level, places)
        if level.grouping.can_be_named
        else f"keep one {lowest} record of each with `where`"
    )
    return (
        f"`{name}` is {'a field' if level.has(name) else 'made of fields'} of the {kind} records, and counts once for "
        f"each of their {lowest} records in {in_words(places)}"
        + (f". That leaves out {counted(unused, f'{kind} record')} with none" if unused else "")
        + f": {first}. Or, to read the {kind} records themselves, set `input.record_type: {kind}`"
        + (
            f". If a mean over the {lowest} records is wanted, set `input.record_type: {lowest}`"
            if is_averaged
            else ""
        )
    )
