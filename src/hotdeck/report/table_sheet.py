"""The workbook's sheet for one table, which can be printed or pasted as it is."""

from collections.abc import Callable, Sequence
from typing import Any

from hotdeck.report import formatting
from hotdeck.report.arranging import Arranged, Key
from hotdeck.report.formatting import Footnotes, Row
from hotdeck.report.sheet_columns import Column, flag_of, number_columns, optional_columns
from hotdeck.report.sheets import HEADING, TITLE, Cell, Sheet, lines_for
from hotdeck.report.table_texts import column_notes, marks_in, poverty_lines
from hotdeck.report.two_way import ABSENT, ABSENT_MARK, PANEL, TwoWay, two_way

CONTENTS = "Contents"

_FIRST_ROW = 4
# In characters. The sheet is never narrower than its titles and notes need.
_NARROWEST_SIDE, _WIDEST_SIDE, _NARROWEST_SHEET = 10, 44, 80
# A longer two-way table keeps its headings in view, and so cannot have another block below it.
_MOST_LINES_IN_BLOCKS = 30
_TEST_HEADINGS = {"estimate": "F", "df": "Denominator degrees of freedom"}


class TableSheet:
    """`level` is that of the intervals, and `details` the sheet and the row at which all the table's columns begin."""

    def __init__(self, sheet: Sheet, arranged: Arranged, level: str, details: tuple[str, int]) -> None:
        self._sheet, self._arranged, self._level, self._details = sheet, arranged, level, details
        self._columns = number_columns(
            level, "Log odds" if arranged.has_odds_ratios else arranged.value_heading
        )
        self._decimals = arranged.table.decimals
        self._footnotes = Footnotes()
        # The number of columns that a title or a note may span, or None for all.
        self._span: int | None = None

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
        sheet.paragraph(0, arranged.name, self._span, **TITLE)
        sheet.paragraph(1, caption, self._span)
        sheet.paragraph(2, " ".join(filter(None, unit)), self._span, italic=True)
        notes = [
            *poverty_lines(arranged),
            *marks_in(arranged.table.rows),
            *remarks,
            *(f"[{number}] {formatting.sentence(text)}" for text, number in self._footnotes.numbers.items()),
            *self._method_notes(is_list=grid is None),
            f"Source: {source}.",
        ]
        for row, text in enumerate(notes, start=end + 1):
            sheet.paragraph(row, text, self._span, font_size=9)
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
        """Each cell takes three columns: two numbers, and its marks between them. Returns the first row below."""
        sheet, arranged = self._sheet, self._arranged
        estimate, se, low, high, p = map(
            self._columns.__getitem__, ("estimate", "se", "ci_low", "ci_high", "p_value")
        )

        def pair(first: Column, marks: Callable[[Row], str], second: Column | None) -> list[list[Cell]]:
            def cells(row: Row | None) -> list[Cell]:
                if row is None:
                    return [(ABSENT_MARK, "General"), ("", ""), ("", "")]
                last = second.cell(row, self._decimals) if second else ("", "")
                return [first.cell(row, self._decimals), (marks(row), ""), last]

            return [[cell for row in line.cells for cell in cells(row)] for line in grid.lines]

        blocks = [("", [estimate.heading, "", "Standard error"], pair(estimate, self._marks, se))]
        if len(grid.lines) <= _MOST_LINES_IN_BLOCKS:
            blocks.append((f"{self._level} intervals", ["From", "", "To"], pair(low, flag_of, high)))
            if arranged.shows("p_value"):
                blocks.append(("Two-sided tests against 0", [p.heading, "", ""], pair(p, flag_of, None)))
        else:
            sheet.worksheet.freeze_panes(_FIRST_ROW + 3, 0)
            sheet.worksheet.repeat_rows(_FIRST_ROW, _FIRST_ROW + 2)
        by_column = list(zip(*(cells for _, _, rows in blocks for cells in rows), strict=True))
        widths = [_width(blocks[0][1][column % 3], cells) for column, cells in enumerate(by_column)]
        self._set_widths(grid.headings, [_texts(line.keys) for line in grid.lines], widths)
        self._break_into_pages(grid)
        row = _FIRST_ROW
        for title, headings, rows in blocks:
            if title:
                sheet.put(row + 1, 0, (title, ""), bold=True)
                row += 2
            row = self._write_block(row, grid, headings, rows)
        return row

    def _break_into_pages(self, grid: TwoWay) -> None:
        """A table that is too wide for a page is printed in panels, each with the columns at the side."""
        if len(grid.columns) <= PANEL:
            return
        worksheet, sides = self._sheet.worksheet, len(grid.headings)
        panels = list(grid.panels())
        step = 3 * len(panels[0].columns)
        self._span = sides + step
        worksheet.repeat_columns(0, sides - 1)
        # Excel ignores page breaks when it fits a sheet to its pages.
        widest = max(
            sum(self._sheet.widths[first : first + step])
            for first in range(sides, len(self._sheet.widths), step)
        )
        worksheet.set_print_scale(
            min(max(int(100 * 115 / (widest + sum(self._sheet.widths[:sides]))), 10), 100)
        )
        worksheet.set_v_pagebreaks([sides + step * number for number in range(1, len(panels))])
        if len(grid.lines) > _MOST_LINES_IN_BLOCKS:
            worksheet.freeze_panes(_FIRST_ROW + 3, sides)
        else:
            worksheet.freeze_panes(0, sides)

    def _write_block(
        self, top: int, grid: TwoWay, headings: Sequence[str], rows: Sequence[Sequence[Cell]]
    ) -> int:
        sheet, sides = self._sheet, len(grid.headings)
        for column, heading in enumerate(grid.headings):
            sheet.merged((top, column), (top + 2, column), heading, **HEADING)
        first = sides
        for panel in grid.panels():
            last = first + 3 * len(panel.columns) - 1
            sheet.merged((top, first), (top, last), grid.top_heading, **HEADING, align="center")
            first = last + 1
        lines = []
        for number, key in enumerate(grid.columns):
            first = sides + 3 * number
            sheet.merged(
                (top + 1, first), (top + 1, first + 2), key.text, bold=True, text_wrap=True, align="center"
            )
            lines.append(_heading_lines(key.text, sum(sheet.widths[first : first + 3])))
            for column, heading in enumerate(headings, start=first):
                sheet.put(top + 2, column, (heading, ""), text_wrap=True, bottom=1, align="right")
        sheet.set_lines(top + 1, max(lines))
        at_the_side = max(map(_heading_lines, grid.headings, sheet.widths)) - 1 - max(lines)
        sheet.set_lines(top + 2, max(at_the_side, *map(lines_for, headings, sheet.widths[sides:])))
        for number, (line, cells) in enumerate(zip(grid.lines, rows, strict=True), start=1):
            is_last = number == len(rows)
            self._write_side(top + 2 + number, _texts(line.keys), _style(line.is_total, is_last))
            for place, cell in enumerate(cells):
                style = _style(line.is_total or grid.columns[place // 3].is_total, is_last)
                sheet.put(top + 2 + number, sides + place, cell, **style)
        return top + 3 + len(rows)

    def _write_side(self, row: int, texts: Sequence[str], style: dict[str, Any]) -> None:
        for column, text in enumerate(texts):
            self._sheet.put(row, column, (text, ""), text_wrap=True, **style)

    def _set_widths(
        self, headings: Sequence[str], sides: Sequence[Sequence[str]], widths: Sequence[int]
    ) -> None:
        at_the_side = [
            min(max(_NARROWEST_SIDE, len(heading) // 2 + 4, *(len(text) + 2 for text in texts)), _WIDEST_SIDE)
            for heading, texts in zip(headings, zip(*sides, strict=True), strict=True)
        ]
        at_the_side[-1] += max(_NARROWEST_SHEET - sum(at_the_side) - sum(widths), 0)
        self._sheet.set_widths([*at_the_side, *widths])

    def _marks(self, row: Row) -> str:
        """Square brackets, since a number in parentheses beside an estimate reads as its standard error."""
        numbers = ",".join(map(str, self._footnotes.of(row)))
        return " ".join(filter(None, [flag_of(row), numbers and f"[{numbers}]"]))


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
        len(value) if isinstance(value, str) else len(f"{value:,.0f}") + len(form.partition(".")[2]) + 3
        for value, form in cells
        if value is not None
    ]
    words = [len(word) + 1 for word in heading.split()]
    return max(0, len(heading) // 3 + 2 * bool(heading), *words, *shown) + 1
