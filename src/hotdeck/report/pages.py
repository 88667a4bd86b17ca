"""report.html, and the report of a run that was stopped."""

from collections.abc import Mapping, Sequence
from typing import Any

from hotdeck.errors import GateError
from hotdeck.release.manifest import Manifest
from hotdeck.report.arranging import arranged_tables
from hotdeck.report.changes import changes_of, changes_sentences
from hotdeck.report.design_text import design_facts
from hotdeck.report.formatting import Row, level_text, ratio_notes
from hotdeck.report.households_text import in_households
from hotdeck.report.methods_text import methods_paragraphs
from hotdeck.report.rendering import render
from hotdeck.report.table_texts import column_notes, scopes_of
from hotdeck.report.verdict import points_to_look_at
from hotdeck.report.widening import widening_of
from hotdeck.spec.plan import Plan

STOPPED_REPORT = "stopped.html"


def release_report(plan: Plan, manifest: Manifest, metrics: Mapping[str, Any]) -> str:
    """The `release` in the manifest is None for a result in memory, which has no files to point to."""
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
    level = level_text(plan.spec.settings.publication.confidence)
    tables, widening = arranged_tables(metrics["estimates"], metrics), widening_of(metrics["estimates"])
    widest = widening.widest
    return render(
        "report.html",
        manifest=manifest,
        **_by_kind(manifest["checks"]),
        attention=points_to_look_at(manifest, metrics),
        design=list(design_facts(plan, manifest)),
        imputed=(imputed, imputed / asked if asked else None),
        widening=widening,
        widest_label=next((line.label for each in tables for line in each.lines if line.row is widest), None),
        level=level,
        column_notes=[*ratio_notes(metrics["estimates"]), *column_notes(tables)],
        edits=list(zip(plan.edits, manifest["edits"], strict=True)),
        worst_failure_rate=max(
            (each["failed"] / max(each["checked"], 1) for each in manifest["edits"]), default=0
        ),
        items=items,
        tables=tables,
        changes=changes_of(metrics),
        changes_text=list(changes_sentences(metrics.get("changes", ()), level)),
        scopes=scopes_of(plan),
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
