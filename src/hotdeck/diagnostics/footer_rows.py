"""Totals, means and notes below a table: those that a reader passed over, and those that became records."""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.design.columns import base_weight
from hotdeck.errors import counted
from hotdeck.readers.footers import footer_of, last_rows
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.hidden_columns import is_mark

_FEWEST_PARTS = 4
# A total without a label may be followed by a mean and a count.
_LAST_ROWS = 3
_SAMPLE = 1000


def footer_warnings(wave: Wave) -> Iterator[str]:
    for file in wave.detected:
        if count := file.get("rows_passed_over", {}).get("summaries"):
            yield (
                f"{file['file']} ends with {counted(count, 'row')} of totals or means, which "
                f"{'was' if count == 1 else 'were'} not read: remove {'it' if count == 1 else 'them'} from the file "
                "to confirm that"
            )
    count = len(last_rows(wave.size))
    last = np.argpartition(wave.input_row, -count)[-count:]
    last = last[np.argsort(wave.input_row[last])]
    held = {
        name: each for name, each in wave.columns.held.items() if not callable(each) and not is_mark(name)
    }
    # Under a `where` the readers pass over nothing, so a note below an empty row may still be here.
    apart = count if wave.plan.spec.settings.input.where else 0
    if rows := footer_of(list(held.values()), last, apart).doubtful:
        which = "record looks like a row" if rows == 1 else f"{rows} records look like rows"
        yield f"the last {which} of totals, means or notes: if so, remove {'it' if rows == 1 else 'them'} from the file"
        return
    amounts = {
        name: column
        for name, column in held.items()
        if (name in wave.plan.items or name.lower() in wave.plan.catalog.mentioned)
        and types.is_numeric(column)
    }
    totalled = (name for name, column in amounts.items() if _ends_with_total(types.floats(column), last))
    if name := "the weight" if _ends_with_total(base_weight(wave), last) else next(totalled, None):
        yield (
            f"in one of the last records, {name} is as much as in all those above it together: remove that record "
            "if it is a row of totals"
        )


def _ends_with_total(values: Floats, last: Integers) -> bool:
    for rows in (last[-count:] for count in range(1, min(_LAST_ROWS, len(last)) + 1)):
        total = values[rows[0]]
        if not total > 0 or np.sum(np.abs(values[:_SAMPLE]) >= total) > _LAST_ROWS:
            continue
        parts = np.nan_to_num(np.delete(values, rows))
        # Among values of both signs, one is often the sum of the others by chance.
        is_largest = np.count_nonzero(parts) >= _FEWEST_PARTS and total > np.abs(parts).max()
        if is_largest and np.isclose(parts.sum(), total, rtol=2e-4):
            return True
    return False
