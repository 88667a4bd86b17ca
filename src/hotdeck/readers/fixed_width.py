"""Fixed-width text. Positions count characters, from 1."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers.layouts import read_layout
from hotdeck.readers.source import Blob, Request, Source
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.spec.input_keys import LayoutField


def read_fixed_width(blob: Blob, request: Request) -> Source:
    layout = read_layout(request)
    declared = request.options.encoding or layout.encoding
    content, encoding = as_utf8(blob.read(), declared, blob.name, request.encoding_remedy)
    lines = pa.array(content.splitlines(), pa.large_binary()).cast(pa.large_string())
    numbers = np.flatnonzero(types.matches(lines, r"\S"))
    lines = lines.take(numbers) if len(numbers) < len(lines) else lines
    lengths = pc.utf8_length(lines).to_numpy()
    source = Source([each.name for each in layout.fields], [], detected={"encoding": encoding})
    # Cutting bytes takes the same time wherever the field lies, and counting characters does not.
    cut, lines = (
        (pc.binary_slice, lines.cast(pa.large_binary()))
        if content.isascii()
        else (pc.utf8_slice_codeunits, lines)
    )
    for field in layout.fields:
        assert field.end is not None
        if lengths.size and field.start > lengths.max() and field.type == "number":
            raise HotdeckError(
                f"{blob.name}: `{field.name}` starts at {field.start}, and no line is longer than {lengths.max()}. "
                "Check that the layout belongs to this file."
            )
        text = pc.utf8_trim_whitespace(cut(lines, field.start - 1, field.end).cast(pa.string()))
        column = types.without(text, request.nulls(field.name))
        labels = layout.value_labels.get(field.name, {})
        if field.type == "number" or (field.type is None and field.decimals is not None):
            column = types.without(column, request.nulls(field.name, types.NULL_TOKENS))
            short = numbers[types.present(column) & (lengths < field.end)]
            column = _numbers(column, field, blob.name, numbers, short)
            labels = _by_number(labels, field)
        elif field.type is None:
            source.untyped.add(field.name)
        source.columns.append(column)
        source.descriptions[field.name] = Description(field.label, labels)
    return source


def _numbers(text: pa.Array, field: LayoutField, source: str, lines: Integers, short: Integers) -> pa.Array:
    if short.size and field.decimals:
        raise HotdeckError(
            f"{source}, line {short[0] + 1}: it ends within `{field.name}`, so the implied decimals cannot be placed. "
            "Copy the file again, or correct the layout."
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
            f"{source}, line {lines[bad[0]] + 1}: `{field.name}` (positions {field.start} to {field.end}) holds "
            f"{text[bad[0]].as_py()!r}, which is not a number. Check the layout, or give the field `type: text`."
        )
    # A point that is written wins over the implied one.
    return types.from_floats(
        np.where(types.matches(text, r"\."), values, values / 10 ** (field.decimals or 0))
    )


def _by_number(labels: dict[str, str], field: LayoutField) -> dict[str, str]:
    values = types.parsed_numbers(pa.array(list(labels), pa.string())).tolist()
    return {
        types.label(value if "." in code else value / 10 ** (field.decimals or 0)): label
        for value, (code, label) in zip(values, labels.items(), strict=True)
    }
