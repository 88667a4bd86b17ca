"""Reading the file that `init` is given, with the files that belong to it, and the `input` keys that this takes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.errors import HotdeckError
from hotdeck.readers.formats import format_of
from hotdeck.readers.joins import join_to
from hotdeck.readers.keys import key_text
from hotdeck.readers.paths import companions, matching
from hotdeck.readers.reading import Read, read_files
from hotdeck.readers.source import Request, Uses
from hotdeck.readers.special_values import without_specials
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import code_and_words, non_answers
from hotdeck.records.labels import Description
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.input_keys import Join
from hotdeck.spec.loading import validated
from hotdeck.starter import names
from hotdeck.starter.design import Keys
from hotdeck.starter.variables import MOST_CATEGORIES, NULL_WORDS
from hotdeck.starter.weights import Weight, find_weights

# With more records to a row, a joined file is not known to be one of households.
_MOST_MEMBERS = 6


@dataclass(frozen=True)
class Joined:
    path: str
    by: list[str]
    # The columns that it adds. Those whose names the main file has too are left behind.
    columns: list[str]
    # Its weight that is zero only for records that the main file lacks, with their number.
    weight: tuple[str, int] | None
    # The number of the main file's records for which it has no row.
    unmatched: int
    # The mean number of the main file's records for one of its rows.
    members: float


@dataclass
class Input:
    read: Read
    # Keys of `input`, with paths as the spec needs them.
    keys: dict[str, str]
    joined: list[Joined] = field(default_factory=list)
    # What `input.recode` must say of a column, if the spec uses it.
    recodes: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def linking(self) -> list[str]:
        """The columns that tie the records to their households' own records or rows, if there are such."""
        keys = [*self._detected("linking_keys").values()]
        keys += [each.by for each in self.joined if 1 < each.members <= _MOST_MEMBERS]
        spellings = {name.lower(): name for name in self.read.columns}
        return [spellings.get(name.lower(), name) for name in next(iter(keys), [])]

    def origins(self, household: Sequence[str]) -> dict[str, str]:
        """The columns that come from the households' own records or rows, each with words that say so."""
        found = {
            name: f"it is a field of the {kind} records"
            for kind, fields in self._detected("repeated_fields").items()
            for name in fields
        }
        for each in self.joined:
            if set(map(str.lower, each.by)) == set(map(str.lower, household)):
                found |= dict.fromkeys(each.columns, "it comes from the file of households")
        return found

    def _detected(self, key: str) -> dict[str, list[str]]:
        return cast("dict[str, list[str]]", self.read.detected[0].get(key, {}))


def read_input(data: Path, spec: Path, options: Mapping[str, str], join: Path | None) -> Input:
    paths = matching(Path(), str(data), "FILE")
    given = _beside(paths[0]) | dict(options)
    source = validated({"design": {"weight": 1}, "input": given}, "--input", Path()).settings.input
    for option, path in companions(source, "main").items():
        matching(Path(), path, f"input.{option}")
        given[option] = _relative(Path(path), spec)
    read = read_files(paths, Request(source, Uses(is_exploring=True)))
    found = Input(read, {"path": _relative(data, spec)} | given, recodes=_undo_factors(read))
    if join := join or _demographics(paths[0], read):
        found.joined.append(_join(read, join, spec))
    return found


