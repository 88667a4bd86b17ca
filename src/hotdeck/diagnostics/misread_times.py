"""Dates and durations of which SQL gives something other than what people mean."""

import datetime as dt
import re
from collections.abc import Iterator

import pyarrow as pa

from hotdeck.diagnostics.expression_parts import Parts
from hotdeck.errors import counted
from hotdeck.spec.nodes import function_of, is_ordering, operands_of, text_of, texts_of
from hotdeck.spec.syntax import Node, arguments, nodes_of, sql_of

_DAY = 86_400
# From the longest. A span's months have no one length.
_SECONDS = {"year": 0, "month": 0, "day": _DAY, "hour": 3600, "minute": 60, "second": 1}
_DATE = r"(?:19|20)\d\d-\d\d-\d\d"
_COUNT_BOUNDARIES = ("date_diff", "datediff")
_UP_TO = ("COMPARE_LESSTHANOREQUALTO", "COMPARE_GREATERTHANOREQUALTO", "COMPARE_EQUAL", "COMPARE_BETWEEN")


def unquoted_dates(parts: Parts) -> Iterator[str]:
    for date in re.findall(rf"\b{_DATE}\b", re.sub(r"'[^']*'|\"[^\"]*\"", "", parts.written))[:1]:
        yield (
            f"`{parts.shown}` has {date} without quotes, which is a subtraction: write '{date}', and list a column of "
            "numbers such as 20200125 under `input.dates`"
        )


def misread_times(parts: Parts) -> Iterator[str]:
    yield from _parts_of_spans(parts)
    for node in parts.nodes:
        for check in (_number_without_unit, _past_midnight, _last_day, _boundaries, _century):
            yield from check(parts, node)


def _parts_of_spans(parts: Parts) -> Iterator[str]:
    """The longest unit that an expression takes from a span should count all that there is."""
    units: dict[str, set[str]] = {}
    for node in parts.nodes:
        function, given = function_of(node), arguments(node)
        if function in ("date_part", "datepart") and given:
            function, given = _unit_of(given[0]), given[1:]
        if function in _SECONDS and len(given) == 1 and not _may_be_of_the_clock(parts, given[0]):
            units.setdefault(sql_of(given[0]), set()).add(function)
    for span, taken in units.items():
        unit = next(unit for unit in _SECONDS if unit in taken)
        differs = f"{unit}({span}) <> trunc(epoch({span}) / {_SECONDS[unit]})"
        if _SECONDS[unit] and parts.count(f"typeof({span}) = 'INTERVAL' and {differs}"):
            yield (
                f"`{parts.shown}` takes `{unit}` of a duration, which gives only one of its parts, as 15 is of "
                f"1:15:00. For its whole length in {unit}s, write epoch(...) / {_SECONDS[unit]}"
            )


def _may_be_of_the_clock(parts: Parts, span: Node) -> bool:
    """Whether it comes from one column of dates, or of written times such as 13:30."""
    columns = {each["column_names"][0]: each for each in nodes_of(span) if "column_names" in each}
    return len(columns) == 1 and function_of(span) != "-" and all(map(parts.has_scale, columns.values()))


def _number_without_unit(parts: Parts, node: Node) -> Iterator[str]:
    operands = operands_of(node) if is_ordering(node) else []
    numbers = [text for text in texts_of(operands) if re.fullmatch(r"[1-9]\d*", text)]
    if numbers and any(pa.types.is_duration(parts.type_of(each)) for each in operands):
        yield (
            f"`{parts.shown}` compares a duration with '{numbers[0]}', which means {numbers[0]} seconds: give the "
            f"unit, as in '{numbers[0]} days'"
        )


