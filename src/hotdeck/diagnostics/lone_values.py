"""A household's amount that one member holds, and that so takes the other members out of a table of persons."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.diagnostics.groupings import Grouping, names_in
from hotdeck.diagnostics.members import has_weight
from hotdeck.errors import HotdeckError, counted, in_words
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.households import NOBODY, Households
from hotdeck.records.wave import Records
from hotdeck.sandbox import sql_name
from hotdeck.spec.expressions import Expression, Within
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.tables import TablePlan

_NEARLY_ALL = 0.9
# In fewer households, a person's rare amount may be the first member's by chance.
_FEWEST_HOUSEHOLDS = 10


def lone_value_warnings(records: Records) -> Iterator[str]:
    """`records` are the completed ones."""
    plan = records.wave.plan
    # By the column or item: its households, and the members that each table loses.
    withins: dict[str, Within] = {}
    losses: dict[str, dict[str, Bools]] = defaultdict(dict)
    for table in plan.tables:
        for expression in (
            () if table.within else filter(None, (*table.measures, table.where, *table.between))
        ):
            with suppress(HotdeckError):
                for name, within, lost in _losses(expression, table, records):
                    withins.setdefault(name, within)
                    losses[name][table.name] = losses[name].get(table.name, False) | lost
    for name, tables in losses.items():
        count = int(np.any(list(tables.values()), axis=0).sum())
        grouping = Grouping(records.wave, withins[name], is_declared=True)
        remedy = f"use `max({sql_name(name)})` in its place, and {grouping.remedy('that derived column')}"
        if name in plan.items:
            remedy += ", or give that `within` to the item, with a universe that holds for whole households"
        yield (
            f"only one member of a household has {name}, so {counted(count, 'other member')} "
            f"{'drops' if count == 1 else 'drop'} out of the table{'s' * (len(tables) > 1)} "
            f"{in_words(list(tables))}, where it is combined with the household's values: {remedy}. If only that "
            "member is meant, say so in `where`"
        )


def _losses(
    expression: Expression, table: TablePlan, records: Records
) -> Iterator[tuple[str, Within, Bools]]:
    wave = records.wave
    withins = [each.within for each in expression.aggregates if not each.pointer]
    withins += [wave.plan.items[name].within for name in sorted(expression.own_items)]
    if not any(withins) or not (values := records.values(expression)).null_count:
        return
    is_null = ~types.present(values) & has_weight(wave, table)
    if expression is not table.where:
        is_null &= records.holds(table.where)
    columns = {name: records.column(name) for name in sorted(expression.own_inputs) if not is_mark(name)}
    for within in {names_in(each): each for each in withins if each}.values():
        households = wave.households(within)
        holders = {
            name: households.first_where(types.present(column))
            for name, column in columns.items()
            if column.null_count and _is_held_by_one(types.present(column), households)
        }
        if not holders or not (rows := np.flatnonzero(is_null)).size:
            continue
        shared = {
            name: columns[name].take(np.where(holder == NOBODY, np.arange(wave.size), holder)[rows])
            for name, holder in holders.items()
        }
        is_lost = np.zeros(wave.size, bool)
        inputs = records.take(rows).inputs(expression) | shared
        is_lost[rows] = types.present(evaluate(expression, inputs, len(rows)))
        for name, holder in holders.items():
            if (lost := is_lost & (holder != NOBODY) & ~types.present(columns[name])).any():
                yield name, within, lost


def _is_held_by_one(has_value: Bools, households: Households) -> bool:
    """Whether no two members have it, and either nearly each household does, or nearly always its first member."""
    counts, has_several = np.bincount(households.of_record, has_value), households.sizes > 1
    held = int(counts[has_several].sum())
    if counts.max() > 1 or not held:
        return False
    by_first = has_value[households.first][has_several].sum()
    return bool(
        held >= _NEARLY_ALL * has_several.sum()
        or (held >= _FEWEST_HOUSEHOLDS and by_first >= _NEARLY_ALL * held)
    )
