"""The scan of an OpenDocument spreadsheet. A cell does not give its place, so rows and cells are counted."""

import datetime as dt
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from hotdeck.readers.archives import CheckedZip
from hotdeck.readers.workbook_scans import SMALL_SHEET, BookScan, Place, SheetScan, check_cells, with_parts

_TABLE = re.compile(rb"(<table:table [^>]*>)")
_ROW_END = b"</table:table-row>"
_ROW = re.compile(rb"<table:table-row\b[^>]*>")
_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b[^>]*>")
_ROW_REPEATS, _CELL_REPEATS = (
    re.compile(rb' table:number-%b-repeated="(\d+)"' % each) for each in (b"rows", b"columns")
)
_FAR_DATE = re.compile(rb'date-value="(\d{5,}-\d\d-\d\d)')
_TIME = re.compile(rb'time-value="([^"]*)"')
_DURATION = re.compile(rb"(-)?P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*)S)?")
# Only the rows that hold one of these are looked at cell by cell: a merge, a formula that has no number or no result, a
# long duration or a far date. A search is quickest for a rare first letter, hence the `m` of number, formula and time.
_SIGNS = (
    re.compile(
        rb'm(?:ber-(?:rows|columns)-spanned|ula="[^"]*"(?:[^>]*"error"|(?![^>]*value=)[^>]*(?:/>|></table:))'
        rb'|e-value="(?!PT(?:[01]\d|2[0-3])H\d\dM\d\d(?:\.\d+)?S"))'
    ),
    _FAR_DATE,
)
# LibreOffice stores this for any later date.
_LAST_DATE = b"32767-12-31"
# Empty columns that are worth closing up, before a cell that holds something.
_WIDE_GAP = re.compile(rb'mber-columns-repeated="(?:[3-9]\d|\d{3,})"')


class _Row(NamedTuple):
    # The rows that this element stands for.
    numbers: range
    # Where its cells begin and end in the XML.
    start: int
    end: int


def scan_ods(content: bytes, archive: CheckedZip, source: str) -> BookScan:
    """The XML is several times as large as the values, so it is held whole only if a sheet must be closed up."""
    sheets: list[SheetScan] = []
    is_1904, mostly_empty, number, filled = False, set(), 0, 0
    for piece in _pieces(archive):
        is_1904 = is_1904 or (not sheets and bool(re.search(rb'<table:null-date [^>]*"1904-01-01', piece)))
        has_table = b"<table:table " in piece
        for part, xml in enumerate(_TABLE.split(piece)[::2] if has_table else [piece]):
            if part:
                sheets.append(SheetScan())
                number = filled = 0
            if not sheets or not (rows := list(_rows(xml, number))):
                continue
            _note_cells(xml, rows, sheets[-1], is_1904)
            number, rows = rows[-1].numbers.stop, _filled(xml, rows)
            filled += len(rows)
            if rows and (rows[-1].numbers.stop > 2 * filled + 1000 or _has_wide_gap(xml, rows)):
                mostly_empty.add(len(sheets) - 1)
    if not mostly_empty:
        return BookScan(content, sheets, is_1904)
    # The text before the first table, and then each table's opening tag and all up to the next one.
    parts = _TABLE.split(archive.part("content.xml"))
    for each in mostly_empty:
        xml = parts[2 * each + 2]
        parts[2 * each + 2] = _closed_up(xml, sheets[each], source) + xml[xml.rindex(b"</table:table>") :]
    return BookScan(with_parts(content, {"content.xml": b"".join(parts)}, source), sheets, is_1904)


def _pieces(archive: CheckedZip) -> Iterator[bytes]:
    """Each ends where a row does."""
    rest = b""
    for piece in archive.pieces("content.xml"):
        rows, mark, rest = (rest + piece).rpartition(_ROW_END)
        yield rows + mark
    yield rest


def _rows(xml: bytes, number: int = 0) -> Iterator[_Row]:
    at = 0
    while row := _ROW.search(xml, at):
        repeats = _ROW_REPEATS.search(row[0])
        at = row.end() if row[0].endswith(b"/>") else xml.index(_ROW_END, row.end())
        yield _Row(range(number, number := number + (int(repeats[1]) if repeats else 1)), row.end(), at)


def _filled(xml: bytes, rows: Iterable[_Row]) -> list[_Row]:
    return [row for row in rows if xml.find(b"value-type", row.start, row.end) >= 0]


