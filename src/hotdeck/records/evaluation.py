"""Running one expression in DuckDB, and explaining why it failed."""

import re
from collections.abc import Mapping

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, in_words
from hotdeck.records import column_types as types
from hotdeck.sandbox import first_line, query_records
from hotdeck.spec.expressions import Expression


def evaluate(
    expression: Expression,
    columns: Mapping[str, pa.Array],
    size: int,
    parameters: Mapping[str, object] | None = None,
) -> pa.Array:
    """The expression's value for each record, given the columns and items that it uses. It can be compared."""
    values = any_values(expression, columns, size, parameters)
    if pa.types.is_nested(values.type):
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` holds lists or structures. Use one part of it, such as "
            "x[1] or x['part'], or cast it to varchar."
        )
    if types.has_months(values):
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` is a span of months and days, which has no one length. For "
            "whole years write year(age(later, earlier)), and for days date_diff('day', earlier, later)."
        )
    return values if expression.name is not None else types.plain(values)


def any_values(
    expression: Expression,
    columns: Mapping[str, pa.Array],
    size: int,
    parameters: Mapping[str, object] | None = None,
) -> pa.Array:
    """The same in whatever type DuckDB gives, for a derived column that is only published."""
    if expression.name is not None:
        return columns[expression.name]
    if expression.divides_integers and any(pa.types.is_floating(each.type) for each in columns.values()):
        raise HotdeckError(
            f"{expression.place}: DuckDB's `//` does not round numbers that have decimals (37.5 // 10 is "
            "3.75). Write floor(a / b) instead."
        )
    _refuse_rounded_codes(expression, columns, parameters)
    return _evaluate(expression, columns, size, parameters)


def _refuse_rounded_codes(
    expression: Expression, columns: Mapping[str, pa.Array], parameters: Mapping[str, object] | None
) -> None:
    """Beside an integer, DuckDB rounds the text '46.90' to 47. A word in its place shows whether that happens."""
    for name, column in columns.items():
        if not (types.is_text(column) and pc.any(pc.match_substring(column, ".")).as_py()):
            continue
        if (rows := np.flatnonzero(types.matches(column, r"^\s*[-+]?\d*\.\d*[1-9]\d*\s*$"))).size:
            probe = {key: each.take(rows) for key, each in columns.items()} | {
                name: pa.repeat("?", len(rows))
            }
            try:
                _evaluate(expression, probe, len(rows), parameters)
            except HotdeckError as error:
                if re.search(r"'\?' to U?INT", str(error)):
                    raise HotdeckError(
                        f"{expression.place}: `{name}` is text such as {column[rows[0]].as_py()!r}, and "
                        f"`{expression.text}` would round it to a whole number. Put the code in quotes, or "
                        f"use cast({name} as double)."
                    ) from None


def _evaluate(
    expression: Expression,
    columns: Mapping[str, pa.Array],
    size: int,
    parameters: Mapping[str, object] | None,
) -> pa.Array:
    records = pa.table(dict(columns) or {"no columns": pa.nulls(size, pa.int8())})
    for place, field in enumerate(records.schema):
        if getattr(field.type, "tz", None) and field.type.unit == "ns":
            # DuckDB has few functions for zoned times in nanoseconds.
            coarse = records[place].cast(pa.timestamp("us", field.type.tz), safe=False)
            records = records.set_column(place, field.name, coarse)
    zones = sorted({zone for kind in records.schema.types if (zone := getattr(kind, "tz", None))}) or ["UTC"]
    try:
        result, *others = (
            query_records(expression.query("records"), records, parameters, zone).column(0) for zone in zones
        )
    except duckdb.Error as error:
        if isinstance(error, duckdb.OutOfMemoryException | duckdb.InterruptException):
            raise
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` cannot be evaluated: {first_line(error)}. "
            f"{_advice(columns)}{_advice_on_dates(expression, columns)}"
        ) from None
    if getattr(result.type, "tz", None):
        result, *others = (each.cast(pa.timestamp(result.type.unit, zones[0])) for each in (result, *others))
    if not all(result.equals(each) for each in others):
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` uses columns in the time zones {in_words(zones)}, and its value "
            f"depends on which clock is meant. Choose it for each column, as in timezone('{zones[0]}', x)."
        )
    return result.chunk(0) if result.num_chunks == 1 else result.combine_chunks()


def truth(expression: Expression, values: pa.Array) -> pa.Array:
    """The values as true, false or null. Numbers are refused: with codes 1 and 2, both would be true."""
    if pa.types.is_boolean(values.type) or values.null_count == len(values):
        return values.cast(pa.bool_())
    raise HotdeckError(
        f"{expression.place}: `{expression.text}` must be true or false, and it gives values of type "
        f"{values.type}. Write a comparison, such as `{expression.text} = 1`."
    )


def _advice_on_dates(expression: Expression, columns: Mapping[str, pa.Array]) -> str:
    wants_dates = re.search(r"(?i)'\d{4}-\d|as date|\b(date_?\w+|year|month|day)\"?\(", expression.query(""))
    if not wants_dates or not any(map(types.is_numeric, columns.values())):
        return ""
    return " A date that is stored as a number, such as 43855 or 20200125, needs its `written` under `input.dates`."


def _advice(columns: Mapping[str, pa.Array]) -> str:
    """Most failures come from a column that looks like numbers and was read as text."""
    for name, column in sorted(columns.items()):
        if len(column) and column.null_count == len(column) and not types.is_text(column):
            return f"`{name}` is null in every record, and so has no type. Fill it in, or cast it."
        if types.is_text(column):
            values = column.drop_null()
            is_word = np.isnan(types.parsed_numbers(values))
            if is_word.any() and not is_word.all():
                return f"`{name}` is text because it holds {values[int(is_word.argmax())].as_py()!r}. Correct that."
            if not is_word.all():
                return f"`{name}` is text, as codes with leading zeros are. For a number, use cast({name} as double)."
    kinds = ", ".join(f"{name} is {column.type}" for name, column in sorted(columns.items()))
    return f"Check it against the types of its columns ({kinds})." if kinds else "Correct the expression."