def _undo_factors(read: Read) -> dict[str, dict[str, str]]:
    """Makes numbers again of the amounts that R made factors, with levels such as `79` and `80. Age 80 or older`."""
    recodes = {}
    for name, column in list(read.columns.items()):
        description = read.descriptions.get(name, Description())
        label = description.label or ""
        is_amount = names.is_quantity(name, label) or names.is_measure(name, label)
        if is_mark(name) or not (is_amount and types.is_text(column)):
            continue
        # A factor whose levels are in alphabetical order is read as plain text.
        levels = description.order or column.unique().drop_null().sort().to_pylist()
        words = [level for level in levels if not re.fullmatch(r"-?\d+(\.\d+)?", level)]
        if len(levels) - len(words) <= MOST_CATEGORIES:
            continue
        codes = {*non_answers(dict(zip(words, words, strict=True))), *NULL_WORDS}
        parts = {word: code_and_words(word) for word in words if word not in codes}
        if not all(number in re.findall(r"\d+", text) for number, text in parts.values()):
            continue
        if description.order:
            read.descriptions[name] = replace(description, order=())
        if parts:
            recodes[name] = {word: number for word, (number, _) in parts.items()}
            old, new = (pa.array(list(each), pa.string()) for each in (parts, recodes[name].values()))
            read.columns[name] = pc.coalesce(
                new.take(pc.index_in(read.columns[name], old)), read.columns[name]
            )
    return recodes


def _beside(data: Path) -> dict[str, str]:
    """The `input` keys for a file's description, which IPUMS and SAS put beside it under the same name."""
    option, ending = {"fixed-width": ("layout", ".xml"), "sas": ("catalog", ".sas7bcat")}.get(
        format_of(data.name) or "", ("", "")
    )
    other = data.with_name(data.name.removesuffix(".gz")).with_suffix(ending)
    return {option: str(other)} if option and other.exists() else {}


def _demographics(data: Path, read: Read) -> Path | None:
    """NHANES has the design of a file such as ALQ_H.xpt in DEMO_H.xpt."""
    if "SEQN" not in read.columns or "SDMVPSU" in read.columns:
        return None
    parts = re.fullmatch(r"(P_)?[A-Z\d]+(_[A-Z])?(\.xpt)", data.name, re.IGNORECASE)
    other = parts and data.with_name(f"{parts[1] or ''}DEMO{parts[2] or ''}{parts[3]}")
    return other if other and other != data and other.exists() else None


def _join(main: Read, path: Path, spec: Path) -> Joined:
    """Adds the file's columns to `main`, by the columns that identify its own records."""
    join = Join(path=str(path), by=("id",))
    related = read_files(
        matching(Path(), str(path), "--join"), Request(join, Uses(is_exploring=True), "--join")
    )
    columns = {name: without_specials(related.columns, name) for name in related.columns if not is_mark(name)}
    keys, taken = Keys(columns, related.descriptions), {name.lower() for name in main.columns}
    if not keys.id or not all(name.lower() in taken for name in keys.id):
        raise HotdeckError(
            f"--join: no column that identifies the records of {related.name} is in {main.name} too. Leave out "
            "--join, and write `input.join` in the spec."
        )
    added = [name for name in columns if name.lower() not in taken]
    join = join.model_copy(update={"by": tuple(keys.id), "columns": tuple(added)})
    found = join_to(main, related, join, "--join", ())
    is_used = types.trues(pc.is_in(key_text(columns, keys.id, "--join"), found.keys))
    weights = find_weights(columns, related.descriptions, bool(keys.household))
    unmatched = int(np.sum(~found.matched))
    members = float(found.matched.sum() / max(is_used.sum(), 1))
    return Joined(
        _relative(path, spec), keys.id, added, _weight_of_part(weights, is_used), unmatched, members
    )


def _weight_of_part(weights: list[Weight], is_used: Bools) -> tuple[str, int] | None:
    """A file of those who were examined needs the weight that is zero for the others."""
    for weight in weights[1:]:
        is_zero = weight.values == 0
        if is_zero.sum() >= 20 and not is_used[is_zero].any():
            return weight.name, int(is_zero.sum())
    return None


def _relative(path: Path, spec: Path) -> str:
    shared = (
        os.path.commonpath([path.absolute(), spec.absolute()])
        if path.absolute().anchor == spec.absolute().anchor
        else ""
    )
    return (
        Path(os.path.relpath(path, spec.parent)).as_posix()
        if Path(shared).name
        else path.absolute().as_posix()
    )
