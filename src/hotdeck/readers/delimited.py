"""Delimited text. Every field is read as text and converted on purpose: sniffing turns `007` into 7."""

import codecs
import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers.footers import footer_of, last_rows, passed_over
from hotdeck.readers.source import Blob, Request, Source, check_width, header_among
from hotdeck.records import column_types as types

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 1 << 22
_HEAD_LINES = 50
_BLOCK_BYTES = 1 << 24
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


@dataclass(frozen=True)
class _Text:
    """UTF-8. A file that is so already stays on disk, which halves the memory that a large one needs."""

    name: str
    content: Path | bytes
    encoding: str
    quotes: int

    def open(self, offset: int) -> pa.NativeFile:
        stream = (
            pa.OSFile(str(self.content)) if isinstance(self.content, Path) else pa.BufferReader(self.content)
        )
        stream.seek(offset)
        return stream


@dataclass(frozen=True)
class _Header:
    names: list[str]
    delimiter: str
    row: int
    # Where the records begin, in bytes.
    end: int


def read_delimited(blob: Blob, request: Request) -> Source:
    text = _text(blob, request)
    header = _header(text, request)
    check_width(len(header.names), blob.name)
    columns = _fields(text, header, request)
    if text.quotes:
        _refuse_swallowed_rows(text, header, columns)
    detected = {"encoding": text.encoding, "delimiter": header.delimiter, "header_row": header.row}
    source = Source(header.names, without_empty_rows(columns), set(header.names), detected=detected)
    footer = footer_of(source.columns, last_rows(len(source.columns[0])))
    if passed := passed_over(footer, request, source):
        source.columns = [column[:-passed] for column in source.columns]
    return source


def without_empty_rows(columns: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    empty = np.arange(len(columns[0]))
    for column in columns:
        if not empty.size:
            return columns
        values = types.plain(column.take(empty))
        empty = empty[
            ~(types.matches(values, r"[^\s\p{Z}]") if types.is_text(values) else types.present(values))
        ]
    if empty.size:
        kept = pa.array(~np.isin(np.arange(len(columns[0])), empty))
        for number, column in enumerate(columns):
            columns[number] = column.filter(kept)
    return columns


def _text(blob: Blob, request: Request) -> _Text:
    declared = request.options.encoding
    if isinstance(blob.content, Path) and declared is None and (quotes := _quotes_in_utf8(blob.content)) >= 0:
        return _Text(blob.name, blob.content, "utf-8", quotes)
    content, encoding = as_utf8(blob.read(), declared, blob.name, request.encoding_remedy)
    return _Text(blob.name, content, encoding, content.count(b'"'))


def _quotes_in_utf8(path: Path) -> int:
    """Or -1, if the file needs decoding."""
    decoder, quotes = codecs.getincrementaldecoder("utf-8")(), 0
    with path.open("rb") as file:
        if file.peek(3).startswith(codecs.BOM_UTF8):
            return -1
        try:
            while piece := file.read(_BLOCK_BYTES):
                if b"\0" in piece or piece.endswith(b"\x1a"):
                    return -1
                if not piece.isascii() or decoder.getstate()[0]:
                    decoder.decode(piece)
                quotes += piece.count(b'"') if b'"' in piece else 0
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return -1
    return quotes


def _header(text: _Text, request: Request) -> _Header:
    options = request.options
    with text.open(0) as stream:
        head = stream.read(_HEAD_BYTES)
    wanted = (options.header_row or 0) + _HEAD_LINES
    skipped = len(head) - len(head.lstrip())
    raw = [each[0] for each, _ in zip(_LINE.finditer(head), range(wanted + skipped), strict=False)]
    lines = [line.decode(errors="ignore") for line in raw]
    if not head.strip():
        raise HotdeckError(
            f"{text.name} is empty. It needs a line of column names and a line for each record."
        )
    # Excel reads, and some programs write, a first line such as `sep=;`.
    hint = re.fullmatch(r'"?sep=([\t -~])"?\s*', lines[0], re.IGNORECASE)
    candidates = []
    for delimiter in options.delimiter or (hint[1].strip('"') if hint else "") or _DELIMITERS:
        # With the wrong delimiter, a wide file's line is one field that is too long.
        with suppress(csv.Error):
            rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines]
            rows[0] = [] if hint else rows[0]
            row = options.header_row - 1 if options.header_row else header_among(rows, request.uses)
            reader = csv.reader(lines[row:], delimiter=delimiter)
            names = [name.strip() for name in next(reader, [])]
            alike = sum(len(each) == len(names) > 1 for each in rows[row:])
            end = sum(map(len, raw[: row + reader.line_num]))
            merit = (request.uses.names_among(names), alike, len(names))
            candidates.append((merit, _Header(names, delimiter, row + 1, end)))
    if not candidates:
        raise HotdeckError(
            f"{text.name}: one of its first lines has a field of over {csv.field_size_limit():,} characters. Check "
            f"`{request.key}.delimiter`, and that each quotation mark is closed."
        )
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    if not any(header.names):
        raise HotdeckError(
            f"{text.name}, row {header.row}: it holds no names. Correct `{request.key}.header_row`."
        )
    return header


