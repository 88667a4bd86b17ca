"""The workbook's sheet for one table, which can be printed or pasted as it is."""

from collections.abc import Callable, Sequence
from itertools import cycle, zip_longest
from typing import Any, NamedTuple

from hotdeck.report import formatting
from hotdeck.report.arranging import Arranged, Key
from hotdeck.report.formatting import Footnotes, Row
from hotdeck.report.sheet_columns import Column, flag_of, number_columns, optional_columns
from hotdeck.report.sheets import HEADING, TITLE, Cell, Sheet, lines_for
from hotdeck.report.table_texts import column_notes, marks_in, reference_texts
from hotdeck.report.two_way import ABSENT, ABSENT_MARK, TwoWay, two_way

CONTENTS = "Contents"

_FIRST_ROW = 4
# In characters. The sheet is never narrower than its titles and notes need.
_NARROWEST_SIDE, _WIDEST_SIDE, _NARROWEST_SHEET = 10, 44, 80
# A longer two-way table leaves its intervals to the list of all estimates, and keeps its headings in view.
_MOST_LINES_IN_BLOCKS = 30
_ROWS_OF_A_PAGE = 45
_TEST_HEADINGS = {"estimate": "F", "df": "Denominator degrees of freedom"}
_RULED: dict[str, Any] = {"left": 1, "left_color": "#C8CED6"}
_OVER_A_PAIR: dict[str, Any] = {"bold": True, "text_wrap": True, "align": "center", **_RULED}


class _Pair(NamedTuple):
    """What the cells of a two-way table show. Each takes three columns: two numbers, and its marks between them."""

    title: str
    first: Column
    marks: Callable[[Row], str]
    second: Column | None

    @property
    def headings(self) -> list[str]:
        return [self.first.heading, "", self.second.heading if self.second else ""]

    def rows(self, panel: TwoWay, decimals: int | None) -> list[list[Cell]]:
        return [[cell for row in line.cells for cell in self._cells(row, decimals)] for line in panel.lines]

    def _cells(self, row: Row | None, decimals: int | None) -> list[Cell]:
        if row is None:
            return [(ABSENT_MARK, "General"), ("", ""), ("", "")]
        last = self.second.cell(row, decimals) if self.second else ("", "")
        return [self.first.cell(row, decimals), (self.marks(row), ""), last]


class _Block(NamedTuple):
    title: str
    panel: TwoWay
    headings: list[str]
    rows: list[list[Cell]]


