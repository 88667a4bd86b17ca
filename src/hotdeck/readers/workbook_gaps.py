"""Cells that only seem empty: merged cells, errors and formulas without a result."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hotdeck.errors import counted
from hotdeck.readers.source import Request, Source
from hotdeck.readers.workbook_scans import Place, address
from hotdeck.readers.workbook_sheets import Sheet
from hotdeck.records import column_types as types


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    # The row of the names and the records' rows, as the sheet numbers them.
    header: int
    records: list[int]
    # The names that the header gives, by the sheet's column.
    names: dict[int, str]
    # The first row of the totals and notes below the records, if there are any.
    end: int | None = None

    def is_record(self, row: int) -> bool:
        number = bisect_left(self.records, row)
        return number < len(self.records) and self.records[number] == row

    def by_name(self, places: Iterable[Place]) -> dict[str, list[Place]]:
        """Those that lie under a name."""
        found: dict[str, list[Place]] = {}
        for row, column in sorted(places):
            if self.header < row < (self.end or row + 1) and column in self.names:
                found.setdefault(self.names[column], []).append((row, column))
        return found


def note_lost_values(table: Table, source: Source, request: Request) -> None:
    scan = table.sheet.scan
    for name, errors in table.by_name(scan.errors).items():
        # Excel's own word for a missing value is #N/A.
        nulls = {"#N/A", *request.nulls(name)}
        if places := [place for place in errors if scan.errors[place] not in nulls]:
            source.warnings[name] = (
                f"`{name}` has an error in {_cells(places)}, and it is read as missing: correct the formula, or "
                f"list '{scan.errors[places[0]]}' in `{request.key}.null_values`"
            )
    for name, places in table.by_name(scan.without_result).items():
        remedy = (
            "open the workbook in Excel and save it (in LibreOffice, press Ctrl+Shift+F9 before you save)"
        )
        if in_records := [place for place in places if table.is_record(place[0])]:
            source.faults[name] = (
                f"`{name}` has a formula without a stored result in {_cells(in_records)}: {remedy}"
            )
        else:
            source.warnings[name] = (
                f"`{name}` has a formula without a stored result in {_cells(places)}. Such a row holds nothing "
                f"else, so it is not read: if it is a record, {remedy}"
            )


def fill_merged_cells(table: Table, source: Source, request: Request) -> None:
    """A word or a code that is merged down a column is every row's. An amount may be the rows' total."""
    sheet, filled, refused, hidden = table.sheet, list[Place](), list[Place](), list[Place]()
    for first, last in sheet.scan.merges:
        value, (rows, columns) = sheet.value(first), sheet.within(first, last)
        for column in columns:
            name = table.names.get(sheet.columns[column])
            if name is None:
                continue
            hidden += [
                (sheet.rows[row], sheet.columns[column])
                for row in rows
                if sheet.cells[row][column] not in ("", value) and table.is_record(sheet.rows[row])
            ]
            if types.label(value).strip() in request.nulls(name, types.NULL_TOKENS):
                continue
            is_shared = first[0] > table.header and sheet.columns[column] == first[1]
            is_shared = is_shared and _is_no_amount(value, name, request)
            for row in rows:
                if sheet.cells[row][column] == "" and table.is_record(sheet.rows[row]):
                    (filled if is_shared else refused).append((sheet.rows[row], sheet.columns[column]))
                    if is_shared:
                        sheet.cells[row][column] = value
    for name, places in table.by_name(filled).items():
        warning = (
            f"`{name}` has merged cells, and the value of each was copied down to {_cells(places)}: unmerge and "
            "fill them to confirm that"
        )
        source.warnings[name] = ". ".join(filter(None, [source.warnings.get(name), warning]))
    for name, places in table.by_name(hidden).items():
        warning = (
            f"`{name}` has a value hidden under merged cells in {_cells(places)}, and it is read in place of the "
            "one that the sheet shows: unmerge the cells and check it"
        )
        source.warnings[name] = ". ".join(filter(None, [source.warnings.get(name), warning]))
    for name, places in table.by_name(refused).items():
        source.faults[name] = (
            f"`{name}` has no value of its own in {_cells(places)}, because of merged cells. Unmerge them, and give "
            "each record its value"
        )


def _is_no_amount(value: Any, name: str, request: Request) -> bool:
    uses, key = request.uses, name.lower()
    if key in uses.amounts:
        return False
    if key in uses.keys or key in uses.categories:
        return True
    if isinstance(value, str):
        return any(map(str.isalpha, value))
    return isinstance(value, dt.date)


def _cells(places: list[Place]) -> str:
    first = address(places[0])
    return f"cell {first}" if len(places) == 1 else f"{counted(len(places), 'cell')} from {first} on"
