"""Whether an expression treats a code as an answer, found by evaluating it on the records that have the code.

It does so in one of two ways. The code's value may pass into the result, as 999 does in `hours * 52` and does not in
`case when hours < 999 then hours else 0 end`. Or the code may fall in one group with answers, as 999 does in
`hours >= 35`.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.members import Use, has_weight, input_of
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import Meaning
from hotdeck.records.evaluation import evaluate
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import special_of
from hotdeck.spec.syntax import sql_of, tree_of
from hotdeck.spec.tables import TablePlan

_MOST_RECORDS, _MOST_ANSWERS = 2000, 25
# A limit from 90 up is written for codes such as 97 and 99, and one from 900 up for 999.
_SHORT_OF_CODES = 0.9
_TESTS = re.compile("COMPARE_|OPERATOR_IS_")


def counted_in(table: TablePlan, records: Records) -> Bools:
    """Which of the wave's records have a part in the table's estimates."""
    rows = records.holds(table.where) & has_weight(records.wave, table)
    measures = [records.values(each) for each in table.measures]
    rows &= np.logical_and.reduce(list(map(types.present, measures)))
    if table.between:
        rows &= np.logical_or.reduce(list(map(records.holds, table.between)))
    if table.denominator and all(types.is_numeric(each) or each.type == pa.bool_() for each in measures):
        rows &= np.logical_or.reduce([types.floats(each) != 0 for each in measures])
    return rows


def counts_as_answer(use: Use, records: Records, meaning: Meaning) -> bool:
    expression, role, name = use.expression, use.role, use.name
    rows = _spread(np.flatnonzero(use.rows), _MOST_RECORDS)
    sample = records.take(rows)
    columns = sample.inputs(expression)
    results = evaluate(expression, columns, len(rows))
    is_zero = np.array([each is not None and each == 0 for each in results.to_pylist()])
    matters = types.present(results) & ~(is_zero & (role == "sum"))
    if role != "condition" and np.any(matters & _passes_on(expression, columns, name, results)):
        return True
    # An expression that names the code has given it a place on purpose.
    if expression.name or types.label(columns[name][0].as_py()) in expression.literals:
        return False
    answers = input_of(records, expression, name).filter(use.is_answer).unique().drop_null().sort()
    answers = answers.take(_spread(np.arange(len(answers)), _MOST_ANSWERS))
    for result, counts, zero, of_answers in zip(
        results.to_pylist(), matters, is_zero, _with_each(expression, columns, name, answers), strict=True
    ):
        groups = set(map(types.label, of_answers))
        # Those who were not asked truly have none, and a zero beside many other results is put there on purpose.
        is_deliberate = zero and (meaning is Meaning.SKIP or len(groups) > 2)
        if counts and len(groups) > 1 and types.label(result) in groups and not is_deliberate:
            return True
    return False


def decides_result(use: Use, records: Records, *, holds_amounts: bool) -> bool:
    """The same for a rule, which gave values because of the rows of this use.

    A rule's condition may be meant for values that no record has, so it also treats 99 as an amount in `hours > 80`.
    It is taken to be meant for the codes if it parts them from every amount, as `hours > 90` and `hours < 0` do.
    """
    expression, name, is_answer = use.expression, use.name, use.is_answer
    is_condition = use.role == "condition"
    sample = records.take(_spread(np.flatnonzero(use.rows), _MOST_RECORDS))
    columns = sample.inputs(expression)
    results = evaluate(expression, columns, len(sample))
    if expression.name:
        # A count of the members who have any value takes no notice of which it is.
        return not (is_condition and use.is_of_members)
    if not is_condition and _passes_on(expression, columns, name, results).any():
        return True
    column, code = input_of(records, expression, name), columns[name][0].as_py()
    if types.label(code) in expression.literals:
        return False
    answers = column.filter(is_answer).unique().drop_null().sort()
    nearest = alike = some = answers.take(_spread(np.arange(len(answers)), _MOST_ANSWERS))
    if types.is_numeric(column) and len(answers):
        nearest = answers.slice(int(np.abs(types.floats(answers) - code).argmin()), 1)
        if holds_amounts:
            codes = types.floats(column.filter(~is_answer).unique().drop_null())
            alike = pa.array([_amount_next_to(code, nearest[0].as_py(), codes)]).cast(column.type, safe=False)
    probes = [
        _with_each(expression, columns, name, each)
        for each in (alike, nearest, some, pa.nulls(1, column.type))
    ]
    for result, of_alike, of_nearest, of_answers, of_null in zip(results.to_pylist(), *probes, strict=True):
        # An `else` takes a null as it takes the code, and may still put both among the answers.
        joins_answers = result in of_nearest and len(set(of_answers)) > 1
        if result in of_alike and (result not in of_null or joins_answers):
            return True
    return False


def _amount_next_to(code: float, nearest_answer: float, codes: Floats) -> float:
    """The last value on the way from the answers to the code that could still be an amount."""
    if code < 0 <= nearest_answer:
        return 0
    if code < nearest_answer:
        return nearest_answer
    return max(nearest_answer, int(_SHORT_OF_CODES * codes[codes > nearest_answer].min(initial=code)))


def _spread(positions: Integers, most: int) -> Integers:
    """At most so many, evenly spaced from the first to the last."""
    return np.take(positions, np.linspace(0, len(positions) - 1, min(most, len(positions))).astype(np.int64))


def _passes_on(expression: Expression, columns: dict[str, pa.Array], name: str, results: pa.Array) -> Bools:
    """Where the result changes if the column is null everywhere but in the expression's tests."""
    if expression.name:
        return np.ones(len(results), bool)
    twins = {each.lower(): special_of(each) for each in (name, *dict(expression.derived))}

    def with_twins(node: Any) -> Any:
        if isinstance(node, list):
            return list(map(with_twins, node))
        if not isinstance(node, dict) or _TESTS.match(str(node.get("type")) if "class" in node else ""):
            return node
        if "column_names" in node:
            [written] = node["column_names"]
            return node | {"column_names": [twins.get(written.lower(), written)]}
        return {key: each if key == "when_expr" else with_twins(each) for key, each in node.items()}

    def rewritten(sql: str) -> str:
        return f"({sql_of(with_twins(tree_of(sql)))})"

    derived = tuple((special_of(each), rewritten(sql)) for each, sql in expression.derived)
    probe = replace(expression, sql=rewritten(expression.sql), derived=(*expression.derived, *derived))
    nulls = {special_of(name): pa.nulls(len(results), columns[name].type)}
    try:
        without = evaluate(probe, columns | nulls, len(results)).to_pylist()
    except HotdeckError:
        # As in ln(coalesce(pay, 0)), which needs the value.
        return np.ones(len(results), bool)
    return np.array([one != other for one, other in zip(results.to_pylist(), without, strict=True)])


def _with_each(
    expression: Expression, columns: dict[str, pa.Array], name: str, answers: pa.Array
) -> list[list[object]]:
    """For each record, its result had it given each of these answers."""
    size, count = len(columns[name]), len(answers)
    repeated = {key: column.take(np.repeat(np.arange(size), count)) for key, column in columns.items()}
    repeated[name] = answers.take(np.tile(np.arange(count), size))
    try:
        results = evaluate(expression, repeated, size * count).to_pylist()
    except HotdeckError:
        # No record has this answer beside these other values, so the expression need not allow for it.
        results = []
    return [results[row * count : (row + 1) * count] for row in range(size)]
