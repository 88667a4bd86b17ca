"""One R vector as a column, with the meaning that its class and its attributes give it."""

import codecs
import re
import unicodedata
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import CharFlags, RObject, RObjectType

from hotdeck.decoding import GUESSED, as_utf8
from hotdeck.errors import HotdeckError
from hotdeck.readers.r_objects import attributes, numbers, ordinary
from hotdeck.readers.source import Request
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# From the year 1 to the year 9999, in seconds since 1970.
_EARLIEST, _LATEST = -62_135_596_800, 253_402_300_799
# The numbers of these classes mean nothing without their attributes.
_OPAQUE = {"Period", "Interval", "POSIXlt", "vctrs_rcrd", "bit"}
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.RAW)


class Texts:
    """R marks each string as UTF-8 or Latin-1, or leaves it in the encoding of the session that saved it."""

    def __init__(self, native: str | None, request: Request) -> None:
        self.remedy = f"Name its encoding in `{request.key}.encoding`, such as `windows-1250`"
        self.encoding = request.options.encoding
        self.is_guessed = False
        # Counted rather than raised, since the spec may not use their column.
        self.failures = 0
        # A session in the C locale or in UTF-8 saves whatever bytes it was given.
        with suppress(LookupError):
            if not self.encoding and native and codecs.lookup(native).name not in ("ascii", "utf-8"):
                self.encoding = native

    def of(self, node: RObject | None) -> list[str | None]:
        if node is None or node.info.type is not RObjectType.STR:
            return []
        distinct = {id(each): each for each in node.value}
        decoded = {key: self._decoded(each) for key, each in distinct.items()}
        return [decoded[id(each)] for each in node.value]

    def first(self, node: RObject | None) -> str | None:
        return next(iter(self.of(node)), None)

    def _decoded(self, string: RObject) -> str | None:
        content: bytes | None = string.value
        if content is None or content.isascii():
            return None if content is None else content.decode()
        marked = {CharFlags.UTF8: "utf-8", CharFlags.LATIN1: "windows-1252"}
        declared = next((name for flag, name in marked.items() if string.info.gp & flag), self.encoding)
        try:
            text, encoding = as_utf8(content, declared, "", "")
        except HotdeckError:
            self.failures += 1
            return content.decode(errors="backslashreplace")
        self.is_guessed |= encoding == GUESSED
        return text.decode()


@dataclass
class Column:
    values: pa.Array
    description: Description = field(default_factory=Description)
    specials: pa.Array | None = None
    # Each completes a sentence that begins with the column's name.
    fault: str | None = None
    warning: str | None = None


def column_from(node: RObject, size: int, texts: Texts) -> Column:
    """`size` is the number of rows, which a column that cannot be read takes."""
    failures, about = texts.failures, attributes(node)
    classes = texts.of(about.get("class"))
    values = None if _OPAQUE.intersection(classes) else _stored(node, texts)
    if values is None:
        kind = (
            classes[0] if classes else {"VEC": "list", "CPLX": "complex"}.get(node.info.type.name, "unknown")
        )
        fault = (
            f"has the R class {kind}, which is not read, so it is left empty. In R, make it numbers or text"
        )
        return Column(pa.nulls(size, pa.string()), fault=fault)
    column = Column(values, specials=_tags(node))
    if "factor" in classes:
        column.values = _factor(values, texts.of(about.get("levels")), "ordered" in classes)
    elif "integer64" in classes:
        whole = node.value.view(np.int64)
        column = Column(pa.array(whole, mask=whole == np.iinfo(np.int64).min))
    elif types.is_numeric(values):
        _read_as_time(column, classes, about, texts)
    if texts.failures > failures:
        column.fault = f"has text in an unknown encoding. {texts.remedy}"
    # haven and Hmisc use `label`. `labels` is haven's, and `value.labels` is that of foreign::read.spss.
    labels = None if "factor" in classes else about.get("labels") or about.get("value.labels")
    ranges = _declared_missing(about, texts)
    column.description = Description(
        texts.first(about.get("label")) or None, value_labels(labels, texts), ranges
    )
    if ranges and (types.is_text(values) or types.is_numeric(values)):
        is_declared = np.any(
            [types.trues(pc.and_(pc.greater_equal(values, a), pc.less_equal(values, b))) for a, b in ranges],
            0,
        )
        declared = types.nulled(types.narrowed(values).cast(pa.string()), ~is_declared)
        column.specials = declared if column.specials is None else pc.coalesce(column.specials, declared)
    return column


