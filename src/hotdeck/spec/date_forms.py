"""The forms in which people write a date, as formats for `strptime`."""

import datetime as dt
import re

ORDERS = ("dmy", "mdy", "ymd")
# A date whose year comes first in four digits. DuckDB's own cast reads it, with any time and zone.
ISO = r"\d{4}-\d\d?-\d\d?([ T].*)?"
ZONE = r".*\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)"

_TIME = re.compile(
    r"(?P<gap>[ T:]|, )\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d{1,6})?)?(?P<half> ?[AaPp][Mm])?$"
)
_WEEKDAY = re.compile(r"([A-Za-z]{3}|[A-Za-z]{6,9})(,? )")
_NUMBERS = re.compile(r"(\d{1,2}|\d{4})([-/.]|\. )\d\d?\2(\d{1,2}|\d{4})")
_NAMED = {
    "dmy": re.compile(r"\d\d?([-/ ]|\. ?|)([A-Za-z]{3,9})([-/ ]|[.,] |)(\d\d|\d{4})"),
    "mdy": re.compile(r"([A-Za-z]{3,9})([-/ ]|\. )\d\d?([-/ ]|, )(\d\d|\d{4})"),
    "ymd": re.compile(r"\d{4}([-/ ])([A-Za-z]{3,9})\1\d\d?"),
    "month": re.compile(r"([A-Za-z]{3,9})([-/ ])(\d\d|\d{4})|\d\d?(/)\d{4}|\d{4}([-/])\d\d?"),
}
_PATTERNS = {
    **dict.fromkeys(("%d", "%m", "%H", "%I"), r"\d\d?"),
    **dict.fromkeys(("%y", "%M", "%S"), r"\d\d"),
    **dict.fromkeys(("%a", "%b"), "[A-Za-z]{3}"),
    **dict.fromkeys(("%A", "%B"), "[A-Za-z]{4,9}"),
    **{"%Y": r"\d{4}", "%f": r"\d{1,6}", "%p": "[AaPp][Mm]"},
}


def formats_of(text: str) -> dict[str, str]:
    """The format of this text under each order that its form allows. Its digits' values play no part."""
    time = ""
    if match := _TIME.search(text):
        time = match["gap"] + ("%I:%M" if match["half"] else "%H:%M")
        time += (":%S" if match["seconds"] else "") + (".%f" if match["fraction"] else "")
        time += re.sub("[A-Za-z]+", "%p", match["half"] or "")
        text = text[: match.start()]
    formats, weekday = _date_formats(text), ""
    if not formats and (match := _WEEKDAY.match(text)):
        formats, weekday = (
            _date_formats(text[match.end() :]),
            ("%a" if len(match[1]) == 3 else "%A") + match[2],
        )
    return {order: weekday + date + time for order, date in formats.items()}


def _date_formats(text: str) -> dict[str, str]:
    def year(digits: str) -> str:
        return "%Y" if len(digits) == 4 else "%y"

    def month(name: str) -> str:
        return "%b" if len(name) == 3 else "%B"

    if match := _NUMBERS.fullmatch(text):
        first, gap, last = match.groups()
        if len(first) == 4:
            return dict.fromkeys(ORDERS, f"%Y{gap}%m{gap}%d") if len(last) < 4 else {}
        formats = {"dmy": f"%d{gap}%m{gap}{year(last)}", "mdy": f"%m{gap}%d{gap}{year(last)}"}
        year_first = {"ymd": f"%y{gap}%m{gap}%d"} if len(first) == 2 and len(last) < 4 else {}
        return (formats if len(last) > 1 else {}) | year_first
    if match := _NAMED["dmy"].fullmatch(text):
        return dict.fromkeys(ORDERS, f"%d{match[1]}{month(match[2])}{match[3]}{year(match[4])}")
    if match := _NAMED["mdy"].fullmatch(text):
        return dict.fromkeys(ORDERS, f"{month(match[1])}{match[2]}%d{match[3]}{year(match[4])}")
    if match := _NAMED["ymd"].fullmatch(text):
        return dict.fromkeys(ORDERS, f"%Y{match[1]}{month(match[2])}{match[1]}%d")
    if match := _NAMED["month"].fullmatch(text):
        name, gap, digits, after_month, after_year = match.groups()
        named = f"{month(name)}{gap}{year(digits)}" if name else None
        return dict.fromkeys(ORDERS, named or (f"%m{after_month}%Y" if after_month else f"%Y{after_year}%m"))
    return {}


def pattern_of(form: str) -> str:
    """A regular expression for the text that has this format. `strptime` alone would take 20 for the year 20."""
    return re.sub("%.", lambda match: _PATTERNS[match[0]], form.replace(".", r"\."))


def is_iso(text: str) -> bool:
    return bool(re.fullmatch(ISO, text))


def has_zone(text: str) -> bool:
    return bool(re.fullmatch(ZONE, text))


def has_form(text: str) -> bool:
    """Whether a literal is written as a date is."""
    return is_iso(text) or any(
        "%d" in form or not form.startswith("%Y") for form in formats_of(text).values()
    )


def is_date(text: str) -> bool:
    """Whether it has a date's form, and if it is ISO, whether there is such a day."""
    return has_form(text) and not (is_iso(text) and as_iso(re.split("[ T]", text)[0], None) is None)


def as_iso(text: str, written: str | None) -> str | None:
    """A literal as an ISO date, if it has only one reading. `written` is the order of the column beside it."""
    formats, readings = formats_of(text), set()
    for form in [formats[written]] if written in formats else formats.values():
        try:
            reading = dt.datetime.strptime(text, form)
        except ValueError:
            continue
        if "%y" in form and not is_this_century(reading.year % 100):
            return None
        readings.add(str(reading).removesuffix(" 00:00:00"))
    return readings.pop() if len(readings) == 1 else None


def is_this_century(year: int) -> bool:
    """Whether two digits give a year of this century that has begun. A later one may be in the past."""
    return year <= dt.date.today().year % 100
