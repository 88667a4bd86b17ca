"""A column as the variables of a Stata, SPSS or SAS XPORT file, which hold only doubles and text."""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.records import column_types as types
from hotdeck.records.labels import Description
from hotdeck.records.package_dates import date_format, is_temporal, iso_text
from hotdeck.release.dates_as_numbers import StoredDates, stored_dates
from hotdeck.release.package_limits import NUL_SYMBOL, Package, cut, pieces

_EXACT_IN_A_DOUBLE = 2**53
_STATA_INTEGERS = 2_147_483_620
_MOST_VALUE_LABELS = 65_536
_SPSS_MISSING_TEXT_BYTES = 8


@dataclass(frozen=True)
class Variable:
    # Doubles, or text without nulls.
    values: pa.Array
    # By the stored value, or by the letter of one of Stata's tags.
    value_labels: dict[Any, str] = field(default_factory=dict)
    format: str | None = None
    # What the label must add for the values to be understood, such as `UTC`.
    remark: str | None = None
    is_ordinal: bool = False
    # SPSS's declared missing values, as pyreadstat takes them.
    missing: tuple[Any, ...] = ()
    # The letter of each tagged missing value, and null elsewhere.
    tags: pa.Array | None = None


def variables_of(
    column: pa.Array, description: Description, special: pa.Array | None, package: Package
) -> tuple[list[Variable], list[str]]:
    """One variable, or several for a text that is too long for one. Then what the user should be warned of."""
    column, warnings = _without_rounding(column), []
    if ordinal := _ordinal(column, description, package):
        return [ordinal], []
    if dates := stored_dates(column, description, package.key):
        variable = _dates(dates, package)
    elif pa.types.is_boolean(column.type) or (types.is_numeric(column) and _holds(package, column)):
        own = date_format(description.format)
        variable = Variable(
            column.cast(pa.float64(), safe=False),
            _number_labels(description.values, package),
            own.written if own and own.package == package.key else None,
        )
    else:
        if pa.types.is_floating(column.type):
            warnings.append(f"holds numbers that {package.title} cannot store, and is written as text")
        variable = Variable(as_text(column))
    if special is not None:
        variable = _with_specials(variable, description, special, package)
    if not types.is_text(variable.values):
        return [variable], warnings
    text = variable.values.fill_null("")
    if pc.any(pc.match_substring(text, "\0")).as_py():
        text = pc.replace_substring(text, "\0", NUL_SYMBOL)
        warnings.append(f"holds NUL characters, which are written as {NUL_SYMBOL}")
    width = pc.max(pc.binary_length(text)).as_py() or 0
    if width <= package.text_bytes:
        labels = _text_labels(description.values, width, package) if package.key == "spss" else {}
        return [replace(variable, values=text, value_labels=labels)], warnings
    rows = [pieces(each, package.text_bytes) for each in text.to_pylist()]
    count = max(map(len, rows))
    parts = [
        Variable(
            pa.array([row[n] if n < len(row) else "" for row in rows]), remark=f"part {n + 1} of {count}"
        )
        for n in range(count)
    ]
    return parts, [
        *warnings,
        f"holds text of over {package.text_bytes:,} bytes, and is split into {count} variables",
    ]


def as_text(column: pa.Array) -> pa.Array:
    """Bytes, lists and structures are written as Python writes them, with every digit."""
    if types.is_text(column) or types.is_numeric(column) or pa.types.is_decimal(column.type):
        return column.cast(pa.string())
    if is_temporal(column.type):
        return iso_text(column)

    def text(row: int) -> str:
        try:
            return str(column[row].as_py())
        except (ValueError, OverflowError):
            # Python has no year 10000, and no structure with two fields of one name.
            return str(column.slice(row, 1).to_string(indent=0, window=2**30, container_window=2**30))

    rows = range(len(column))
    return pa.array([text(row) if column[row].is_valid else None for row in rows], pa.string())


