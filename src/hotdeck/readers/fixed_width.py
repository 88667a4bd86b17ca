"""Fixed-width text, with one type of record or several. Positions count characters, from 1."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers import record_types
from hotdeck.readers.layouts import Field, Layout, read_layout
from hotdeck.readers.source import Blob, Request, Source
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description


@dataclass(frozen=True)
class _Lines:
    file: str
    # Bytes, if every character is one.
    text: pa.Array
    # Their places in the file, from 0.
    numbers: Integers
    lengths: Integers

    def take(self, rows: Integers) -> "_Lines":
        return _Lines(self.file, self.text.take(rows), self.numbers[rows], self.lengths[rows])

    def cut(self, field: Field) -> pa.Array:
        # Cutting bytes takes the same time wherever the field lies, and counting characters does not.
        cut = pc.binary_slice if pa.types.is_large_binary(self.text.type) else pc.utf8_slice_codeunits
        return pc.utf8_trim_whitespace(cut(self.text, field.start - 1, field.end).cast(pa.string()))


def read_fixed_width(blob: Blob, request: Request) -> Source:
    layout = read_layout(request)
    declared = request.options.encoding or layout.encoding
    content, encoding = as_utf8(blob.read(), declared, blob.name, request.encoding_remedy)
    text = pa.array(content.splitlines(), pa.large_binary()).cast(pa.large_string())
    numbers = np.flatnonzero(types.matches(text, r"\S"))
    text = text.take(numbers) if len(numbers) < len(text) else text
    lengths = pc.utf8_length(text).to_numpy()
    lines = _Lines(blob.name, text.cast(pa.large_binary()) if content.isascii() else text, numbers, lengths)
    source = Source([], [], detected={"encoding": encoding})
    if tree := record_types.tree_of(layout, request):
        _add_levels(source, tree, lines, layout, request)
    else:
        for field in _named_apart(layout.fields, layout, request):
            _add(source, field, lines, request)
    return source


def _add_levels(
    source: Source, tree: record_types.Tree, lines: _Lines, layout: Layout, request: Request
) -> None:
    """The records of one type, each with the fields of the records that it belongs to."""
    rows = record_types.rows_by_type(tree, lines.cut(tree.type_field), lines.numbers, lines.file, request)
    levels = {kind: lines.take(rows[kind]) for kind in tree.lineage}
    links, doubts = record_types.linked(
        tree,
        {kind: each.numbers for kind, each in levels.items()},
        lambda kind, field: levels[kind].cut(field),
        lines.file,
        request,
    )
    lowest = tree.lineage[0]
    source.detected |= {"record_type": lowest, "records": {kind: len(each) for kind, each in rows.items()}}
    unused = {kind: len(rows[kind]) - len(links[kind].drop_null().unique()) for kind in tree.lineage}
    source.detected["records_left_out"] = {kind: count for kind, count in unused.items() if count}
    fields = tree.fields_read()
    renamed = _named_apart([field for field, _ in fields], layout, request)
    by_type: dict[str, list[str]] = {}
    for field, (_, kind) in zip(renamed, fields, strict=True):
        _add(source, field, levels[kind], request)
        source.columns[-1] = source.columns[-1].take(links[kind])
        if kind != lowest:
            by_type.setdefault(kind, []).append(field.name)
            if doubt := next(
                filter(None, map(doubts.get, tree.lineage[: tree.lineage.index(kind) + 1])), None
            ):
                source.faults[field.name] = doubt
    # Whether a household's field is counted once for each person shows only after `where`.
    source.detected["repeated_fields"] = by_type
    source.detected["linking_keys"] = {
        parent: [own.name for own, _ in tree.keys(child, parent)] for child, parent in pairwise(tree.lineage)
    }


def _named_apart(fields: list[Field], layout: Layout, request: Request) -> list[Field]:
    """A name that is repeated, such as FILLER, gets a number from its second field on."""
    taken = {field.name.lower() for field in fields}
    firsts: dict[str, Field] = {}
    counts: dict[str, int] = {}
    renamed = []
    for field in fields:
        key, name = field.name.lower(), field.name
        if (first := firsts.setdefault(key, field)) is not field:
            if key in request.uses.mentioned:
                raise HotdeckError(
                    f"{layout.name} gives the name `{name}` to the fields that start at {first.start} and at "
                    f"{field.start}, and the spec uses that name. Rename one of them in the layout."
                )
            while name.lower() in taken:
                counts[key] = counts.get(key, 1) + 1
                name = f"{field.name}_{counts[key]}"
            taken.add(name.lower())
        renamed.append(replace(field, name=name))
    return renamed


def _add(source: Source, field: Field, lines: _Lines, request: Request) -> None:
    column, labels = types.without(lines.cut(field), request.nulls(field.name)), field.value_labels
    if field.type == "number" or (field.type is None and field.decimals is not None):
        try:
            column = _numbers(
                types.without(column, request.nulls(field.name, types.NULL_TOKENS)), field, lines
            )
        except HotdeckError:
            if field.name.lower() in request.uses.mentioned:
                raise
            source.faults[field.name] = (
                f"`{field.name}` (positions {field.start} to {field.end}) cannot be read as the number that the "
                "layout calls it, and is kept as text. Check that the layout belongs to this file"
            )
        else:
            labels = _by_number(labels, field)
    elif field.type is None:
        source.untyped.add(field.name)
    source.names.append(field.name)
    source.columns.append(column)
    source.descriptions[field.name] = Description(field.label, labels)


def _numbers(text: pa.Array, field: Field, lines: _Lines) -> pa.Array:
    if lines.lengths.size and field.start > lines.lengths.max() and field.type == "number":
        raise HotdeckError(
            f"{lines.file}: `{field.name}` starts at {field.start}, and no line is longer than "
            f"{lines.lengths.max()}. Check that the layout belongs to this file."
        )
    short = lines.numbers[types.present(text) & (lines.lengths < field.end)]
    if short.size and field.decimals:
        raise HotdeckError(
            f"{lines.file}, line {short[0] + 1}: it ends within `{field.name}`, so the implied decimals cannot be "
            "placed. Copy the file again, or correct the layout."
        )
    is_integer = types.matches(text, r"^-?\d+$") | ~types.present(text)
    if is_integer.all() and not field.decimals:
        # A long id would lose digits as a double.
        return (
            text
            if types.matches(text, r"[1-9]\d{18}").any()
            else pc.replace_substring_regex(text, r"^(-?)0+(\d)", r"\1\2").cast(pa.int64())
        )
    values = types.parsed_numbers(text)
    if (bad := np.flatnonzero(types.present(text) & np.isnan(values))).size:
        raise HotdeckError(
            f"{lines.file}, line {lines.numbers[bad[0]] + 1}: `{field.name}` (positions {field.start} to {field.end}) "
            f"holds {text[bad[0]].as_py()!r}, which is not a number. Check the layout, or give the field `type: text`."
        )
    # A point that is written wins over the implied one.
    return types.from_floats(
        np.where(types.matches(text, r"\."), values, values / 10 ** (field.decimals or 0))
    )


def _by_number(labels: dict[str, str], field: Field) -> dict[str, str]:
    values = types.parsed_numbers(pa.array(list(labels), pa.string())).tolist()
    return {
        types.label(value if "." in code else value / 10 ** (field.decimals or 0)): label
        for value, (code, label) in zip(values, labels.items(), strict=True)
    }
