"""From one or more files, or a frame, to named and typed columns."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.formats import read_members
from hotdeck.readers.numbers import convert_numbers
from hotdeck.readers.source import Request, Source, check_width
from hotdeck.readers.typed_formats import read_frame
from hotdeck.records import column_types as types
from hotdeck.records.columns import Columns
from hotdeck.records.labels import Description
from hotdeck.spec.hidden_columns import special_of


@dataclass
class Read:
    name: str
    # With a further column for each that has special missing values.
    columns: Columns
    descriptions: dict[str, Description]
    # For each file: how it was read.
    detected: list[dict[str, object]]
    # The columns that came as text without a type. One that the spec does not mention may yet hold numbers.
    untyped: set[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))


def read_files(paths: Sequence[Path], request: Request) -> Read:
    parts = [(name, _named(source, name)) for path in paths for name, source in read_members(path, request)]
    names = [name for name, _ in parts]
    detected = [{"key": request.key, "file": name} | source.detected for name, source in parts]
    warnings = [text for name, source in parts for text in _reader_warnings(source, name, request)]
    source = parts[0][1] if len(parts) == 1 else _stacked(parts)
    del parts
    return replace(_typed(source, listing(names, most=2), request, detected), warnings=warnings)


def _reader_warnings(source: Source, name_of_file: str, request: Request) -> list[str]:
    """A column that the spec does not use never stops a run."""

    def is_used(name: str) -> bool:
        return clean_name(name).lower() in request.uses.mentioned

    for name, fault in source.faults.items():
        if is_used(name):
            raise HotdeckError(f"{name_of_file}: {fault}.")
    given = [*source.faults.values(), *(text for name, text in source.warnings.items() if is_used(name))]
    return [f"{name_of_file}: {text}" for text in given]


def read_data(frame: pd.DataFrame, request: Request) -> Read:
    return _typed(_named(read_frame(frame), "data"), "data", request, [])


def read_again(source: Source, request: Request) -> Read:
    """Columns that were read before, under a spec that did not mention them."""
    return _typed(source, "the release", request, [])


def clean_name(written: str) -> str:
    composed = unicodedata.normalize("NFC", written)
    return "".join(each if each.isprintable() else " " for each in composed).strip()


def _named(source: Source, name_of_file: str) -> Source:
    """With each name trimmed, composed and its own. A column with neither a name nor a value is dropped."""
    check_width(len(source.names), name_of_file)
    named = Source([], [], detected=source.detected, warnings=source.warnings, faults=source.faults)
    taken = set()
    for number, (written, column) in enumerate(zip(source.names, source.columns, strict=True), start=1):
        name = clean_name(written)
        if not name and not types.matches(types.plain(column).cast(pa.string()), r"\S").any():
            continue
        # R and pandas write their row labels under an empty name.
        name = name or f"column{number}"
        if name.lower() in taken:
            raise HotdeckError(
                f"{name_of_file}: two columns are named `{name}`, if case is ignored. Rename one."
            )
        taken.add(name.lower())
        named.names.append(name)
        named.columns.append(column)
        named.untyped |= {name} if written in source.untyped else set()
        named.pointed |= {name} if written in source.pointed else set()
        named.descriptions |= {name: source.descriptions[written]} if written in source.descriptions else {}
        named.specials |= {name: source.specials[written]} if written in source.specials else {}
    source.columns.clear()
    return named


def _stacked(parts: Sequence[tuple[str, Source]]) -> Source:
    """Text is stacked before it is typed, so that all files are read in one way."""
    first_name, first = parts[0]
    whole = Source(first.names, [], first.untyped, detected=dict(first.detected))
    spellings = [{name.lower(): name for name in source.names} for _, source in parts]
    for (name, source), spelling in zip(parts, spellings, strict=True):
        if differing := sorted(spelling.keys() ^ spellings[0].keys()):
            raise HotdeckError(
                f"{first_name} and {name} make one wave, and only one of them has {listing(differing)}. Give them "
                "the same columns, or narrow the pattern."
            )
        if any(source.detected.get(key) != first.detected.get(key) for key in ("format", "delimiter")):
            raise HotdeckError(
                f"{first_name} and {name} make one wave, and differ in format or delimiter. Save them alike, or "
                "narrow the pattern."
            )
    columns = [dict(zip(source.names, source.columns, strict=True)) for _, source in parts]
    for _, source in parts:
        source.columns.clear()
    for name in first.names:
        names = [spelling[name.lower()] for spelling in spellings]
        pieces = [
            types.narrowed(types.plain(by_name.pop(each)))
            for by_name, each in zip(columns, names, strict=True)
        ]
        whole.columns.append(_joined_up(pieces, name, name in first.untyped, [file for file, _ in parts]))
        specials = [source.specials.get(each) for (_, source), each in zip(parts, names, strict=True)]
        if any(each is not None for each in specials):
            whole.specials[name] = pa.concat_arrays(
                [
                    pa.nulls(len(piece), pa.string()) if each is None else each
                    for each, piece in zip(specials, pieces, strict=True)
                ]
            )
        if all(each in source.pointed for (_, source), each in zip(parts, names, strict=True)):
            whole.pointed.add(name)
        described = Description()
        for (file, source), each in zip(parts, names, strict=True):
            described = _agreed(described, source.descriptions.get(each, Description()), f"{file}: `{name}`")
        whole.descriptions[name] = described
    return whole


def _joined_up(pieces: list[pa.Array], name: str, is_untyped: bool, files: list[str]) -> pa.Array:
    kinds = {
        piece.type: file for piece, file in zip(pieces, files, strict=True) if piece.null_count < len(piece)
    }
    if kinds.keys() == {pa.int64(), pa.float64()}:
        kind = pa.float64()
    elif len(kinds) > 1 and not is_untyped:
        types_by_file = " and ".join(f"{kind} in {file}" for kind, file in kinds.items())
        raise HotdeckError(f"The column `{name}` holds {types_by_file}. Save it with one type in all files.")
    else:
        kind = pa.string() if len(kinds) > 1 else next(iter(kinds), pieces[0].type)
    return pa.concat_arrays(
        [
            each.cast(kind, safe=False) if each.null_count < len(each) else pa.nulls(len(each), kind)
            for each in pieces
        ]
    )


def _agreed(earlier: Description, later: Description, subject: str) -> Description:
    for code, label in later.values.items():
        if earlier.values.get(code, label).casefold() != label.casefold():
            raise HotdeckError(
                f"{subject} labels the code {code} as {label!r}, and an earlier file as {earlier.values[code]!r}. "
                "Give the files the same codes and labels."
            )
    return Description(
        earlier.label or later.label,
        later.values | earlier.values,
        earlier.missing or later.missing,
        earlier.order or later.order,
        earlier.format or later.format,
        earlier.holds_dates or later.holds_dates,
    )


def _typed(source: Source, name_of_file: str, request: Request, detected: list[dict[str, object]]) -> Read:
    if not source.columns or not len(source.columns[0]):
        raise HotdeckError(f"{name_of_file} is empty: it holds no records. Check that the export finished.")
    convert_numbers(source, request, name_of_file)
    columns = Columns({})
    for name in source.names:
        column = source.columns.pop(0)
        if types.is_text(column):
            column, trimmed = types.composed(column), pc.utf8_trim_whitespace(column)
            if name.lower() in request.uses.mentioned:
                column = types.composed(trimmed)
            # SAS has no null for text, only blanks.
            column = types.nulled(column, types.trues(pc.is_in(trimmed, pa.array(request.nulls(name)))))
        elif types.is_numeric(column) and request.options.null_values:
            codes = types.parsed_numbers(pa.array(request.nulls(name)))
            column = types.nulled(column, np.isin(types.floats(column), codes))
        columns[name] = types.narrowed(column)
        if name in source.specials and source.specials[name].null_count < len(column):
            columns[special_of(name)] = source.specials[name]
    shared = {key: source.detected[key] for key in source.detected.keys() & {"decimal"}}
    return Read(
        name_of_file, columns, source.descriptions, [each | shared for each in detected], source.untyped
    )
