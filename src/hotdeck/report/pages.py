"""report.html, and the report of a run that was stopped."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hotdeck.errors import GateError
from hotdeck.release.manifest import Manifest
from hotdeck.report.changes import changes_of, changes_sentences
from hotdeck.report.design_text import design_facts
from hotdeck.report.formatting import Row, ratio_notes, tables_of
from hotdeck.report.households_text import counted_in, has_households, in_households, weight_of
from hotdeck.report.methods_text import methods_paragraphs
from hotdeck.report.rendering import render
from hotdeck.report.verdict import points_to_look_at
from hotdeck.report.widening import widening_of
from hotdeck.spec.plan import Plan
from hotdeck.spec.tables import TablePlan

STOPPED_REPORT = "stopped.html"


def release_report(plan: Plan, manifest: Manifest, metrics: Mapping[str, Any]) -> str:
    manifest = in_households(manifest, metrics)
    counts = {each["item"]: each for each in manifest["items"]}
    steps = {name: row for row in reversed(manifest["steps"]) for name in row["items"]}
    settings = {name: step.settings for step in plan.steps for name in step.names}
    items = [
        each | counts[name] | {"step": steps.get(name), "settings": settings.get(name)}
        for each in metrics["items"]
        for name in [each["item"]]
    ]
    imputed = sum(each["imputed"] + each["cold"] for each in items)
    asked = sum(each["in_universe"] for each in items)
    return render(
        "report.html",
        manifest=manifest,
        **_by_kind(manifest["checks"]),
        attention=points_to_look_at(manifest, metrics),
        design=list(design_facts(plan, manifest)),
        imputed=(imputed, imputed / asked if asked else None),
        widening=widening_of(metrics["estimates"]),
        ratio_notes=ratio_notes(metrics["estimates"]),
        edits=list(zip(plan.edits, manifest["edits"], strict=True)),
        worst_failure_rate=max(
            (each["failed"] / max(each["checked"], 1) for each in manifest["edits"]), default=0
        ),
        items=items,
        tables=tables_of(metrics["estimates"]),
        changes=changes_of(metrics.get("changes", ())),
        changes_text=list(changes_sentences(metrics.get("changes", ()))),
        scopes={table.name: list(_scope(plan, table)) for table in plan.tables},
        methods=methods_paragraphs(plan, manifest, metrics["estimates"]),
    )


def stopped_report(plan: Plan, wave: str, started: str, checks: Sequence[Row], error: GateError) -> str:
    """The error's own text names records, so only its place in the spec is shown."""
    place = next((edit.place for edit in plan.edits if str(error).startswith(edit.place)), None)
    return render(
        "stopped.html",
        survey=plan.spec.settings.survey,
        wave=wave,
        started=started,
        checks=checks,
        **_by_kind(checks),
        place=place,
    )


def _by_kind(checks: Sequence[Row]) -> dict[str, list[Row]]:
    """Only the expectations of a user's suite have a severity."""
    return {
        "built_in": [check for check in checks if not check.get("severity")],
        "expectations": [check for check in checks if check.get("severity")],
    }


def _scope(plan: Plan, table: TablePlan) -> Iterator[str]:
    if table.denominator:
        yield f"over {table.denominator.text}"
    if table.between:
        yield f"{table.between[0].text} minus {table.between[1].text}"
    if table.condition:
        yield f"where {table.condition.text}"
    if has_households(plan):
        yield f"counting {counted_in(table)}"
    if plan.design.others:
        yield f"weighted by {weight_of(plan, table)}"
