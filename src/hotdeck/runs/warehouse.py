"""The DuckDB file that holds a wave's tables between stages. sql/schema.sql describes it."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from hotdeck.errors import HotdeckError
from hotdeck.sandbox import OFFLINE, quoted
from hotdeck.sql import script
from hotdeck.threads import cores
from hotdeck.variance.method import Reimputation

FORMAT_VERSION = 1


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

    def store(self, schema: str, tables: Mapping[str, pa.Table]) -> None:
        """Replace the schema with these tables."""
        self._connection.execute(f"drop schema if exists {schema} cascade; create schema {schema}")
        for name, table in tables.items():
            # A spec without items gives tables without columns, which SQL cannot hold.
            if table.num_columns:
                self._connection.register("incoming", table)
                self._connection.execute(f"create table {schema}.{quoted(name)} as from incoming")
                self._connection.unregister("incoming")

    def load(self, schema: str, name: str) -> pa.Table:
        query = "select 1 from duckdb_tables() where schema_name = ? and table_name = ?"
        if not self._connection.execute(query, [schema, name]).fetchall():
            return pa.table({})
        return self._read(f"{schema}.{quoted(name)}")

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

    def _read(self, table: str) -> pa.Table:
        """A column at a time and in one piece, so that no table is ever held twice."""
        relation = self._connection.sql(f"from {table}")
        if relation.shape[0] < 1_000_000:
            return relation.to_arrow_table().combine_chunks()
        return pa.table(
            {
                name: relation.select(quoted(name)).to_arrow_table()[0].combine_chunks()
                for name in relation.columns
            }
        )


@contextmanager
def transaction(path: Path) -> Iterator[Warehouse]:
    """What is stored appears whole or not at all."""
    # DuckDB's log and the files that it spills to hold records too.
    earlier = os.umask(0o077)
    try:
        if not path.exists():
            _create(path)
        with duckdb.connect(path, config=OFFLINE | {"threads": cores()}) as connection:
            connection.execute("set enable_progress_bar = false")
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
