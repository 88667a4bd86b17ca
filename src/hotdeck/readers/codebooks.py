"""An IPUMS DDI codebook: the fields of an extract, their labels and its record types."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from hotdeck.decoding import as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers.source import Blob

_CODE = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?"
_TO = r" ?(?:-|\u2013|to|through) ?"
# One code, a range or a list, before an equals sign.
_CODES = re.compile(rf"(?<!\S)({_CODE}(?:{_TO}{_CODE}|(?:(?:,|,? or|,? and) {_CODE})*))\+? *= *")
_TOP_CODE = re.compile(rf"^\W*((?:top|bottom)[ -]?code)d?(?: at| is|:| =) *\$?({_CODE})\.?$", re.IGNORECASE)
# A longer range describes ordinary answers, as in `01-98 = Hours`.
_LONGEST_RANGE = 10


@dataclass(frozen=True)
class Codebook:
    # With the keys of a `LayoutField`, not yet checked.
    fields: list[dict[str, object]]
    # For each field, by the code as the data file writes it.
    value_labels: list[dict[str, str]]
    encoding: str | None
    # In a hierarchical extract: the field that gives the record type, and the type that belongs to no other.
    type_field: str | None
    highest_type: str | None


def read_codebook(blob: Blob) -> Codebook:
    root = _root(blob)
    is_hierarchical = _attribute(root, ".//{*}fileStrc", "type") == "hierarchical"
    fields: list[dict[str, object]] = []
    labels = []
    for variable in root.iterfind(".//{*}var"):
        is_text = _attribute(variable, "{*}varFormat", "type") == "character"
        start, end, width = (
            _attribute(variable, "{*}location", key) for key in ("StartPos", "EndPos", "width")
        )
        decimals = None if is_text else variable.get("dcml")
        fields.append(
            {
                "name": variable.get("name") or variable.get("ID") or "",
                "start": start,
                "end": end,
                "width": width,
                "decimals": decimals,
                "type": "text" if is_text else "number",
                "label": " ".join(variable.findtext("{*}labl", "").split()) or None,
                "record_type": (variable.get("rectype") or None) if is_hierarchical else None,
            }
        )
        listed = {
            each.findtext("{*}catValu", "").strip(): each.findtext("{*}labl", "").strip()
            for each in variable.iterfind("{*}catgry")
        }
        prose = "\n".join(text for each in variable.iterfind("{*}codInstr") for text in each.itertext())
        size = _count(width) or _count(end) - _count(start) + 1
        in_prose = codes_in_prose(prose, size - _count(decimals) if _count(decimals) else None)
        labels.append({code: label for code, label in in_prose.items() if code not in listed} | listed)
    groups = root.findall(".//{*}fileStrc/{*}recGrp") if is_hierarchical else []
    if is_hierarchical and not any(each["record_type"] for each in fields):
        raise HotdeckError(
            f"{blob.name} describes a hierarchical file, and gives no variable a record type. Download the "
            "extract's DDI codebook again."
        )
    unlinked = [each.get("rectype") for each in groups if not each.get("keyvar")]
    return Codebook(
        fields,
        labels,
        _known(_attribute(root, ".//{*}fileType", "charset")),
        next((each.get("recidvar") for each in groups), None),
        # The highest type is the one that needs no key to link it to another.
        unlinked[0] if len(unlinked) == 1 else None,
    )


def codes_in_prose(prose: str, whole_digits: int | None = None) -> dict[str, str]:
    """The labels in coding instructions such as `999 = NIU (Not in universe)`.

    Where decimals are implied, `whole_digits` is the number of digits before them. IPUMS writes such a code as
    the file does (99999), with its point (999.99), or without its decimals (996 for 996.00).
    """
    labels = {}
    # IPUMS joins the heading `Codes` to the first line.
    for line in re.sub(r"^\s*Codes", "", prose).splitlines():
        if top_code := _TOP_CODE.match(line.strip()):
            amount = top_code[2].replace(",", "")
            labels[f"{amount}." if whole_digits and "." not in amount else amount] = top_code[1].capitalize()
        parts = _CODES.split(line)
        for codes, words in zip(parts[1::2], parts[2::2], strict=True):
            label = words.strip(" \t;,")
            # `1990 = $140,000` is a line of a table of top codes by year.
            if re.search(r"[^\W\d]", label) and not re.match(r"-?\$?\d+,\d{3}", label):
                for code in _each_code(codes):
                    labels[f"{code}." if code.isdigit() and len(code) == whole_digits else code] = label
    return labels


def _each_code(codes: str) -> Iterator[str]:
    if ends := re.fullmatch(f"({_CODE}){_TO}({_CODE})", codes):
        first, last = (each.replace(",", "") for each in ends.groups())
        if "." not in first + last and int(last) - int(first) < _LONGEST_RANGE:
            yield from (str(code).zfill(len(first)) for code in range(int(first), int(last) + 1))
    else:
        yield from (code.replace(",", "") for code in re.findall(_CODE, codes))


def _root(blob: Blob) -> ElementTree.Element:
    remedy = "Download the extract's DDI codebook again."
    text = as_utf8(blob.read(), None, blob.name, remedy)[0].decode()
    if "<!ENTITY" in text:
        raise HotdeckError(f"{blob.name} defines XML entities, which a codebook does not. {remedy}")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise HotdeckError(f"{blob.name} is not whole XML ({error}). {remedy}") from None


def _attribute(element: ElementTree.Element, path: str, name: str) -> str | None:
    child = element.find(path)
    return None if child is None else child.get(name)


def _count(text: str | None) -> int:
    return int(text) if text and text.isdecimal() else 0


def _known(encoding: str | None) -> str | None:
    try:
        return codecs.lookup(encoding).name if encoding else None
    except LookupError:
        return None
