"""What is said above and below a table, in the report and in the workbook alike."""

from collections.abc import Iterator, Sequence

from hotdeck.release.manifest import Manifest
from hotdeck.report.arranging import Arranged
from hotdeck.report.formatting import FLAGGED_MARK, SUPPRESSED_MARK, Row, decimals_for, number
from hotdeck.report.households_text import counted_in, has_households, weight_of
from hotdeck.spec.plan import Plan
from hotdeck.spec.tables import TablePlan

_MARKS = {
    "flagged": f"{FLAGGED_MARK} Interpret with caution.",
    "suppressed": f"{SUPPRESSED_MARK} Suppressed: it does not meet the publication rules.",
}
_PRECISION = {
    "deff": "The design effect (deff) is the variance, with that of imputation, over the variance in a simple "
    "random sample of as many records. The effective sample size is the number of records over it.",
    "cv": "The coefficient of variation (CV) is the standard error over the estimate.",
}
P_VALUE = "A p-value is two-sided, and tests a difference, a change or a coefficient against 0."


def source_of(manifest: Manifest) -> str:
    """A result in memory has no release."""
    release = f", release {manifest['release']}" if manifest["release"] else ""
    return f"{manifest['survey']}, wave {manifest['wave']}{release}"


def scopes_of(plan: Plan) -> dict[str, list[str]]:
    """For each table, what defines it and is not in its rows."""
    in_households = has_households(plan)
    return {table.name: list(_scope(plan, table, in_households)) for table in plan.whole_tables}


def _scope(plan: Plan, table: TablePlan, in_households: bool) -> Iterator[str]:
    if table.between:
        yield f"{table.between[0].text} minus {table.between[1].text}"
    if table.line is not None:
        yield f"under {100 * table.line:g}% of the median"
    if table.condition:
        yield f"where {table.condition.text}"
    if table.plausible:
        yield f"from {table.plausible[1]} plausible values"
    if in_households:
        yield f"counting {counted_in(table)}"
    if plan.design.others:
        yield f"weighted by {weight_of(plan, table)}"


def caption(arranged: Arranged, scope: Sequence[str]) -> str:
    since = [] if arranged.since is None else [f"change since wave {arranged.since}"]
    return ", ".join([arranged.title, *scope, *since])


def marks_in(rows: Sequence[Row]) -> list[str]:
    statuses = {row["status"] for row in rows}
    return [text for status, text in _MARKS.items() if status in statuses]


def reference_texts(arranged: Arranged) -> Iterator[str]:
    """What the estimates are measured against: a model's bases, or the poverty line, which can differ by method."""
    if arranged.bases:
        yield f"Categories are compared with {'; '.join(arranged.bases)}."
    lines = {
        row["method"]: line for row in arranged.table.rows if (line := row.get("poverty_line")) is not None
    }
    differ = len(set(lines.values())) > 1
    unit = f" {arranged.item_unit}" if arranged.item_unit else ""
    for method, line in list(lines.items())[: None if differ else 1]:
        subject = f"Under “{method}” the" if differ else "The"
        yield f"{subject} poverty line is {number(line, decimals_for(None, line))}{unit}."


def column_notes(tables: Sequence[Arranged]) -> Iterator[str]:
    """The meaning of the columns that some of these tables have."""
    for column, text in _PRECISION.items():
        if any(each.shows(column) for each in tables):
            yield text
    if any(each.shows("p_value") and not each.table.traits.is_test for each in tables):
        yield P_VALUE
