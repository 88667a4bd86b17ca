"""The scan of an xls file. Record numbers and offsets are those of the BIFF8 format."""

import io
from functools import partial

import numpy as np
import olefile
from numpy.typing import NDArray

from hotdeck.arrays import Integers
from hotdeck.compiled import loop
from hotdeck.readers.workbook_records import ERRORS, Records, is_closed_up, places_of, records_in
from hotdeck.readers.workbook_scans import (
    BookScan,
    Place,
    SheetScan,
)

_BEGIN, _END = 0x809, 0x0A


class _Kind:
    NUMBER, SHORT_NUMBER, SEVERAL_NUMBERS, FORMULA, TRUTH_OR_ERROR = 0x203, 0x27E, 0xBD, 0x06, 0x205
    TEXTS = (0xD6, 0xFD, 0x204)
    CELLS = (NUMBER, SHORT_NUMBER, SEVERAL_NUMBERS, FORMULA, TRUTH_OR_ERROR, *TEXTS)
    DATE_SYSTEM, PASSWORD, SHEET, MERGES, CALCULATED_BY = 0x22, 0x2F, 0x85, 0xE5, 0x1C1


def scan_xls(content: bytes, source: str) -> BookScan:
    name, stream = _stream(content)
    book = records_in(stream, _walk)
    if name is None or book.of(_Kind.PASSWORD).size:
        # calamine says what is wrong with it.
        return BookScan(content, [])
    is_calculated, sheets = bool(book.of(_Kind.CALCULATED_BY).size), []
    for start in book.view("<u4")[book.of(_Kind.SHEET)].tolist():
        sheets.append(_sheet(records_in(stream, _walk, start), is_calculated, source))
        sheets[-1].negative_numbers = partial(_negative_numbers, content, start)
    if any(each.rows for each in sheets):
        with olefile.OleFileIO(file := io.BytesIO(content), write_mode=True) as container:
            container.write_stream(name, bytes(stream))
            content = file.getvalue()
    return BookScan(content, sheets, bool(book.view("<u2")[book.of(_Kind.DATE_SYSTEM)].any()))


def _stream(content: bytes) -> tuple[str | None, bytearray]:
    """An xls file is a small file system, and one of its files is the workbook."""
    with olefile.OleFileIO(io.BytesIO(content)) as container:
        name = next(filter(container.exists, ("Workbook", "Book")), None)
        return name, bytearray(container.openstream(name).read() if name else b"")


@loop
def _walk(data: NDArray[np.uint8], at: int, kinds: NDArray[np.uint16], starts: Integers) -> int:
    """The records of the workbook or the sheet that begins at `at`."""
    count = depth = 0
    while at + 4 <= len(data):
        kind, size = data[at] + 256 * data[at + 1], data[at + 2] + 256 * data[at + 3]
        # A chart on a sheet has a beginning and an end of its own.
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            break
        if depth == 1:
            if count < len(kinds):
                kinds[count], starts[count] = kind, at + 4
            count += 1
        at += 4 + size
    return count


def _sheet(records: Records, is_calculated: bool, source: str) -> SheetScan:
    scan, byte, word = SheetScan(), records.view("u1"), records.view("<u2")
    # A formula's result is a double, unless it ends in FFFF. Then its first byte says what it is.
    formulas, others = records.of(_Kind.FORMULA), records.of(_Kind.TRUTH_OR_ERROR)
    result = np.where(word[formulas + 12] == 0xFFFF, byte[formulas + 6].astype(int), -1)
    for cells, code_at in ((formulas[result == 2], 8), (others[byte[others + 7] == 1], 6)):
        codes = [ERRORS.get(each, "#ERROR") for each in byte[cells + code_at].tolist()]
        scan.errors.update(zip(places_of(word[cells], word[cells + 2]), codes, strict=True))
    # A library stores "" or 0 for every formula, and does not say which version of Excel calculated them.
    if not is_calculated and np.all((result == 3) | (records.view("<u8")[formulas + 6] == 0)):
        scan.without_result = places_of(word[formulas], word[formulas + 2])
    for start in records.of(_Kind.MERGES).tolist():
        corners = word[start + 2 : start + 2 + 8 * int(word[start]) : 2].reshape(-1, 4).tolist()
        scan.merges += [((top, left), (bottom, right)) for top, bottom, left, right in corners]
    cells, (runs, counts) = records.of(*_Kind.CELLS), _runs(records)
    rows, columns = word[cells], word[cells + 2]
    spans = set(zip(word[runs + 2].tolist(), counts.tolist(), strict=True))
    within = np.array([column for first, count in spans for column in range(first, first + count)], np.uint16)
    if is_closed_up(scan, rows, np.append(columns, within), source):
        assert scan.rows is not None and scan.columns is not None
        word[cells], word[cells + 2] = (
            np.searchsorted(scan.rows, rows),
            np.searchsorted(scan.columns, columns),
        )
        word[runs + 4 + 6 * counts] = word[runs + 2] + counts - 1
    return scan


def _runs(records: Records) -> tuple[Integers, Integers]:
    """The records of several numbers, and how many each has. A number takes six bytes, and the last column follows."""
    runs = records.of(_Kind.SEVERAL_NUMBERS)
    return runs, (records.view("<u2")[runs - 2].astype(np.int64) - 6) // 6


def _negative_numbers(content: bytes, start: int) -> dict[Place, float]:
    records = records_in(_stream(content)[1], _walk, start)
    word, (runs, counts) = records.view("<u2"), _runs(records)
    doubles, shorts = records.of(_Kind.NUMBER, _Kind.FORMULA), records.of(_Kind.SHORT_NUMBER)
    # For each number: its record, and how many numbers of that record come before it.
    owners = np.concatenate([doubles, shorts, np.repeat(runs, counts)])
    steps = np.zeros(len(owners), np.int64)
    steps[len(doubles) + len(shorts) :] = np.arange(counts.sum()) - np.repeat(
        np.cumsum(counts) - counts, counts
    )
    starts = owners + 6 + 6 * steps
    values = np.append(records.doubles(starts[: len(doubles)]), records.short_numbers(starts[len(doubles) :]))
    found = values < 0
    cells = places_of(word[owners[found]], word[owners[found] + 2] + steps[found])
    return dict(zip(cells, values[found].tolist(), strict=True))
