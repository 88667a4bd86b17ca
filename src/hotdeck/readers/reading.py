"""From one or more files, or a frame, to named and typed columns."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.formats import read_members
from hotdeck.readers.frames import Frame, read_frame
from hotdeck.readers.keys import free_name
from hotdeck.readers.numbers import convert_numbers
from hotdeck.readers.source import Request, Source, Uses, check_width
from hotdeck.readers.stacking import stacked
from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import with_order
from hotdeck.records.columns import Columns
from hotdeck.records.item_values import has_code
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
    parts = [
        (name, _named(source, name, request.uses))
        for path in paths
        for name, source in read_members(path, request)
    ]
    names = [name for name, _ in parts]
    detected = [{"key": request.key, "file": name} | source.detected for name, source in parts]
    warnings = [text for name, source in parts for text in _reader_warnings(source, name, request)]
    source = parts[0][1] if len(parts) == 1 else stacked(parts, request.uses, warnings)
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


def read_data(frame: Frame, request: Request) -> Read:
    source = _named(read_frame(frame, request.uses), "data", request.uses)
    warnings = _reader_warnings(source, "data", request)
    return replace(_typed(source, "data", request, []), warnings=warnings)


def read_untyped(path: Path, request: Request) -> Source:
    """One file with its text still text, for a column whose rows hold values of several kinds."""
    (name, source), *others = read_members(path, request)
    if others:
        raise HotdeckError(f"{path.name} holds several files. Name one in `{request.key}.member`.")
    source = _named(source, name, request.uses)
    _reader_warnings(source, name, request)
    return source


def read_again(source: Source, request: Request, name_of_file: str = "the release") -> Read:
    """Columns that were read before, without knowing what they hold."""
    return _typed(source, name_of_file, request, [])


def clean_name(written: str) -> str:
    composed = unicodedata.normalize("NFC", written)
    if composed.isprintable():
        return composed.strip()
    return "".join(each if each.isprintable() else " " for each in composed).strip()


def _named(source: Source, name_of_file: str, uses: Uses) -> Source:
    """With each name trimmed, composed and its own. A column with neither a name nor a value is dropped."""
    check_width(len(source.names), name_of_file)
    named = Source([], [], detected=source.detected, warnings=source.warnings, faults=source.faults)
    in_file, taken = {clean_name(written).lower() for written in source.names}, set[str]()
    for number, written in enumerate(source.names, start=1):
        name = clean_name(written)
        is_used = uses.is_exploring or name.lower() in uses.mentioned
        column, order = source.columns.pop(0), tuple[str, ...]()
        # The chunks of plain text are joined later, on several threads.
        if not (name and column.type in types.PLAIN):
            column, order = with_order(column, is_used)
        if not name and (
            not types.matches(column, r"\S").any()
            if types.is_text(column)
            else column.null_count == len(column)
        ):
            continue
        # R and pandas write their row labels under an empty name.
        name = name or f"column{number}"
        if name.lower() in taken:
            if name.lower() in uses.mentioned:
                raise HotdeckError(
                    f"{name_of_file}: two columns are named `{name}`, if case is ignored. Rename one."
                )
            name = free_name(name, in_file | taken | uses.mentioned)
        taken.add(name.lower())
        named.names.append(name)
        named.columns.append(column)
        named.untyped |= {name} if written in source.untyped else set()
        named.pointed |= {name} if written in source.pointed else set()
        named.descriptions |= {name: source.descriptions[written]} if written in source.descriptions else {}
        named.specials |= {name: source.specials[written]} if written in source.specials else {}
        if order:
            named.descriptions[name] = replace(named.descriptions.get(name, Description()), order=order)
    return named


def _typed(source: Source, name_of_file: str, request: Request, detected: list[dict[str, object]]) -> Read:
    if not source.columns or not len(source.columns[0]):
        raise HotdeckError(f"{name_of_file} is empty: it holds no records. Check that the export finished.")
    convert_numbers(source, request, name_of_file)
    columns = Columns({})
    for name in source.names:
        column = source.columns.pop(0)
        is_used = name.lower() in request.uses.mentioned
        if types.is_text(column):
            column, trimmed = types.composed(column), pc.utf8_trim_whitespace(column)
            if is_used:
                column = types.composed(trimmed)
            if order := source.descriptions.get(name, Description()).order:
                composed = tuple(
                    dict.fromkeys(
                        unicodedata.normalize("NFC", each.strip() if is_used else each) for each in order
                    )
                )
                source.descriptions[name] = replace(source.descriptions[name], order=composed)
            # SAS has no null for text, only blanks.
            column = types.nulled(column, types.trues(pc.is_in(trimmed, pa.array(request.nulls(name)))))
        elif types.is_numeric(column) and request.options.null_values:
            codes = types.parsed_numbers(pa.array(request.nulls(name)))
            column = types.nulled(column, np.isin(types.floats(column), codes))
        elif pa.types.is_temporal(column.type) and request.options.null_values:
            column = types.nulled(column, has_code(request.options.null_values, column))
        columns[name] = types.narrowed(column)
        if name in source.specials and source.specials[name].null_count < len(column):
            columns[special_of(name)] = source.specials[name]
    shared = {key: source.detected[key] for key in source.detected.keys() & {"decimal"}}
    return Read(
        name_of_file, columns, source.descriptions, [each | shared for each in detected], source.untyped
    )
