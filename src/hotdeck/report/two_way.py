"""A table with one of its variables across the top, and the others down the side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from hotdeck.report.arranging import Arranged, Key
from hotdeck.report.formatting import Row, estimate_cells

ABSENT_MARK = "†"
ABSENT = f"{ABSENT_MARK} The sample has no records in this cell."

_MOST_COLUMNS = 60
# The room for numbers across a page, what a cell needs beside its two numbers, and the narrowest cell, in characters.
_PAGE, _AROUND, _NARROWEST = 100, 5, 12
# Of the cells. Where fewer have an estimate, as when one variable is nested in the other, a list reads better.
_LEAST_FILLED = 0.4


class Across(NamedTuple):
    keys: tuple[Key, ...]
    # One for each column, with None where the table has no such row.
    cells: list[Row | None]

    @property
    def is_total(self) -> bool:
        return any(key.is_total for key in self.keys)


@dataclass(frozen=True)
class TwoWay:
    # Those of the columns at the side. The last is the method, if there are several.
    headings: list[str]
    top_heading: str
    columns: list[Key]
    lines: list[Across]
    # Which way percentages add up, or "".
    adding_up: str
    # How many columns fit across a page.
    most_across: int

    @property
    def has_absent_cells(self) -> bool:
        return any(cell is None for line in self.lines for cell in line.cells)

    def panels(self) -> Iterator["TwoWay"]:
        """The table in parts of about equal width that each fit a page."""
        count = -(-len(self.columns) // self.most_across)
        width = -(-len(self.columns) // count)
        for first in range(0, len(self.columns), width):
            part = slice(first, first + width)
            lines = [Across(line.keys, line.cells[part]) for line in self.lines]
            yield replace(self, columns=self.columns[part], lines=lines)


def two_way(arranged: Arranged) -> TwoWay | None:
    """None for a table that is better left as a list."""
    traits = arranged.table.traits
    if traits.has_coefficients or traits.is_test or not arranged.is_placed:
        return None
    values = [sorted({line.keys[axis] for line in arranged.lines}) for axis in range(len(arranged.headings))]
    most_across = _most_across(arranged)
    if (top := _top(arranged, values, most_across)) is None:
        return None
    methods = arranged.table.methods
    columns = {key: place for place, key in enumerate(values[top])}
    cells: dict[tuple[Key, ...], list[Row | None]] = {}
    for keys, row in arranged.lines:
        side = (*keys[:top], *keys[top + 1 :])
        if len(methods) > 1:
            side += (Key(methods.index(row["method"]), row["method"], row["method"]),)
        line = cells.setdefault(side, [None] * len(columns))
        if line[columns[keys[top]]] is not None:
            return None
        line[columns[keys[top]]] = row
    if len(arranged.lines) < _LEAST_FILLED * len(cells) * len(columns):
        return None
    headings = [each for axis, each in enumerate(arranged.headings) if axis != top]
    return TwoWay(
        headings=headings + ["Method"] * (len(methods) > 1),
        top_heading=arranged.headings[top],
        columns=values[top],
        lines=[Across(side, cells[side]) for side in sorted(cells)],
        adding_up=_adding_up(arranged, top),
        most_across=most_across,
    )


def _most_across(arranged: Arranged) -> int:
    largest = max(arranged.table.rows, key=lambda row: abs(row["estimate"] or 0))
    cells = estimate_cells(largest, arranged.table.decimals)
    return max(_PAGE // max(len(cells["estimate"]) + len(cells["se"]) + _AROUND, _NARROWEST), 3)


def _top(arranged: Arranged, values: list[list[Key]], most_across: int) -> int | None:
    """The variable that goes on top: the last one that fits a page, or else the narrowest."""
    axes = list(range(len(values)))
    if arranged.has_categories and not arranged.table.traits.counts_categories and len(values[-1]) == 1:
        # A single quantile is no variable.
        axes.pop()
    wide_enough = [axis for axis in axes if len(values[axis]) > 1]
    if len(axes) < 2 or not wide_enough:
        return None
    top = min(reversed(wide_enough), key=lambda axis: max(len(values[axis]), most_across))
    return top if len(values[top]) <= _MOST_COLUMNS else None


def _adding_up(arranged: Arranged, top: int) -> str:
    traits = arranged.table.traits
    if not (traits.counts_categories and traits.proportion_scale) or arranged.since is not None:
        return ""
    if top == len(arranged.headings) - 1:
        return "Each row adds up to 100."
    if len(arranged.headings) == 2 and len(arranged.table.methods) == 1:
        return "Each column adds up to 100."
    return f"Within each column, the categories of {arranged.headings[-1]} add up to 100."
