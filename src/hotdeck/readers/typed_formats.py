"""Tables that come typed: Parquet, a DuckDB file and a pandas frame."""

import os
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hotdeck.errors import HotdeckError, listing, suggestion
from hotdeck.readers.source import Blob, Request, Source, check_width
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.sandbox import OFFLINE, first_line, quoted


def read_parquet(blob: Blob, request: Request) -> Source:
    try:
        with blob.open() as stream:
            file = pq.ParquetFile(stream)
            check_width(file.metadata.num_columns, blob.name)
            names = file.schema_arrow.names
            wanted = [
                number for number, name in enumerate(names) if request.only is None or name in request.only
            ]
            left_out = len(names) - len(wanted)
            _check_fit(file.metadata.num_rows, file.metadata.num_columns - left_out, blob.name)
            # A column at a time and in one piece, so that the file is never held twice.
            columns = [file.reader.read_column(number).combine_chunks() for number in wanted]
    except (pa.ArrowException, OSError):
        raise HotdeckError(f"{blob.name} is not a whole Parquet file. Copy or write it again.") from None
    return Source([names[number] for number in wanted], columns)


def read_duckdb(blob: Blob, request: Request) -> Source:
    if not isinstance(blob.content, Path):
        raise HotdeckError(f"{blob.name}: a DuckDB file cannot be read while it is compressed. Unpack it.")
    try:
        # Without external access, a view in the file cannot read another file.
        with duckdb.connect(
            blob.content, read_only=True, config=OFFLINE | {"enable_external_access": False}
        ) as file:
            query = "select schema_name, table_name, column_name, comment from duckdb_columns() where not internal"
            columns = file.sql(query).fetchall()
            tables = {
                name if schema == "main" else f"{schema}.{name}": (schema, name)
                for schema, name, *_ in columns
            }
            chosen = _chosen(blob.name, list(tables), request)
            table = file.sql(f"from {'.'.join(map(quoted, tables[chosen]))}").to_arrow_table()
    except duckdb.Error as error:
        raise HotdeckError(
            f"{blob.name} cannot be read as a DuckDB file ({first_line(error)}). Close any program that writes to "
            "it, or copy it again."
        ) from None
    labels = {name: Description(label) for *owner, name, label in columns if tuple(owner) == tables[chosen]}
    return Source(table.column_names, table.columns, descriptions=labels, detected={"table": chosen})


def read_frame(frame: pd.DataFrame) -> Source:
    if not isinstance(frame, pd.DataFrame):
        raise HotdeckError(f"`data` must be a pandas DataFrame, not a {type(frame).__name__}.")
    columns = []
    for name, series in frame.items():
        try:
            columns.append(_copied(series))
        except (pa.ArrowException, OverflowError):
            if series.dtype != object:
                raise HotdeckError(f"data: `{name}` has the type {series.dtype}. Convert it first.") from None
            # Numbers mixed with words are read as a CSV file would give them.
            columns.append(
                pa.array(series.map(types.label, na_action="ignore"), pa.string(), from_pandas=True)
            )
    return Source([str(name) for name in frame.columns], columns)


def _copied(series: pd.Series) -> pa.Array:
    """Arrow would share the caller's memory, and a later change there would change the result."""
    column = pa.array(series.copy(), from_pandas=True)
    # pandas never copies what it holds in Arrow's form, though a NumPy array may lie behind that.
    if isinstance(series.dtype, pd.ArrowDtype) and pa.types.is_primitive(column.type) and len(column):
        return pa.concat_arrays(column.chunks if isinstance(column, pa.ChunkedArray) else [column])
    return column


def _chosen(source: str, tables: list[str], request: Request) -> str:
    wanted = request.options.table
    if wanted is None and len(tables) == 1:
        return tables[0]
    if wanted is None:
        raise HotdeckError(
            f"{source} holds {listing(tables) or 'no table'}. Name one in `{request.key}.table`."
        )
    for table in tables:
        if table.lower() == wanted.lower().removeprefix("main."):
            return table
    raise HotdeckError(f"{source} has no table `{wanted}`. {suggestion(wanted, tables)}")


def _check_fit(rows: int, columns: int, source: str) -> None:
    """A constant column takes almost no room in Parquet, however long it is."""
    if hasattr(os, "sysconf") and 8 * rows * columns > os.sysconf("SC_PHYS_PAGES") * os.sysconf(
        "SC_PAGE_SIZE"
    ):
        raise HotdeckError(
            f"{source} has {rows:,} rows of {columns:,} columns, which do not fit in this machine's memory. Leave "
            "out the columns that you do not need."
        )
