"""Dates, times and durations in a sheet's column, and the codes among them.

A workbook stores a date as a count of days, and shows any number in a date cell as a date. So the code 99999 looks
like a day in 2173, and -9 like none at all.
"""

import datetime as dt
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from hotdeck.readers.source import Request
from hotdeck.records import column_types as types

TIME_TYPES = frozenset({dt.date, dt.datetime, dt.time, dt.timedelta})
_DAY = dt.timedelta(days=1)
# 9999 is 17 May 1927, on which a respondent may have been born. No date is 99999, and no duration is 99 days.
_CODE_OF_DATES = re.compile(r"-\d\d?|-9{2,}[6-9]|9{4,}\d|0")
_CODE_OF_DURATIONS = re.compile(r"-[1-9]\d?|-?9{2,}\d?")
# Excel counts 29 February 1900, which never was. Below this, a count among times of day is a duration.
_LEAP_DAY = 60
# The days up to the year 2100, which a range of codes such as `{min: 997}` is not meant to take in.
_REAL_DATES = range(367, 73_000)
_USUAL_YEARS = range(1905, 2100)


class DayCounts:
    """The workbook's date system."""

    def __init__(self, is_1904: bool, has_false_leap_day: bool) -> None:
        self._zero = dt.datetime(1904, 1, 1) if is_1904 else dt.datetime(1899, 12, 30)
        self._has_false_leap_day = has_false_leap_day and not is_1904

    def of(self, cell: dt.date | dt.time | dt.timedelta) -> float:
        if isinstance(cell, dt.timedelta):
            return cell / _DAY
        if isinstance(cell, dt.time):
            return (dt.datetime.combine(self._zero, cell) - self._zero) / _DAY
        moment = cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time())
        count = (moment - self._zero) / _DAY
        return count - 1 if self._has_false_leap_day and 1 <= count <= _LEAP_DAY + 1 - 1e-9 else count

    def date(self, count: float) -> dt.date | float:
        try:
            moment = self._zero + _duration(count)
        except OverflowError:
            return count
        return moment.date() if count.is_integer() else moment


def with_codes_restored(
    cells: Sequence[Any],
    name: str,
    request: Request,
    counts: DayCounts,
    negatives: Callable[[], dict[int, float]],
) -> list[Any]:
    """The cells with None for each word for null, and a number for each code. `negatives` are by position."""
    nulls = request.nulls(name, types.NULL_TOKENS)
    listed = [(low, high) for column, low, high in request.uses.number_codes if column == name.lower()]
    null_numbers = {float(word) for word in nulls if re.fullmatch(r"-?\d+(\.\d+)?", word)}
    listed += [(number, number) for number in null_numbers]
    cells = list(cells)
    kinds = set(map(type, cells))
    has_dates = not kinds & {dt.time, dt.timedelta} or any(
        count >= _LEAP_DAY and not _is_code(count, _CODE_OF_DURATIONS, listed)
        for count in (counts.of(cell) for cell in cells if isinstance(cell, dt.date))
    )
    if dt.time in kinds:
        for position, number in negatives().items():
            if type(cells[position]) is dt.time:
                cells[position] = counts.date(number) if has_dates else _duration(number)
    pattern = _CODE_OF_DATES if has_dates else _CODE_OF_DURATIONS
    changes: dict[Any, Any] = {}
    for cell in set(cells):
        if isinstance(cell, str) and cell.strip() in nulls:
            changes[cell] = None
        elif type(cell) in TIME_TYPES:
            is_usual = has_dates and not listed and getattr(cell, "year", 0) in _USUAL_YEARS
            if not is_usual and _is_code(count := counts.of(cell), pattern, listed):
                changes[cell] = None if count in null_numbers else count
    if changes or null_numbers:
        cells = [
            None if type(cell) is float and cell in null_numbers else changes.get(cell, cell)
            for cell in cells
        ]
    if not has_dates and not TIME_TYPES.intersection(map(type, cells)) <= {dt.time}:
        return [_duration(counts.of(cell)) if type(cell) in TIME_TYPES else cell for cell in cells]
    return cells


def _is_code(count: float, usual: re.Pattern[str], listed: Collection[tuple[float, float]]) -> bool:
    if not count.is_integer():
        return False
    return bool(usual.fullmatch(str(int(count)))) or any(
        low <= count <= high and (low == high or int(count) not in _REAL_DATES) for low, high in listed
    )


def _duration(days: float) -> dt.timedelta:
    """To the millisecond, as a workbook keeps it."""
    return dt.timedelta(milliseconds=round(days * 86_400_000))
