"""The formats that can be read, by the ending of the file's name, and the options that each takes."""

from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from hotdeck.errors import HotdeckError
from hotdeck.readers.archives import unpacked
from hotdeck.readers.delimited import read_delimited
from hotdeck.readers.excel import read_excel
from hotdeck.readers.fixed_width import read_fixed_width
from hotdeck.readers.sas_stata_spss import read_sas, read_spss, read_stata, read_xport
from hotdeck.readers.source import Blob, Request, Source
from hotdeck.readers.typed_formats import read_duckdb, read_parquet


class _Format(NamedTuple):
    read: Callable[[Blob, Request], Source]
    endings: tuple[str, ...]
    options: tuple[str, ...] = ()


def _read_r(blob: Blob, request: Request) -> Source:
    # rdata brings in xarray, which no other format should wait for.
    from hotdeck.readers.r_files import read_r

    return read_r(blob, request)


_FORMATS = {
    "delimited": _Format(
        read_delimited, (".csv", ".tsv", ".tab", ".psv", ".txt"), ("delimiter", "header_row")
    ),
    "fixed-width": _Format(read_fixed_width, (".dat", ".fwf"), ("layout", "record_type", "hierarchy")),
    "parquet": _Format(read_parquet, (".parquet", ".pq")),
    "sas": _Format(read_sas, (".sas7bdat",), ("catalog",)),
    "xport": _Format(read_xport, (".xpt",)),
    "stata": _Format(read_stata, (".dta",)),
    "spss": _Format(read_spss, (".sav", ".zsav")),
    "excel": _Format(read_excel, (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), ("sheet", "header_row")),
    "duckdb": _Format(read_duckdb, (".duckdb", ".ddb", ".db"), ("table",)),
    "r": _Format(_read_r, (".rda", ".rdata", ".rds"), ("table",)),
}


def format_of(name: str) -> str | None:
    ending = PurePath(name.lower().removesuffix(".gz")).suffix
    return next((kind for kind, each in _FORMATS.items() if ending in each.endings), None)


def read_members(path: Path, request: Request) -> Iterator[tuple[str, Source]]:
    """The file by its name, or each member of a zip file."""
    options = request.options
    for blob in unpacked(path, request, lambda name: format_of(name) is not None):
        kind = options.format or ("fixed-width" if options.layout else format_of(blob.name))
        if kind is None:
            raise HotdeckError(
                f"{blob.name} has an unknown ending. Set `{request.key}.format` to one of {', '.join(_FORMATS)}."
            )
        for option in sorted({option for each in _FORMATS.values() for option in each.options}):
            if getattr(options, option) is not None and option not in _FORMATS[kind].options:
                raise HotdeckError(
                    f"{request.key}.{option}: {blob.name} is read as {kind}, which has no `{option}`. Remove it, "
                    f"or set `{request.key}.format`."
                )
        source = _FORMATS[kind].read(blob, request)
        source.detected = {"format": kind} | source.detected
        yield blob.name, source
