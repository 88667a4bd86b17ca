"""Opening a workbook of any format, and the cells of its sheets."""

import io
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from hotdeck.errors import HotdeckError
from hotdeck.readers.archives import CheckedZip, whole
from hotdeck.readers.source import Blob
from hotdeck.readers.workbook_dates import DayCounts
from hotdeck.readers.workbook_ods import scan_ods
from hotdeck.readers.workbook_scans import BookScan, Place, SheetScan
from hotdeck.readers.workbook_xls import scan_xls
from hotdeck.readers.workbook_xlsb import scan_xlsb
from hotdeck.readers.workbook_xlsx import scan_xlsx

_XLS_MARK = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    # By row. An empty cell is "".
    cells: list[list[Any]]
    # Which of the sheet's rows and columns these are, from 0.
    rows: Sequence[int]
    columns: Sequence[int]
    scan: SheetScan

    def position(self, place: Place) -> Place | None:
        """Where the cell is in `cells`, if it is there."""
        rows, columns = self.within(place, place)
        return (rows[0], columns[0]) if rows and columns else None

    def within(self, first: Place, last: Place) -> tuple[range, range]:
        """The rows and the columns of `cells` from one cell to another."""
        return (
            range(bisect_left(self.rows, first[0]), bisect_right(self.rows, last[0])),
            range(bisect_left(self.columns, first[1]), bisect_right(self.columns, last[1])),
        )

    def value(self, place: Place) -> Any:
        position = self.position(place)
        return "" if position is None else self.cells[position[0]][position[1]]


class Workbook:
    def __init__(self, blob: Blob) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self._name = blob.name
        with self._reading():
            scan, is_excel = _scanned(blob.read(), blob.name)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(scan.content))
            self.names: list[str] = self._book.sheet_names
            self._scans = dict(zip(self.names, scan.sheets, strict=True))
        self._charts = {
            each.name for each in self._book.sheets_metadata if each.typ == SheetTypeEnum.ChartSheet
        }
        self.day_counts = DayCounts(scan.is_1904, has_false_leap_day=is_excel)

    def sheet(self, name: str, rows: int | None = None) -> Sheet:
        """Errors and formulas without a result are empty in it."""
        scan = self._scans[name]
        if name in self._charts:
            return Sheet([], (), (), scan)
        with self._reading():
            cells: list[list[Any]] = self._book.get_sheet_by_name(name).to_python(
                skip_empty_area=False, nrows=rows
            )
        height, width = len(cells), len(cells[0]) if cells else 0
        sheet = Sheet(
            cells,
            range(height) if scan.rows is None else scan.rows[:height],
            range(width) if scan.columns is None else scan.columns[:width],
            scan,
        )
        for place, value in (scan.values | dict.fromkeys([*scan.errors, *scan.without_result], "")).items():
            if position := sheet.position(place):
                cells[position[0]][position[1]] = value
        return sheet

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from python_calamine import CalamineError

        try:
            yield
        except CalamineError as error:
            raise HotdeckError(
                f"{self._name} cannot be read as a workbook ({error}). Save it again."
            ) from None
        except OverflowError:
            raise HotdeckError(
                f"{self._name} has a number that is too large for its date or time format. Format it as a number."
            ) from None
        except (LookupError, ValueError, OSError, struct.error, ElementTree.ParseError):
            raise HotdeckError(f"{self._name} is not a whole workbook. Copy or save it again.") from None


def _scanned(content: bytes, source: str) -> tuple[BookScan, bool]:
    """And whether the format is one of Excel's. The content decides that, not the ending."""
    if content.startswith(_XLS_MARK):
        return scan_xls(content, source), True
    if not content.startswith(b"PK"):
        return BookScan(content, []), True
    with whole(source, "workbook"), CheckedZip(source, content) as archive:
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        scan = BookScan(content, [])
        if book := members.get("xl/workbook.xml"):
            scan = scan_xlsx(content, archive, book, source)
        elif book := members.get("xl/workbook.bin"):
            scan = scan_xlsb(content, archive, book, source)
        elif "content.xml" in members:
            scan = scan_ods(content, archive, source)
        archive.check_unread()
    return scan, book is not None
