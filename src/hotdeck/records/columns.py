"""A file's columns, of which some are made only when asked for, because their values are held in another form."""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Integers

Rows = Integers | slice
Column: TypeAlias = pa.Array | Callable[[Rows], pa.Array]

_VALUES_IN_A_CHUNK = 10_000_000
# Below this, columns take less than 80 MB, and are not worth a trip to the disk.
_FEWEST_VALUES_ON_DISK = 10_000_000


def are_worth_leaving_on_disk(columns: int, records: int) -> bool:
    return columns * records >= _FEWEST_VALUES_ON_DISK


@dataclass(frozen=True)
class OnDisk:
    """A column that is read whole each time that any of its rows are asked for."""

    read: Callable[[], pa.Array]

    def __call__(self, rows: Rows) -> pa.Array:
        return _at(self.read(), rows)

    def take(self, rows: Integers) -> "OnDisk":
        return OnDisk(lambda: self(rows))


class Columns(MutableMapping[str, pa.Array]):
    def __init__(self, held: Mapping[str, Column]) -> None:
        self.held = dict(held)

    @classmethod
    def of(cls, table: pa.Table) -> "Columns":
        return cls(dict(zip(table.column_names, table.columns, strict=True)))

    def __getitem__(self, name: str) -> pa.Array:
        column = self.held[name]
        return column(slice(None)) if callable(column) else column

    def __setitem__(self, name: str, column: pa.Array) -> None:
        self.held[name] = column

    def __delitem__(self, name: str) -> None:
        del self.held[name]

    def __contains__(self, name: object) -> bool:
        return name in self.held

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)

    @property
    def are_in_memory(self) -> bool:
        return not any(map(callable, self.held.values()))

    @property
    def chunk_size(self) -> int:
        """How many rows of all the columns to hold at once."""
        return _VALUES_IN_A_CHUNK // len(self)

    def on_disk(self) -> dict[str, OnDisk]:
        return {name: column for name, column in self.held.items() if isinstance(column, OnDisk)}

    def at(self, name: str, rows: Rows) -> pa.Array:
        column = self.held[name]
        return column(rows) if callable(column) else _at(column, rows)

    def table(self, rows: Rows = slice(None)) -> pa.Table:
        return pa.table({name: self.at(name, rows) for name in self})

    def keep_rows(self, rows: Integers) -> None:
        """Keep these rows, in this order. It goes a column at a time, so that the file is never held twice."""
        for name, column in self.held.items():
            self.held[name] = column.take(rows) if isinstance(column, OnDisk) else self.at(name, rows)

    def hold_as(self, name: str, kind: pa.DataType, numbers: np.ndarray) -> None:
        """Let go of a column without nulls, for doubles that have its values exactly. They must never change."""
        self.held[name] = lambda rows: pa.array(np.ascontiguousarray(numbers[rows])).cast(kind)


def fits_in_doubles(kind: pa.DataType, numbers: np.ndarray) -> bool:
    """Whether a column of this type can be made again from the `numbers` that were read from it."""
    return bool(kind == pa.float64() or (kind == pa.int64() and np.abs(numbers).max() < 2.0**53))


def _at(column: pa.Array, rows: Rows) -> pa.Array:
    return column[rows] if isinstance(rows, slice) else column.take(rows)
