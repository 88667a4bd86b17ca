"""Which inputs of an expression are amounts of a household, and not of its members."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from hotdeck.diagnostics.groupings import Grouping, Groupings, lists_column, names_in
from hotdeck.diagnostics.members import input_of
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Aggregate, Expression
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.input_keys import Join

# A column with fewer values is a rate or a year, unless they are small enough to count rooms or members.
_FEWEST_VALUES, _LARGEST_COUNT = 10, 30
# A quotient has parts of a unit or of a cent in households of several members, and not in those of one.
_FEW_UNROUNDED, _MANY_UNROUNDED = 0.02, 0.1
# Once it is rounded, only its name can tell. HX090 is the equivalised income of EU-SILC.
_PER_HEAD = re.compile(r"(?i)equiv|per_?(cap|head|person)|(^|_)(eq(_|inc|$)|pc(_|inc|exp|$)|hx090$)")


@dataclass(frozen=True, eq=False)
class Level:
    grouping: Grouping
    # Whether a column, an item or an aggregate's mark is known to belong to these households.
    has: Callable[[str], bool]
    # In a hierarchical file.
    record_type: str | None = None


class HouseholdAmounts:
    def __init__(self, records: Records, groupings: Groupings) -> None:
        """`records` are the completed ones."""
        self.records, self._groupings = records, groupings
        design = records.wave.plan.design
        self.weights = {name for each in (design, *design.others.values()) for name in each.weight.columns}

    @cached_property
    def levels(self) -> list[Level]:
        return list(self._levels())

    def _levels(self) -> Iterator[Level]:
        plan, groupings = self.records.wave.plan, self._groupings
        for kind, fields, grouping in groupings.record_types():
            yield Level(grouping, partial(_is_among, {name.lower() for name in fields}), kind)
        for grouping in groupings.declared:
            names = {name for name, item in plan.items.items() if names_in(item.within) == grouping.names}
            names |= {
                mark
                for mark, each in plan.catalog.aggregates.items()
                if not each.pointer and names_in(each.within) == grouping.names
            }
            yield Level(grouping, partial(_is_among, {name.lower() for name in names}))
        for join, grouping in groupings.joins():
            yield Level(grouping, partial(_is_joined, join, grouping, groupings))

    def _inputs(self, expression: Expression) -> list[str]:
        keys = {name for level in self.levels for name in level.grouping.names}
        own = sorted(name for name in expression.own_inputs if name.lower() not in keys)
        return [*own, *(each.mark for each in expression.aggregates)]

    def level_of(self, expression: Expression) -> Level | None:
        """The smallest households that one of its inputs is known to belong to, if all are known to."""
        inputs = self._inputs(expression)
        found = [level for name in inputs if (level := self._owner(name))]
        if not found or len(found) < len(inputs):
            return None
        level = max(found, key=lambda each: len(each.grouping.households.sizes))
        return None if all(self._is_per_member(expression, name, level) for name in inputs) else level

    def among(self, expression: Expression) -> Iterator[tuple[str, Level]]:
        """Each input that is a household's amount, by the spec or by its values."""
        own, inputs = expression.own_inputs, self._inputs(expression)
        # An age less the head's age is the person's own.
        compared = {
            each.mark
            for each in expression.aggregates
            if each.function in ("min", "max") and own & each.argument.own_inputs
        }
        items = self.records.wave.plan.items
        for name in inputs:
            column = input_of(self.records, expression, name)
            if name in compared or name in self.weights or not types.is_numeric(column):
                continue
            level = self._owner(name) or self._constant_in(column)
            if not level or np.isin(types.floats(column.drop_null()), (0, 1)).all():
                continue
            if is_mark(name) or (name in items and items[name].within):
                if not self._is_per_member(expression, name, level):
                    yield name, level
            # Beside an income per head, another column is likely a price index.
            elif not self._is_rate(column, level.grouping) and not any(
                self._is_per_member(expression, each, level) for each in inputs
            ):
                yield name, level

    def _owner(self, name: str) -> Level | None:
        return next((level for level in self.levels if level.has(name)), None)

    def _constant_in(self, column: pa.Array) -> Level | None:
        found = [level for level in self.levels if not level.grouping.is_parted_by(column)]
        return min(found, key=lambda level: len(level.grouping.households.sizes), default=None)

    def _is_rate(self, column: pa.Array, grouping: Grouping) -> bool:
        """Whether it describes an area or a period, as a price or a minimum wage does."""
        values = types.floats(column.unique().drop_null())
        if len(values) < 2 or (len(values) < _FEWEST_VALUES and np.abs(values).max() > _LARGEST_COUNT):
            return True
        wider = self._groupings.wider_than(grouping)
        return not grouping.is_small or not all(each.is_parted_by(column) for each in wider)

    def _is_per_member(self, expression: Expression, name: str, level: Level) -> bool:
        """Whether it is an average over the members, or a column that was divided by some measure of their number."""
        column, households = input_of(self.records, expression, name), level.grouping.households
        if is_mark(name):
            return self._is_average(self.records.wave.plan.catalog.aggregates[name], level.grouping)
        if not types.is_numeric(column) or level.grouping.is_parted_by(column):
            return False
        if _PER_HEAD.search(name):
            return True
        values = np.nan_to_num(types.finite(column))[households.first]
        for units in (values, 100 * values):
            is_unrounded = np.abs(units - units.round()) > 1e-3
            alone, several = (
                is_unrounded[(values != 0) & each].mean() if np.any(values[each]) else 0
                for each in (households.sizes == 1, households.sizes > 1)
            )
            if alone < _FEW_UNROUNDED and several > _MANY_UNROUNDED:
                return True
        return False

    def _is_average(self, aggregate: Aggregate, grouping: Grouping) -> bool:
        return aggregate.function == "avg" and grouping.is_parted_by(self.records.values(aggregate.argument))


def _is_among(names: set[str], name: str) -> bool:
    return name.lower() in names


def _is_joined(join: Join, grouping: Grouping, groupings: Groupings, name: str) -> bool:
    """The wave does not tell where a column came from. Unless the join lists its columns, their values must show it."""
    if join.columns is not None:
        return lists_column(join, name)
    if is_mark(name) or not name.lower().startswith(join.prefix.lower()):
        return False
    column = grouping.wave.columns[name]
    if grouping.is_parted_by(column) or len(column.unique().drop_null()) < 2:
        return False
    others = [groupings.of(each.by) for each in grouping.wave.plan.spec.settings.input.join]
    count = len(grouping.households.sizes)
    return all(each.is_parted_by(column) for each in others if len(each.households.sizes) < count)