def _fields(text: _Text, header: _Header, request: Request) -> list[pa.ChunkedArray]:
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_ragged_row(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.strip(f" \t{header.delimiter}"):
            return "skip"
        ragged.append(row)
        return "error"

    names = [str(number) for number in range(len(header.names))]
    # Only a single thread can say which row is at fault. It also ends before Python does, with its handler.
    for is_careful in (False, True):
        with text.open(header.end) as stream:
            if stream.tell() == stream.size():
                return [pa.chunked_array([], pa.string()) for _ in names]
            try:
                table = pyarrow.csv.read_csv(
                    stream if not is_careful else pa.BufferReader(stream.read() + b"\n"),
                    pyarrow.csv.ReadOptions(
                        column_names=names, use_threads=not is_careful, block_size=_BLOCK_BYTES
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=header.delimiter,
                        newlines_in_values=text.quotes > 0,
                        invalid_row_handler=on_ragged_row if is_careful else None,
                    ),
                    pyarrow.csv.ConvertOptions(
                        column_types=dict.fromkeys(names, pa.string()),
                        null_values=[""],
                        strings_can_be_null=True,
                        check_utf8=False,
                    ),
                )
            except pa.ArrowInvalid:
                continue
        return list(table.columns)
    if not ragged:
        raise _unclosed(text)
    raise HotdeckError(
        f"{text.name}, row {header.row + ragged[0].number}: it has {ragged[0].actual_columns} fields, and the column "
        f"names in row {header.row} have {len(names)}. A value that holds {header.delimiter!r} needs double quotes "
        f"around it, and a note below the data must go. If the names or the delimiter were mistaken, set "
        f"`{request.key}.header_row` or `{request.key}.delimiter`."
    )


def _refuse_swallowed_rows(text: _Text, header: _Header, columns: list[pa.ChunkedArray]) -> None:
    """A stray quotation mark takes in the rows up to the next one, or up to the end."""
    last = columns[-1][-1].as_py() if len(columns[-1]) else None
    if text.quotes % 2 and re.search("[\r\n]", last or "".join(header.names)):
        raise _unclosed(text)
    for chunk in (chunk for column in columns for chunk in column.chunks):
        if (data := chunk.buffers()[2]) is not None and np.frombuffer(data, np.uint8).min(initial=32) < 14:
            breaks = pc.count_substring_regex(chunk, r"\r\n|\r|\n").fill_null(0).to_numpy()
            delimiters = pc.count_substring(chunk, header.delimiter).fill_null(0).to_numpy()
            if np.any((delimiters > 0) & (delimiters == breaks * (len(columns) - 1))):
                raise _unclosed(text)


def _unclosed(text: _Text) -> HotdeckError:
    return HotdeckError(
        f"{text.name}: a quotation mark is never closed, so some rows run together. Close or remove it."
    )
