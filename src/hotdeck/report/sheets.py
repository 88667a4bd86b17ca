"""Writing to a workbook's sheets. Text is always written as text, so none becomes a formula or a link."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# A value, and how to show it if it is a number.
Cell = tuple[Any, str]

HEADING: Mapping[str, Any] = {"bold": True, "text_wrap": True, "top": 1, "bottom": 1}
LINK: Mapping[str, Any] = {"font_color": "#14568F", "underline": 1}
TITLE: Mapping[str, Any] = {"bold": True, "font_size": 13}
WRAPPED: Mapping[str, Any] = {"text_wrap": True, "valign": "top"}
# The row, from 0, at which the rows of a plain sheet begin.
FIRST_ROW = 3

_LINE_HEIGHT, _MOST_HEIGHT = 15, 409
_LONGEST_NAME = 31
# In characters.
_UPRIGHT_PAGE = 110


def number_format(decimals: int) -> str:
    return f"#,##0.{'0' * decimals}" if decimals else "#,##0"


def sheet_names(wanted: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Names that Excel accepts and that a link can hold. They differ from each other in more than their case."""
    used = {each.casefold() for each in (*taken, "History")}
    names = []
    for text in wanted:
        # Excel counts a character above U+FFFF twice.
        stem = re.sub(r"[^\w .,()+-]|[\U00010000-\U0010ffff]", "_", text).strip() or "Table"
        name, number = stem[:_LONGEST_NAME].strip(), 1
        while name.casefold() in used:
            number += 1
            name = f"{stem[: _LONGEST_NAME - len(str(number)) - 3]} ({number})"
        used.add(name.casefold())
        names.append(name)
    return names


def lines_for(text: str, width: float) -> int:
    """About how many lines a text takes in a cell of this width."""
    return max(len(textwrap.wrap(text, max(int(width), 1))), 1)


class Book:
    """An XlsxWriter workbook, whose sheets share their formats."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def format(self, style: Mapping[str, Any]) -> Any:
        if (key := tuple(style.items())) not in self._formats:
            self._formats[key] = self._book.add_format(dict(style))
        return self._formats[key]

    def sheet(self, name: str) -> "Sheet":
        return Sheet(self, self._book.add_worksheet(name))


class Sheet:
    def __init__(self, book: Book, worksheet: Any) -> None:
        self._book, self.worksheet = book, worksheet
        self.widths: Sequence[float] = ()

    def set_widths(self, widths: Sequence[float]) -> None:
        """This also sets the page, on which all columns fit."""
        self.widths = widths
        for column, width in enumerate(widths):
            self.worksheet.set_column(column, column, width)
        if sum(widths) > _UPRIGHT_PAGE:
            self.worksheet.set_landscape()
        self.worksheet.fit_to_pages(1, 0)
        self.worksheet.set_margins(left=0.5, right=0.5)
        self.worksheet.set_footer("&L&A&RPage &P")

    def put(self, row: int, column: int, cell: Cell, **style: Any) -> None:
        value, form = cell
        shown = self._book.format({"num_format": form, "align": "right", **style} if form else style)
        if value is None or value == "":
            if style:
                self.worksheet.write_blank(row, column, None, shown)
        elif isinstance(value, str):
            # XlsxWriter would take such a text for its own markup.
            is_like_markup = value.startswith("<r>") and value.endswith("</r>")
            self.worksheet.write_string(row, column, value + " " * is_like_markup, shown)
        else:
            self.worksheet.write_number(row, column, value, shown)

    def merged(self, first: tuple[int, int], last: tuple[int, int], text: str, **style: Any) -> None:
        """`first` and `last` are the corners, as (row, column)."""
        if first != last:
            self.worksheet.merge_range(*first, *last, "", self._book.format(style))
        self.put(*first, (text, ""), **style)

    def paragraph(self, row: int, text: str, **style: Any) -> None:
        """A text across all columns. A merged cell does not find its own height."""
        widths = self.widths
        self.merged((row, 0), (row, len(widths) - 1), text, **WRAPPED, **style)
        scale = style.get("font_size", 11) / 11
        self.set_lines(row, lines_for(text, sum(widths) / scale) * scale)

    def set_lines(self, row: int, lines: float) -> None:
        self.worksheet.set_row(row, min(_LINE_HEIGHT * lines + 2, _MOST_HEIGHT))

    def link(self, row: int, column: int, text: str, to: str, to_row: int = 0, **style: Any) -> None:
        self.worksheet.write_url(row, column, f"internal:'{to}'!A{to_row + 1}")
        self.put(row, column, (text, ""), **LINK, **style)

    def write_plain(
        self,
        title: str,
        columns: Mapping[str, int],
        rows: Sequence[Sequence[Cell]],
        notes: Sequence[str] = (),
    ) -> None:
        """A title, one row of headings, the rows, and the notes. `columns` has each heading with its width."""
        self.set_widths(list(columns.values()))
        self.put(0, 0, (title, ""), **TITLE)
        is_number = [bool(rows and rows[0][column][1]) for column in range(len(columns))]
        # A text would touch the number before it.
        indents = [
            {"indent": 1} if heading and follows and not own else {}
            for heading, own, follows in zip(columns, is_number, [False, *is_number], strict=False)
        ]
        for column, heading in enumerate(columns):
            side = "right" if is_number[column] else "left"
            self.put(FIRST_ROW - 1, column, (heading, ""), **HEADING, align=side, **indents[column])
        for number, row in enumerate(rows, start=FIRST_ROW):
            for column, cell in enumerate(row):
                self.put(number, column, cell, **indents[column])
        for number, text in enumerate(notes, start=FIRST_ROW + len(rows) + 1):
            self.put(number, 0, (text, ""))
        self.set_lines(FIRST_ROW - 1, max(lines_for(*each) for each in columns.items()))
        self.worksheet.freeze_panes(FIRST_ROW, 1)
        self.worksheet.repeat_rows(FIRST_ROW - 1)
