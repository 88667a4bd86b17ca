"""Rows below a table that are no records: totals, means and notes such as "Source: my survey"."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.readers.source import Request, Source
from hotdeck.readers.spellings import folded
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import Meaning, meaning

Column: TypeAlias = pa.Array | pa.ChunkedArray

_MOST_ROWS = 30
_FEWEST_RECORDS = 3
# These are matched against `folded` text.
_TOTAL = (
    r"(sub ?)?totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|ergebnis|totale|totaal|totaux|somme|suma"
)
_SUMMARY = re.compile(
    rf"((grand|overall|weighted|column) )?({_TOTAL}|mean|average|avg|median|min(imum)?|max(imum)?|count|n|all|sd"
    r"|std?\.? ?dev|standard deviation|mittelwert|durchschnitt|moyenne|ensemble|promedio|media)"
    r"( general| ?\(.*\)| (of|for) all.*)? ?[:=]?"
)
_NOTE = re.compile(
    r"(((data )?sources?|(foot)?notes?|nb|quellen?|anmerkung(en)?|hinweis|fuentes?|notas?|fonte|champ|lecture) ?:"
    r"|[*\u2020\u00a9]+( \w+ |(\S+ ){3}))"
)


@dataclass(frozen=True)
class Footer:
    """Counts of the table's last rows."""

    # Those that are surely no records, and how many of them are totals or means.
    sure: int = 0
    summaries: int = 0
    # Those that may be none, which include the sure ones.
    doubtful: int = 0


def passed_over(footer: Footer, request: Request, source: Source) -> int:
    """How many of the last rows to leave out. It notes them in `source.detected`."""
    # A `where` may leave them out already, and may compare a column with their words.
    if not footer.sure or getattr(request.options, "where", None):
        return 0
    source.detected["rows_passed_over"] = {
        "summaries": footer.summaries,
        "notes": footer.sure - footer.summaries,
    }
    return footer.sure


def last_rows(size: int) -> Integers:
    """Those that may be a footer, and one record."""
    return np.arange(max(size - _MOST_ROWS - 1, 0), size)


def may_end_with_footer(rows: Sequence[Sequence[str]]) -> bool:
    """A quick look at the last rows. A word that others have too, such as N for no, is an answer."""
    if (label := _label_in(rows[-1])) is None:
        return _is_lone_text(rows[-1])
    return _is_total(rows[-1][label]) or all(row[label] != rows[-1][label] for row in rows[:-1])


def footer_of(
    columns: Sequence[Column], last: Integers, apart: int = 0, merged: Collection[int] = ()
) -> Footer:
    """`last` has the positions of the file's last rows, in its order.

    The last `apart` of them lie below an empty row, and those in `merged` have a cell that is merged across columns.

    A row is surely a summary if a cell calls it one and each of its numbers is the sum or the mean of those above.
    Any rows that follow it need only their words.
    """
    if len(columns) < 2 or not len(last) or not _is_worded(_texts(columns, last[-1:])[0]):
        return Footer()
    if not may_end_with_footer(rows := _texts(columns, last)):
        return Footer()
    first = len(rows)
    while first > 1 and _is_worded(rows[first - 1]):
        first -= 1
    sure = doubtful = len(rows)
    for at in reversed(range(first, len(rows))):
        above = np.ones(len(columns[0]), bool)
        above[last[at:]] = False
        if above.sum() < _FEWEST_RECORDS:
            break
        row, record = rows[at], rows[first - 1]
        if (label := _label_in(row)) is None:
            if _is_note(row, record, is_apart=len(rows) - at <= apart, is_merged=last[at] in merged):
                sure, doubtful = at if sure == at + 1 else sure, at
            continue
        # "Average" is an answer in a column that has it among the records.
        if types.matches(_plain(columns[label], above), rf"^\s*{re.escape(row[label])}\s*$").any():
            has_subtotals = _is_total(row[label]) and _is_number(record[label])
            doubtful = at if has_subtotals else doubtful
            break
        cells = [
            (cell, _numbers(_plain(column, above)))
            for number, (cell, column) in enumerate(zip(row, columns, strict=True))
            if cell and number != label
        ]
        agree = [_is_summary(*each) for each in cells]
        # A row of totals may have means too, but not only means.
        needs_sum = _is_total(row[label])
        if all(agree) and any(_is_summary(*each, needs_sum) for each in cells):
            sure = doubtful = at
        elif sum(agree) > len(agree) / 2 or _is_number(record[label]) or _is_total(row[label]):
            doubtful = at
    summaries = sum(_label_in(row) is not None for row in rows[sure:])
    return Footer(len(rows) - sure, summaries, len(rows) - doubtful)


def _texts(columns: Sequence[Column], rows: Integers) -> list[list[str]]:
    def cells(column: Column) -> list[str]:
        if not (types.is_text(column) or types.is_numeric(column)):
            return [""] * len(rows)
        return [
            "" if (cell := column[row].as_py()) is None else types.label(cell).strip()
            for row in rows.tolist()
        ]

    return list(map(list, zip(*map(cells, columns), strict=True)))


def _plain(column: Column, rows: Bools) -> pa.Array:
    return types.plain(column.filter(rows))


def _numbers(column: pa.Array) -> Floats:
    values = types.parsed_numbers(column) if types.is_text(column) else types.floats(column)
    return values[~np.isnan(values)]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", cell))


def _is_total(label: str) -> bool:
    return bool(re.search(_TOTAL, folded(label)))


def _is_worded(row: Sequence[str]) -> bool:
    return _label_in(row) is not None or _is_lone_text(row)


def _label_in(row: Sequence[str]) -> int | None:
    """The column of the row's first word, if that names a summary."""
    first = next((number for number, cell in enumerate(row) if cell and not _is_number(cell)), None)
    return first if first is not None and _SUMMARY.fullmatch(folded(row[first])) else None


def _is_lone_text(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) == 2 and _NOTE.match(folded(filled[0])):
        return True
    return len(filled) == 1 and any(map(str.isalpha, filled[0]))


def _is_note(row: Sequence[str], record: Sequence[str], is_apart: bool, is_merged: bool) -> bool:
    """A lone text may also be the name or the only answer of a nonrespondent."""
    column, text = next((number, cell) for number, cell in enumerate(row) if cell)
    if _NOTE.match(folded(text)):
        return True
    if meaning(text, "-1") is not Meaning.ANSWER:
        return False
    if is_merged:
        return True
    words, is_among_numbers = len(text.split()), _is_number(record[column])
    if is_apart:
        return is_among_numbers or words >= len(record[column].split()) + 3
    return is_among_numbers and words >= 3 and not any(record[:column])


def _is_summary(cell: str, values: Floats, needs_sum: bool = False) -> bool:
    """Whether it is their sum or their mean, as far as its decimals show."""
    if not (written := re.fullmatch(r"-?\d+(?:\.(\d+))?", cell)) or len(values) < _FEWEST_RECORDS:
        return False
    number, rounding = float(cell), 0.5 / 10 ** len(written[1]) if written[1] else 0
    # A record's own value can be the mean of a column that never varies, or the sum of one that is mostly zero.
    candidates = [values.sum()] if number not in values else []
    candidates += [values.mean()] if np.ptp(values) and not needs_sum else []
    return bool(np.isclose(candidates, number, rtol=1e-9, atol=rounding).any())
