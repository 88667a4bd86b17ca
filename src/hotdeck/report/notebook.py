"""What a notebook shows of a result or a release: the verdict, and the tables that are short enough to show whole."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hotdeck.release.manifest import Manifest
from hotdeck.report.arranging import Arranged, arranged_tables
from hotdeck.report.formatting import (
    FLAGGED_MARK,
    SUPPRESSED_MARK,
    Footnotes,
    Row,
    df_text,
    estimate_cells,
    number,
)
from hotdeck.report.rendering import render
from hotdeck.report.table_texts import caption, marks_in
from hotdeck.report.verdict import points_to_look_at

_ROWS_OF_A_TABLE, _ROWS_IN_ALL = 12, 30
_POINTS_IN_VIEW = 5
_SMALLEST_P_VALUE = 0.001


@dataclass(frozen=True)
class _Line:
    label: str
    estimate: str
    # The standard error, the naive one and the interval. A test has one text in their place.
    precision: list[str]
    notes: list[int]


def notebook_summary(manifest: Manifest, metrics: Mapping[str, Any], caution: str | None = None) -> str:
    """Both may be those of a release of any version."""
    shown, left_out = _whole_tables(arranged_tables(metrics["estimates"], metrics))
    # Without `tables`, each item has a table of its own name, with the item's `within`.
    listed = manifest["spec"].get("tables")
    settings = {each["name"]: each for each in listed} if listed else manifest["spec"].get("items", {})
    footnotes, points = Footnotes(), points_to_look_at(manifest, metrics)
    tables = [
        {
            "name": each.name,
            "caption": caption(each, list(_scope(settings.get(each.name, {}), each))),
            "unit": each.unit,
            "lines": list(_lines(each, footnotes)),
        }
        for each in shown
    ]
    return render(
        "notebook.html",
        manifest=manifest,
        fault=None,
        caution=caution,
        points=points[:_POINTS_IN_VIEW],
        further_points=points[_POINTS_IN_VIEW:],
        tables=tables,
        confidence=f"{100 * manifest['spec'].get('publication', {}).get('confidence', 0.95):g}%",
        marks=marks_in([row for each in shown for row in each.table.rows]),
        footnotes=footnotes.numbers,
        left_out=[(each.name, len(each.lines)) for each in left_out],
    )


def unreadable_summary(manifest: Manifest, fault: str) -> str:
    return render("notebook.html", manifest=manifest, fault=fault)


def _whole_tables(tables: Sequence[Arranged]) -> tuple[list[Arranged], list[Arranged]]:
    """Those that are shown, and those that are only named."""
    shown, left_out, room = [], [], _ROWS_IN_ALL
    for table in tables:
        if len(table.lines) <= min(_ROWS_OF_A_TABLE, room):
            shown.append(table)
            room -= len(table.lines)
        else:
            left_out.append(table)
    return shown, left_out


def _scope(table: Row, arranged: Arranged) -> Iterator[str]:
    """From the table's keys in the spec, since a release has no plan without its microdata."""
    # The title has it, except in a release that is older than the layouts.
    if table.get("over") and not arranged.measures:
        yield f"over {table['over']}"
    if table.get("between"):
        yield " minus ".join(table["between"])
    if table.get("line"):
        yield f"under {table['line']:g} times the median"
    if table.get("where"):
        yield f"where {table['where']}"
    if table.get("within"):
        yield f"counting each {', '.join(table['within'])} once"
    if table.get("weights"):
        yield f"weighted by {table['weights']}"


def _lines(arranged: Arranged, footnotes: Footnotes) -> Iterator[_Line]:
    table = arranged.table
    decimals, has_methods = table.decimals, len(table.methods) > 1
    for line in arranged.lines:
        row = line.row
        cells = estimate_cells(row, decimals)
        estimate = cells["estimate"]
        if row["status"] == "suppressed":
            precision = [SUPPRESSED_MARK] * 3
        elif table.traits.is_test:
            estimate, precision = f"F = {number(row['estimate'], 2)}", [_test_text(row)]
        else:
            ends = [cells["ci_low"]] if row["ci_low"] is None else [cells["ci_low"], cells["ci_high"]]
            precision = [cells["se"], cells["se_naive"], " to ".join(ends)]
        yield _Line(
            f"{line.label} ({row['method']})" if has_methods else line.label,
            f"{estimate} {FLAGGED_MARK}" if row["status"] == "flagged" else estimate,
            precision,
            footnotes.of(row),
        )


def _test_text(row: Row) -> str:
    if (p_value := row["p_value"]) is None:
        return "no p-value"
    size = f"< {_SMALLEST_P_VALUE}" if p_value < _SMALLEST_P_VALUE else f"= {number(p_value, 3)}"
    return f"p {size}, with {df_text(row['df_numerator'])} and {df_text(row['df'])} degrees of freedom"
