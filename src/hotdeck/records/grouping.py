"""Numbering and ordering records by the values of some columns."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.records.column_types import label, python_values
from hotdeck.records.written_dates import on_values


def sort_order(columns: Sequence[pa.Array], size: int) -> Integers:
    """Ascending with nulls last. Ties keep their order."""
    if not columns:
        return np.arange(size)
    table = pa.table({str(number): column for number, column in enumerate(columns)})
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
    return np.asarray(order.to_numpy(), dtype=np.int64)


def in_order(values: pa.Array, row_order: str | None) -> pa.Array:
    """Distinct values as a table lists them."""
    if row_order is None:
        return values.sort()
    return values.take(sort_order([on_values(row_order, values), values], len(values)))


class Groups:
    """The combinations of values that occur among chosen records, numbered in sorted order.

    Null is a value like any other. With no columns there is one group. A column is sorted by its entry in
    `row_orders`, if it has one: see `Expression.row_order`.
    """

    def __init__(
        self, columns: Sequence[pa.Array], among: Bools, row_orders: Sequence[str | None] = ()
    ) -> None:
        self._values: list[pa.Array] = []
        self._combinations: list[Integers] = []
        rows = np.flatnonzero(among)
        group = np.zeros(len(rows), np.int64)
        for column, row_order in zip_longest(columns, row_orders):
            column = _comparable(column.take(rows))
            values = in_order(column.unique(), row_order)
            combinations, group = np.unique(
                group * len(values) + _positions(column, values), return_inverse=True
            )
            self._values.append(values)
            self._combinations.append(combinations)
        self.count = len(self._combinations[-1]) if columns else 1

    def numbers(self, columns: Sequence[pa.Array], size: int) -> Integers:
        """Each record's group, or -1 if its combination is not among them."""
        group = np.zeros(size, np.int64)
        if self.count == 0:
            return group - 1
        for column, values, known in zip(columns, self._values, self._combinations, strict=True):
            position = _positions(_comparable(column), values)
            combination = np.where((group < 0) | (position < 0), -1, group * len(values) + position)
            nearest = np.searchsorted(known, combination).clip(max=len(known) - 1)
            group = np.where(known[nearest] == combination, nearest, -1)
        return group

    def places(self) -> Integers:
        """(groups, columns) The place of each group's value among the column's sorted values."""
        places = np.zeros((1, 0), np.int64)
        for values, known in zip(self._values, self._combinations, strict=True):
            earlier, place = np.divmod(known, max(len(values), 1))
            places = np.column_stack([places[earlier], place])
        return places

    def labels(self) -> list[tuple[str, ...]]:
        words = [[label(value) for value in python_values(values)] for values in self._values]
        return [
            tuple(own[place] for own, place in zip(words, row, strict=True)) for row in self.places().tolist()
        ]


def group_numbers(columns: Sequence[pa.Array], size: int) -> Integers:
    """One number for all records that agree in these columns. Of the shape (records,)."""
    return Groups(columns, np.ones(size, bool)).numbers(columns, size)


def _comparable(column: pa.Array) -> pa.Array:
    # Arrow tells -0.0 from 0.0.
    return pc.add(column, 0.0) if pa.types.is_floating(column.type) else column


def _positions(column: pa.Array, values: pa.Array) -> Integers:
    return np.asarray(pc.index_in(column, values).fill_null(-1).to_numpy(), dtype=np.int64)
