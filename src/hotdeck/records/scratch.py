"""Turning columns that can only be read whole into chunks of rows, without holding them all in memory.

DuckDB and Parquet are written a chunk of rows at a time. So each column is read once, and its chunks wait in a
scratch file.
"""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import pyarrow as pa

from hotdeck.records.columns import Columns, OnDisk, Rows
from hotdeck.threads import in_threads

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_ONE_THREAD = pa.ipc.IpcReadOptions(use_threads=False)


class Scratch:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()

    def chunked(self, columns: Mapping[str, OnDisk], chunk_size: int) -> Columns:
        """The same columns, from which a slice of one chunk's rows is quick to read."""

        def copy(name: str) -> Callable[[Rows], pa.Array]:
            column = columns[name].read()
            starts = range(0, len(column), chunk_size)
            extents = {start: self._write(column.slice(start, chunk_size)) for start in starts}
            return partial(self._rows, extents, chunk_size)

        return Columns(dict(zip(columns, in_threads(copy, list(columns)), strict=True)))

    def _rows(self, extents: Mapping[int, tuple[int, int]], chunk_size: int, rows: Rows) -> pa.Array:
        """`extents` has the offset and length in the file of each chunk, by the chunk's first row."""
        if (
            isinstance(rows, slice)
            and rows.start in extents
            and rows == slice(rows.start, rows.start + chunk_size)
        ):
            return self._read(*extents[rows.start])
        return OnDisk(lambda: pa.concat_arrays([self._read(*extent) for extent in extents.values()]))(rows)

    def _write(self, chunk: pa.Array) -> tuple[int, int]:
        batch, sink = pa.record_batch([chunk], names=["values"]), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=_COMPRESSED) as stream:
            stream.write_batch(batch)
        content = sink.getvalue()
        with self._lock:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(content)
        return offset, content.size

    def _read(self, offset: int, length: int) -> pa.Array:
        with self._lock:
            self._file.seek(offset)
            content = self._file.read(length)
        return pa.ipc.open_stream(content, options=_ONE_THREAD).read_next_batch()[0]


@contextmanager
def scratch_in(folder: Path) -> Iterator[Scratch]:
    """The file holds records. Only its owner can read it, and it goes with the process, however that ends."""
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Scratch(file)
