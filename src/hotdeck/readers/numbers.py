"""Turning text into numbers, where nothing is lost and only one reading is possible.

`1,5` shows a decimal comma and `1,234.5` a decimal point, while `1,234` and `1.234` show nothing. A column that
shows nothing follows the spec's `decimal`, or else the other columns that the spec uses. If those do not agree,
the run stops.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError
from hotdeck.readers import number_forms as forms
from hotdeck.readers.source import Request, Source, Uses
from hotdeck.records import column_types as types
from hotdeck.threads import in_threads

_SPACES = r"[ '\x{2019}\x{a0}\x{202f}\x{2009}]"
_MINUS = "\u2212"
_SAMPLE = 1000
_WORTH_THREADS = 20_000


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|({_SPACES}\d{{3}})+)"
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"^[-+{_MINUS}]?((\d+|{grouped}{lakhs})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class _Reading:
    column: pa.Array
    # The decimal mark that the column shows, if it does.
    shows: str | None = None
    # Where the column is still text that may become numbers: the same without its words for null.
    waiting: pa.Array | None = None


def convert_numbers(source: Source, request: Request, name_of_file: str) -> None:
    """In place, so that each column's text is freed as soon as it is converted."""
    uses, readings = request.uses, {}

    def read(number: int) -> None:
        name, column = source.names[number], types.plain(source.columns[number])
        if types.is_text(column) and (name in source.untyped or name.lower() in uses.amounts):
            readings[number] = _first_reading(column, name.lower(), request, name in source.pointed)
            column = readings[number].column
        source.columns[number] = column

    is_large = len(source.columns[0]) > _WORTH_THREADS
    list(in_threads(read, range(len(source.names))) if is_large else map(read, range(len(source.names))))
    is_point_usual = source.detected.get("delimiter", ",") == ","
    # A column that the spec does not use may hold codes such as 47.11, or lists such as 1,2.
    shown = {
        reading.shows
        for number, reading in readings.items()
        if reading.shows
        and _is_used(source.names[number], uses)
        and source.names[number] not in source.pointed
    }
    mark = request.options.decimal or (min(shown) if len(shown) == 1 else None)
    if mark and source.untyped:
        source.detected["decimal"] = mark
    for number, reading in sorted(readings.items()):
        if reading.waiting is not None:
            name = source.names[number]
            has_comma = types.matches(reading.waiting, ",").any()
            column_mark = (
                ("." if name in source.pointed else request.options.decimal)
                or reading.shows
                or mark
                or ("." if is_point_usual and not has_comma and "," not in shown else None)
            )
            if column_mark is None and uses.is_exploring:
                column_mark, source.detected["decimal"] = ".", None
            source.columns[number] = _second_reading(reading, column_mark, name, request, name_of_file)


def _is_used(name: str, uses: Uses) -> bool:
    return uses.is_exploring or name.lower() in uses.mentioned


def _is_code(name: str, uses: Uses) -> bool:
    return name.lower() not in uses.amounts and (name.lower() in uses.categories or name.lower() in uses.keys)


def _first_reading(text: pa.Array, name: str, request: Request, is_pointed: bool) -> _Reading:
    uses, nulls = request.uses, request.nulls(name)
    bare = text = types.without(text, nulls) if request.options.null_values else text
    if (seen_forms := forms.forms_of(text)) & forms.OTHER:
        text = types.without(pc.utf8_trim_whitespace(text), nulls)
        # Among numbers, `NA` can only be a null. Among words it may be Namibia.
        bare = types.without(text, request.nulls(name, types.NULL_TOKENS))
        seen_forms = forms.forms_of(bare)
    if not seen_forms & forms.OTHER:
        is_code = _is_code(name, uses)
        shows = "." if seen_forms & (forms.WHOLE | forms.DECIMAL) and not is_code else None
        is_doubtful = seen_forms & forms.THREE_DECIMALS and not shows and not seen_forms & forms.IDENTIFIER
        if is_doubtful or (
            shows and request.options.decimal == "," and _is_used(name, uses) and not is_pointed
        ):
            return _Reading(text, None, bare)
        return _Reading(_plain_numbers(bare, seen_forms, name, uses), shows)
    is_used = _is_used(name, uses)
    values = (bare if is_used else bare.slice(0, _SAMPLE)).drop_null()
    if (
        name not in uses.amounts
        and not types.matches(values.slice(0, 1), r"^[^\pL]*\d[^\pL]*([eE].\d*)?$").all()
    ):
        return _Reading(text)
    distinct = values.unique()
    point, comma = (types.matches(distinct, pattern) for pattern in _PATTERNS.values())
    if name not in uses.amounts and not (point | comma).all():
        return _Reading(text)
    marks = [mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()]
    if len(marks) == 2:
        return _Reading(bare)
    if not marks and not types.matches(distinct.filter(point), "[.,]").any():
        return _Reading(_rewritten(bare, ".", name, uses) if is_used else text)
    shows = marks[0] if marks and not _is_code(name, uses) else None
    return _Reading(text, shows, bare if is_used else None)


