"""`Result.data`: the frame that was passed in, with its items completed."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.readers.frames import Frame
from hotdeck.readers.reading import clean_name
from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import usable, without_views
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import Completed, as_frame


def completed_frame(frame: Frame, wave: Wave, completed: Completed) -> pd.DataFrame:
    """The wave's rows with their index, columns and dtypes, and then the flags."""
    if isinstance(frame, pa.Table):
        frame = _as_pandas(frame)
    frame = frame.copy() if wave.kept_rows is None else frame.take(wave.kept_rows)
    places = {clean_name(str(name)).lower(): place for place, name in enumerate(frame.columns)}

    def column(name: str) -> pa.Array:
        return types.plain(completed.columns.at(name, completed.order))

    for name in wave.plan.items:
        if (place := places.get(name.lower())) is None:
            frame[name] = _as_series(column(name)).array
        else:
            came_in = types.nulled(wave.incoming.column(name), wave.is_overridden(name)).take(completed.order)
            values = _like(frame.iloc[:, place].reset_index(drop=True), came_in, column(name))
            frame.isetitem(place, values.set_axis(frame.index))  # type: ignore[arg-type]
    for flag in map(wave.plan.flag_column, wave.plan.items):
        frame[flag] = _as_series(column(flag)).array
    return frame


def with_own_periods(completed: pd.DataFrame, frame: pd.DataFrame, wave: Wave) -> pd.DataFrame:
    """Periods and intervals are read as text. Those that are not items go back into `completed` as they came."""
    for name, series in frame.items():
        kind = (
            series.dtype.categories.dtype if isinstance(series.dtype, pd.CategoricalDtype) else series.dtype
        )
        is_item = str(name).lower() in map(str.lower, wave.plan.items)
        if isinstance(kind, pd.PeriodDtype | pd.IntervalDtype) and name in completed and not is_item:
            rows = series if wave.kept_rows is None else series.take(wave.kept_rows)
            # An interval between integers cannot be null.
            if not (str(kind).startswith("interval[int") and rows.isna().any()):
                completed[name] = rows.astype(kind).array
    return completed


def _as_pandas(table: pa.Table) -> pd.DataFrame:
    """With Arrow's own types, but for those from which no rows can be picked."""

    def converted(column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
        if (kind := without_views(column.type)) != column.type:
            column = column.cast(kind)
        return usable(column) if pa.types.is_run_end_encoded(kind) else column

    columns = {
        place: pd.arrays.ArrowExtensionArray(converted(each)) for place, each in enumerate(table.columns)
    }
    return pd.DataFrame(columns).set_axis(table.column_names, axis="columns")


def _like(series: pd.Series, came_in: pa.Array, completed: pa.Array) -> pd.Series:
    """An item's completed values in the series' dtype, or in a wider one if that cannot hold them all.

    `came_in` is the series as it was read. So a value that occurs there can be copied from the series itself.
    """
    is_null, own = ~types.present(completed), np.arange(len(series))
    rows = np.full(len(series), -1)
    if came_in.type == completed.type:
        rows = pc.index_in(completed, came_in, skip_nulls=True).fill_null(-1).to_numpy()
        rows = np.where(types.trues(pc.equal(completed, came_in)), own, rows)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub" and is_null.any():
        series = series.convert_dtypes()
    is_new = (rows < 0) & ~is_null
    taken = pd.Series(series.array.take(rows, allow_fill=True), dtype=None if is_new.any() else series.dtype)
    if not is_new.any():
        return taken
    values = _as_series(completed)
    if isinstance(series.dtype, pd.CategoricalDtype):
        known = {types.label(each): each for each in series.cat.categories}
        new = values[is_new].astype(object).map(lambda value: known.get(types.label(value), value))
        taken = taken.cat.add_categories([each for each in new.unique() if types.label(each) not in known])
        taken[is_new] = new.to_numpy()
        return taken
    try:
        converted = values.astype(series.dtype)
        is_exact = series.dtype.kind == "f" or converted.astype(values.dtype).equals(values)
    except (TypeError, ValueError, OverflowError, pa.ArrowException):
        return values
    return converted if is_exact else values


def _as_series(column: pa.Array) -> pd.Series:
    return as_frame(pa.table({"value": column}))["value"]
