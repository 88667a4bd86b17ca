"""What a run shows in Prefect's UI. All of it is in the release's metrics.json too."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from uuid import UUID

from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact

from hotdeck.report.formatting import estimate_cells, percent, row_label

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
        [[each["item"], *(percent(each[key]) for key in rates)] for each in metrics["items"]],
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


def _literal(cell: object) -> str:
    """As character references, which neither Markdown nor HTML acts on."""
    return re.sub(r"[^\w ,.%=+-]|_|(?<=www)\.", lambda match: f"&#{ord(match[0])};", str(cell))