def _second_reading(
    reading: _Reading, mark: str | None, name: str, request: Request, source: str
) -> pa.Array:
    text, uses, key = reading.waiting, request.uses, name.lower()
    assert text is not None
    if _is_code(key, uses):
        # A category such as 10.110 is not ten thousand, and one such as 1,10 is not 1,1.
        if key in uses.categories and mark != "." and types.matches(text, r"\.").any():
            return reading.column
        for each in dict.fromkeys([mark or ".", ".", ","]):
            if not types.is_text(converted := _rewritten(text, each, key, uses)):
                return converted
        return reading.column
    if mark and (mark == "." or _is_used(key, uses)):
        words = text.unique().drop_null()
        fits_mark, fits_other = (
            types.matches(words, _PATTERNS[each]) for each in (mark, ".,".replace(mark, ""))
        )
        if np.any(misfits := fits_other & ~fits_mark):
            raise HotdeckError(
                f"{source}: `{name}` holds {words.filter(misfits)[0].as_py()!r}, and the decimal mark is "
                f"{mark!r}. Correct the value, or `{request.key}.decimal`."
            )
        return _rewritten(text, mark, key, uses)
    if key not in uses.mentioned:
        return reading.column
    example = text.filter(types.matches(text, r"\d[.,]\d{3}$"))[0].as_py()
    raise HotdeckError(
        f"{source}: `{name}` holds {example!r}, which may have three decimals or a thousands separator, and the "
        f'other columns do not settle which. Set `{request.key}.decimal` to "." or ",", whichever is the decimal mark.'
    )


def _rewritten(text: pa.Array, mark: str, name: str, uses: Uses) -> pa.Array:
    """Any word, such as a number item's missing code, stays as it is."""
    seen_forms = forms.forms_of(text)
    if mark == "," or seen_forms & forms.OTHER:
        distinct = text.dictionary_encode()
        words, separators = distinct.dictionary, f"{_SPACES}|[{',' if mark == '.' else '.'}]"
        numbers = pc.replace_substring(pc.replace_substring_regex(words, separators, ""), mark, ".")
        numbers = pc.replace_substring(numbers, _MINUS, "-")
        text = pc.if_else(types.matches(words, _PATTERNS[mark]), numbers, words).take(distinct.indices)
        seen_forms = forms.forms_of(text)
    return _plain_numbers(text, seen_forms, name, uses)


def _plain_numbers(text: pa.Array, seen_forms: int, name: str, uses: Uses) -> pa.Array:
    """Codes become numbers only if they are whole, since 1.1 and 1.10 may be two industries."""
    if seen_forms & (forms.OTHER | forms.IDENTIFIER):
        return text
    if not seen_forms & ~(forms.INTEGER | forms.LONG):
        return text.cast(pa.int64())
    if seen_forms & forms.LONG or (
        seen_forms & forms.UNUSUAL and (_is_code(name, uses) or not _is_used(name, uses))
    ):
        return text
    numbers = types.narrowed(text.cast(pa.float64()))
    if _is_code(name, uses) and (seen_forms & forms.DECIMAL or not pa.types.is_integer(numbers.type)):
        return text
    if seen_forms & forms.RAGGED and name not in uses.amounts and _merges_codes(text, numbers):
        return text
    return numbers


def _merges_codes(text: pa.Array, numbers: pa.Array) -> bool:
    has_fraction = types.floats(numbers) % 1 > 0
    return len(text.filter(has_fraction).unique()) > len(numbers.filter(has_fraction).unique())
