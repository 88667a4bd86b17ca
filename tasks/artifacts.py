"""What a run shows in Prefect's UI. All of it is in the release's metrics.json or manifest.json too."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from uuid import UUID

from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact

from hotdeck.diagnostics.household_counts import imputed_as
from hotdeck.report.formatting import estimate_cells, percent, row_label
from hotdeck.spec.steps import StepPlan

_MOST_ROWS = 500


class ProgressBar:
    def __init__(self, description: str) -> None:
        self._id: UUID = create_progress_artifact(0, description=description)  # type: ignore[assignment]

    def show(self, share: float) -> None:
        update_progress_artifact(self._id, 100 * share)


def show_release(metrics: Mapping[str, Any]) -> None:
    rates = ("response_rate", "imputation_rate", "weighted_imputation_rate")
    _show(
        "imputation-rates",
        ["item", "response rate", "imputed", "imputed, weighted"],
        [
            [
                each["item"] + (", in households" if "within" in each else ""),
                *(percent(each[key]) for key in rates),
            ]
            for each in metrics["items"]
        ],
    )
    show_checks(metrics["checks"])
    numbers = ("estimate", "se_naive", "se", "se_ratio")
    _show(
        "variance-table",
        ["table", "row", "method", "estimate", "naive se", "se", "ratio"],
        [
            [row["table"], row_label(row), row["method"], *map(estimate_cells(row).get, numbers)]
            for row in metrics["estimates"]
        ],
    )


def show_step(
    items: Sequence[str],
    patterns: Sequence[Mapping[str, Any]],
    levels: Sequence[Mapping[str, Any]],
    step: StepPlan | None = None,
) -> None:
    """A step's cells and the collapse levels that it used, from its rows of `Imputed.steps` and `Imputed.levels`.

    It has the variables' names and counts, and never a cell's values. With a `step` of households, each level says
    whether it counts those or persons.
    """
    sections = []
    if patterns:
        rows = [
            [", ".join(each["items"]), each["deck"], _variables(each["cells"]), "; ".join(each["collapse"])]
            for each in patterns
        ]
        sections.append(markdown_table(["items", "deck", "cell variables", "given up, in order"], rows))
    if levels:
        counts = ("cells", "smallest", "median", "recipients")
        rows = [
            [", ".join(each["items"]), each["level"], _variables(each["variables"]), *map(each.get, counts)]
            for each in levels
        ]
        headings = ["items", "level", "variables", "cells", "fewest donors", "median donors", "recipients"]
        if step is not None and step.within:
            headings.append("imputed as")
            rows = [[*row, imputed_as(step, each)] for row, each in zip(rows, levels, strict=True)]
        if step is not None and step.fallbacks:
            headings.append("fallback")
            rows = [[*row, each["fallback"]] for row, each in zip(rows, levels, strict=True)]
        sections.append(markdown_table(headings, rows))
    else:
        sections.append("No value needed a donor.\n")
    create_markdown_artifact(
        "\n".join(sections), description=f"Cells and collapse levels of {_literal(', '.join(items))}"
    )


def show_checks(checks: Iterable[Mapping[str, Any]]) -> None:
    _show(
        "gates",
        ["result", "gate", "measure", "of", "observed", "minimum", "maximum"],
        [
            [
                "passed" if each["passed"] else "FAILED",
                *(each[key] for key in ("gate", "measure", "subject")),
                *(f"{each[key]:.4g}" for key in ("observed", "minimum", "maximum")),
            ]
            for each in sorted(checks, key=lambda each: each["passed"])
        ],
    )


def markdown_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [
        headings,
        ["---"] * len(headings),
        *([_literal(cell) for cell in row] for row in rows[:_MOST_ROWS]),
    ]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    if len(rows) > _MOST_ROWS:
        text += f"\nThese are {_MOST_ROWS} of {len(rows):,} rows.\n"
    return text


def _show(key: str, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        create_markdown_artifact(markdown_table(headings, rows), key=key)


def _variables(texts: Sequence[str]) -> str:
    return ", ".join(texts) or "none"


def _literal(cell: object) -> str:
    """As character references, which neither Markdown nor HTML acts on."""
    return re.sub(r"[^\w ,.%=+-]|_|(?<=www)\.", lambda match: f"&#{ord(match[0])};", str(cell))
