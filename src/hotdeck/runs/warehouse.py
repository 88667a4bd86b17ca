"""The DuckDB file that holds a wave's tables between stages. sql/schema.sql describes it."""

import io
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.columns import OnDisk
from hotdeck.runs.stored_types import PLAIN, restored, storable, type_note
from hotdeck.sandbox import OFFLINE, literal, quoted
from hotdeck.sql import script, view_statements
from hotdeck.threads import cores
from hotdeck.variance.method import Reimputation

FORMAT_VERSION = 1

# By the stage that they wait for.
_VIEWS = {
    "edit": ("edited", "edit_failures"),
    "impute": ("completed", "donors", "donor_use", "collapse_summary", "imputation_rates"),
    "publish": ("estimates",),
}
_MANY_ROWS = 1_000_000
# So that one thread does not open the file while another is closing it.
_one_reader = threading.Lock()


@dataclass(frozen=True)
class Finished:
    stage: str
    fingerprint: str
    seconds: float
    peak_bytes: int | None


class Warehouse:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def finished(self, stage: str, fingerprint: str) -> Finished | None:
        query = "select * exclude finished_at from stages where stage = ? and fingerprint = ?"
        row = self._connection.execute(query, [stage, fingerprint]).fetchone()
        return Finished(*row) if row else None

    def finish(self, finished: Finished) -> None:
        self._connection.execute(
            "insert or replace into stages values (?, ?, ?, ?, default)", astuple(finished)
        )
        self._connection.execute("delete from blocks where fingerprint = ?", [finished.fingerprint])

    def store(self, schema: str, tables: Mapping[str, pa.Table | Iterator[pa.Table]]) -> None:
        """Replace the schema with these tables. A table may come in chunks of rows."""
        self._connection.execute(f"drop schema if exists {schema} cascade; create schema {schema}")
        for name, content in tables.items():
            table = f"{schema}.{quoted(name)}"
            statement = f"create table {table} as"
            # Given one stream of all the chunks, DuckDB would hold gigabytes of them at once.
            for chunk in [content] if isinstance(content, pa.Table) else content:
                # A spec without items gives tables without columns, which SQL cannot hold.
                if chunk.num_columns:
                    self._connection.register("incoming", _read_once(storable(chunk, chunk is content)))
                    self._connection.execute(f"{statement} from incoming")
                    self._connection.unregister("incoming")
                for field in chunk.schema if statement.startswith("create") else ():
                    if field.type not in PLAIN:
                        note = literal(type_note(field.type))
                        self._connection.execute(f"comment on column {table}.{quoted(field.name)} is {note}")
                statement = f"insert into {table}"

    def column_names(self, schema: str, name: str) -> list[str]:
        query = "select column_name from duckdb_columns() where schema_name = ? and table_name = ?"
        rows = self._connection.execute(f"{query} order by column_index", [schema, name]).fetchall()
        return [column for (column,) in rows]

    def load(self, schema: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A large table is read a column at a time and in one piece, so that it is never held twice."""
        columns = self.column_names(schema, name) if columns is None else columns
        if not columns:
            return pa.table({})
        if self._connection.sql(f"from {schema}.{quoted(name)}").shape[0] < _MANY_ROWS:
            return _select(self._connection, schema, name, columns)
        return pa.table({column: _select(self._connection, schema, name, [column])[0] for column in columns})

    def define_views(self, stage: str, statements: str) -> None:
        self._connection.execute(statements)
        self._connection.execute("insert or replace into current_views values (?)", [stage])

    def has_views(self, stage: str) -> bool:
        return bool(self._connection.execute("from current_views where stage = ?", [stage]).fetchall())

    def put_views_out_of_date(self) -> None:
        """From here on, a query of a view fails, and the error names the stage that it waits for."""
        self._connection.execute("delete from current_views")
        for stage, views in _VIEWS.items():
            for view in views:
                self._connection.execute(view_statements("out_of_date", view=view, stage=stage))

    def keep_block(self, fingerprint: str, method: str, block: range, done: Reimputation) -> None:
        content = io.BytesIO()
        arrays: dict[str, Any] = {str(number): values for number, values in done.by_table.items()}
        np.savez(content, borrowing=done.borrowing, **arrays)
        self._connection.execute("delete from blocks where fingerprint <> ?", [fingerprint])
        row = [fingerprint, method, block.start, block.stop, content.getvalue()]
        self._connection.execute("insert into blocks values (?, ?, ?, ?, ?)", row)

    def blocks(self, fingerprint: str, method: str) -> dict[range, Reimputation]:
        query = "select start, stop, content from blocks where fingerprint = ? and method = ? order by start"
        by_block = {}
        for start, stop, content in self._connection.execute(query, [fingerprint, method]).fetchall():
            arrays = dict(np.load(io.BytesIO(content)))
            borrowing = arrays.pop("borrowing")
            by_block[range(start, stop)] = Reimputation(
                {int(key): each for key, each in arrays.items()}, borrowing
            )
        return by_block


def stored_column(path: Path, schema: str, name: str, column: str) -> OnDisk:
    """A column that stays in the warehouse. The file is open only while the column is being read."""

    def read() -> pa.Array:
        with _one_reader, _connect(path) as connection:
            return types.plain(_select(connection, schema, name, [column])[0])

    return OnDisk(read)


@contextmanager
def transaction(path: Path) -> Iterator[Warehouse]:
    """What is stored appears whole or not at all."""
    # DuckDB's log and the files that it spills to hold records too.
    earlier = os.umask(0o077)
    try:
        if not path.exists():
            _create(path)
        with _connect(path) as connection:
            connection.begin()
            connection.execute(script("schema"))
            [(version,)] = connection.sql("select version from format").fetchall()
            if version > FORMAT_VERSION:
                raise HotdeckError(
                    f"{path} was written by a newer hotdeck (format {version}). Upgrade hotdeck."
                )
            yield Warehouse(connection)
            connection.commit()
    finally:
        os.umask(earlier)


def _create(path: Path) -> None:
    """Under another name, since a file whose header was cut short could never be opened."""
    draft = path.with_name(f".{path.name}")
    for leftover in (draft, path.with_name(f"{path.name}.wal")):
        leftover.unlink(missing_ok=True)
    duckdb.connect(draft, config=OFFLINE).close()
    draft.replace(path)


def _connect(path: Path) -> duckdb.DuckDBPyConnection:
    # By default DuckDB gathers several row groups before it writes any, which takes gigabytes in a wide table.
    settings = {"threads": cores(), "write_buffer_row_group_count": 1}
    connection = duckdb.connect(path, config=OFFLINE | settings)
    connection.execute("set enable_progress_bar = false")
    return connection


def _read_once(table: pa.Table) -> pa.RecordBatchReader:
    """DuckDB holds what was registered until the transaction ends. This lets go of the rows once they are read."""
    return pa.RecordBatchReader.from_batches(table.schema, (batch for batch in table.to_batches()))


def _select(
    connection: duckdb.DuckDBPyConnection, schema: str, name: str, columns: Sequence[str]
) -> pa.Table:
    query = f"select {', '.join(map(quoted, columns))} from {schema}.{quoted(name)}"
    table = connection.sql(query).to_arrow_table().combine_chunks()
    query = "select column_name, comment from duckdb_columns() where schema_name = ? and table_name = ?"
    notes = dict(connection.execute(f"{query} and comment is not null", [schema, name]).fetchall())
    return pa.table({column: restored(table[column], notes.get(column)) for column in table.column_names})
