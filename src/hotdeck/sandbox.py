"""The DuckDB connection that evaluates a spec's expressions. It can reach no file and no network."""

import os
import re
import threading
from collections.abc import Mapping
from functools import cache, lru_cache

import duckdb
import pyarrow as pa

OFFLINE: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
}

_MOST_PREPARED_QUERIES = 64
_UTC = "UTC"

_per_thread = threading.local()


def sandbox() -> duckdb.DuckDBPyConnection:
    """This thread's cursor. Connecting takes 25 ms, so a process connects once."""
    process = os.getpid()
    if getattr(_per_thread, "process", None) != process:
        _per_thread.cursor = _connection(process, _UTC).cursor()
        _per_thread.prepared = lru_cache(_MOST_PREPARED_QUERIES)(_PreparedQuery)
        _per_thread.process = process
    cursor: duckdb.DuckDBPyConnection = _per_thread.cursor
    return cursor


def query_records(
    query: str, records: pa.Table, parameters: Mapping[str, object] | None = None, zone: str = _UTC
) -> pa.Table:
    """Run a query that gives one row for each row of the table named `records`, with the clock of a time zone."""
    if parameters:
        with _connection(os.getpid(), zone).cursor() as cursor:
            return cursor.register("records", records).sql(query, params=parameters).to_arrow_table()
    sandbox()
    result: pa.Table = _per_thread.prepared(query, records.schema, zone).run(records)
    return result


class _PreparedQuery:
    """The chain asks a query many times, mostly about few records, and planning it would take most of the time.

    So it is prepared once, on a cursor of its own, and reads from a source whose table is exchanged.
    """

    def __init__(self, query: str, schema: pa.Schema, zone: str) -> None:
        self._source = _Source(schema)
        self._cursor = _connection(os.getpid(), zone).cursor()
        self._cursor.register("records", self._source)
        self._cursor.execute(f"prepare query as {query}")

    def run(self, records: pa.Table) -> pa.Table:
        empty = self._source.records
        self._source.records = records
        try:
            result = self._cursor.sql("execute query").to_arrow_table()
        finally:
            self._source.records = empty
        assert result.num_rows == records.num_rows
        return result


class _Source:
    def __init__(self, schema: pa.Schema) -> None:
        self.records = schema.empty_table()

    def __arrow_c_schema__(self) -> object:
        return self.records.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.records.__arrow_c_stream__()


@cache
def _connection(process: int, zone: str) -> duckdb.DuckDBPyConnection:
    # Keyed by process because a forked child must not use its parent's connection.
    locked = {"enable_external_access": False, "threads": 1}
    # No query has a join or a filter, and the optimiser would run again for each call of a prepared one.
    locked["enable_optimizer"] = False
    connection = duckdb.connect(config=OFFLINE | locked)
    # DuckDB's default is the machine's zone, and it knows a fixed offset only by the name GMT+05:30.
    name = f"GMT{zone}" if zone.startswith(("+", "-")) else zone
    return connection.execute(f"set global TimeZone = {literal(name)}; set lock_configuration = true")


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def sql_name(name: str) -> str:
    """As a user would write it: in quotes only if it needs them."""
    is_plain = re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and name.lower() not in _keywords()
    return name if is_plain else quoted(name)


@cache
def _keywords() -> frozenset[str]:
    query = "select keyword_name from duckdb_keywords() where keyword_category <> 'unreserved'"
    return frozenset(word for (word,) in sandbox().sql(query).fetchall())


def first_line(error: Exception) -> str:
    """DuckDB's reason without the query that it quotes underneath."""
    return str(error).splitlines()[0].split(" Error: ", 1)[-1].rstrip(".")