class TableSheet:
    """`level` is that of the intervals, and `details` the sheet and the row at which all the table's columns begin."""

    def __init__(self, sheet: Sheet, arranged: Arranged, level: str, details: tuple[str, int]) -> None:
        self._sheet, self._arranged, self._level, self._details = sheet, arranged, level, details
        self._columns = number_columns(
            level, "Log odds" if arranged.has_odds_ratios else arranged.value_heading
        )
        self._decimals = arranged.table.decimals
        self._footnotes = Footnotes()

    def write(self, caption: str, source: str) -> None:
        sheet, arranged = self._sheet, self._arranged
        unit = [f"Unit: {arranged.unit}."] if arranged.unit and not arranged.table.traits.is_test else []
        if grid := two_way(arranged):
            end = self._write_two_way(grid)
            unit.append(grid.adding_up)
            remarks = [ABSENT] * grid.has_absent_cells
        else:
            end = self._write_list()
            remarks = []
        sheet.paragraph(0, arranged.name, **TITLE)
        sheet.paragraph(1, caption)
        sheet.paragraph(2, " ".join(filter(None, unit)), italic=True)
        notes = [
            *reference_texts(arranged),
            *marks_in(arranged.table.rows),
            *remarks,
            *(f"[{number}] {formatting.sentence(text)}" for text, number in self._footnotes.numbers.items()),
            *self._method_notes(is_list=grid is None),
            f"Source: {source}.",
        ]
        for row, text in enumerate(notes, start=end + 1):
            sheet.paragraph(row, text, font_size=9)
        end += len(notes)
        sheet.link(end + 2, 0, CONTENTS, CONTENTS)
        sheet.link(end + 3, 0, f"All columns, in “{self._details[0]}”", *self._details)
        sheet.worksheet.print_area(0, 0, end, len(sheet.widths) - 1)
        sheet.worksheet.hide_gridlines(2)

    def _method_notes(self, is_list: bool) -> list[str]:
        traits = self._arranged.table.traits
        if traits.is_test:
            return [traits.description]
        notes = ["Standard errors and intervals include the variance of imputation."]
        if is_list:
            notes[0] += " The naive standard error treats imputed values as reported."
            notes += column_notes([self._arranged])
        return notes

    def _write_list(self) -> int:
        """Returns the first row below the table."""
        sheet, arranged = self._sheet, self._arranged
        several = len(arranged.table.methods) > 1
        headings = (arranged.headings or ["Domain"]) + ["Method"] * several
        sides = [
            [*(_texts(line.keys) or ["All"]), *[line.row["method"]] * several] for line in arranged.lines
        ]
        first, *others = self._list_columns()
        rows = [
            [
                first.cell(row, self._decimals),
                (self._marks(row), ""),
                *(each.cell(row, self._decimals) for each in others),
            ]
            for _, row in arranged.lines
        ]
        titles = [first.heading, "", *(each.heading for each in others)]
        widths = [_width(title, cells) for title, cells in zip(titles, zip(*rows, strict=True), strict=True)]
        self._set_widths(headings, sides, widths)
        for column, heading in enumerate([*headings, *titles]):
            side = "left" if column < len(headings) else "right"
            sheet.put(_FIRST_ROW, column, (heading, ""), **HEADING, align=side)
        sheet.set_lines(_FIRST_ROW, max(map(_heading_lines, [*headings, *titles], sheet.widths)))
        for number, (line, texts, cells) in enumerate(zip(arranged.lines, sides, rows, strict=True), start=1):
            style = _style(line.is_total, is_last=number == len(rows))
            self._write_side(_FIRST_ROW + number, texts, style)
            for column, cell in enumerate(cells, start=len(texts)):
                sheet.put(_FIRST_ROW + number, column, cell, **style)
        sheet.worksheet.freeze_panes(_FIRST_ROW + 1, 0)
        sheet.worksheet.repeat_rows(_FIRST_ROW)
        return _FIRST_ROW + 1 + len(rows)

    def _list_columns(self) -> list[Column]:
        columns = self._columns
        if self._arranged.table.traits.is_test:
            names = ["estimate", "df_numerator", "df", "p_value", "n", "imputed_share"]
            return [
                columns[name]._replace(heading=_TEST_HEADINGS.get(name, columns[name].heading))
                for name in names
            ]
        optional = optional_columns(self._arranged)
        return [
            columns[name]
            for name in ("estimate", "se", "ci_low", "ci_high", *optional, "se_naive", "n", "imputed_share")
        ]

    def _write_two_way(self, grid: TwoWay) -> int:
        """A table that is too wide for a page continues below itself. Returns the first row below it all."""
        sheet, columns, is_short = self._sheet, self._columns, len(grid.lines) <= _MOST_LINES_IN_BLOCKS
        kinds = [
            _Pair("", columns["estimate"], self._marks, columns["se"]._replace(heading="Standard error"))
        ]
        if is_short:
            low, high = columns["ci_low"]._replace(heading="From"), columns["ci_high"]._replace(heading="To")
            kinds.append(_Pair(f"{self._level} intervals", low, flag_of, high))
        if is_short and self._arranged.shows("p_value"):
            kinds.append(_Pair("Two-sided tests against 0", columns["p_value"], flag_of, None))
        blocks = [
            _Block(
                "Continued" if number else kind.title, panel, kind.headings, kind.rows(panel, self._decimals)
            )
            for kind in kinds
            for number, panel in enumerate(grid.panels())
        ]
        by_column = zip_longest(*(cells for block in blocks for cells in block.rows), fillvalue=("", ""))
        widths = [_width(kinds[0].headings[column % 3], cells) for column, cells in enumerate(by_column)]
        self._set_widths(grid.headings, [_texts(line.keys) for line in grid.lines], widths)
        row, pages = _FIRST_ROW, [0]
        for block in blocks:
            if block.title:
                if row + len(block.rows) - pages[-1] > _ROWS_OF_A_PAGE:
                    pages.append(row + 1)
                sheet.put(row + 1, 0, (block.title, ""), bold=True)
                row += 2
            row = self._write_block(row, block)
        sheet.worksheet.set_h_pagebreaks(pages[1:])
        if len(blocks) == 1:
            sheet.worksheet.freeze_panes(_FIRST_ROW + 3, 0)
            sheet.worksheet.repeat_rows(_FIRST_ROW, _FIRST_ROW + 2)
        return row

    def _write_block(self, top: int, block: _Block) -> int:
        sheet, grid, sides = self._sheet, block.panel, len(block.panel.headings)
        for column, heading in enumerate(grid.headings):
            sheet.merged((top, column), (top + 2, column), heading, **HEADING)
        end = sides + 3 * len(grid.columns)
        sheet.merged((top, sides), (top, end - 1), grid.top_heading, **HEADING, align="center")
        sheet.set_lines(top, _heading_lines(grid.top_heading, sum(sheet.widths[sides:end])))
        lines = []
        for key, first in zip(grid.columns, range(sides, end, 3), strict=True):
            sheet.merged((top + 1, first), (top + 1, first + 2), key.text, **_OVER_A_PAIR)
            lines.append(_heading_lines(key.text, sum(sheet.widths[first : first + 3])))
            for column, heading in enumerate(block.headings, start=first):
                ruled = _RULED if column == first else {}
                sheet.put(top + 2, column, (heading, ""), text_wrap=True, bottom=1, align="right", **ruled)
        sheet.set_lines(top + 1, max(lines))
        at_the_side = max(map(_heading_lines, grid.headings, sheet.widths)) - 1 - max(lines)
        sheet.set_lines(
            top + 2, max(at_the_side, *map(lines_for, cycle(block.headings), sheet.widths[sides:end]))
        )
        for number, (line, cells) in enumerate(zip(grid.lines, block.rows, strict=True), start=1):
            is_last = number == len(block.rows)
            self._write_side(top + 2 + number, _texts(line.keys), _style(line.is_total, is_last))
            for place, cell in enumerate(cells):
                style = _style(line.is_total or grid.columns[place // 3].is_total, is_last)
                sheet.put(top + 2 + number, sides + place, cell, **style, **({} if place % 3 else _RULED))
        return top + 3 + len(block.rows)

    def _write_side(self, row: int, texts: Sequence[str], style: dict[str, Any]) -> None:
        for column, text in enumerate(texts):
            self._sheet.put(row, column, (text, ""), text_wrap=True, **style)
        if any(len(text) > _WIDEST_SIDE - 2 for text in texts):
            self._sheet.set_lines(row, max(map(_heading_lines, texts, self._sheet.widths)))

    def _set_widths(
        self, headings: Sequence[str], sides: Sequence[Sequence[str]], widths: Sequence[int]
    ) -> None:
        at_the_side = [
            min(
                max(_NARROWEST_SIDE, _width(heading, ()) + 2, *(len(text) + 2 for text in texts)),
                _WIDEST_SIDE,
            )
            for heading, texts in zip(headings, zip(*sides, strict=True), strict=True)
        ]
        at_the_side[-1] += max(_NARROWEST_SHEET - sum(at_the_side) - sum(widths), 0)
        self._sheet.set_widths([*at_the_side, *widths])

    def _marks(self, row: Row) -> str:
        """Square brackets, since a number in parentheses beside an estimate reads as its standard error."""
        numbers = ",".join(map(str, self._footnotes.of(row)))
        return flag_of(row) + (numbers and f" [{numbers}]")


def _texts(keys: Sequence[Key]) -> list[str]:
    return [key.text for key in keys]


def _style(is_total: bool, is_last: bool) -> dict[str, Any]:
    return {"valign": "top", "bold": is_total, "bottom": int(is_last)}


def _heading_lines(text: str, width: float) -> int:
    """Bold letters are wider."""
    return lines_for(text, 0.95 * width)


def _width(heading: str, cells: Sequence[Cell]) -> int:
    """Enough for the heading in three lines and for each number, which would otherwise show as ###."""
    shown = [
        len(value)
        if isinstance(value, str)
        else len(f"{value:,.0f}") + len(form.rpartition(".")[2]) * ("." in form) + 3
        for value, form in cells
        if value is not None
    ]
    words = [len(word) + 1 for word in heading.split()]
    return max(0, len(heading) // 3 + 2 * bool(heading), *words, *shown) + 1
