"""Tables that come typed: Parquet and a DuckDB file."""

import os
from pathlib import Path
from typing import BinaryIO

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hotdeck.errors import HotdeckError, listing, suggestion
from hotdeck.readers.source import Blob, Request, Source, check_width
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
            columns = [_parquet_column(file, stream, number) for number in wanted]
    except (pa.ArrowException, OSError):
        raise HotdeckError(f"{blob.name} is not a whole Parquet file. Copy or write it again.") from None
    return Source([names[number] for number in wanted], columns)


def _parquet_column(file: pq.ParquetFile, stream: BinaryIO, number: int) -> pa.Array | pa.ChunkedArray:
    column = file.reader.read_column(number)
    if column.type == pa.timestamp("ns"):
        # Spark's INT96 times reach beyond the year 2262, where nanoseconds wrap around without an error.
        coarse = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        if coarse.schema_arrow.types[number] != column.type:
            times = coarse.reader.read_column(number)
            if pc.any(pc.greater(pc.abs(times.cast(pa.int64())), 2**63 // 1000)).as_py():
                column = times
    return column if pa.types.is_dictionary(column.type) else column.combine_chunks()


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
            file.execute("set TimeZone = 'UTC'")
            table = file.sql(f"from {'.'.join(map(quoted, tables[chosen]))}").to_arrow_table()
    except duckdb.Error as error:
        raise HotdeckError(
            f"{blob.name} cannot be read as a DuckDB file ({first_line(error)}). Close any program that writes to "
            "it, or copy it again."
        ) from None
    labels = {name: Description(label) for *owner, name, label in columns if tuple(owner) == tables[chosen]}
    # Only an ENUM comes as a dictionary, and DuckDB sorts one in the order of its values.
    values = [_as_ordered(each) if pa.types.is_dictionary(each.type) else each for each in table.columns]
    return Source(table.column_names, values, descriptions=labels, detected={"table": chosen})


def _as_ordered(column: pa.ChunkedArray) -> pa.Array:
    whole = column.combine_chunks()
    return pa.DictionaryArray.from_arrays(whole.indices, whole.dictionary, ordered=True)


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
