"""`hotdeck init`: the text of a first spec, in which each guess is marked."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hotdeck.decoding import GUESSED
from hotdeck.design.recognition import named_like
from hotdeck.errors import HotdeckError
from hotdeck.readers.formats import format_of
from hotdeck.readers.paths import companions, matching
from hotdeck.readers.reading import Read, read_files
from hotdeck.readers.source import Request, Uses
from hotdeck.readers.spellings import doubtful_null, lookalikes
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.spec.hidden_columns import is_mark, special_of
from hotdeck.spec.loading import validated
from hotdeck.spec.schema import json_schema
from hotdeck.starter.design import DesignGuess, guess_design
from hotdeck.starter.items import ItemGuess, guess_item

SCHEMA_FILE = "hotdeck.schema.json"

# Beyond this share, nulls are more likely to be skips than nonresponse.
_MOST_MISSING = 0.3
_MOST_ITEMS, _ITEMS_IF_NONE_IS_MISSING = 20, 3
_CELLS = (r"^(sex|gender|female|riagendr|pesex)$", r"^region")


def write_first_spec(data: Path, spec: Path, options: Mapping[str, str]) -> None:
    """Write a draft spec, and the schema beside it. `options` are keys of `input`."""
    if spec.exists():
        raise HotdeckError(f"{spec} exists already. Give another name with --out.")
    paths = matching(Path(), str(data), "FILE")
    given = _beside(paths[0]) | dict(options)
    source = validated({"design": {"weight": 1}, "input": given}, "--input", Path()).settings.input
    for option, path in companions(source, "main").items():
        matching(Path(), path, f"input.{option}")
        given[option] = _relative(Path(path), spec)
    read = read_files(paths, Request(source, Uses(is_exploring=True)))
    text = "\n".join(_lines(read, data, {"path": _relative(data, spec)} | given)) + "\n"
    spec.parent.mkdir(parents=True, exist_ok=True)
    spec.with_name(SCHEMA_FILE).write_text(json.dumps(json_schema(), indent=2) + "\n", "utf-8")
    spec.write_text(text, "utf-8")


def _beside(data: Path) -> dict[str, str]:
    """The `input` keys for a file's description, which IPUMS and SAS put beside it under the same name."""
    option, ending = {"fixed-width": ("layout", ".xml"), "sas": ("catalog", ".sas7bcat")}.get(
        format_of(data.name) or "", ("", "")
    )
    other = data.with_name(data.name.removesuffix(".gz")).with_suffix(ending)
    return {option: str(other)} if option and other.exists() else {}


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


def _lines(read: Read, data: Path, source: Mapping[str, str]) -> Iterator[str]:
    columns = {name: column for name, column in read.columns.items() if not is_mark(name)}
    plain = {name: column for name, column in columns.items() if special_of(name) not in read.columns}
    design = guess_design(plain, read.descriptions)
    guesses = [
        guess
        for name, column in columns.items()
        if name.lower() not in design.columns
        and (
            guess := guess_item(
                name, column, read.columns.get(special_of(name)), read.descriptions.get(name, Description())
            )
        )
    ]
    items = [each for each in guesses if 0 < each.missing_share <= _MOST_MISSING][:_MOST_ITEMS]
    complete = {each.name: each for each in guesses if not each.missing_share and not each.skip}
    cells = [name for name in named_like(complete, _CELLS) if complete[name].type == "category"][:2]
    items = (
        items or [each for name, each in complete.items() if name not in cells][:_ITEMS_IF_NONE_IS_MISSING]
    )
    yield f"# yaml-language-server: $schema={SCHEMA_FILE}"
    yield f"# A first spec for {_one_line(data.name)}: {read.size:,} records of {len(columns):,} columns."
    yield "# Check each guess against the survey's documentation before you publish a number."
    survey = re.sub(r"[^A-Za-z0-9_-]+", "", data.name.partition(".")[0]).lstrip("-")[:60]
    yield f"survey: {_yaml(survey or 'survey')}"
    yield "seed: 1"
    yield from _input(
        read,
        source,
        design,
        [*cells, *(each.name for each in items), *filter(None, (design.strata, design.psu))],
    )
    yield from _design(design)
    yield from _items(read, items, [each for each in guesses if each not in items])
    if items:
        yield "\nimputation:\n  steps:  # guess: put filter questions first, and what predicts each item in its cells"
        for item in items:
            pool = {"cells": cells, "collapse": cells[::-1]} if cells else {}
            yield f"    - {_yaml({'items': [item.name]} | pool)}"
    names = {name.lower() for name in columns}
    suffix = "_flag"
    while any((item.name + suffix).lower() in names for item in items):
        suffix = "_source" if suffix == "_flag" else suffix + "_"
    if suffix != "_flag":
        yield f"\noutput: {{flag_suffix: {suffix}}}  # the file has columns that end in _flag"
    yield "\n# Without `tables`, a run publishes each number's mean and each category's percentages."