def value_labels(node: RObject | None, texts: Texts) -> dict[str, str]:
    if node is None or (codes := _stored(node, texts)) is None:
        return {}
    tags, names = _tags(node), texts.of(attributes(node).get("names"))
    shown = [
        tags[number].as_py() if code is None and tags is not None else code
        for number, code in enumerate(codes.to_pylist())
    ]
    return {
        types.label(code): name for code, name in zip(shown, names, strict=False) if name and code is not None
    }


def _stored(node: RObject, texts: Texts) -> pa.Array | None:
    """The values without their class, or None if Arrow has no type for them."""
    if node.info.type is RObjectType.STR:
        return pa.array(texts.of(node), pa.string())
    if node.info.type in _NUMBERS:
        values = numbers(node)
        return pa.array(values.data, mask=np.ma.getmaskarray(values))
    if node.info.type is not RObjectType.VEC:
        return None
    cells = []
    for each in map(ordinary, node.value):
        cell = None if each.info.object else _stored(each, texts)
        if cell is None and each.info.type is not RObjectType.NILVALUE:
            return None
        cells.append(None if cell is None else cell.to_pylist())
    try:
        return pa.array(cells)
    except pa.ArrowException:
        return None


def _tags(node: RObject) -> pa.Array | None:
    """haven keeps the letter of a tagged missing value in the fifth byte of the NA."""
    if node.info.type is not RObjectType.REAL:
        return None
    letters = (node.value.view(np.uint64) >> 32).astype(np.uint8)
    is_tagged = np.isnan(node.value) & (letters > 32) & (letters < 127)
    if not is_tagged.any():
        return None
    return pa.array([f".{chr(byte).lower()}" for byte in range(127)]).take(pa.array(letters, mask=~is_tagged))


def _factor(codes: pa.Array, levels: list[str | None], is_ordered: bool) -> pa.Array:
    """R's tables and base levels follow the levels of any factor, so levels that somebody chose are an order."""
    distinct = pa.array(levels, pa.string()).drop_null().unique()
    places = pc.index_in(pa.array(levels, pa.string()), distinct).take(pc.subtract(codes.cast(pa.int64()), 1))
    return pa.DictionaryArray.from_arrays(places, distinct, ordered=is_ordered or not _are_default(distinct))


def _are_default(levels: pa.Array) -> bool:
    """Whether R has merely put text in the alphabet's order, in one locale or another."""
    words = levels.to_pylist()
    if np.all(np.diff(types.parsed_numbers(levels)) > 0):
        return False
    keys = (str, str.casefold, _letters_and_digits, lambda word: re.sub(r"[\W_]", " ", word.casefold()))
    return any(words == sorted(words, key=key) for key in keys)


def _letters_and_digits(word: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFD", word.casefold()))


def _read_as_time(column: Column, classes: list[str | None], about: dict[str, RObject], texts: Texts) -> None:
    if "Date" in classes:
        unit, kind = _SECONDS["days"], pa.date32()
    elif "POSIXct" in classes:
        zone = texts.first(about.get("tzone"))
        if zone not in zoneinfo.available_timezones():
            zone = "UTC"
            column.warning = (
                "names no known time zone, so its hours are UTC's: in R, set its `tzone` attribute"
            )
        unit, kind = 1, pa.timestamp("us", zone)
    elif "difftime" in classes:
        unit, kind = _SECONDS[texts.first(about.get("units")) or "secs"], pa.duration("us")
    elif "ITime" in classes or "Duration" in classes:
        unit, kind = 1, pa.duration("us")
    else:
        return
    seconds = types.floats(column.values) * unit
    is_beyond = (seconds < _EARLIEST) | (seconds > _LATEST)
    if is_beyond.any():
        column.fault = "has a time that is infinite or beyond the years 1 to 9999. In R, set it to NA"
    is_absent = is_beyond | np.isnan(seconds)
    seconds = np.where(is_absent, 0, seconds)
    if kind == pa.date32():
        column.values = pa.array((seconds // unit).astype(np.int32), kind, mask=is_absent)
    else:
        whole = np.floor(seconds)
        ticks = whole.astype(np.int64) * 10**6 + np.rint((seconds - whole) * 1e6).astype(np.int64)
        column.values = pa.array(ticks, kind, mask=is_absent)


def _declared_missing(about: dict[str, RObject], texts: Texts) -> tuple[tuple[object, object], ...]:
    """SPSS's missing values, as haven keeps them."""
    values, limits = (
        _stored(about[key], texts) if key in about else None for key in ("na_values", "na_range")
    )
    ranges = [] if values is None else [(each, each) for each in values.drop_null().to_pylist()]
    if limits is not None:
        low, high = limits.to_pylist()
        ranges.append((low, high))
    return tuple(ranges)
