"""Dates, times and durations as the numbers and the display format that Stata, SPSS or SAS has for them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.records.package_dates import (
    DateFormat,
    Kind,
    date_format,
    from_iso_text,
    is_temporal,
    seconds_of,
)

# Beyond about 100,000 years a double loses milliseconds.
_MOST_SECONDS = 2**42


@dataclass(frozen=True)
class StoredDates:
    numbers: Floats
    format: str
    # By the stored number, as text.
    labels: dict[str, str]
    remark: str | None = None


def stored_dates(column: pa.Array, description: Description, package: str) -> StoredDates | None:
    """None if the column is to be written as the numbers or the text that it is."""
    came_in = date_format(description.format)
    own = came_in if came_in and came_in.package == package else None
    codes = np.full(len(column), np.nan)
    dates: pa.Array | None = column
    if types.is_text(column) and (description.holds_dates or came_in):
        # In its own package a code goes back where it was. In another, it would be read as a date.
        if own:
            codes = types.parsed_numbers(column)
        dates = from_iso_text(types.nulled(column, ~np.isnan(codes)))
    elif types.is_numeric(column) and came_in and not own:
        dates = _from_numbers(types.floats(column), came_in, description)
    if dates is None or not is_temporal(dates.type):
        return None
    if np.any(np.abs(seconds_of(dates)[0].astype(np.float64)) > _MOST_SECONDS):
        return None
    is_zoned = pa.types.is_timestamp(dates.type) and dates.type.tz is not None
    if own and _suits(own, dates):
        form, remark = own, None
    elif np.isnan(codes).all():
        form, remark = _fitting_format(dates, package)
    else:
        return None
    labels = {}
    for code, label in description.values.items():
        if (date := from_iso_text(pa.array([code.encode(errors="replace")], pa.string()))) is not None:
            labels[str(form.numbers(date)[0])] = label
        elif form is own:
            labels[code] = label
    numbers = np.where(np.isnan(codes), form.numbers(dates), codes)
    return StoredDates(numbers, form.written, labels, "UTC" if is_zoned else remark)


def _from_numbers(numbers: Floats, form: DateFormat, description: Description) -> pa.Array | None:
    """The dates behind numbers that were left as they were stored, unless some may be codes."""
    if description.values or description.missing:
        return None
    if form.kind is Kind.PERIOD:
        return form.first_days(numbers)
    if np.any(~np.isnan(numbers) & ~form.fits(numbers)):
        return None
    return form.values(numbers, form.type_of(numbers, keep_time=True))


def _suits(form: DateFormat, dates: pa.Array) -> bool:
    if dates.null_count == len(dates):
        return True
    if pa.types.is_time(dates.type) or pa.types.is_duration(dates.type):
        return form.kind in (Kind.TIME, Kind.CLOCK, Kind.DURATION)
    return form.kind in (Kind.DATE, Kind.DATETIME, Kind.CLOCK)


def _fitting_format(dates: pa.Array, package: str) -> tuple[DateFormat, str | None]:
    """One that shows every value in full, and that R's haven knows. Then what the variable's label must add."""
    seconds, ticks, per_second = seconds_of(dates)
    decimals = 0 if not ticks.any() else 3 if not np.any(ticks * 1000 % per_second) else 6
    if pa.types.is_date(dates.type):
        written = {"stata": "%td", "spss": "DATE11", "sas": "DATE9."}[package]
        return DateFormat(package, written, Kind.DATE), None
    is_timestamp = pa.types.is_timestamp(dates.type)
    if package != "stata":
        hours = max(len(str(each // 3600)) for each in (10 * 3600, int(seconds.max()), int(seconds.min())))
        width = (20 if is_timestamp else hours + 6) + (decimals + 1 if decimals else 0)
        name, kind = ("DATETIME", Kind.DATETIME) if is_timestamp else ("TIME", Kind.TIME)
        ending = f".{decimals}" if decimals else "." if package == "sas" else ""
        return DateFormat(package, f"{name}{width}{ending}", kind), None
    fraction = ".sss" if decimals else ""
    if is_timestamp:
        return DateFormat(package, "%tcDDmonCCYY_HH:MM:SS.sss" if decimals else "%tc", Kind.DATETIME), None
    if np.all((seconds >= 0) & (seconds < 86_400)):
        return DateFormat(package, f"%tcHH:MM:SS{fraction}", Kind.CLOCK), None
    # Stata has no format for a duration, and would show 37:30 as 13:30. Its hours() and minutes() take these.
    return DateFormat(package, "%16.0g", Kind.DURATION), "milliseconds"
