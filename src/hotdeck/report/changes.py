"""A release's changes since earlier waves, as its report and its workbook present them."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from hotdeck.report.formatting import Row, Table, tables_of

_PAIRING = {
    "PSU": "The waves are paired by their PSUs, and a new PSU takes the place of one that left.",
    "id": "The waves are paired by their records' ids, and a new record takes the place of one that left.",
    "replicate weights": "The waves are paired by their replicate weights.",
    "nothing": "The waves are treated as independent samples, so their variances are added.",
}


def earlier_wave(row: Row) -> str:
    return str(row["waves"].rpartition(" - ")[2])


def changes_of(changes: Sequence[Row]) -> list[tuple[str, Table]]:
    """Each table for each lag, with the wave that it is compared with."""
    return [
        (since, table)
        for since, rows in groupby(changes, key=earlier_wave)
        for table in tables_of(list(rows))
    ]


def changes_sentences(changes: Sequence[Row]) -> Iterator[str]:
    yield "A change is this wave's estimate minus the earlier one's."
    yield "Its standard error includes the imputation in both."
    yield from dict.fromkeys(_PAIRING[row["paired_by"]] for row in changes)
    yield "Where its 95% interval includes 0, chance alone could explain the change."
