"""SAS, Stata and SPSS files, with their labels and their special missing values."""

import re
import string
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.readers.source import Blob, Request, Source
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description

_XPORT_RECORD_BYTES = 80
_TAGS = string.ascii_uppercase + "_"


def read_sas(blob: Blob, request: Request) -> Source:
    columns, about = _read("read_sas7bdat", "SAS", blob, request, user_missing=True)
    if catalog := request.options.catalog:
        _, formats = _read("read_sas7bcat", "a SAS catalog", Blob(catalog, request.folder / catalog), request)
        labels = {name.rstrip("."): each for name, each in formats.value_labels.items()}
        about.variable_value_labels = {
            name: labels.get(kind.rstrip("."), {}) for name, kind in about.variable_to_label.items()
        }
    return _source(columns, about)


def read_stata(blob: Blob, request: Request) -> Source:
    return _source(*_read("read_dta", "Stata", blob, request, user_missing=True))


def read_spss(blob: Blob, request: Request) -> Source:
    return _source(*_read("read_sav", "SPSS", blob, request, user_missing=True))


def read_xport(blob: Blob, request: Request) -> Source:
    # Not pandas.read_sas: it reads a zero as 5.4e-79, which makes zero weights positive.
    content = blob.read()
    cut = HotdeckError(f"{blob.name} is not a whole SAS XPORT file. Copy or download it again.")
    if len(content) % _XPORT_RECORD_BYTES:
        raise cut
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
        raise HotdeckError(f"{blob.name} holds several data sets. Export the one that you need by itself.")
    columns, about = _read("read_xport", "SAS XPORT", Blob(blob.name, content), request)
    source, header = _source(columns, about), re.search(rb"HEADER RECORD\*{7}OBS", content)
    if header is None or not source.columns:
        raise cut
    # pyreadstat drops the tags of this format. A tag is the first byte of a missing number.
    widths = [about.variable_storage_width[name] for name in source.names]
    start, size = header.start() + _XPORT_RECORD_BYTES, len(source.columns[0]) * sum(widths)
    if content[start + size :].strip(b" \0") or start + size > len(content):
        raise cut
    records = np.frombuffer(content, np.uint8, size, start).reshape(-1, sum(widths))
    tags = pa.array([f".{chr(byte).lower()}" if chr(byte) in _TAGS else None for byte in range(256)])
    for name, column, place in zip(source.names, source.columns, np.cumsum([0, *widths]), strict=False):
        if column.null_count and not types.is_text(column):
            special = tags.take(pa.array(records[:, place], mask=types.present(column)))
            if special.null_count < len(special):
                source.specials[name] = special
    return source


def _read(reader: str, kind: str, blob: Blob, request: Request, **options: Any) -> Any:
    import pyreadstat

    try:
        with blob.open() as file, warnings.catch_warnings(action="error", category=UserWarning):
            read = getattr(pyreadstat, reader)
            return read(file, encoding=request.options.encoding, output_format="dict", **options)
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
        UserWarning,
    ) as error:
        raise HotdeckError(
            f"{blob.name} cannot be read as {kind} ({error}). Copy it again, or name its encoding in "
            f"`{request.key}.encoding`, such as `windows-1252`."
        ) from None


def _source(columns: dict[str, list[Any]], about: Any) -> Source:
    source = Source(
        list(columns), [], detected={"encoding": about.file_encoding} if about.file_encoding else {}
    )
    for name in source.names:
        values, is_text = columns.pop(name), about.readstat_variable_types.get(name) == "string"
        if about.missing_user_values.get(name):
            source.specials[name] = pa.array(
                [_tag(each) if isinstance(each, str) else None for each in values]
            )
            values = [None if isinstance(each, str) else each for each in values]
        column = pa.array(values, pa.string() if is_text else None)
        if about.readstat_variable_types.get(name) == "float" and types.is_numeric(column):
            column = column.cast(pa.float32(), safe=False)
        column = types.narrowed(types.plain(column))
        ranges = tuple((each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ()))
        if ranges and (is_text or types.is_numeric(column)):
            source.specials[name] = types.nulled(column.cast(pa.string()), ~_within(column, ranges))
        labels = {
            _tag(code) if isinstance(code, str) and not is_text else types.label(code): label
            for code, label in about.variable_value_labels.get(name, {}).items()
        }
        source.columns.append(column)
        source.descriptions[name] = Description(
            about.column_names_to_labels.get(name) or None, labels, ranges
        )
    return source


def _tag(letter: str) -> str:
    return f".{letter.lower()}"


def _within(column: pa.Array, ranges: tuple[tuple[Any, Any], ...]) -> Any:
    if types.is_text(column):
        return types.trues(pc.is_in(column, pa.array([low for low, _ in ranges])))
    values = types.floats(column)
    # LOWEST and HIGHEST come as NaN, with which every comparison is false.
    return ~np.isnan(values) & np.any([~((values < low) | (values > high)) for low, high in ranges], axis=0)
