"""The columns that `input.dates` lists, as real dates; and the codes that stand among written dates."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, counted
from hotdeck.readers.keys import find_columns
from hotdeck.readers.reading import Read
from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.records.labels import Description
from hotdeck.records.written_dates import Reading, fault_of, on_values, readings_of
from hotdeck.spec import date_forms
from hotdeck.spec.hidden_columns import special_of
from hotdeck.spec.input_keys import Dates
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.keys import Spec
from hotdeck.spec.scales import VALUE

# Excel counts a 29 February in 1900, so its numbers are sound from day 61, which is 1 March.
_EXCEL = (
    f"case when try_cast({VALUE} as double) between 61 and 2958465 then "
    f"timestamp '1899-12-30' + to_seconds(round(try_cast({VALUE} as double) * 86400)) end"
)


def read_dates(read: Read, spec: Spec, items: Mapping[str, ItemPlan], may_lack_columns: bool = False) -> None:
    """In place. An item that has a code among its dates is left as ISO text, until its codes are taken out."""
    for written, settings in spec.settings.input.dates.items():
        if may_lack_columns and written.lower() not in map(str.lower, read.columns):
            continue
        place = spec.place(f"input.dates.{written}")
        [name] = find_columns(read.columns, [written], place, read.name)
        column = read.columns[name]
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            continue
        if not (types.is_text(column) or types.is_numeric(column)):
            raise HotdeckError(f"{place}: the column holds {column.type}, which is no date. Remove the key.")
        is_code = has_code((*items[name].missing, *items[name].skip) if name in items else (), column)
        if special_of(name) in read.columns:
            is_code |= types.present(read.columns[special_of(name)])
        text = column.cast(pa.string())
        dates = _dates(types.nulled(text, is_code), name, settings, place)
        if (is_code := is_code & types.present(text)).any():
            dates = pc.if_else(is_code, text, dates.cast(pa.string()))
        read.columns[name] = dates
        read.descriptions[name] = replace(
            read.descriptions.get(name, Description()), holds_dates=True, order=()
        )
        read.untyped.discard(name)


def refuse_codes_in_another_form(
    read: Read, spec: Spec, items: Mapping[str, ItemPlan], used: Collection[str]
) -> None:
    """In text, `missing: [1900-01-01]` does not match 01/01/1900."""
    for name in (name for name in read.columns if name.lower() in used):
        lists = {spec.place("input.null_values"): spec.settings.input.null_values or ()}
        if name in items:
            lists[items[name].place] = tuple(
                code for code in (*items[name].missing, *items[name].skip) if isinstance(code, str)
            )
        codes = {
            code: place for place, listed in lists.items() for code in listed if date_forms.has_form(code)
        }
        if not codes or not types.is_text(read.columns[name]):
            continue
        values = read.columns[name].unique().drop_null()
        values = values.filter(~has_code(list(codes), values))
        for reading in readings_of(values):
            for code, place in codes.items():
                iso = code if date_forms.is_iso(code) else date_forms.as_iso(code, reading.written)
                if (is_meant := has_code([iso] if iso else (), reading.dates)).any():
                    value = values[int(is_meant.argmax())].as_py()
                    raise HotdeckError(f"{place}: `{name}` has the code {code} as {value!r}. List it so.")


def as_date_keys(
    first: pa.Array, second: pa.Array, settings: Dates | None
) -> tuple[pa.Array, pa.Array] | None:
    """Two files' join keys in one type, if both hold dates. `settings` serve the second only if it needs them."""

    def dates(column: pa.Array, is_first: bool) -> pa.Array | None:
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            return column
        if not (types.is_text(column) or (settings and types.is_numeric(column))):
            return None
        text = column.cast(pa.string())
        if not settings and not any(map(date_forms.has_form, text.drop_null()[:1].to_pylist())):
            return None
        choices = [Dates()] if settings is None else [settings] if is_first else [Dates(), settings]
        for choice in choices:
            with suppress(HotdeckError):
                return _dates(text, "", choice, "")
        return None

    if (one := dates(first, True)) is None or (other := dates(second, False)) is None:
        return None
    # Codes such as 01.11.10 may look like dates. If they all match as they are written, that stands.
    are_text = types.is_text(first) and types.is_text(second)
    if are_text and not settings and types.trues(pc.is_in(first.drop_null(), second)).all():
        return None
    are_zoned = all(getattr(each.type, "tz", None) for each in (one, other))
    one, other = (
        (pc.local_timestamp(each) if getattr(each.type, "tz", None) and not are_zoned else each)
        for each in (one, other)
    )
    kind = pa.date32() if pa.types.is_date(one.type) and pa.types.is_date(other.type) else pa.timestamp("us")
    return one.cast(kind, safe=False), other.cast(kind, safe=False)


def _dates(text: pa.Array, name: str, settings: Dates, place: str) -> pa.Array:
    values = text.unique().drop_null()
    if not len(values):
        return pa.nulls(len(text), pa.date32())
    if settings.written == "excel":
        dates = on_values(_EXCEL, values)
        if not types.matches(values, r"\.\d*[1-9]").any():
            dates = dates.cast(pa.date32())
    else:
        readings = readings_of(values, settings.written, is_declared=True)
        if readings and (fault := fault_of(name, values, readings, settings.model_dump(exclude_none=True))):
            raise HotdeckError(f"{place}: {fault}.")
        dates = _in_century(readings[0], settings.first_year) if readings else pa.nulls(len(values))
        if types.matches(values, f"^{date_forms.ZONE}$").any():
            raise HotdeckError(
                f"{place}: its times have a zone each, which one column of dates cannot keep. Remove the key: "
                "expressions read such text rightly without it."
            )
    column = dates.take(pc.index_in(text, values))
    if (bad := np.flatnonzero(types.present(text) & ~types.present(column))).size:
        form = f" when it is read as {settings.written}" if settings.written else ""
        raise HotdeckError(
            f"{place}: `{name}` holds {text[bad[0]].as_py()!r}, which is no date{form} "
            f"({counted(bad.size, 'record')} in all). Correct it or `written`, or list a code under the item's "
            "`missing` or `skip`, or under `input.null_values`."
        )
    return column


def _in_century(reading: Reading, first_year: int | None) -> pa.Array:
    if first_year is None:
        return reading.dates
    years = f"{first_year} + (year({VALUE}) % 100 - {first_year % 100} + 100) % 100 - year({VALUE})"
    moved = on_values(f"{VALUE} + to_years(cast({years} as integer))", reading.dates).cast(reading.dates.type)
    return pc.if_else(reading.has_short_year, moved, reading.dates)
