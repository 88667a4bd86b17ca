"""Finding a column's scale: the order of its categories, or the dates or durations that its text holds."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.records.labels import Description
from hotdeck.records.written_dates import fault_of, has_dates, on_values, readings_of
from hotdeck.spec import date_forms
from hotdeck.spec.keys import Spec
from hotdeck.spec.scales import VALUE, Scale, Scales

_DURATION = r"-?\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?"
_CLOCK = r"\d\d?:\d\d(:\d\d)? ?[AaPp][Mm]"
_TIME_KEY = (
    f"case when regexp_full_match({VALUE}, '{_DURATION}') then try_cast({VALUE} as interval) "
    f"when regexp_full_match({VALUE}, '{_CLOCK}') "
    f"then try_strptime(replace({VALUE}, ' ', ''), ['%I:%M%p', '%I:%M:%S%p']) - timestamp '1900-01-01' end"
)
# An amount or a band: 90+, $1,000, 18-24, under 5, 12 years. A code has a leading zero or a letter beside a digit.
_NUMERAL = (
    r"^(\pL+ ){0,2}[^\pL\d-]*(?P<number>-?(0|[1-9]\d{0,2}([, ]\d{3})+|[1-9]\d*)(\.\d+)?)($|[^\pL\d.]|k\b)"
)


def scales_of(
    spec: Spec, sources: Sequence[Mapping[str, pa.Array]], descriptions: Mapping[str, Description]
) -> Scales:
    """Each column's scale, found when it is first asked for. `sources` are the wave's columns and its donors'."""
    spellings = [{name.lower(): name for name in columns} for columns in sources]
    described = {name.lower(): each for name, each in descriptions.items()}
    items = {name.lower(): item for name, item in spec.settings.items.items()}
    declared = {name.lower(): (name, each.order) for name, each in spec.settings.labels.items() if each.order}

    @cache
    def scale(name: str) -> Scale | None:
        item, description = items.get(name), described.get(name, Description())
        if item and item.type == "number":
            return None
        columns = [each[names[name]] for each, names in zip(sources, spellings, strict=True) if name in names]
        columns = [types.plain(column) for column in columns if column.null_count < len(column)]

        def answers() -> pa.StructArray:
            counts = pc.value_counts(
                pa.chunked_array([each for each in columns if each.type == columns[0].type])
            )
            is_code = has_code((*item.missing, *item.skip) if item else (), counts.field("values"))
            return counts.filter(types.present(counts.field("values")) & ~is_code)

        if name in declared:
            written, order = declared[name]
            if columns:
                _check_order(order, answers().field("values"), spec.place(f"labels.{written}.order"))
            return Scale.of_categories(order)
        if not columns:
            return None
        if description.order:
            return (
                None if _is_sorted(description.order, columns[0]) else Scale.of_categories(description.order)
            )
        if pa.types.is_date(kind := columns[0].type) or pa.types.is_timestamp(kind):
            return Scale("date", instant=VALUE if getattr(kind, "tz", None) else None)
        if not types.is_text(columns[0]):
            return None
        return _scale_of_text(spellings[0].get(name, name), answers, description.holds_dates)

    return lambda name: scale(name.lower())


def _check_order(order: Sequence[str], values: pa.Array, place: str) -> None:
    if len(set(order)) < len(order):
        raise HotdeckError(f"{place}: a value is listed twice. Keep it in one place.")
    if absent := sorted(set(map(types.label, values.to_pylist())) - set(order)):
        raise HotdeckError(
            f"{place}: the column holds {absent[0]!r}, which is not listed. Add it in its place."
        )


def _is_sorted(order: Sequence[str], column: pa.Array) -> bool:
    """Whether the values have this order anyway."""
    if not types.is_text(column):
        # Ingestion turns any other order into text.
        return True
    return list(order) == sorted(order) and np.isnan(types.parsed_numbers(pa.array(order))).all()


def _scale_of_text(name: str, answers: Callable[[], pa.StructArray], holds_dates: bool) -> Scale | None:
    counted_values = answers()
    values, counts = counted_values.field("values"), counted_values.field("counts").to_numpy()
    if not types.matches(values, r"\d").any():
        return None

    def strays(kind: str, is_read: np.ndarray) -> dict[str, object]:
        warning = (
            f"`{name}` is read as {kind}s, and in {counted(int(counts[~is_read].sum()), 'record')} it holds "
            f"something else, which counts as null: correct those values, or list any code under the item's "
            "`missing` or `skip`, or under `input.null_values`"
        )
        return (
            {}
            if is_read.all()
            else {"warning": warning, "strays": frozenset(values.filter(~is_read).to_pylist())}
        )

    may_be_date = types.matches(values, r"\d[-/. ]+\d|\pL{3}.*\d\d")
    readings = readings_of(values) if may_be_date.any() else []
    if readings and (holds_dates or has_dates(values, counts, readings[0])):
        first = readings[0]
        is_zoned = types.matches(values, f"^{date_forms.ZONE}$")[first.is_date]
        fault = fault_of(name, values, readings, {})
        if is_zoned.any() and not is_zoned.all():
            fault = f"only some times in `{name}` have a time zone. Write them all in one way"
        is_padded = types.matches(values, r"^\d{4}-\d\d(-\d\d( \d\d:\d\d:\d\d)?)?$").all()
        return Scale(
            "date",
            first.key,
            instant=first.key.replace("as timestamp)", "as timestamptz)") if is_zoned.any() else None,
            written=first.written,
            sorts_as_text=bool(is_padded and first.is_date.all()),
            fault=fault,
            **strays("date", first.is_date),  # type: ignore[arg-type]
        )
    if 2 * counts[types.matches(values, f"^({_DURATION}|{_CLOCK})$")].sum() >= counts.sum():
        is_time = types.present(on_values(_TIME_KEY, values))
        is_padded = types.matches(values, r"^\d\d:\d\d(:\d\d)?$").all()
        return Scale("time", _TIME_KEY, sorts_as_text=bool(is_padded), **strays("time", is_time))  # type: ignore[arg-type]
    if _are_misordered_numerals(values):
        return Scale(
            "numerals",
            warning=f"`{name}` is text, so it is put in order letter by letter, and 10 comes before 9: list its "
            f"values from the lowest under `labels.{name}.order`, or make a number of it under `derived`. If the "
            f"order of the letters is right, write cast({name} as varchar)",
        )
    return None


def _are_misordered_numerals(values: pa.Array) -> bool:
    if types.matches(values, r"^0\d").any() and types.matches(values, r"^[\d.]+$").all():
        return False
    numerals = pc.extract_regex(
        values.sort(), _NUMERAL.replace("(", "(?:").replace("(?:?P", "(?P")
    ).drop_null()
    numbers = types.parsed_numbers(pc.replace_substring_regex(numerals.field("number"), "[, ]", ""))
    return 2 * len(numbers) > len(values) and bool(np.any(np.diff(numbers) < 0))
