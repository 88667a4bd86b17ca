"""Dates such as 1900-01-01 and 9999-12-31, which databases and data entry put where there is none."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.diagnostics.code_tracing import counted_in
from hotdeck.diagnostics.members import Suspect, Use
from hotdeck.errors import HotdeckError, counted, in_words
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.wave import Records
from hotdeck.records.written_dates import on_values

# The days from which SAS, Stata and Unix count, as they are on any clock, and 9/9/99. Any day before 1905 or after
# 2098 is suspect too.
_EPOCHS = np.array(["1959-12-31", "1960-01-01", "1969-12-31", "1970-01-01", "1999-09-09"], "datetime64[D]")
_EARLIEST, _LATEST = np.datetime64("1905-01-01"), np.datetime64("2098-12-31")
_APART = np.timedelta64(5 * 365, "D")
# More are real dates, as of old buildings or long leases.
_MOST = 5


def placeholder_warnings(records: Records) -> Iterator[str]:
    """`records` are the completed ones."""
    plan = records.wave.plan
    uses = [(table, each) for table in plan.tables for each in table.expressions if not each.name]
    for name in sorted({name for _, each in uses for name in each.columns | each.items}):
        scale = plan.catalog.scale_of(plan.catalog.named(name, ""))
        if not scale or scale.kind != "date" or scale.fault:
            continue
        column = records.column(name)
        values = column.unique().drop_null()
        dates = on_values(f"cast({scale.key} as date)", values)
        for place, is_late in _placeholders(dates):
            holds = types.trues(pc.equal(column, values[place]))
            # An open-ended spell rightly ends after every date, so a late one is wrong only as an amount of time.
            other = pa.array([dates.cast(pa.int32())[place].as_py() - 400 if is_late else None], pa.date32())
            year = dates.cast(pa.string())[place].as_py()[:4]
            suspect = Suspect(records, name, year, holds, ~holds)
            tables = [
                table.name
                for table, each in uses
                if name in each.columns | each.items
                and not any(year in literal for literal in each.literals)
                and any(
                    _would_differ(use, records, other)
                    for use in suspect.uses(each, "value", counted_in(table, records))
                    if not use.expression.name
                )
            ]
            if tables:
                quote, date = records.wave.quoter(name), values[place].cast(pa.string()).as_py()
                end = "latest" if is_late else "earliest"
                yield (
                    f"{name} holds {quote(date)} in {counted(int(holds.sum()), 'record')}, far "
                    f"from its other dates, and that counts as a date in the table {in_words(dict.fromkeys(tables))}: "
                    "if it is a code, list it under the item's `missing` or `skip`, or under `input.null_values`"
                    f"{quote.where_to_look(f'the {end} dates of {name}')}"
                )


def _placeholders(dates: pa.Array) -> Iterator[tuple[int, bool]]:
    """The place of each suspect that lies over five years from all plain dates, and whether it comes after them."""
    days = dates.to_numpy(zero_copy_only=False).astype("datetime64[D]")
    is_suspect = (days < _EARLIEST) | (days > _LATEST) | np.isin(days, _EPOCHS)
    plain = days[~is_suspect & ~np.isnat(days)]
    for place in np.flatnonzero(is_suspect).tolist() if plain.size and is_suspect.sum() <= _MOST else ():
        if not plain.min() - _APART <= days[place] <= plain.max() + _APART:
            yield place, bool(days[place] > plain.max())


def _would_differ(use: Use, records: Records, other: pa.Array) -> bool:
    """Whether any of its records would have another result with the one date in `other`."""
    expression, name, records = use.expression, use.name, records.take(np.flatnonzero(use.rows))
    columns = records.inputs(expression)
    columns[name] = pa.repeat(other.cast(columns[name].type)[0], len(records))
    try:
        return not records.values(expression).equals(evaluate(expression, columns, len(records)))
    except HotdeckError:
        return True
