"""The `data` of `hotdeck.run`: a pandas frame, or anything with the Arrow C stream interface."""

import datetime as dt
import json
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.errors import HotdeckError
from hotdeck.readers.mixed_cells import column_of, has_dates
from hotdeck.readers.source import Source, Uses
from hotdeck.readers.swapped_dates import swapped_dates_fault
from hotdeck.records.arrow_types import usable
from hotdeck.records.labels import Description

Frame: TypeAlias = pd.DataFrame | pa.Table

# The key of `DataFrame.attrs` under which a completed frame has the orders of its text columns, as JSON.
ORDERS = "hotdeck_orders"
# What pandas calls a column of objects that Arrow reads exactly, and faster than we could.
_ONE_TYPE = ("string", "bytes", "integer", "floating", "boolean", "decimal", "empty")


def as_own_frame(data: object) -> Frame:
    """A frame that later changes to `data` do not reach. A stream can be read only once, so it is read here."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, pd.Series) or not hasattr(data, "__arrow_c_stream__"):
        kind = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}".removeprefix("builtins.")
        remedy = (
            "Call its `collect()` first" if hasattr(data, "collect") else "Convert it, as with `to_pandas()`"
        )
        if isinstance(data, str) or hasattr(data, "__fspath__"):
            remedy = "Give a file's path in the spec, as `input.path`"
        raise HotdeckError(
            f"`data` must be a pandas DataFrame or a frame that Arrow can read, and this is a {kind}. {remedy}."
        )
    try:
        return data if isinstance(data, pa.Table) else pa.RecordBatchReader.from_stream(data).read_all()
    except pa.ArrowException as error:
        raise HotdeckError(
            f"`data` cannot be read as an Arrow table ({error}). Convert it to pandas."
        ) from None


def read_frame(frame: Frame, uses: Uses) -> Source:
    """A level of the index is a column too, if the spec uses its name and no column has that."""
    if isinstance(frame, pa.Table):
        return Source(frame.column_names, frame.columns)
    named = [(str(name), series) for name, series in frame.items()]
    taken = {name.lower() for name, _ in named}
    levels = [
        (str(name), pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name).lower() in uses.mentioned - taken
    ]
    source, orders = Source([], []), json.loads(frame.attrs.get(ORDERS, "{}"))
    for name, series in (*levels, *named):
        source.names.append(name)
        source.columns.append(column := _column(series))
        if (order := orders.get(name)) and _kind(series) == "string":
            _restore_order(source, name, column, order)
        if series.dtype == object and pa.types.is_string(column.type) and _kind(series) != "string":
            cells = series.tolist()
            source.descriptions[name] = Description(holds_dates=has_dates(cells))
            if fault := swapped_dates_fault(name, cells):
                source.faults[name] = fault
    return source


def _restore_order(source: Source, name: str, column: pa.Array, order: list[str]) -> None:
    """The column may have been changed since it was completed. If it has none of its categories, it is a new one."""
    values = set(column.drop_null().unique().to_pylist())
    if values <= set(order):
        source.descriptions[name] = Description(order=tuple(order))
    elif values.intersection(order):
        source.warnings[name] = (
            f"`{name}` was an ordered category and has gained new values, so it has lost its order: make it a pandas "
            "`Categorical`, with `ordered=True` if the order matters"
        )


def _column(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, categories = series.cat.codes.to_numpy(), _column(pd.Series(series.cat.categories))
        is_banded = isinstance(series.cat.categories, pd.IntervalIndex | pd.PeriodIndex)
        if is_banded:
            categories = usable(categories)
        return pa.DictionaryArray.from_arrays(
            pa.array(codes.copy(), mask=codes < 0), categories, ordered=bool(series.cat.ordered) or is_banded
        )
    if isinstance(series.dtype, pd.SparseDtype):
        series = pd.Series(series.to_numpy())
    if series.dtype == np.longdouble:
        series = series.astype(np.float64)
    kind = _kind(series) if series.dtype == object else None
    if kind in ("period", "interval") and (typed := series.infer_objects()).dtype != object:
        return _column(typed)
    # pandas says the same of dates that have times among them.
    are_dates = kind == "date" and not any(
        issubclass(each, dt.datetime) for each in set(map(type, series.to_numpy()))
    )
    if kind is None or kind in _ONE_TYPE or are_dates:
        try:
            return _copied(series)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    objects = series.to_numpy(object)
    cells = np.where(pd.isna(objects), np.array(None), objects).tolist()
    has_numpy_values = any(issubclass(kind, np.generic) for kind in set(map(type, cells)))
    return column_of(list(map(_bare, cells)) if has_numpy_values else cells)


def _kind(series: pd.Series) -> str:
    return pd.api.types.infer_dtype(series, skipna=True)


def _bare(cell: Any) -> Any:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return pd.Timestamp(cell) if isinstance(cell, np.datetime64) else pd.Timedelta(cell)
    return cell.item() if isinstance(cell, np.generic) else cell


def _copied(series: pd.Series) -> pa.Array:
    """Arrow would share the caller's memory, and a later change there would change the result."""
    column = pa.array(series.copy(), from_pandas=True)
    # pandas never copies what it holds in Arrow's form, though a NumPy array may lie behind that.
    if isinstance(series.dtype, pd.ArrowDtype) and pa.types.is_primitive(column.type) and len(column):
        return pa.concat_arrays(column.chunks if isinstance(column, pa.ChunkedArray) else [column])
    return column