def _cells(xml: bytes, start: int, end: int) -> Iterator[tuple[range, bytes, bytes]]:
    """The columns that each element stands for, its opening tag, and the whole of it."""
    tags, number = list(_CELL.finditer(xml, start, end)), 0
    for tag, stop in zip(tags, [*(each.start() for each in tags[1:]), end], strict=False):
        repeats = _CELL_REPEATS.search(tag[0])
        yield (
            range(number, number := number + (int(repeats[1]) if repeats else 1)),
            tag[0],
            xml[tag.start() : stop],
        )


def _note_cells(xml: bytes, rows: list[_Row], scan: SheetScan, is_1904: bool) -> None:
    signs = [found.start() for sign in _SIGNS for found in sign.finditer(xml)]
    for row in np.unique(np.searchsorted([each.start for each in rows], signs) - 1).tolist():
        numbers, start, end = rows[row]
        for columns, tag, cell in _cells(xml, start, end):
            if any(sign.search(cell) for sign in _SIGNS) and len(numbers) * len(columns) <= SMALL_SHEET:
                for place in product(numbers, columns):
                    _note_cell(scan, place, tag, cell, is_1904)


def _note_cell(scan: SheetScan, place: Place, tag: bytes, cell: bytes, is_1904: bool) -> None:
    spans = dict(re.findall(rb'number-(rows|columns)-spanned="(\d+)"', tag))
    last = place[0] + int(spans.get(b"rows", 1)) - 1, place[1] + int(spans.get(b"columns", 1)) - 1
    if last != place:
        scan.merges.append((place, last))
    if b'value-type="error"' in tag:
        shown = re.search(rb"<text:p>([^<]+)", cell)
        scan.errors[place] = shown[1].decode() if shown else "#ERROR"
    elif b"table:formula=" in tag and b"value=" not in tag and b"<text:p" not in cell:
        scan.without_result.append(place)
    elif (date := _FAR_DATE.search(tag)) and date[1] == _LAST_DATE:
        scan.errors[place] = "###"
    elif date:
        count = np.datetime64(date[1].decode()) - np.datetime64("1904-01-01" if is_1904 else "1899-12-30")
        scan.values[place] = float(count.astype(int))
    elif time := _TIME.search(tag):
        if (parts := _DURATION.fullmatch(time[1])) is None:
            scan.errors[place] = "###"
            return
        days, hours, minutes, seconds = (float(each or 0) for each in parts.groups()[1:])
        duration = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        is_clock = not parts[1] and not duration.days
        scan.values[place] = (
            (dt.datetime.min + duration).time() if is_clock else -duration if parts[1] else duration
        )


def _has_wide_gap(xml: bytes, rows: list[_Row]) -> bool:
    """Whether a long run of repeated cells holds a value, or has one after it."""
    starts = [row.start for row in rows]
    for gap in _WIDE_GAP.finditer(xml):
        row = rows[bisect_right(starts, gap.start()) - 1]
        if row.start <= gap.start() and xml.find(b"value-type", gap.start(), row.end) >= 0:
            return True
    return False


def _closed_up(xml: bytes, scan: SheetScan, source: str) -> bytes:
    def filled(row: _Row) -> list[tuple[range, bytes]]:
        return [
            (columns, cell) for columns, tag, cell in _cells(xml, row.start, row.end) if b"value-type" in tag
        ]

    rows = _filled(xml, _rows(xml))
    runs = {columns for row in rows for columns, _ in filled(row)}
    check_cells(sum(len(numbers) for numbers, _, _ in rows), max(map(len, runs), default=0), source)
    kept = {column for run in runs for column in run}
    scan.close_up([number for numbers, _, _ in rows for number in numbers], kept, source)
    new_columns, pieces = {old: new for new, old in enumerate(sorted(kept))}, []
    for row in rows:
        pieces.append(b'<table:table-row table:number-rows-repeated="%d">' % len(row.numbers))
        number = 0
        for columns, cell in filled(row):
            if gap := new_columns[columns.start] - number:
                pieces.append(b'<table:table-cell table:number-columns-repeated="%d"/>' % gap)
            pieces.append(cell)
            number += gap + len(columns)
        pieces.append(b"</table:table-row>")
    return b"".join(pieces)
