"""Following a column's values from the members of a household into the aggregates over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.design.columns import base_weight
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Aggregate, Expression
from hotdeck.spec.hidden_columns import aggregate_mark, is_mark
from hotdeck.spec.plan import Plan
from hotdeck.spec.tables import TablePlan

# What matters of a result: its value, the same unless it is zero, or only the group in which it puts a record.
Role = Literal["value", "sum", "condition"]

# These give the value of one member as it is.
_PICKS = ("pointer", "min", "max")
_MOST_RECORDS = 2000


def has_weight(wave: Wave, table: TablePlan | None = None) -> Bools:
    """(records,) Under the table's weight or, without a table, under any."""
    names = [table.weights] if table else [None, *wave.plan.design.others]
    return np.asarray(np.any([base_weight(wave.under(name) if name else wave) > 0 for name in names], axis=0))


def written_aggregates(plan: Plan) -> Iterator[tuple[str, Aggregate]]:
    """Each aggregate that is written under `derived`, with the name of its column."""
    for name, expression in plan.derived.items():
        mark = aggregate_mark(f"derived.{name}")
        yield from (
            (name, each)
            for each in expression.aggregates
            if mark in (each.mark, each.mark.rpartition(" ")[0])
        )


@dataclass(frozen=True, eq=False)
class Use:
    """A place in which an expression reads a suspect value, within one record."""

    expression: Expression
    role: Role
    # The input that holds the value: the column itself, or an aggregate that took it from one member.
    name: str
    # These have the shape (records,). Where the input has that value and it counts, and where it has an answer.
    rows: Bools
    is_answer: Bools
    is_of_members: bool = False


@dataclass(frozen=True, eq=False)
class Suspect:
    """One value of a column. The arrays have the shape (records,)."""

    records: Records
    column: str
    label: str
    rows: Bools
    is_answer: Bools

    def uses(self, expression: Expression, role: Role, rows: Bools, is_inner: bool = False) -> Iterator[Use]:
        """Where the value enters the expression of these `rows`, from their own records or from other members'."""
        if self.column not in expression.columns | expression.items or not rows.any():
            return
        if expression.reads(self.column) and (own := rows & self.rows).any():
            yield Use(expression, role, self.column, own, self.is_answer, is_inner)
        for each in expression.aggregates:
            if self.column in each.value.columns | each.items:
                yield from self._through(each, expression, role, rows)

    def _through(
        self, aggregate: Aggregate, expression: Expression, role: Role, rows: Bools
    ) -> Iterator[Use]:
        records, wave, function = self.records, self.records.wave, aggregate.function
        parts, values = records.values(aggregate.value), records.aggregate(aggregate)
        gives = types.present(parts)
        if function in ("min", "max") and gives.any():
            gives &= types.trues(pc.equal(parts, values))
        is_picked, inner = function in _PICKS, rows
        is_alone = is_picked and _only_names(expression, aggregate.mark)
        is_copied = is_picked and not is_alone and aggregate.argument.name == self.column
        if is_copied and (holds := rows & wave.reached_by(aggregate, gives & self.rows)).any():
            is_answer = wave.reached_by(aggregate, gives & self.is_answer)
            yield Use(expression, role, aggregate.mark, holds, is_answer, is_of_members=True)
        if not is_alone:
            inner = self._depending(expression, aggregate, rows)
        members = wave.behind(aggregate, inner)
        chosen = members & records.holds(aggregate.chosen)
        yield from self.uses(aggregate.chosen, "condition", chosen & gives, is_inner=True)
        if not is_copied:
            own: Role = "sum" if function == "total" else "value"
            own = role if is_alone else "condition" if function.startswith(("count", "bool")) else own
            yield from self.uses(aggregate.argument, own, members & gives, is_inner=True)

    def _depending(self, expression: Expression, aggregate: Aggregate, rows: Bools) -> Bools:
        """The rows whose result the aggregate decides. `case when has_code then 0 else total end` keeps it out."""
        if not aggregate.value.aggregates:
            rows = rows & self.records.wave.reached_by(aggregate, self.rows)
        values, places = self.records.aggregate(aggregate), np.flatnonzero(rows)[:_MOST_RECORDS]
        sample, found = self.records.take(places), np.zeros(len(rows), bool)
        others = [pa.scalar(None, values.type)]
        # A limit that names the code, as in `total < 9999999`, is meant to part these rows from the others.
        if self.label not in expression.literals and values.null_count < len(values):
            others += pc.min_max(values).values()
        try:
            inputs, results = sample.inputs(expression), sample.values(expression).to_pylist()
            for other in others if places.size else ():
                probe = inputs | {aggregate.mark: pa.repeat(other, len(places))}
                probed = evaluate(expression, probe, len(places)).to_pylist()
                found[places] |= [one != another for one, another in zip(results, probed, strict=True)]
        except HotdeckError:
            return rows
        return found


def _only_names(expression: Expression, mark: str) -> bool:
    """Whether it is that aggregate, under whatever name."""
    definitions, name = {key.lower(): sql for key, sql in expression.derived}, expression.sql
    while (name := name.strip('()" \n')).lower() in definitions:
        name = definitions[name.lower()]
    return name == mark


def input_of(records: Records, expression: Expression, name: str) -> pa.Array:
    """A column, an item or an aggregate that the expression reads."""
    marked = [each for each in expression.aggregates if each.mark == name] if is_mark(name) else []
    return records.aggregate(marked[0]) if marked else records.column(name)
