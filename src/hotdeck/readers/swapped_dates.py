"""Dates of which a spreadsheet converted some, with the day and the month swapped.

Excel in the United States opens the day-first 04/03/2020 as 3 April. It cannot read 25/03/2020, and leaves that as
text. So no date cell has a day over 12, and every text has one. Month-first dates fare alike elsewhere.
"""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

_WRITTEN = re.compile(r"\s*(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?:[ T,].*)?")
_MONTHS = 12
# Of the days of a year, this share could be taken for a month.
_EARLY = _MONTHS * _MONTHS / 365
_CHANCE = 0.001
# A few cells may have been typed in afterwards.
_EXCEPTIONS = 0.05

# A year, a month and a day. A text's need not be a real date.
_Day = tuple[int, int, int]


def swapped_dates_fault(name: str, cells: Sequence[Any]) -> str | None:
    """What is wrong with a column whose cells show that pattern, and the remedy."""
    # pandas's NaT is a date too, and is not equal to itself.
    dates = {
        (each.year, each.month, each.day) for each in cells if isinstance(each, dt.date) and each == each
    }
    texts = {each for each in cells if isinstance(each, str)} if dates else ()
    written = {
        (int(parts[4]) + (2000 if len(parts[4]) == 2 else 0), int(parts[1]), int(parts[3]))
        for parts in map(_WRITTEN.fullmatch, texts)
        if parts
    }
    for first, order, days in (("day", "DMY", _swapped(written)), ("month", "MDY", written)):
        if _are_half_converted(dates, days):
            return (
                f"`{name}` has date cells for the days up to the 12th, and text with the {first} first for the later "
                "days. A spreadsheet does that when it opens dates in another order than its own, and then the date "
                "cells have the day and the month swapped. Read the original text file, or import it again with this "
                f"column as text or as {order} dates"
            )
    return None


def _are_half_converted(dates: Collection[_Day], texts: Collection[_Day]) -> bool:
    early = [each for each in dates if each[2] <= _MONTHS]
    late = [each for each in texts if 1 <= each[1] <= _MONTHS < each[2] <= 31]
    # A text such as 99/99/9999 is a code, and tells nothing.
    readable = [each for each in texts if 1 <= min(each[1:]) <= _MONTHS and max(each[1:]) <= 31]
    if not (early and late) or min(len(early) / len(dates), len(late) / len(readable)) < 1 - _EXCEPTIONS:
        return False
    # Months are often stored as their first days, so all of those are one piece of evidence.
    evidence = len({each if each[2] > 1 else None for each in early})
    if _EARLY**evidence * (1 - _EARLY) ** len(late) > _CHANCE:
        return False
    # Fieldwork that ended on the 12th lies within one month as it is, and would be spread over the year if swapped.
    return 2 * _span([*early, *late]) > _span([*_swapped(early), *late])


def _swapped(days: Iterable[_Day]) -> set[_Day]:
    return {(year, day, month) for year, month, day in days}


def _span(days: Iterable[_Day]) -> int:
    """About how many days lie between the first and the last."""
    counts = [(year * _MONTHS + month) * 31 + day for year, month, day in days]
    return max(counts) - min(counts)