def _past_midnight(parts: Parts, node: Node) -> Iterator[str]:
    """A few ends that lie over 12 hours before their starts, among times of the clock."""
    function, given = function_of(node), arguments(node)
    is_difference = (function, len(given)) in (("-", 2), *((each, 3) for each in _COUNT_BOUNDARIES))
    if not is_difference or _may_be_corrected(parts) or parts.expression.literals & {"86400", "1440", "24"}:
        return
    pair = given[::-1] if function == "-" else given[1:]
    if not all(pa.types.is_temporal(parts.type_of(each)) for each in pair):
        return
    start, stop = (f"epoch({sql_of(each)})" for each in pair)
    late = parts.count(f"{stop} >= 0 and {start} < {_DAY} and {start} - {stop} > {_DAY / 2}")
    if late and 4 * parts.count(f"{stop} < {start}") < parts.count(f"{stop} >= {start}"):
        yield (
            f"`{parts.shown}` is negative in {counted(late, 'record')} whose end seems to be after midnight: for "
            f"the seconds, write (epoch(stop) - epoch(start) + {_DAY}) % {_DAY}"
        )


def _last_day(parts: Parts, node: Node) -> Iterator[str]:
    """A date beside a time is its first moment, so a limit that should include the day leaves it out."""
    if node["type"] not in _UP_TO or not (limit := _upper_limit(parts, node)):
        return
    time, day = map(sql_of, limit)
    if missed := parts.count(f"not ({sql_of(node)}) and cast({time} as date) = cast({day} as date)"):
        yield (
            f"`{parts.shown}` compares times with a date, which means its midnight, so it is false for "
            f"{counted(missed, 'record')} from later on that day: write cast(... as date) for the times, or give "
            "the limit a time"
        )


def _upper_limit(parts: Parts, node: Node) -> tuple[Node, Node] | None:
    def is_day(each: Node) -> bool:
        text = text_of(each)
        return pa.types.is_date(parts.type_of(each)) if text is None else bool(re.fullmatch(_DATE, text))

    if "upper" in node:
        pairs = [(node["input"], node["upper"])]
    else:
        pairs = [(node["left"], node["right"])] * ("GREATER" not in node["type"])
        pairs += [(node["right"], node["left"])] * ("LESS" not in node["type"])
    for time, day in pairs:
        is_other = "literal" in time or ("literal" in day and not re.fullmatch(_DATE, text_of(day) or ""))
        if not is_other and is_day(day) and not is_day(time):
            return time, day
    return None


def _boundaries(parts: Parts, node: Node) -> Iterator[str]:
    """Calendar days and months are often what is meant. Years and hours are nearly always ages and lengths."""
    given = arguments(node)
    if function_of(node) not in _COUNT_BOUNDARIES or len(given) != 3 or _may_be_corrected(parts):
        return
    unit, pair = _unit_of(given[0]), ", ".join(map(sql_of, given[1:]))
    if unit in ("year", "hour") and (more := parts.count(f"{sql_of(node)} <> date_sub('{unit}', {pair})")):
        other = "year(later) - year(earlier)" if unit == "year" else "epoch(later - earlier) / 3600"
        yield (
            f"`{parts.shown}` counts how often a new {unit} begins, which is one more than the completed {unit}s in "
            f"{counted(more, 'record')}: write date_sub('{unit}', earlier, later) for those, or {other}"
        )


def _century(parts: Parts, node: Node) -> Iterator[str]:
    if function_of(node).endswith("strptime") and any("%y" in text for text in texts_of(arguments(node))):
        # Years up to 68 are put in this century. A plan may lie a few years ahead.
        future = parts.count(f"year({sql_of(node)}) > {dt.date.today().year + 10}")
        if future and not _may_be_corrected(parts):
            yield (
                f"`{parts.shown}` puts a year of two digits far in the future in {counted(future, 'record')}: list the "
                "column under `input.dates` with its `first_year`, and use it as it is"
            )


def _may_be_corrected(parts: Parts) -> bool:
    """As written, since the SQL that reads a written date has a `case` too."""
    return bool(re.search(r"(?i)\b(case|if)\b|\bas int|::int", parts.written))


def _unit_of(node: Node) -> str:
    return (text_of(node) or "").lower().removesuffix("s")
