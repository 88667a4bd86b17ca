"""What the scans of Excel's binary formats share. Each is a run of records that give their kind and their size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Floats, Integers
from hotdeck.readers.workbook_scans import (
    SMALL_SHEET,
    Place,
    SheetScan,
    check_cells,
)

ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


@dataclass(frozen=True)
class Records:
    content: bytearray
    kinds: NDArray[Any]
    # Where each record's own bytes begin.
    starts: Integers

    def of(self, *kinds: int) -> Integers:
        return self.starts[np.isin(self.kinds, kinds)]

    def view(self, kind: str) -> NDArray[Any]:
        """The number of this type that begins at each byte. Writing to it changes the content."""
        size = max(len(self.content) - np.dtype(kind).itemsize + 1, 0)
        return np.ndarray(size, kind, self.content, strides=(1,))

    def doubles(self, starts: Integers) -> Floats:
        return np.asarray(self.view("<f8")[starts])

    def short_numbers(self, starts: Integers) -> Floats:
        """RK numbers: 30 bits of an integer or of a double, and two bits that say which and whether in hundredths."""
        bits = self.view("<i4")[starts]
        values = np.where(bits & 2, bits >> 2, ((bits & ~3).astype(np.int64) << 32).view(np.float64))
        return np.asarray(np.where(bits & 1, values / 100, values))


def records_in(content: bytearray, walk: Callable[..., int], start: int = 0) -> Records:
    """`walk` counts the records from `start` on, and notes as many of them as its arrays hold."""
    data = np.frombuffer(content, np.uint8)
    count = walk(data, start, np.empty(0, np.uint16), np.empty(0, np.int64))
    kinds, starts = np.empty(count, np.uint16), np.empty(count, np.int64)
    walk(data, start, kinds, starts)
    return Records(content, kinds, starts)


def places_of(rows: Integers, columns: Integers) -> list[Place]:
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


def is_closed_up(scan: SheetScan, rows: Integers, columns: Integers, source: str) -> bool:
    """Closes the sheet up if its cells, which lie in these rows and columns, leave it mostly empty."""
    if not rows.size or (area := (int(rows.max()) + 1) * (int(columns.max()) + 1)) <= SMALL_SHEET:
        return False
    own_rows, own_columns = np.unique(rows), np.unique(columns)
    if area <= 2 * len(own_rows) * len(own_columns):
        check_cells(len(own_rows), len(own_columns), source)
        return False
    scan.close_up(own_rows.tolist(), own_columns.tolist(), source)
    return True
