"""A release's changes since earlier waves, as its report and its workbook present them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from hotdeck.report.arranging import Arranged, arranged_tables
from hotdeck.report.formatting import Row

_PAIRING = {
    "PSU": "The waves are paired by their PSUs, and a new PSU takes the place of one that left.",
    "id": "The waves are paired by their records' ids, and a new record takes the place of one that left.",
    "replicate weights": "The waves are paired by their replicate weights.",
    "nothing": "The waves are treated as independent samples, so their variances are added.",
}


def earlier_wave(row: Row) -> str:
    return str(row["waves"].rpartition(" - ")[2])


def changes_of(metrics: Mapping[str, Any]) -> list[Arranged]:
    """Each table for each lag."""
    return [
        table
        for since, rows in groupby(metrics.get("changes", ()), key=earlier_wave)
        for table in arranged_tables(list(rows), metrics, since)
    ]


def changes_sentences(changes: Sequence[Row], level: str) -> Iterator[str]:
    yield "A change is this wave's estimate minus the earlier one's."
    yield "Its standard error includes the imputation in both."
    yield from dict.fromkeys(_PAIRING[row["paired_by"]] for row in changes)
    yield f"Where its {level} interval includes 0, chance alone could explain the change."