def _input(read: Read, source: Mapping[str, str], design: DesignGuess, used: list[str]) -> Iterator[str]:
    yield "\ninput:"
    yield from (f"  {key}: {_yaml(value)}" for key, value in source.items())
    if design.id:
        yield f"  id: {_yaml(design.id)}  # guess: it differs in every record"
    else:
        yield "  # id: []  # no guess: without it, the results depend on the order of the rows"
    if any(each.get("encoding") == GUESSED for each in read.detected):
        yield "  encoding: windows-1252  # guess: the file is not UTF-8"
    if any(each.get("decimal", "") is None for each in read.detected):
        yield '  decimal: "."  # guess: the file does not show whether 1.234 or 1,234 is over a thousand'
    elif (
        "decimal" not in source
        and read.detected[0].get("delimiter", ",") != ","
        and "decimal" in read.detected[0]
    ):
        yield f'  decimal: "{read.detected[0]["decimal"]}"  # guess'
    words = {
        name: read.columns[name].unique().drop_null() for name in used if types.is_text(read.columns[name])
    }
    ids = [read.columns[name] for name in design.id if types.is_text(read.columns[name])]
    if "null_values" not in source and any(map(doubtful_null, (*words.values(), *ids))):
        yield f"  null_values: {_yaml(list(types.NULL_TOKENS))}  # guess: write [] if NA is a category"
    if alike := [name for name, values in words.items() if lookalikes(values)]:
        yield f"  keep_spellings: {_yaml(alike)}  # guess: some values differ only in case; `recode` would merge them"


def _design(design: DesignGuess) -> Iterator[str]:
    yield "\ndesign:"
    others = f"; or {_one_line(', '.join(design.other_weights[:5]))}" if design.other_weights else ""
    if design.weight:
        yield f"  weight: {_yaml(design.weight)}  # guess{others}"
    else:
        yield "  weight: 1  # guess: no column looks like a weight"
    yield from (
        f"  {key}: {_yaml(name)}  # guess"
        for key, name in (("strata", design.strata), ("psu", design.psu))
        if name
    )
    if design.replicates:
        yield f"  replicates: {_yaml(design.replicates)}  # guess: a wrong method changes every standard error"
    elif not design.psu:
        yield "  # psu:  # no guess: if the sample is clustered, the standard errors are too small without it"


def _items(read: Read, items: list[ItemGuess], others: list[ItemGuess]) -> Iterator[str]:
    def line(item: ItemGuess) -> str:
        keys = {"type": item.type} | {
            key: codes for key, codes in (("missing", item.missing), ("skip", item.skip)) if codes
        }
        label = read.descriptions.get(item.name, Description()).label
        return f"{_yaml(item.name)}: {_yaml(keys)}  # guess; {item.missing_share:.1%} missing" + (
            f"; {_one_line(label)}" if label else ""
        )

    yield "\n# Every null in an item is imputed. If some mean that the question was not asked, add its `universe`."
    yield "items:" if items else "# items:"
    yield from (f"  {line(item)}" for item in items)
    if others:
        yield "  # The other columns. One that becomes an item needs a step too."
        yield from (f"  # {line(item)}" for item in others)


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    is_plain = isinstance(value, str) and re.fullmatch(r"(?!(?i:null|true|false)$)[A-Za-z_/][\w./-]*", value)
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)
