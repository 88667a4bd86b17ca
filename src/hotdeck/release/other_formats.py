"""The completed file as CSV, Stata, SPSS and SAS XPORT, with its labels and its special missing values."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.release.completed_file import Completed, as_frame

_EXACT_IN_A_DOUBLE = 2**53
_STATA_INTEGERS = 2_147_483_620


class _Package(NamedTuple):
    ending: str
    name_bytes: int
    label_bytes: int
    value_label_bytes: int
    # What a name cannot hold, and what it cannot be.
    forbidden: str
    reserved: str


_PACKAGES = {
    "stata": _Package(
        "dta",
        32,
        80,
        32_000,
        r"[^A-Za-z0-9_]",
        r"byte|double|float|if|in|int|long|strL|str\d*|using|with|_.*",
    ),
    "spss": _Package("sav", 64, 255, 120, r"\W", r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|_.*"),
    "xport": _Package("xpt", 32, 255, 0, r"[^A-Za-z0-9_]", r"(?i)_(n|error|numeric|character|all)_"),
}


def write_completed(completed: Completed, kind: str, folder: Path) -> dict[str, str]:
    """Returns the new name of each column whose own the format does not allow."""
    if kind == "csv":
        as_frame(completed.table).to_csv(folder / "completed.csv", index=False, lineterminator="\n")
        return {}
    import pyreadstat

    package = _PACKAGES[kind]
    names = _names(completed.table.column_names, package)
    columns = {name: _storable(types.plain(completed.table[name])) for name in names}
    described = {name: completed.descriptions.get(name, Description()) for name in names}
    frame = pd.DataFrame({names[name]: _series(column) for name, column in columns.items()})
    labels = {
        new: _cut(described[name].label or name, package.label_bytes)
        for name, new in names.items()
        if described[name].label or new != name
    }
    options: dict[str, Any] = {"table_name": "complete", "file_format_version": 8}
    if kind != "xport":
        values = {
            names[name]: _value_labels(described[name], column, kind) for name, column in columns.items()
        }
        options = {"variable_value_labels": {name: words for name, words in values.items() if words}}
    if kind == "spss":
        options["missing_ranges"] = {
            names[name]: [
                low if low == high else {"lo": low, "hi": high} for low, high in described[name].missing
            ]
            for name in completed.specials
            if described[name].missing
        }
    if kind == "stata":
        tags = options["missing_user_values"] = _put_tags(frame, completed.specials, names)
        for name, new in names.items():
            for letter in tags.get(new, ()):
                if label := described[name].values.get(f".{letter}"):
                    options["variable_value_labels"].setdefault(new, {})[letter] = label
    write = {"stata": pyreadstat.write_dta, "spss": pyreadstat.write_sav, "xport": pyreadstat.write_xport}[
        kind
    ]
    try:
        write(frame, str(folder / f"completed.{package.ending}"), column_labels=labels, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise HotdeckError(
            f"output.formats: the file cannot be written as {kind} ({error}). Use `csv`."
        ) from None
    return {name: new for name, new in names.items() if new != name}


def _names(columns: list[str], package: _Package) -> dict[str, str]:
    def allowed(name: str) -> str:
        if re.search(package.forbidden, name):
            bare = "".join(
                each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
            )
            name = re.sub(package.forbidden, "_", bare)
        needs_letter = name[:1].isdigit() or not name or re.fullmatch(package.reserved, name)
        return _cut(f"v{name}" if needs_letter else name, package.name_bytes)

    taken, names = {name.lower() for name in columns if allowed(name) == name}, {}
    for name in columns:
        new, number = allowed(name), 1
        while new != name and new.lower() in taken:
            number += 1
            new = f"{_cut(allowed(name), package.name_bytes - 1 - len(str(number)))}_{number}"
        taken.add(new.lower())
        names[name] = new
    return names


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _storable(column: pa.Array) -> pa.Array:
    """These formats hold doubles, text and dates."""
    kind = column.type
    if pa.types.is_boolean(kind):
        return column.cast(pa.int64())
    if pa.types.is_integer(kind) and np.any(np.abs(types.floats(column)) >= _EXACT_IN_A_DOUBLE):
        return column.cast(pa.string())
    is_time = (
        pa.types.is_date(kind) or pa.types.is_time(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)
    )
    if types.is_numeric(column) or types.is_text(column) or is_time:
        return column
    return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())


def _series(column: pa.Array) -> Any:
    if types.is_numeric(column):
        return types.floats(column)
    return column.fill_null("").to_pandas() if types.is_text(column) else column.to_pandas()


def _value_labels(description: Description, column: pa.Array, kind: str) -> dict[Any, str]:
    labels = {
        code: _cut(text, _PACKAGES[kind].value_label_bytes) for code, text in description.values.items()
    }
    if not types.is_numeric(column):
        return labels if kind == "spss" and types.is_text(column) else {}
    by_code: dict[Any, str] = {}
    for code, text in labels.items():
        [number] = types.parsed_numbers(pa.array([{"false": "0", "true": "1"}.get(code, code)])).tolist()
        if kind == "spss" and not np.isnan(number):
            by_code[number] = text
        elif kind == "stata" and number.is_integer() and abs(number) <= _STATA_INTEGERS:
            by_code[int(number)] = text
    return by_code


def _put_tags(
    frame: pd.DataFrame, specials: Mapping[str, pa.Array], names: Mapping[str, str]
) -> dict[str, list[str]]:
    tags = {}
    for name, special in specials.items():
        is_tag = types.matches(special, r"^\.[a-z]$")
        if is_tag.any() and frame[names[name]].dtype == float:
            letters = pc.utf8_slice_codeunits(special, 1).to_numpy(zero_copy_only=False)
            frame[names[name]] = np.where(is_tag, letters, frame[names[name]].to_numpy(object))
            tags[names[name]] = sorted(set(letters[is_tag]))
    return tags
