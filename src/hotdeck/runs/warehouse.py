"""The DuckDB file that holds a wave's tables between stages. sql/schema.sql describes it."""

import io
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from hotdeck.records import column_types as types
from hotdeck.records.columns import OnDisk
from hotdeck.release.access import Access
from hotdeck.runs import warehouse_file
from hotdeck.runs.stored_types import PLAIN, restored, storable, type_note
from hotdeck.sandbox import literal, quoted
from hotdeck.sql import view_statements
from hotdeck.variance.method import Reimputation

FORMAT_VERSION = 1

# By the stage that they wait for.
_VIEWS = {
    "edit": ("edited", "edit_failures"),
    "impute": ("completed", "donors", "donor_use", "collapse_summary", "imputation_rates"),
    "publish": ("estimates",),
}
_MANY_ROWS = 1_000_000
_COLUMNS_AT_ONCE = 100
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

    def read_everything(self) -> None:
        """DuckDB checks each block against its checksum as it reads it."""
        query = "select schema_name, table_name from duckdb_tables() where database_name = current_database()"
        for schema, name in self._connection.execute(query).fetchall():
            columns = self.column_names(schema, name)
            for start in range(0, len(columns), _COLUMNS_AT_ONCE):
                hashes = (f"max(hash({quoted(each)}))" for each in columns[start : start + _COLUMNS_AT_ONCE])
                self._connection.execute(
                    f"select {', '.join(hashes)} from {quoted(schema)}.{quoted(name)}"
                ).fetchall()
        # Only a write is sure to read an index.
        for table in ("stages", "current_views"):
            self._connection.execute(f"insert or ignore into {table} from {table}")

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
        with _one_reader, warehouse_file.connected(path) as connection:
            return types.plain(_select(connection, schema, name, [column])[0])

    return OnDisk(read)


@contextmanager
def transaction(path: Path) -> Iterator[Warehouse]:
    """What is stored appears whole or not at all."""
    with warehouse_file.writing_to(path, FORMAT_VERSION) as connection:
        yield Warehouse(connection)


def prepare(path: Path, access: Access) -> bool:
    """Leave a sound warehouse with this access. Returns whether a damaged one had to go for that.

    All of it is read now, for a run could not go on if a later stage found the tables of an earlier one damaged.
    """
    if not path.exists():
        warehouse_file.create(path, access)
        return False
    warehouse_file.set_access(path, access)
    try:
        with transaction(path) as warehouse:
            warehouse.read_everything()
    except warehouse_file.DamagedWarehouse:
        warehouse_file.create(path, access)
        return True
    return False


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
