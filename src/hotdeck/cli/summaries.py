"""What `check` and `run` show when they end."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hotdeck.cli.estimate_summary import show_tables
from hotdeck.cli.screen import say, show_table
from hotdeck.diagnostics.business import localisation_advice
from hotdeck.diagnostics.household_counts import household_counts, imputed_as
from hotdeck.diagnostics.warnings import data_warnings, item_counts
from hotdeck.errors import counted
from hotdeck.release.other_formats import check_formats
from hotdeck.report.arranging import arranged_tables
from hotdeck.report.changes import changes_of
from hotdeck.report.design_text import other_weights
from hotdeck.report.formatting import ratio_notes, sentence
from hotdeck.report.verdict import unchecked
from hotdeck.spec.expressions import by_names
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.warnings import distinct, variance_warnings


def show_check(sample: ImputedSample, methods: Mapping[str, Method], unmet: Iterable[str]) -> None:
    wave, design, edited, imputed = sample.wave, sample.design, sample.edited, sample.imputed
    origin = "supplied" if design.is_supplied else "made here"
    say(
        f"{counted(wave.size, 'record')}; {design.replicates.count} {design.replicates.scheme} replicates "
        f"({origin}); {sample.df:g} degrees of freedom for the whole file"
    )
    for text in _households_and_weights(sample):
        say(text)
    show_table(
        ["item"],
        ["in universe", "missing", "deduced", "imputed", "cold", "erased"],
        (
            _item_row(counts | household_counts(wave, edited, imputed, counts["item"]))
            for counts in item_counts(wave, edited, imputed)
        ),
    )
    show_table(
        ["edit", "on_fail"],
        ["checked", "failed"],
        (
            (edit.name, edit.on_fail, counts["checked"], counts["failed"])
            for edit, counts in zip(wave.plan.edits, edited.counts.to_pylist(), strict=True)
        ),
    )
    show_table(
        ["step", "cell variables"],
        ["level", "cells", "fewest\ndonors", "median\ndonors", "served"],
        (
            (
                "" if row["level"] else _step_label(sample, row),
                ", ".join(row["variables"]) or "none",
                *(row[key] for key in ("level", "cells", "smallest", "median", "recipients")),
            )
            for row in imputed.levels.to_pylist()
        ),
    )
    automatic = {step.number for step in wave.plan.steps if step.to_collapse}
    show_table(
        ["step", "order chosen by collapse: auto"],
        [],
        (
            (", ".join(row["items"]), ", ".join(row["collapse"]))
            for row in imputed.steps.to_pylist()
            if row["step"] in automatic
        ),
    )
    _show_warnings(
        [
            *data_warnings(wave, edited, imputed),
            *check_formats(wave),
            *unmet,
            *distinct(sample, variance_warnings(sample, methods)),
        ]
    )
    for text in (*_about_overrides(item_counts(wave, edited, imputed)), *localisation_advice(wave, edited)):
        say(text)
    say("The spec and the input are valid.")


def show_release(release: Path) -> None:
    metrics = json.loads((release / "metrics.json").read_text("utf-8"))
    estimates = metrics["estimates"]
    for text in ratio_notes(show_tables(arranged_tables(estimates, metrics), "estimates.csv")):
        say(text)
    _mention_notes(estimates, "estimates.csv")
    show_tables(changes_of(metrics), "changes.csv")
    _mention_notes(metrics.get("changes", ()), "changes.csv")
    manifest = json.loads((release / "manifest.json").read_text("utf-8"))
    _show_warnings(manifest["warnings"])
    for text in _about_overrides(manifest["items"]):
        say(text)
    for text in unchecked(manifest, estimates):
        say(sentence(text), style="yellow")
    say(f"The report is {release / 'report.html'}")


def _about_overrides(items: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Also if there are none, since a file with a misspelt name counts as no file."""
    if counts := [each["overridden"] for each in items if "overridden" in each]:
        yield f"The overrides set {counted(sum(counts), 'value')}."


def _mention_notes(rows: Sequence[Mapping[str, Any]], file: str) -> None:
    if noted := sum(bool(row["note"]) for row in rows):
        say(f"* Read the `note` column of {file}, which is filled in for {counted(noted, 'row')}.")


def _households_and_weights(sample: ImputedSample) -> Iterator[str]:
    wave = sample.wave
    kinds = by_names([each.within for each in wave.plan.steps] + [each.within for each in wave.plan.tables])
    for names, within in kinds.items():
        yield f"{counted(len(wave.households(within).sizes), 'household')} of {', '.join(names)}"
    for name, text in other_weights(wave.plan):
        yield f"The weight “{name}” is {text}."


def _step_label(sample: ImputedSample, level: Mapping[str, Any]) -> str:
    step, items = sample.step_of(level["items"][0]), ", ".join(level["items"])
    if level.get("fallback"):
        return f"{items} (fallback {level['fallback']})"
    return f"{items} ({imputed_as(step, level)}s)" if step.within else items


def _item_row(counts: Mapping[str, Any]) -> tuple[object, ...]:
    universe = sum(counts[key] for key in ("reported", "deduced", "imputed", "cold")) + counts.get(
        "overridden", 0
    )
    missing = f"{1 - counts['reported'] / universe:.1%}" if universe else "-"
    return (
        counts["item"] + (" (households)" if "within" in counts else ""),
        universe,
        missing,
        *(counts[key] for key in ("deduced", "imputed", "cold", "erased")),
    )


def _show_warnings(warnings: Iterable[str]) -> None:
    say()
    for warning in warnings:
        say(f"Warning: {warning}.", style="yellow")
