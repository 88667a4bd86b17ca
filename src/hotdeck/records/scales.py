"""Finding a column's scale: the order of its categories, or the dates or durations that its text holds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.errors import HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.item_values import has_code, typed_category
from hotdeck.records.labels import Description
from hotdeck.records.written_dates import Reading, fault_of, has_dates, on_values, readings_of
from hotdeck.spec import date_forms
from hotdeck.spec.expressions import Expression
from hotdeck.spec.keys import Spec
from hotdeck.spec.scales import VALUE, Scale

_FIRST_LOOK = 5000
# Near enough to all letters, whose own class takes milliseconds to compile each time.
_LETTERS = r"A-Za-z\x{C0}-\x{1FFF}\x{3040}-\x{D7FF}"
_MAY_BE_DATE = r"\d[-/. ]+\d|[A-Za-z]{3}.*\d\d"
_IN_ORDER_AS_TEXT = (
    *(rf"^\d{{4}}-\d\d(-\d\d({gap}\d\d:\d\d(:\d\d(\.\d+)?)?)?)?$" for gap in " T"),
    r"^\d{4}[-/]\d$",
    r"^\d{4}[/.]\d\d([/.]\d\d)?$",
)
# ISO dates of which some lack the day or the month, such as 2021 or 2020-03-00.
_PARTLY_KNOWN = r"^(1[6-9]|2\d)\d\d(-\d\d){0,2}$"
# 25/01/20 13h30 and 25012020.
_UNKNOWN_FORM = r"^([0-3]?\d[-/.][0-3]?\d[-/.]\d\d[ T]\d.*|[0-3]\d[0-3]\d(19|20)\d\d)$"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DURATION = r"-?\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?"
_CLOCK = r"\d\d?:\d\d(:\d\d)? ?[AaPp][Mm]"
_TIME_KEY = (
    f"case when regexp_full_match({VALUE}, '{_DURATION}') then try_cast({VALUE} as interval) "
    f"when regexp_full_match({VALUE}, '{_CLOCK}') "
    f"then try_strptime(replace({VALUE}, ' ', ''), ['%I:%M%p', '%I:%M:%S%p']) - timestamp '1900-01-01' end"
)
# An amount or a band: 90+, $1,000, 18-24, under 5, 9h30. A code has a leading zero or a letter beside a digit.
_NUMERAL = (
    rf"^(?:[{_LETTERS}]+ ){{0,2}}[^{_LETTERS}\d-]*"
    r"(?P<number>-?(?:0|[1-9]\d{0,2}(?:[, ]\d{3})+|[1-9]\d*)(?:\.\d+)?)"
    rf"(?:$|[^{_LETTERS}\d.]|k\b|h(?:\d\d)?$)"
)


class ScalesOfValues:
    """Each column's scale, found when it is first asked for. `sources` are the wave's columns and its donors'.

    `input.where` sees an item before its codes are taken out, and so before it has its own type.
    """

    def __init__(
        self,
        spec: Spec,
        sources: Sequence[Mapping[str, pa.Array]],
        descriptions: Mapping[str, Description],
        items_are_typed: bool = True,
    ) -> None:
        self._spec, self._sources, self._items_are_typed = spec, sources, items_are_typed
        self._spellings = [{name.lower(): name for name in columns} for columns in sources]
        self._descriptions = {name.lower(): each for name, each in descriptions.items()}
        self._items = {name.lower(): item for name, item in spec.settings.items.items()}
        self._declared = {name.lower(): name for name, each in spec.settings.labels.items() if each.order}
        self._of_columns: dict[str, Scale | None] = {}
        self._of_texts: dict[str, Scale | None] = {}

    def of_column(self, name: str) -> Scale | None:
        if (name := name.lower()) not in self._of_columns:
            self._of_columns[name] = self._of_column(name)
        return self._of_columns[name]

    def of_text(self, expression: Expression) -> Scale | None:
        if expression.sql not in self._of_texts:
            self._of_texts[expression.sql] = self._of_text(expression)
        return self._of_texts[expression.sql]

    def _of_column(self, name: str) -> Scale | None:
        item, description = self._items.get(name), self._descriptions.get(name, Description())
        if item and item.type == "number":
            return None
        sources = zip(self._sources, self._spellings, strict=True)
        columns = [source[names[name]] for source, names in sources if name in names]
        columns = [types.plain(column) for column in columns if column.null_count < len(column)]
        order = tuple(dict.fromkeys(each.strip() for each in description.order))
        if name not in self._declared and not (columns and types.is_text(columns[0])):
            if columns and pa.types.is_integer(columns[0].type) and order:
                return Scale.of_categories(order)
            return _scale_of_type(columns[0].type) if columns else None
        values, counts = _distinct(columns)
        if item:
            is_code = has_code((*item.missing, *item.skip), values)
            if self._items_are_typed:
                values = typed_category(values, is_code, bool(item.skip), description.holds_dates)
            values, counts = values.filter(~is_code), counts[~is_code]
        if written := self._declared.get(name):
            order = self._spec.settings.labels[written].order
            _check_order(order, values, self._spec.place(f"labels.{written}.order"))
            return Scale.of_categories(order)
        if order and not _is_sorted(order):
            return Scale.of_categories(order)
        if not types.is_text(values):
            return _scale_of_type(values.type)
        scale = _scale_of_text(self._spellings[0].get(name, name), values, counts, description.holds_dates)
        # Monthly periods are dates as well as categories.
        return Scale.of_categories(order, True) if order and not (scale and scale.sorts_as_text) else scale

    def _of_text(self, expression: Expression) -> Scale | None:
        wave, names = self._sources[0], expression.columns | expression.items
        if not names or not all(name in wave for name in names):
            return None
        columns = {name: types.plain(wave[name]) for name in sorted(names)}
        for name in expression.items:
            item = self._items[name.lower()]
            is_code = has_code((*item.missing, *item.skip), columns[name])
            columns[name] = types.nulled(columns[name], is_code)
        try:
            text = evaluate(expression, columns, len(columns[min(names)]))
        except HotdeckError:
            # It may hold once the edits have run. If not, the run stops where the expression is used.
            return None
        scale = _scale_of_text(expression.text, *_distinct([text]), False) if types.is_text(text) else None
        if scale and scale.fault:
            fault = (
                f"the dates in `{expression.text}` can be read in more than one way. Say how they are written, as in "
                f"strptime({expression.text}, '%d/%m/%Y')"
            )
            return replace(scale, fault=fault)
        return scale if scale and scale.kind != "numerals" else None


def _distinct(columns: Sequence[pa.Array]) -> tuple[pa.Array, Integers]:
    """The distinct values, and how often each occurs."""
    if not columns:
        return pa.array([], pa.string()), np.zeros(0, np.int64)
    counted_values = pc.value_counts(
        pa.chunked_array([each for each in columns if each.type == columns[0].type])
    )
    counted_values = counted_values.filter(counted_values.field("values").is_valid())
    return counted_values.field("values"), counted_values.field("counts").to_numpy()


def _scale_of_type(kind: pa.DataType) -> Scale | None:
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return Scale("date", instant=VALUE if getattr(kind, "tz", None) else None)
    return None


def _check_order(order: Sequence[str], values: pa.Array, place: str) -> None:
    if len(set(order)) < len(order):
        raise HotdeckError(f"{place}: a value is listed twice. Keep it in one place.")
    if absent := sorted(set(map(types.label, values.to_pylist())) - set(order)):
        raise HotdeckError(
            f"{place}: the column holds {absent[0]!r}, which is not listed. Add it in its place."
        )


def _is_sorted(order: Sequence[str]) -> bool:
    """Whether the values have this order anyway. Those of an item may yet become numbers."""
    return list(order) == sorted(order) and bool(np.isnan(types.parsed_numbers(pa.array(order))).all())


def _scale_of_text(name: str, values: pa.Array, counts: Integers, holds_dates: bool) -> Scale | None:
    if not types.matches(values, r"\d").any():
        return None
    # A first look spares a long one at millions of ids.
    first = values[:_FIRST_LOOK]
    readings = readings_of(values) if types.matches(first, _MAY_BE_DATE).any() else []
    if readings and (holds_dates or has_dates(values, counts, readings[0])):
        return _with_strays(
            _scale_of_dates(name, values, readings), name, values, counts, readings[0].is_date
        )
    pattern = f"^({_DURATION}|{_CLOCK})$"
    if (
        types.matches(first, pattern).any()
        and 2 * counts[types.matches(values, pattern)].sum() >= counts.sum()
    ):
        scale = Scale(
            "time", _TIME_KEY, sorts_as_text=bool(types.matches(values, r"^\d\d:\d\d(:\d\d)?$").all())
        )
        return _with_strays(scale, name, values, counts, types.present(on_values(_TIME_KEY, values)))
    some = values[:: 1 + len(values) // _FIRST_LOOK].sort()
    if _are_misordered_dates(some):
        return Scale(
            "numerals",
            warning=f"`{name}` looks like dates or periods in a form that is not known, so it is put in order letter "
            f"by letter: write dates as 2020-01-25, or list the values from the earliest under `labels.{name}.order`. "
            f"If the order of the letters is right, write cast({name} as varchar)",
        )
    if _are_misordered_numerals(some):
        return Scale(
            "numerals",
            warning=f"`{name}` is text, so it is put in order letter by letter, and 10 comes before 9: list its "
            f"values from the lowest under `labels.{name}.order`, or make a number of it under `derived`. If the "
            f"order of the letters is right, write cast({name} as varchar)",
        )
    return None


def _scale_of_dates(name: str, values: pa.Array, readings: list[Reading]) -> Scale:
    reading, fault = readings[0], fault_of(name, values, readings, {})
    is_zoned = types.matches(values, f"^{date_forms.ZONE}$")[reading.is_date]
    if is_zoned.any() and not is_zoned.all():
        fault = f"only some times in `{name}` have a time zone. Write them all in one way"
    is_padded = any(types.matches(values, pattern).all() for pattern in _IN_ORDER_AS_TEXT)
    return Scale(
        "date",
        reading.key,
        instant=reading.key.replace("as timestamp)", "as timestamptz)") if is_zoned.any() else None,
        written=reading.written,
        form=reading.form,
        sorts_as_text=bool(
            (is_padded and reading.is_date.all()) or types.matches(values, _PARTLY_KNOWN).all()
        ),
        fault=fault and f"{fault}. If these are codes and not dates, write cast({name} as varchar)",
        has_twins=not is_zoned.any()
        and pc.count_distinct(reading.dates).as_py() < int(reading.is_date.sum()),
    )


def _with_strays(scale: Scale, name: str, values: pa.Array, counts: Integers, is_read: Bools) -> Scale:
    if is_read.all():
        return scale
    warning = (
        f"`{name}` is read as {scale.kind}s, and in {counted(int(counts[~is_read].sum()), 'record')} it holds "
        "something else, which counts as null: correct those values, or list any code under the item's `missing` "
        "or `skip`, or under `input.null_values`"
    )
    return replace(scale, warning=warning, strays=frozenset(values.filter(~is_read).to_pylist()))


def _are_misordered_dates(values: pa.Array) -> bool:
    """Such as 25 janv. 2020, Q1 2020, 2020m4 or 04/20. The values are in the order of their letters."""
    if 2 * types.matches(values, _UNKNOWN_FORM).sum() > len(values):
        return True
    parts = pc.extract_regex(values, r"^(?P<before>(?:.*?\D)??)(?P<year>(?:19|20)\d\d)(?P<after>(?:\D.*)?)$")
    if 2 * parts.null_count >= len(values):
        parts = pc.extract_regex(values, r"^(?P<before>(?:0?[1-9]|1[0-2])/)(?P<year>\d\d)(?P<after>)$")
    before, years, after = parts.drop_null().flatten()
    # An occupation code such as 13-2011 has no month in it.
    if 2 * len(years) <= len(values) or types.matches(before, r"^(1[3-9]|[2-9]\d|\d{3,})\W$").any():
        return False
    return bool(
        np.any(np.diff(types.parsed_numbers(years)) < 0)
        or types.matches(before, rf"\d.*[-/. {_LETTERS}].*[\d{_LETTERS}]|[{_LETTERS}]{{3}}.* \d").any()
        or types.matches(after, rf"(?i)^\W*({_MONTHS})").any()
        or len(pc.utf8_length(pc.replace_substring_regex(after, r"\D", "")).unique()) > 1
    )


def _are_misordered_numerals(values: pa.Array) -> bool:
    """The values are in the order of their letters."""
    if types.matches(values, r"^0\d").any() and types.matches(values, r"^[\d.]+$").all():
        return False
    numerals = pc.extract_regex(values, _NUMERAL).drop_null()
    numbers = types.parsed_numbers(pc.replace_substring_regex(numerals.field("number"), "[, ]", ""))
    return 2 * len(numbers) > len(values) and bool(np.any(np.diff(numbers) < 0))
