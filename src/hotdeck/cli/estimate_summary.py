"""A release's first tables in the terminal. Where rows or tables are left out, it says so in their place."""

from collections.abc import Iterator, Sequence

from hotdeck.cli.screen import say, show_table
from hotdeck.errors import counted, listing
from hotdeck.report.arranging import Arranged, Line
from hotdeck.report.formatting import FLAGGED_MARK, Row, estimate_cells
from hotdeck.report.table_texts import marks_in, reference_texts

_LONGEST_WHOLE_TABLE, _ROWS_OF_A_LONGER_ONE, _ROWS_IN_ALL = 9, 4, 36

# A table, with the lines of it that are shown.
Part = tuple[Arranged, Sequence[Line]]


def show_tables(tables: Sequence[Arranged], file: str) -> list[Row]:
    """Returns the rows that it showed. `file` has them all."""
    parts = list(_parts(tables))
    _show_estimates([part for part in parts if not part[0].table.traits.is_test])
    _show_tests([part for part in parts if part[0].table.traits.is_test])
    shown = [line.row for _, lines in parts for line in lines]
    if len(shown) < (count := sum(len(each.lines) for each in tables)):
        text = f"These are {len(shown)} of the {count:,} rows of {file}."
        if others := list(dict.fromkeys(map(_name, tables[len(parts) :]))):
            text += f" Not shown at all: {listing(others)}."
        say(text)
    for arranged, _ in parts:
        for text in reference_texts(arranged):
            say(f"{arranged.name}: {text}")
    if marks := marks_in(shown):
        say(" ".join(marks))
    return shown


def _parts(tables: Sequence[Arranged]) -> Iterator[Part]:
    room = _ROWS_IN_ALL
    for arranged in tables:
        is_whole = len(arranged.lines) <= _LONGEST_WHOLE_TABLE
        lines = arranged.lines if is_whole else arranged.lines[:_ROWS_OF_A_LONGER_ONE]
        room -= len(lines) + (not is_whole)
        if room < 0:
            return
        yield arranged, lines


def _show_estimates(parts: Sequence[Part]) -> None:
    if not parts:
        return
    numbers = {"estimate": parts[0][0].value_heading.lower(), "se": "se", "se_naive": "naive se"}
    numbers |= {"se_ratio": "ratio", "df": "df"}
    if any(arranged.shows("p_value") for arranged, _ in parts):
        numbers["p_value"] = "p"
    _show(parts, numbers)


def _show_tests(parts: Sequence[Part]) -> None:
    numbers = {"estimate": "F", "df_numerator": "numerator df", "df": "denominator df", "p_value": "p"}
    _show(parts, numbers, first_heading="test")


def _show(parts: Sequence[Part], numbers: dict[str, str], first_heading: str = "table") -> None:
    """`numbers` has the columns of the estimates, each with its heading."""
    words = [first_heading, "row"]
    if len({line.row["method"] for _, lines in parts for line in lines}) > 1:
        words.append("method")
    rows = []
    for arranged, lines in parts:
        for number, line in enumerate(lines):
            cells = estimate_cells(line.row, arranged.table.decimals)
            if line.row["status"] == "flagged":
                cells["estimate"] += f" {FLAGGED_MARK}"
            if not arranged.shows("p_value"):
                cells["p_value"] = ""
            # The unit stands once, beside the table's name.
            name = "" if number else _name(arranged) + _unit(arranged)
            label = f"{line.label} *" if line.row["note"] else line.label
            rows.append([*[name, label, line.row["method"]][: len(words)], *map(cells.get, numbers)])
        if left_out := len(arranged.lines) - len(lines):
            rows.append(["", f"... and {counted(left_out, 'more row')}"])
    show_table(words, list(numbers.values()), rows)


def _name(arranged: Arranged) -> str:
    return arranged.name if arranged.since is None else f"{arranged.name} since {arranged.since}"


def _unit(arranged: Arranged) -> str:
    return f" ({arranged.unit})" if arranged.unit and not arranged.table.traits.is_test else ""
