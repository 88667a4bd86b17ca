"""The completed file in its public form."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.design.calibration import full_weight
from hotdeck.imputation.full_sample import FLAGS, Imputed
from hotdeck.readers.frames import ORDERS
from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import with_order
from hotdeck.records.columns import Column, Columns, Rows
from hotdeck.records.labels import Description
from hotdeck.records.scratch import scratch_in
from hotdeck.records.wave import Wave
from hotdeck.spec.design import CALIBRATED_WEIGHT
from hotdeck.spec.hidden_columns import is_mark, special_of

_MOST_ORDERED = 100


@dataclass(frozen=True)
class Completed:
    columns: Columns
    # For each row of the input, its place in `columns`.
    order: Integers
    descriptions: dict[str, Description]
    # For columns that are not items: the tags and declared missing values, row for row.
    specials: dict[str, pa.Array]

    @cached_property
    def table(self) -> pa.Table:
        return self.columns.table(_as_slice_if_possible(self.order))

    @cached_property
    def orders(self) -> dict[str, list[str]]:
        """The categories of each ordered column of text. A value that its order lacks, such as a cold one, is last."""
        orders = {}
        for name, description in self.descriptions.items():
            if description.order and name in self.columns and types.is_text(column := self.columns[name]):
                orders[name] = list(
                    dict.fromkeys([*description.order, *column.unique().drop_null().to_pylist()])
                )
        return orders

    def chunks(self, folder: Path) -> Iterator[pa.Table]:
        """The table for Parquet, some rows at a time, in which R and pandas find the ordered categories."""
        for chunk in self._chunks(folder):
            for place, name in enumerate(chunk.column_names):
                if name in self.orders:
                    categories = pa.array(self.orders[name], pa.string())
                    codes = pc.index_in(types.plain(chunk[name]), categories)
                    ordered = pa.DictionaryArray.from_arrays(codes, categories, ordered=True)
                    chunk = chunk.set_column(place, name, ordered)
            yield chunk

    def _chunks(self, folder: Path) -> Iterator[pa.Table]:
        """Any columns that are on disk pass through a scratch file in `folder`."""
        size = self.columns.chunk_size
        on_disk = {name: column.take(self.order) for name, column in self.columns.on_disk().items()}
        with scratch_in(folder) as scratch:
            reordered = scratch.chunked(on_disk, size)
            for start in range(0, len(self.order), size):
                chunk = slice(start, start + size)
                rows = _as_slice_if_possible(self.order[chunk])
                yield pa.table(
                    {
                        name: reordered.at(name, chunk) if name in reordered else self.columns.at(name, rows)
                        for name in self.columns
                    }
                )


def _as_slice_if_possible(rows: Integers) -> Rows:
    """A slice spares a copy."""
    return slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows


def completed_file(wave: Wave, imputed: Imputed) -> Completed:
    """The input's rows and columns in their order, a flag after each item, and then the columns made here."""

    def flags(name: str, rows: Rows) -> pa.Array:
        return pa.array(FLAGS).take(imputed.flags[name].to_numpy()[rows])

    columns: dict[str, Column] = {}
    for name, column in as_they_came(wave).held.items():
        columns[name] = imputed.items[name] if name in wave.plan.items else column
        if name in wave.plan.items:
            columns[wave.plan.flag_column(name)] = partial(flags, name)
    completed = wave.records(imputed.items)
    columns |= {name: completed.published(expression) for name, expression in wave.plan.derived.items()}
    if wave.plan.design.margins:
        columns[CALIBRATED_WEIGHT] = pa.array(full_weight(wave))
    order = np.argsort(wave.input_row)
    specials = {
        name: wave.columns[special_of(name)].take(order)
        for name in columns
        if special_of(name) in wave.columns
    }
    return Completed(Columns(columns), order, wave.descriptions, specials)


def as_they_came(wave: Wave) -> Columns:
    """The input's own columns, with the values that SPSS declares missing in their places again."""
    columns = Columns({name: column for name, column in wave.columns.held.items() if not is_mark(name)})
    for name, description in wave.descriptions.items():
        if description.missing and special_of(name) in wave.columns:
            columns.held[name] = pc.coalesce(
                columns[name], wave.columns[special_of(name)].cast(columns[name].type)
            )
    return columns


def label_table(wave: Wave) -> pa.Table:
    """A row for each label. A variable's own has no code."""
    rows = [
        {"column": name, "code": code, "label": label}
        for name, each in wave.descriptions.items()
        for code, label in ((None, each.label), *each.values.items())
        if label
    ]
    return pa.Table.from_pylist(rows, pa.schema(dict.fromkeys(("column", "code", "label"), pa.string())))


def incoming_items(wave: Wave) -> pa.Table:
    """The items as they came in, row for row with the completed file."""
    return in_input_order(wave, pa.table({name: wave.columns[name] for name in wave.plan.items}))


def as_frame(table: pa.Table) -> pd.DataFrame:
    """Integers stay integers: pandas would turn a column that has a null into doubles."""
    for place, kind in enumerate(table.schema.types):
        if pa.types.is_dictionary(kind):
            table = table.set_column(place, table.column_names[place], types.plain(table.column(place)))
    try:
        frame: pd.DataFrame = table.to_pandas(use_threads=False)
    except (ValueError, OverflowError, pa.ArrowException):
        frame = pd.DataFrame({name: _as_series(table[name]) for name in table.column_names})
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_int64(column.type) and column.null_count:
            frame[name] = column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return frame


def with_orders(frame: pd.DataFrame, orders: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Ordered categories are plain text in a completed frame, and a second run finds their order in its `attrs`.

    pandas copies `attrs` at every step, so they are one text. It also saves them with the frame after a column is
    dropped, so they leave out what may be a factor of names or ids: a long order, or that of the alphabet.
    """
    needed = {
        name: order
        for name, order in orders.items()
        if len(order) <= _MOST_ORDERED and list(order) != sorted(order)
    }
    if needed:
        frame.attrs[ORDERS] = json.dumps(needed)
    return frame


def orders_in(table: pa.Table) -> dict[str, tuple[str, ...]]:
    """The categories of the columns that `Completed.chunks` wrote as ordered."""
    return {
        field.name: with_order(table[field.name], True)[1]
        for field in table.schema
        if pa.types.is_dictionary(field.type) and field.type.ordered
    }


def _as_series(column: pa.ChunkedArray) -> pd.Series:
    """Arrow's own type holds what Python's cannot, such as a date after the year 9999."""
    try:
        series: pd.Series = column.to_pandas()
    except (ValueError, OverflowError, pa.ArrowException):
        series = column.to_pandas(types_mapper=pd.ArrowDtype)
    return series


def in_input_order(wave: Wave, table: pa.Table) -> pa.Table:
    is_shuffled = table.num_columns and np.any(np.diff(wave.input_row) < 0)
    return table.take(np.argsort(wave.input_row)) if is_shuffled else table
