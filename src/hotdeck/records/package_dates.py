"""How SAS, Stata and SPSS hold dates and times: as numbers, whose display format says what they count."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.records import column_types as types


class Kind(StrEnum):
    DATE = "date"
    DATETIME = "date and time"
    # A time of day, or a duration if any value lies outside one day.
    TIME = "time"
    # The same, but the format also serves to show only the time of a date and time.
    CLOCK = "clock time"
    DURATION = "duration"
    # Stata's weeks, months, quarters, half-years, years and business days, which are read as numbers.
    PERIOD = "period"


_STATA_CLOCK = r"([Hh]{2}|MM|mm|SS|ss|\.s{1,3}|am|AM|a\.m\.|A\.M\.|[-.,:/\\_+]|!.)+"
# By package, the first pattern that fits. SAS's and SPSS's are without the width and the decimals.
_FORMATS = {
    "stata": {
        Kind.DATE: r"%-?t?d.*",
        Kind.CLOCK: rf"%-?t[cC]{_STATA_CLOCK}",
        Kind.DATETIME: r"%-?t[cC].*",
        Kind.PERIOD: r"%-?t[wmqhybg].*",
    },
    "spss": {
        # WKDAY and MONTH are not dates: they name the numbers 1 to 7 and 1 to 12.
        Kind.DATE: r"[AEJS]?DATE|QYR|MOYR|WKYR",
        Kind.DATETIME: r"DATETIME|YMDHMS",
        Kind.TIME: r"TIME",
        Kind.DURATION: r"[DM]TIME",
    },
    "sas": {
        Kind.DATE: (
            r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEK(DAT[EX]|DAY|[UVW])"
            r"|WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|YYWEEK[UVW]|(B|E|IS)8601DA"
            r"|NLDATE(MD|YM|YQ)?[LMS]?|NLDATE(MN|W|WN|YR|YW)|MINGUO|NENGO|HDATE|HEBDATE"
            r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
        ),
        Kind.DATETIME: (
            r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(B|E|IS)8601(D[NTXZ]|LX)"
            r"|NLDATM(MD|YM|YQ)?[LMS]?|NLDATM(AP|DT|MN|TM|TZ|W|WN|WZ|YR|YW|Z)|[A-Z]{3}DFDT"
        ),
        Kind.TIME: r"TIME|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|(B|E|IS)8601(T[MXZ]|LZ)",
        Kind.CLOCK: r"TOD|TIMEAMPM",
    },
}
_DAY = 86_400
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_PERIODS_IN_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}


def _seconds_since_1970(*days: str) -> Integers:
    return np.array(days, "datetime64[s]").astype(np.int64)


_YEAR_1, _YEAR_10000, _SPSS_ORIGIN, _ORIGIN = _seconds_since_1970("0001", "10000", "1582-10-14", "1960")
# The midnights that followed a leap second, which Stata's %tC counts.
_LEAPS = np.sort(
    _seconds_since_1970(
        *(f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
        *(f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    )
)


@dataclass(frozen=True)
class DateFormat:
    package: str
    written: str
    kind: Kind

    def __str__(self) -> str:
        """As `Description.format` has it."""
        return f"{self.package} {self.written}"

    @property
    def has_dates(self) -> bool:
        return self.kind in (Kind.DATE, Kind.DATETIME)

    @property
    def counts(self) -> str:
        unit = "days" if self._is_in_days else "milliseconds" if self.package == "stata" else "seconds"
        origin = "14 October 1582" if self.package == "spss" else "1 January 1960"
        return f"{unit} since {origin}" if self.has_dates else unit

    def fits(self, numbers: Floats) -> Bools:
        """Where a number stands for a time in the years 1 to 9999, or for a duration of no more than that."""
        with np.errstate(over="ignore"):
            seconds = numbers * _DAY if self._is_in_days else numbers / self._per_second
        if self.kind in (Kind.TIME, Kind.DURATION):
            return np.asarray(np.abs(seconds) < _YEAR_10000 - _YEAR_1)
        return np.asarray((seconds >= _YEAR_1 - self._origin) & (seconds < _YEAR_10000 - self._origin))

    def type_of(self, numbers: Floats, keep_time: bool = False) -> pa.DataType:
        """The type for numbers that fit. A date's time of day, which its format hides, is dropped unless kept."""
        if self.kind is Kind.DATE:
            has_time = keep_time and np.any(numbers % (1 if self._is_in_days else _DAY) > 0)
            return pa.timestamp("us") if has_time else pa.date32()
        days = self._microseconds(numbers) // (_DAY * 10**6)
        if self.kind is Kind.DATETIME or (self.kind is Kind.CLOCK and np.any(np.abs(days) > 366)):
            return pa.timestamp("us")
        return pa.duration("us") if self.kind is Kind.DURATION or days.any() else pa.time64("us")

    def values(self, numbers: Floats, kind: pa.DataType) -> pa.Array:
        """The numbers must fit. NaN is null."""
        ticks, absent = self._microseconds(numbers), np.isnan(numbers)
        if _is_dated(kind):
            ticks += self._origin * 10**6
            if self._has_leap_seconds:
                starts = (_LEAPS + np.arange(len(_LEAPS))) * 10**6
                ticks -= np.searchsorted(starts, ticks, side="right") * 10**6
        if pa.types.is_date(kind):
            ticks = (ticks // (_DAY * 10**6)).astype(np.int32)
        return pa.array(ticks, mask=absent).view(kind)

    def numbers(self, column: pa.Array) -> Floats:
        """The reverse of `values`, for any of Arrow's dates, times and durations. A zoned time is taken in UTC."""
        seconds, ticks, per_second = seconds_of(column)
        whole = seconds.astype(np.float64)
        if _is_dated(column.type):
            whole -= self._origin
            if self._has_leap_seconds:
                whole += np.searchsorted(_LEAPS, seconds, side="right")
        # Rounding must not carry 9999-12-31 23:59:59.999999 into the next year.
        numbers = np.minimum(
            whole * self._per_second + ticks * (self._per_second / per_second),
            np.nextafter((whole + 1) * self._per_second, -np.inf),
        )
        return np.where(types.present(column), numbers / _DAY if self._is_in_days else numbers, np.nan)

    def first_days(self, numbers: Floats) -> pa.Array | None:
        """Of Stata's weeks, months, quarters or half-years. None for other periods, and for numbers that are none."""
        letter = self.written.lstrip("%-t")[0]
        absent, counts = np.isnan(numbers), np.nan_to_num(numbers)
        if letter not in _PERIODS_IN_A_YEAR:
            return None
        years, within = np.divmod(counts, _PERIODS_IN_A_YEAR[letter])
        if np.any((within % 1 > 0) | (years < 1 - 1960) | (years > 9999 - 1960)):
            return None
        months = 12 * (years - 10) + (0 if letter == "w" else within * 12 // _PERIODS_IN_A_YEAR[letter])
        days = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
        return pa.array(days + (7 * within.astype(np.int64) if letter == "w" else 0), mask=absent)

    @property
    def _origin(self) -> int:
        return int(_SPSS_ORIGIN if self.package == "spss" else _ORIGIN)

    @property
    def _is_in_days(self) -> bool:
        return self.kind is Kind.DATE and self.package != "spss"

    @property
    def _per_second(self) -> int:
        return 1000 if self.package == "stata" and not self._is_in_days else 1

    @property
    def _has_leap_seconds(self) -> bool:
        return self.written.lstrip("%-").startswith("tC")

    def _microseconds(self, numbers: Floats) -> Integers:
        """The whole part is multiplied as an integer, since a double cannot hold so many digits."""
        unit = _DAY * 10**6 if self._is_in_days else 10**6 // self._per_second
        whole, part = np.divmod(np.nan_to_num(numbers), 1)
        return np.asarray(whole.astype(np.int64) * unit + np.rint(part * unit).astype(np.int64))


@lru_cache(maxsize=1024)
def date_format(described: str | None) -> DateFormat | None:
    """From a package and a display format, such as `stata %td` or `sas DATE9.`. None if it is not for dates."""
    package, _, written = (described or "").partition(" ")
    name = written if package == "stata" else re.sub(r"\d*(\.\d*)?$", "", written.upper())
    for kind, pattern in _FORMATS.get(package, {}).items():
        if re.fullmatch(pattern, name):
            return DateFormat(package, written, kind)
    return None


def is_temporal(kind: pa.DataType) -> bool:
    return _is_dated(kind) or bool(pa.types.is_time(kind) or pa.types.is_duration(kind))


def _is_dated(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def seconds_of(column: pa.Array) -> tuple[Integers, Integers, int]:
    """The whole seconds (since 1970, for a date), the ticks beyond them, and the ticks in a second. Null is 0."""
    kind = column.type
    ticks = column.view(pa.int32() if kind.bit_width == 32 else pa.int64()).fill_null(0).to_numpy()
    if pa.types.is_date32(kind):
        return ticks.astype(np.int64) * _DAY, np.zeros(len(ticks), np.int64), 1
    per_second = _PER_SECOND["ms" if pa.types.is_date64(kind) else kind.unit]
    seconds, rest = np.divmod(ticks.astype(np.int64), per_second)
    return seconds, rest, per_second


def iso_text(column: pa.Array) -> pa.Array:
    """Dates, times and durations as `2020-03-04`, `2020-03-04 09:30:00.25` and `37:30:00`."""
    if pa.types.is_duration(column.type):
        seconds, ticks, per_second = seconds_of(column)
        is_negative = seconds < 0
        seconds = np.where(is_negative, -(seconds + (ticks > 0)), seconds).astype(np.uint64)
        ticks = np.where(is_negative, -ticks % per_second, ticks)

        def digits(numbers: Integers, width: int = 2) -> pa.Array:
            return pc.utf8_lpad(pa.array(numbers).cast(pa.string()), width, "0")

        clock = pc.binary_join_element_wise(
            *map(digits, (seconds // 3600, seconds // 60 % 60, seconds % 60)), ":"
        )
        sign, fraction = pc.if_else(is_negative, "-", ""), digits(ticks, len(str(per_second)) - 1)
        text = types.nulled(
            pc.binary_join_element_wise(sign, clock, ".", fraction, ""), ~types.present(column)
        )
    else:
        text = column.cast(pa.string())
    return pc.replace_substring_regex(text, r"\.0+$|(\.\d*[1-9])0+$", r"\1")


def from_iso_text(text: pa.Array) -> pa.Array | None:
    """The reverse of `iso_text`, or None unless all values are dates, or all are times and durations."""
    for kind in (pa.date32(), pa.timestamp("us"), pa.timestamp("ns"), pa.timestamp("us", "UTC")):
        try:
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    parts = pc.extract_regex(
        text, r"^(?P<sign>-?)(?P<h>\d{1,8}):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:\.\d{1,6})?)$"
    )
    if parts.null_count > text.null_count:
        return None
    hours, minutes, seconds = (np.nan_to_num(types.parsed_numbers(parts.field(name))) for name in "hms")
    ticks = (hours * 60 + minutes).astype(np.int64) * 60 * 10**6 + np.rint(seconds * 10**6).astype(np.int64)
    signed = np.where(types.matches(text, "^-"), -ticks, ticks)
    return pa.array(signed, mask=~types.present(text)).view(pa.duration("us"))
