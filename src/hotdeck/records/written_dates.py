"""Reading a column of text as dates: the one order of day, month and year that fits all of its values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.records import column_types as types
from hotdeck.sandbox import literal, query_records
from hotdeck.spec import date_forms
from hotdeck.spec.scales import VALUE

_MOST_SHAPES = 400
# Codes such as 01.11.10 have the form of a date. They are taken for dates only if nearly all are valid ones.
_VALID_SHARE = 0.9
_COMPACT = {"dmy": "%d%m%Y", "mdy": "%m%d%Y", "ymd": "%Y%m%d"}


@dataclass(frozen=True)
class Reading:
    """One way to read some distinct values."""

    # The order of day, month and year, where the values depend on one.
    written: str | None
    # The commonest format, unless the values are ISO dates.
    form: str | None
    # SQL over VALUE.
    key: str
    # (values,) Null for a value that is no date.
    dates: pa.Array
    # (values,) Whether each has its year in two digits.
    has_short_year: Bools

    @property
    def is_date(self) -> Bools:
        return types.present(self.dates)

    @property
    def needs_century(self) -> bool:
        years = pc.year(self.dates.filter(self.has_short_year & self.is_date)).unique().to_pylist()
        return not all(date_forms.is_this_century(year % 100) for year in years)


def on_values(key: str, values: pa.Array) -> pa.Array:
    """The result of some SQL over VALUE."""
    query = f"select {key.replace(VALUE, 'value')} from records"
    return types.plain(query_records(query, pa.table({"value": values})).column(0))


def readings_of(values: pa.Array, written: str | None = None, is_declared: bool = False) -> list[Reading]:
    """The readings of distinct values that give the most dates. Several are left only if they differ.

    Eight digits are taken for a date only if the spec `is_declared` the column as one of dates.
    """
    shapes = pc.replace_substring_regex(
        pc.replace_substring_regex(values, r"\d", "9"), "[B-LN-OQ-SU-Yb-ln-oq-z]", "x"
    )
    counts = pc.value_counts(shapes)
    common = counts.field("values").take(pc.array_sort_indices(counts.field("counts"), "descending"))
    formats = [date_forms.formats_of(shape) for shape in common[:_MOST_SHAPES].to_pylist()]
    if is_declared and types.matches(common, "^9{7,8}$").any():
        formats.append(_COMPACT)
    has_iso = bool(types.matches(common, f"^{date_forms.ISO}$").any())
    by_key: dict[str, Reading] = {}
    for order in [written] if written else date_forms.ORDERS:
        forms = sorted({each[order] for each in formats if order in each})
        if (forms or has_iso) and (key := _key(forms, values)) not in by_key:
            short = "|".join(date_forms.pattern_of(form) for form in forms if "%y" in form)
            depends = any(
                each.get(order) != each.get(other) for each in formats for other in date_forms.ORDERS
            )
            commonest = next((each[order] for each in formats if order in each), None)
            by_key[key] = Reading(
                order if depends else "ymd" if has_iso else None,
                None if not commonest or commonest.startswith("%Y-%m-%d") else commonest,
                key,
                on_values(key, values),
                types.matches(values, f"^({short})$"),
            )
    most = max((each.is_date.sum() for each in by_key.values()), default=0)
    best = [each for each in by_key.values() if most and each.is_date.sum() == most]
    if not is_declared:
        # 25/01/20 is not in 2025 if 31/01/20 is beside it.
        best = [each for each in best if not each.needs_century] or best
    return [
        each for at, each in enumerate(best) if not any(each.dates.equals(one.dates) for one in best[:at])
    ]


def has_dates(values: pa.Array, counts: np.ndarray, reading: Reading) -> bool:
    """Whether a column with these distinct values, which occur so often, is one of dates."""
    is_date = reading.is_date
    if 2 * is_date.sum() < len(values) and 2 * counts[is_date].sum() < counts.sum():
        return False
    may_be_code = types.matches(values, r"^(\d\d?[-/. ]+\d\d?[-/. ]+\d\d?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4})$")
    may_be_code &= ~types.matches(values, r"^[09\D]*$")
    share = _VALID_SHARE if "%d" in reading.key else 1
    return bool(is_date[may_be_code].sum() >= share * may_be_code.sum())


def fault_of(name: str, values: pa.Array, readings: list[Reading], keys: Mapping[str, object]) -> str | None:
    """Why the dates cannot be read without more `keys` under `input.dates`."""
    first, *others = readings

    def remedy(**more: object) -> str:
        listed = ", ".join(f"{key}: {value}" for key, value in {**keys, **more}.items())
        return f"`input.dates: {{{name}: {{{listed}}}}}`"

    if others:
        differs = ~types.trues(pc.equal(first.dates, others[0].dates)) & (first.is_date | others[0].is_date)
        example = values[int(differs.argmax())].as_py()
        choices = " or ".join(f"`{each.written}`" for each in others)
        return (
            f"`{name}` holds {example!r}, and its values do not show the order of day, month and year. Set "
            f"{remedy(written=first.written)}, or {choices} in place of `{first.written}`"
        )
    if first.written and not first.is_date.all() and "written" not in keys:
        rest = values.filter(~first.is_date)
        if other := readings_of(rest):
            return (
                f"`{name}` holds dates in two orders, such as {values[int(first.is_date.argmax())].as_py()!r} and "
                f"{rest[int(other[0].is_date.argmax())].as_py()!r}. Write them all in one way"
            )
    if first.needs_century and "first_year" not in keys:
        return (
            f"`{name}` has years of two digits, which may be of this century or the last. Give the earliest year "
            f"that they can stand for, as in {remedy(first_year=1930)}"
        )
    return None


def _key(forms: list[str], values: pa.Array) -> str:
    def case(form: str) -> str:
        if form in _COMPACT.values():
            return f"when regexp_full_match({VALUE}, '\\d{{7,8}}') then try_strptime(lpad({VALUE}, 8, '0'), '{form}')"
        pattern = literal(date_forms.pattern_of(form))
        return f"when regexp_full_match({VALUE}, {pattern}) then try_strptime({VALUE}, {literal(form)})"

    cases = [case(form) for form in forms if not (form.startswith("%Y-%m-%d") and "%p" not in form)]
    # A value that a `deduce` rule gives is ISO, however the others are written.
    cases.append(f"when regexp_full_match({VALUE}, '{date_forms.ISO}') then try_cast({VALUE} as timestamp)")
    has_time = any(re.search("%[HI]", form) for form in forms) or types.matches(values, r"\d:\d\d").any()
    return f"cast(case {' '.join(cases)} end as {'timestamp' if has_time else 'date'})"