def _without_rounding(column: pa.Array) -> pa.Array:
    """In its simplest type, but a decimal with more digits than a double has stays one."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_decimal(column.type):
        distinct = column.drop_null().unique().to_pylist()
        if any(Decimal(repr(float(each))) != each for each in distinct):
            return column
    return types.plain(column)


def _holds(package: Package, column: pa.Array) -> bool:
    sizes = np.abs(types.floats(column))
    if pa.types.is_integer(column.type):
        return not np.any(sizes >= _EXACT_IN_A_DOUBLE)
    is_beyond = (sizes > package.largest) | ((sizes > 0) & (sizes < package.smallest))
    return not np.any(is_beyond & ~(np.isinf(sizes) & package.holds_infinity))


def _ordinal(column: pa.Array, description: Description, package: Package) -> Variable | None:
    """Categories that are ascending numbers stay those numbers.

    Others become the codes 1 to k, if labels can tell them apart and give each value in full.
    """
    order = description.order
    if not (order and package.value_label_bytes and types.is_text(column)) or len(order) > _MOST_VALUE_LABELS:
        return None
    places = pc.index_in(column, pa.array(order, pa.string()))
    if places.null_count > column.null_count:
        return None
    if (numbers := _ascending_numbers(order, package)) is not None:
        # A label keeps a category's own spelling, such as 01.
        labels = {
            each: description.word(each)
            for each, number in zip(order, numbers.to_pylist(), strict=True)
            if description.word(each) != types.label(number)
        }
        return Variable(numbers.take(places), _number_labels(labels, package), is_ordinal=True)
    for words in ([description.word(each) for each in order], order):
        if len(set(words)) == len(order) and all(
            cut(each, package.value_label_bytes) == each for each in words
        ):
            codes = pc.add(places.cast(pa.float64()), 1)
            return Variable(codes, dict(enumerate(words, start=1)), is_ordinal=True)
    return None


def _ascending_numbers(order: tuple[str, ...], package: Package) -> pa.Array | None:
    numbers = types.parsed_numbers(pa.array(order, pa.string()))
    are_exact = np.all(np.abs(numbers) < _EXACT_IN_A_DOUBLE) and _holds(package, pa.array(numbers))
    return pa.array(numbers) if are_exact and np.all(np.diff(numbers) > 0) else None


def _dates(dates: StoredDates, package: Package) -> Variable:
    labels = _number_labels(dates.labels, package)
    return Variable(types.from_floats(dates.numbers), labels, dates.format, dates.remark)


def _number_labels(labels: dict[str, str], package: Package) -> dict[Any, str]:
    codes = pa.array([{"false": "0", "true": "1"}.get(code, cut(code, 400)) for code in labels], pa.string())
    by_code: dict[Any, str] = {}
    for number, text in zip(
        types.parsed_numbers(codes).tolist() if labels else (), labels.values(), strict=True
    ):
        if package.key == "spss" and math.isfinite(number):
            by_code[number] = cut(text, package.value_label_bytes)
        elif package.key == "stata" and number.is_integer() and abs(number) <= _STATA_INTEGERS:
            by_code[int(number)] = cut(text, package.value_label_bytes)
    return by_code


def _text_labels(labels: dict[str, str], width: int, package: Package) -> dict[Any, str]:
    """pyreadstat widens a variable to a code's characters, not its bytes, and a code cut short could be another."""
    return {
        code: cut(text, package.value_label_bytes)
        for code, text in labels.items()
        if cut(code, min(max(width, len(code), 8), package.text_bytes)) == code
    }


def _with_specials(
    variable: Variable, description: Description, special: pa.Array, package: Package
) -> Variable:
    is_text = types.is_text(variable.values)
    if package.key == "spss":
        ranges = [(low, high) for low, high in description.missing if isinstance(low, str) == is_text]
        if is_text:
            missing = [low for low, _ in ranges if cut(low, _SPSS_MISSING_TEXT_BYTES) == low]
        else:
            # LOWEST and HIGHEST were read as NaN.
            missing = [
                {"lo": -math.inf if math.isnan(low) else low, "hi": math.inf if math.isnan(high) else high}
                for low, high in ranges
            ]
        variable = replace(variable, missing=tuple(missing))
    is_tag = types.matches(special, r"^\.[a-z_]$" if package.key == "sas" else r"^\.[a-z]$")
    tags = types.nulled(special, ~is_tag | types.present(variable.values))
    if is_text:
        return replace(variable, values=pc.coalesce(variable.values, tags))
    if package.key == "spss" or tags.null_count == len(tags):
        return variable
    labels = {
        tag[1]: cut(description.values[tag], package.value_label_bytes)
        for tag in tags.drop_null().unique().to_pylist()
        if package.key == "stata" and tag in description.values
    }
    return replace(
        variable, tags=pc.utf8_slice_codeunits(tags, 1), value_labels=variable.value_labels | labels
    )
