"""Where the fields of a fixed-width file lie: from the spec, a CSV file, or an IPUMS DDI codebook."""

import re
from dataclasses import dataclass, field, replace

from pydantic import ValidationError

from hotdeck.errors import HotdeckError
from hotdeck.readers.codebooks import read_codebook
from hotdeck.readers.delimited import read_delimited
from hotdeck.readers.source import Blob, Request, Uses, check_width
from hotdeck.spec.input_keys import File, LayoutField


@dataclass(frozen=True)
class Field:
    name: str
    start: int
    end: int
    decimals: int | None
    type: str | None
    label: str | None
    # None are given if every record has the field.
    record_types: tuple[str, ...]
    # By the code as the file writes it.
    value_labels: dict[str, str] = field(default_factory=dict)

    def is_in(self, record_type: str) -> bool:
        return not self.record_types or record_type in self.record_types


@dataclass(frozen=True)
class Layout:
    # Its file or its key, for messages.
    name: str
    fields: list[Field]
    encoding: str | None = None
    # What a codebook says of a hierarchical file.
    type_field: str | None = None
    highest_type: str | None = None


def read_layout(request: Request) -> Layout:
    given = request.options.layout
    if given is None:
        raise HotdeckError(
            f"{request.key}.layout: a fixed-width file needs it. Give the DDI file, a CSV file or a list of fields."
        )
    if not isinstance(given, str):
        key = f"{request.key}.layout"
        return Layout(key, _checked([each.model_dump() for each in given], key))
    blob = Blob(given, request.folder / given)
    return _from_codebook(blob) if given.lower().endswith(".xml") else _from_table(blob)


def _from_table(blob: Blob) -> Layout:
    source = read_delimited(blob, Request(File(), Uses(frozenset(LayoutField.model_fields))))
    names = [name.lower() for name in source.names]
    rows = [
        {name: cell.strip() for name, cell in zip(names, cells, strict=True) if cell and cell.strip()}
        for cells in zip(*(column.to_pylist() for column in source.columns), strict=True)
    ]
    return Layout(blob.name, _checked(list(map(dict, rows)), blob.name))


def _from_codebook(blob: Blob) -> Layout:
    book = read_codebook(blob)
    fields = [
        replace(each, value_labels=labels)
        for each, labels in zip(_checked(book.fields, blob.name), book.value_labels, strict=True)
    ]
    return Layout(blob.name, fields, book.encoding, book.type_field, book.highest_type)


def type_code(written: str) -> str:
    """A record type as it is compared. YAML and spreadsheets drop the zero of 01."""
    return re.sub(r"^0+(?=\d)", "", written.strip()).upper()


def _checked(rows: list[dict[str, object]], source: str) -> list[Field]:
    if not rows:
        raise HotdeckError(
            f"{source} describes no field. Give each a `name`, a `start`, and an `end` or a `width`."
        )
    check_width(len(rows), source)
    fields = []
    for number, row in enumerate(rows, start=1):
        place = f"{source}, field {number}"
        try:
            each = LayoutField.model_validate(row)
        except ValidationError as error:
            fault = error.errors()[0]
            raise HotdeckError(
                f"{place}, `{fault['loc'][0]}`: {fault['msg'].lower()}. A field has the keys "
                f"{', '.join(LayoutField.model_fields)}, and positions count from 1."
            ) from None
        ends = {end for end in (each.end, each.width and each.start + each.width - 1) if end}
        if len(ends) != 1 or min(ends) < each.start:
            raise HotdeckError(
                f"{place} ({each.name}): give its `width`, or its `end`, which is its last position. Both must agree."
            )
        if each.decimals and each.type == "text":
            raise HotdeckError(f"{place} ({each.name}): text has no `decimals`. Remove one of the two.")
        record_types = tuple(map(type_code, re.findall(r"[^\s,;]+", each.record_type or "")))
        fields.append(
            Field(each.name, each.start, min(ends), each.decimals, each.type, each.label, record_types)
        )
    return fields
