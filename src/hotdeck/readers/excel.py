"""Workbooks: Excel's formats, and OpenDocument's."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import pyarrow as pa

from hotdeck.errors import HotdeckError, listing, suggestion
from hotdeck.readers.footers import Footer, footer_of, last_rows, may_end_with_footer, passed_over
from hotdeck.readers.mixed_cells import column_of, has_dates, has_written_marks
from hotdeck.readers.source import Blob, Request, Source, header_among
from hotdeck.readers.swapped_dates import swapped_dates_fault
from hotdeck.readers.workbook_dates import TIME_TYPES, DayCounts, with_codes_restored
from hotdeck.readers.workbook_gaps import Table, fill_merged_cells, note_lost_values
from hotdeck.readers.workbook_sheets import Sheet, Workbook
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description

_HEAD_ROWS = 50


def read_excel(blob: Blob, request: Request) -> Source:
    book = Workbook(blob)
    chosen = _chosen(blob.name, book, request)
    sheet, counts = book.sheet(chosen), book.day_counts
    del book
    header, names = _header(sheet, request)
    width = _width(sheet, names, header, request)
    first = bisect_right(sheet.rows, header)
    kept = [number for number in range(first, len(sheet.rows)) if _holds_a_value(sheet.cells[number], width)]
    if not kept:
        raise HotdeckError(
            f"{blob.name} is empty below row {header + 1} of the sheet {chosen}. Check `{request.key}.sheet` and "
            f"`{request.key}.header_row`."
        )
    source = Source([], [], detected={"sheet": chosen, "header_row": header + 1})
    # R and pandas write their row labels under an empty name.
    named = {
        column: name or f"column{column + 1}"
        for column, name in zip(sheet.columns, names, strict=True)
        if name or f"column{column + 1}" in request.uses.mentioned
    }
    footer = _footer(sheet, kept, width)
    end = sheet.rows[kept[-footer.sure]] if footer.sure else None
    del kept[len(kept) - passed_over(footer, request, source) :]
    table = Table(sheet, header, [sheet.rows[number] for number in kept], named, end)
    note_lost_values(table, source, request)
    fill_merged_cells(table, source, request)
    negatives = partial(_negatives_in, table, cache(sheet.scan.negative_numbers))
    by_column = zip(*(sheet.cells[number] for number in kept), strict=True)
    for column, cells in zip(sheet.columns, by_column, strict=True):
        if column in named or _holds_a_value(cells, len(cells)):
            name = named.get(column, f"column{column + 1}")
            _add(source, name, cells, request, counts, partial(negatives, column))
    return source


def _chosen(source: str, book: Workbook, request: Request) -> str:
    names = book.names
    if sheet := request.options.sheet:
        if sheet not in names:
            raise HotdeckError(f"{source} has no sheet `{sheet}`. {suggestion(sheet, names)}")
        return sheet
    if len(names) == 1:
        return names[0]
    scores = {
        name: max(map(request.uses.names_among, _as_text(book.sheet(name, _HEAD_ROWS).cells)), default=-1)
        for name in names
    }
    best = [name for name in names if scores[name] == max(scores.values())]
    if len(best) != 1:
        raise HotdeckError(f"{source} has the sheets {listing(names)}. Name one in `{request.key}.sheet`.")
    return best[0]


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    return [[types.label(cell).strip() for cell in row] for row in rows]


def _header(sheet: Sheet, request: Request) -> tuple[int, list[str]]:
    """The row of the names as the sheet numbers it, and a name or "" for each column."""
    given = request.options.header_row
    head = _as_text(sheet.cells[: max(_HEAD_ROWS, bisect_left(sheet.rows, given or 0))])
    # In a header of two rows, a name that has nothing under it is merged down.
    for first, last in sheet.scan.merges:
        rows, columns = sheet.within(first, last)
        if first[1] == last[1] and columns and f"column{first[1] + 1}" not in request.uses.mentioned:
            name = types.label(sheet.value(first)).strip()
            for row in head[rows.start : rows.stop]:
                if name not in row:
                    row[columns[0]] = row[columns[0]] or name
    if not given:
        number = header_among(head, request.uses)
        return (sheet.rows[number], head[number]) if head else (0, [])
    number = bisect_left(sheet.rows, given - 1)
    is_there = number < len(head) and sheet.rows[number] == given - 1
    return given - 1, head[number] if is_there else [""] * len(sheet.columns)


def _width(sheet: Sheet, names: list[str], header: int, request: Request) -> int:
    """The table ends at the first empty column after the last name. A stray cell beyond that makes no record."""
    used = [
        number
        for number, (column, name) in enumerate(zip(sheet.columns, names, strict=True))
        if name or f"column{column + 1}" in request.uses.mentioned
    ]
    width = used[-1] + 1 if used else len(names)
    body = sheet.cells[bisect_right(sheet.rows, header) :]
    while (
        width < len(names)
        and sheet.columns[width] == sheet.columns[width - 1] + 1
        and any(row[width] != "" for row in body)
    ):
        width += 1
    return width


def _footer(sheet: Sheet, kept: list[int], width: int) -> Footer:
    last = last_rows(len(kept))
    if not may_end_with_footer(_as_text([sheet.cells[kept[at]][:width] for at in last])):
        return Footer()
    columns = [
        pa.array([types.label(sheet.cells[number][column]) for number in kept], pa.string())
        for column in range(width)
    ]
    rows = {int(at): sheet.rows[kept[at]] for at in last}
    apart = next((len(kept) - at for at, row in rows.items() if row > rows.get(at - 1, row) + 1), 0)
    across = {start[0] for start, end in sheet.scan.merges if end[1] > start[1] and sheet.value(start) != ""}
    return footer_of(columns, last, apart, {at for at, row in rows.items() if row in across})


def _holds_a_value(cells: Sequence[Any], first: int) -> bool:
    """Among the first so many cells."""
    if cells and type(cells[0]) is not str:
        return True
    return any(type(cell) is not str or cell.strip() for cell in set(cells[:first]))


def _negatives_in(
    table: Table, numbers: Callable[[], Mapping[tuple[int, int], float]], column: int
) -> dict[int, float]:
    """By the record's position."""
    found = numbers()
    return {number: found[row, column] for number, row in enumerate(table.records) if (row, column) in found}


def _add(
    source: Source,
    name: str,
    cells: Sequence[Any],
    request: Request,
    counts: DayCounts,
    negatives: Callable[[], dict[int, float]],
) -> None:
    kinds = set(map(type, cells))
    if kinds & TIME_TYPES:
        cells = with_codes_restored(cells, name, request, counts, negatives)
    elif str in kinds:
        cells = [None if cell == "" else cell for cell in cells]
    # Numbers alone are most of a survey, and Arrow is quicker when it is told their type.
    is_numbers = float in kinds and kinds <= {int, float}
    column = pa.array(cells, pa.float64()) if is_numbers else column_of(cells)
    source.names.append(name)
    source.columns.append(column)
    source.untyped.add(name)
    if not types.is_text(column) or not has_written_marks(list(set(cells))):
        source.pointed.add(name)
    if kinds & TIME_TYPES and types.is_text(column) and has_dates(cells):
        source.descriptions[name] = Description(holds_dates=True)
        if fault := swapped_dates_fault(name, cells):
            source.faults.setdefault(name, fault)
