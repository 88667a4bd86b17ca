"""A SAS, Stata or SPSS column of numbers with a date format, as dates with any missing codes kept among them."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats
from hotdeck.errors import in_words
from hotdeck.readers.source import Request, Source
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import non_answers
from hotdeck.records.package_dates import DateFormat, Kind, is_temporal, iso_text
from hotdeck.records.quoting import Quoter

# A labelled number like these is a code whatever its label says, as in -7 "Still in this job".
_USUAL_CODE = re.compile(r"-?[1-9]\d?|-?9{2,}\d")
_CODES = [
    *range(-99, 1),
    *(sign * (10**digits - less) for sign in (1, -1) for digits in range(2, 12) for less in (1, 2, 3)),
]
# A range under `missing` that holds more values than this has probably caught real dates.
_MOST_CODES = 10
# Version 0.1.0 read other formats as numbers. They stay so in an id, on which the donors depend, and in arithmetic.
_ALWAYS_DATES = re.compile(
    r"stata %(t[cCd]|d|tdD_m_Y|tdCCYY-NN-DD|tcHH:MM(:SS)?)"
    r"|spss ([AEJS]?DATE|DATETIME|YMDHMS|D?TIME)[\d.]*"
    r"|sas (DATE|WEEKDAT[EX]|(DDMMYY|MMDDYY)[BCDNPS]?|YYMMDD[BDNPS]?|(B|E|IS)8601(DA|DT|TM)|B8601DN|DATETIME"
    r"|DATEAMPM|MDYAMPM|TIME|HHMM|TOD|TIMEAMPM)[\d.]*"
)


def as_dates(
    source: Source, name: str, numbers: Floats, form: DateFormat, request: Request
) -> pa.Array | None:
    """None if the column stays numbers. Its description, special values, warning and fault go into `source`."""
    uses, key = request.uses, name.lower()
    description = source.descriptions[name] = replace(source.descriptions[name], format=str(form))
    was_number = not _ALWAYS_DATES.fullmatch(str(form))
    if form.kind is Kind.PERIOD or (was_number and key in uses.keys):
        return None
    subject = f"`{name}` has the {'date' if form.has_dates else 'time'} format {form.written}"
    if key in uses.calculated or (was_number and key in uses.in_arithmetic):
        # A difference of days is the same between numbers and between dates.
        if key in uses.calculated or not form.counts.startswith("days"):
            source.warnings[name] = f"{subject}, and the spec uses it as a number, which counts {form.counts}"
        return None
    nulls = types.parsed_numbers(pa.array(request.nulls(name)))
    numbers = np.where(np.isin(numbers, nulls), np.nan, numbers)
    special = source.specials.get(name, pa.nulls(len(numbers), pa.string()))
    labelled = _labelled_codes(description.values, form)
    is_marked = (types.present(special) & ~np.isnan(numbers)) | np.isin(numbers, labelled)
    is_listed = _is_listed(numbers, key, request)
    if len(np.unique(numbers[is_listed & ~is_marked])) > _MOST_CODES:
        source.warnings[name] = (
            f"{subject}, and its `missing` and `skip` are compared with the stored numbers, which count "
            f"{form.counts}. They match over {_MOST_CODES} different values: if those are real, list each code "
            "by itself"
        )
    is_code = is_listed | (is_marked & ~_is_listed_as_date(numbers, form, key, request))
    if np.any(~np.isnan(numbers) & ~is_code & ~form.fits(numbers)):
        limit = "outside the years 1 to 9999" if form.has_dates else "of more than 9,999 years"
        source.faults[name] = (
            f"{subject} and holds values {limit}, so it is left as numbers, which count {form.counts}. Correct "
            "the values or the format. If they are codes, label them in the file, or list them under an item's "
            "`missing` or `skip`"
        )
        return None

    dates = np.where(is_code, np.nan, numbers)
    if form.has_dates and key in uses.mentioned and (codes_apart := _unlisted_codes(dates, form)):
        quote = Quoter(types.from_floats(dates), uses.fewest_to_quote, description.named_codes)
        source.warnings[name] = (
            f"{subject} and holds {in_words(map(str, quote.each(codes_apart)))}, far from its other dates. If that is "
            f"a code, list it under the item's `missing` or `skip`, or under `{request.key}.null_values`"
            f"{quote.where_to_look(f'the stored numbers of {name} that look like codes')}"
        )
    kind = form.type_of(dates, keep_time=key not in uses.mentioned)
    column = form.values(dates, kind)
    # An item's tags will stand among its values, and Arrow would write a duration there as a bare number.
    has_tags = key in uses.categories and pa.types.is_duration(kind) and special.null_count < len(special)
    is_text = bool(has_tags or is_code.any() or is_marked.any())
    source.descriptions[name] = replace(
        description,
        values=_labels_by_date(
            description.values, [*labelled, *np.unique(numbers[is_code])], form, kind, is_text
        ),
        holds_dates=bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind)),
    )
    if not is_text:
        return column
    codes = types.narrowed(types.from_floats(np.where(is_code, numbers, np.nan))).cast(pa.string())
    text = pc.coalesce(codes, iso_text(column))
    if name in source.specials:
        source.specials[name] = pc.if_else(types.present(special), pc.coalesce(text, special), special)
    return text


def _labelled_codes(labels: dict[str, str], form: DateFormat) -> list[float]:
    """The labelled numbers that stand for no date."""
    not_answers = non_answers(labels)
    numbers = types.parsed_numbers(pa.array(list(labels), pa.string()))
    return [
        number
        for code, number, fits in zip(labels, numbers, form.fits(numbers), strict=True)
        if code in not_answers or _USUAL_CODE.fullmatch(code) or not fits or (number == 0 and form.has_dates)
    ]


def _unlisted_codes(numbers: Floats, form: DateFormat) -> list[str]:
    """The numbers that look like codes and, as dates, lie over five years from all the others."""
    values = np.unique(numbers[~np.isnan(numbers)])
    is_code = np.isin(values, _CODES)
    if not is_code.any() or is_code.all():
        return []
    low, high = form.numbers(pa.array([0, 5 * 365], pa.date32()))
    others = values[~is_code]
    return [types.label(float(code)) for code in values[is_code] if np.abs(others - code).min() > high - low]


def _is_listed(numbers: Floats, key: str, request: Request) -> Bools:
    is_listed = np.zeros(len(numbers), bool)
    for name, low, high in request.uses.number_codes:
        if name == key:
            is_listed |= (low <= numbers) & (numbers <= high)
    return is_listed


def _is_listed_as_date(numbers: Floats, form: DateFormat, key: str, request: Request) -> Bools:
    """A spec may name a code by the date that it looks like, such as 9999-09-09. Then it stays that date."""
    words = [word for name, word in request.uses.word_codes if name == key]
    if not words:
        return np.zeros(len(numbers), bool)
    dates = np.where(form.fits(numbers), numbers, np.nan)
    return types.trues(pc.is_in(iso_text(form.values(dates, form.type_of(dates))), pa.array(words)))


def _labels_by_date(
    labels: dict[str, str], codes: list[float], form: DateFormat, kind: pa.DataType, is_text: bool
) -> dict[str, str]:
    """A code keeps its label, and a real date's label goes under the date as it is shown."""
    if not labels:
        return labels
    numbers = types.parsed_numbers(pa.array(list(labels), pa.string()))
    is_date = form.fits(numbers) & ~np.isin(numbers, codes)
    if pa.types.is_time(kind):
        is_date &= (numbers >= 0) & (numbers < form.numbers(pa.array([86_400], pa.duration("s"))))
    dates = form.values(np.where(is_date, numbers, np.nan), kind)
    shown = (iso_text(dates) if is_text else dates).to_pylist()
    return {
        code if date is None else types.label(date): label
        for (code, label), date in zip(labels.items(), shown, strict=True)
    }


def read_alike(pieces: list[pa.Array]) -> list[pa.Array]:
    """One column of several files, of which only some may have had a code, or a time beyond one day."""
    filled = [each.type for each in pieces if each.null_count < len(each)]
    if pa.string() in filled:
        return [iso_text(each) if is_temporal(each.type) else each for each in pieces]
    if pa.duration("us") in filled:
        return [each.view(pa.duration("us")) if each.type == pa.time64("us") else each for each in pieces]
    return pieces
