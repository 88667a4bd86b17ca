"""SAS, Stata and SPSS files, with their labels and their special missing values."""

import re
import string
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.readers.formatted_dates import as_dates
from hotdeck.readers.source import Blob, Request, Source
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.records.package_dates import date_format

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
    return _source(columns, about, "sas", request)


def read_stata(blob: Blob, request: Request) -> Source:
    columns, about = _read("read_dta", "Stata", blob, request, user_missing=True)
    return _source(columns, about, "stata", request)


def read_spss(blob: Blob, request: Request) -> Source:
    columns, about = _read("read_sav", "SPSS", blob, request, user_missing=True)
    return _source(columns, about, "spss", request)


def read_xport(blob: Blob, request: Request) -> Source:
    # Not pandas.read_sas: it reads a zero as 5.4e-79, which makes zero weights positive.
    content = blob.read()
    cut = HotdeckError(f"{blob.name} is not a whole SAS XPORT file. Copy or download it again.")
    if len(content) % _XPORT_RECORD_BYTES:
        raise cut
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
        raise HotdeckError(f"{blob.name} holds several data sets. Export the one that you need by itself.")
    columns, about = _read("read_xport", "SAS XPORT", Blob(blob.name, content), request)
    header = re.search(rb"HEADER RECORD\*{7}OBS", content)
    if header is None or not columns:
        raise cut
    # pyreadstat drops the tags of this format. A tag is the first byte of a missing number.
    widths = [about.variable_storage_width[name] for name in columns]
    start, size = header.start() + _XPORT_RECORD_BYTES, len(next(iter(columns.values()))) * sum(widths)
    if content[start + size :].strip(b" \0") or start + size > len(content):
        raise cut
    records = np.frombuffer(content, np.uint8, size, start).reshape(-1, sum(widths))
    places = dict(zip(columns, np.cumsum([0, *widths]), strict=False))
    tags = pa.array([_tag(chr(byte)) if chr(byte) in _TAGS else None for byte in range(256)])

    def tags_of(name: str, column: pa.Array) -> pa.Array:
        return tags.take(pa.array(records[:, places[name]], mask=types.present(column)))

    return _source(columns, about, "sas", request, tags_of)


def _read(reader: str, kind: str, blob: Blob, request: Request, **options: Any) -> Any:
    import pyreadstat

    if reader != "read_sas7bcat":
        # Its own conversion knows few formats, wraps a duration at 24 hours, and turns codes into dates.
        options["disable_datetime_conversion"] = True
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


def _source(
    columns: dict[str, list[Any]],
    about: Any,
    package: str,
    request: Request,
    tags_of: Callable[[str, pa.Array], pa.Array] | None = None,
) -> Source:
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
        column = stored = pa.array(values, pa.string() if is_text else pa.float64())
        if about.readstat_variable_types.get(name) == "float" and types.is_numeric(column):
            column = column.cast(pa.float32(), safe=False)
        column = types.narrowed(types.plain(column))
        if tags_of and column.null_count and (special := tags_of(name, column)).null_count < len(special):
            source.specials[name] = special
        ranges = tuple((each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ()))
        if ranges:
            source.specials[name] = types.nulled(column.cast(pa.string()), ~_within(column, ranges))
        labels = {
            _tag(code) if isinstance(code, str) and not is_text else types.label(code): label
            for code, label in about.variable_value_labels.get(name, {}).items()
        }
        source.descriptions[name] = Description(
            about.column_names_to_labels.get(name) or None, labels, ranges
        )
        if not is_text and (form := date_format(f"{package} {about.original_variable_types.get(name)}")):
            dates = as_dates(source, name, types.floats(stored), form, request)
            column = column if dates is None else dates
        source.columns.append(column)
    return source


def _tag(letter: str) -> str:
    return f".{letter.lower()}"


def _within(column: pa.Array, ranges: tuple[tuple[Any, Any], ...]) -> Any:
    if types.is_text(column):
        return types.trues(pc.is_in(column, pa.array([low for low, _ in ranges])))
    values = types.floats(column)
    # LOWEST and HIGHEST come as NaN, with which every comparison is false.
    return ~np.isnan(values) & np.any([~((values < low) | (values > high)) for low, high in ranges], axis=0)
