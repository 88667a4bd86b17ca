"""Where the fields of a fixed-width file lie: from the spec, a CSV file, or an IPUMS DDI codebook."""

import codecs
from dataclasses import dataclass, field
from xml.etree import ElementTree

from pydantic import ValidationError

from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers.delimited import read_delimited
from hotdeck.readers.source import Blob, Request, Uses, check_width
from hotdeck.spec.input_keys import File, LayoutField


@dataclass(frozen=True)
class Layout:
    # Each has its `end`.
    fields: list[LayoutField]
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    encoding: str | None = None


def read_layout(request: Request) -> Layout:
    given = request.options.layout
    if given is None:
        raise HotdeckError(
            f"{request.key}.layout: a fixed-width file needs it. Give the DDI file, a CSV file or a list of fields."
        )
    if not isinstance(given, str):
        return Layout(_checked([each.model_dump() for each in given], f"{request.key}.layout"))
    blob = Blob(given, request.folder / given)
    return _from_codebook(blob) if given.lower().endswith(".xml") else _from_table(blob)


def _from_table(blob: Blob) -> Layout:
    source = read_delimited(blob, Request(File(), Uses(frozenset(LayoutField.model_fields))))
    names = [name.lower() for name in source.names]
    rows = [
        {name: cell.strip() for name, cell in zip(names, cells, strict=True) if cell and cell.strip()}
        for cells in zip(*(column.to_pylist() for column in source.columns), strict=True)
    ]
    return Layout(_checked(list(map(dict, rows)), blob.name))


def _from_codebook(blob: Blob) -> Layout:
    remedy = "Download the extract's DDI codebook again."
    text = as_utf8(blob.read(), None, blob.name, remedy)[0].decode()
    if "<!ENTITY" in text:
        raise HotdeckError(f"{blob.name} defines XML entities, which a codebook does not. {remedy}")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise HotdeckError(f"{blob.name} is not whole XML ({error}). {remedy}") from None

    def attribute(element: ElementTree.Element, path: str, name: str) -> str | None:
        child = element.find(path)
        return None if child is None else child.get(name)

    if attribute(root, ".//{*}fileStrc", "type") == "hierarchical":
        raise HotdeckError(f"{blob.name} describes a hierarchical file. Ask IPUMS for a rectangular extract.")
    rows: list[dict[str, object]] = []
    labels = {}
    for variable in root.iterfind(".//{*}var"):
        is_text = attribute(variable, "{*}varFormat", "type") == "character"
        name = variable.get("name") or variable.get("ID") or ""
        rows.append(
            {
                "name": name,
                "start": attribute(variable, "{*}location", "StartPos"),
                "end": attribute(variable, "{*}location", "EndPos"),
                "width": attribute(variable, "{*}location", "width"),
                "decimals": None if is_text else variable.get("dcml"),
                "type": "text" if is_text else "number",
                "label": " ".join(variable.findtext("{*}labl", "").split()) or None,
            }
        )
        labels[name.strip()] = {
            each.findtext("{*}catValu", "").strip(): each.findtext("{*}labl", "").strip()
            for each in variable.iterfind("{*}catgry")
        }
    return Layout(_checked(rows, blob.name), labels, _known(attribute(root, ".//{*}fileType", "charset")))


def _known(encoding: str | None) -> str | None:
    try:
        return codecs.lookup(encoding).name if encoding else None
    except LookupError:
        return None


def _checked(rows: list[dict[str, object]], source: str) -> list[LayoutField]:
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
        fields.append(each.model_copy(update={"end": min(ends)}))
    return fields
