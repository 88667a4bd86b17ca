"""The scan of an xlsb file. Record numbers and offsets are those of the BIFF12 format."""

import io
import zipfile
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Integers
from hotdeck.compiled import loop
from hotdeck.readers.archives import CheckedZip
from hotdeck.readers.workbook_records import ERRORS, Records, is_closed_up, places_of, records_in
from hotdeck.readers.workbook_scans import (
    BookScan,
    Place,
    SheetScan,
    related_parts,
    with_parts,
)


class _Kind:
    ROW, SHORT_NUMBER, PROPERTIES, SHEET, MERGE = 0, 2, 153, 156, 176
    NUMBERS, ERRORS, CELLS = (5, 9), (3, 11), tuple(range(2, 12))


def scan_xlsb(content: bytes, archive: CheckedZip, book: str, source: str) -> BookScan:
    records, parts = _records(archive.part(book)), related_parts(archive, book)
    sheets, rewritten = [], {}
    for part in (parts.get(each) for each in _sheet_ids(records)):
        scan = SheetScan()
        if part is not None:
            sheet = _records(archive.part(part))
            scan = _sheet(sheet, source)
            scan.negative_numbers = partial(_negative_numbers, content, part)
            if scan.rows:
                rewritten[part] = bytes(sheet.content)
        sheets.append(scan)
    is_1904 = bool((records.view("u1")[records.of(_Kind.PROPERTIES)] & 1).any())
    return BookScan(with_parts(content, rewritten, source), sheets, is_1904)


def _sheet_ids(book: Records) -> Iterator[str]:
    for start in book.of(_Kind.SHEET).tolist():
        if (size := int(book.view("<i4")[start + 8])) >= 0:
            yield book.content[start + 12 : start + 12 + 2 * size].decode("utf-16-le")


def _records(part: bytes) -> Records:
    return records_in(bytearray(part), _walk)


@loop
def _walk(data: NDArray[np.uint8], at: int, kinds: NDArray[np.uint16], starts: Integers) -> int:
    """A record's kind and then its size take up to four bytes each. A byte gives 7 bits, and says if more follow."""
    count = 0
    while at < len(data):
        kind = number = 0
        for _ in range(2):
            kind, number, shift, has_more = number, 0, 0, True
            while has_more and at < len(data) and shift < 28:
                number, has_more = number + ((data[at] & 127) << shift), data[at] > 127
                shift, at = shift + 7, at + 1
        if count < len(kinds):
            kinds[count], starts[count] = kind, at
        count, at = count + 1, at + number
    return count


def _places(records: Records, cells: Integers) -> tuple[Integers, Integers]:
    """A cell gives its column, and lies in the row that was last begun."""
    heads, numbers = records.of(_Kind.ROW), records.view("<i4")
    return numbers[heads[np.searchsorted(heads, cells) - 1]], numbers[cells]


def _sheet(records: Records, source: str) -> SheetScan:
    scan, numbers, errors = SheetScan(), records.view("<i4"), records.of(*_Kind.ERRORS)
    codes = [ERRORS.get(each, "#ERROR") for each in records.view("u1")[errors + 8].tolist()]
    scan.errors.update(zip(places_of(*_places(records, errors)), codes, strict=True))
    for start in records.of(_Kind.MERGE).tolist():
        top, bottom, left, right = numbers[start : start + 16 : 4].tolist()
        scan.merges.append(((top, left), (bottom, right)))
    cells, heads = records.of(*_Kind.CELLS), records.of(_Kind.ROW)
    rows, columns = _places(records, cells)
    if is_closed_up(scan, rows, columns, source):
        assert scan.rows is not None and scan.columns is not None
        numbers[heads] = np.searchsorted(scan.rows, numbers[heads])
        numbers[cells] = np.searchsorted(scan.columns, columns)
    return scan


def _negative_numbers(content: bytes, part: str) -> dict[Place, float]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        records = _records(archive.read(part))
    doubles, shorts = records.of(*_Kind.NUMBERS), records.of(_Kind.SHORT_NUMBER)
    values = np.append(records.doubles(doubles + 8), records.short_numbers(shorts + 8))
    places = places_of(*_places(records, np.append(doubles, shorts)[values < 0]))
    return dict(zip(places, values[values < 0].tolist(), strict=True))
