"""A column from cells that each have a type of their own, as in a workbook or a frame's column of objects."""

import datetime as dt
import numbers
import re
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from hotdeck.records import column_types as types


def column_of(cells: Sequence[Any]) -> pa.Array:
    """Typed if one type holds every cell exactly. Otherwise text, as a CSV file would give it. None is null."""
    kinds = set(map(type, cells)) - {type(None)}
    if any(issubclass(kind, dt.datetime) for kind in kinds) and dt.date in kinds:
        cells = [dt.datetime.combine(cell, dt.time()) if type(cell) is dt.date else cell for cell in cells]
    if len({_family(kind) for kind in kinds}) <= 1 and _are_in_one_zone(cells, kinds):
        try:
            return pa.array(cells)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    texts = [None if cell is None else _text(cell) for cell in cells]
    if has_written_marks(cells):
        # With a fourth decimal, a cell that is a number cannot be taken for thousands.
        texts = [
            f"{text}0" if isinstance(cell, numbers.Number) and re.search(r"\.\d{3}$", str(text)) else text
            for cell, text in zip(cells, texts, strict=True)
        ]
    return pa.array([text and text.encode(errors="backslashreplace").decode() for text in texts], pa.string())


def has_written_marks(cells: Sequence[Any]) -> bool:
    """Whether any cell is text with a decimal mark or a thousands separator."""
    return any(isinstance(cell, str) and re.search(r"\d[.,]\d", cell) for cell in cells)


def has_dates(cells: Sequence[Any]) -> bool:
    return any(issubclass(kind, dt.date) for kind in set(map(type, cells)))


def _text(cell: Any) -> str:
    if not isinstance(cell, dt.timedelta):
        return types.label(cell)
    minutes, rest = divmod(abs(cell), dt.timedelta(minutes=1))
    seconds = f"{rest.total_seconds():09.6f}".removesuffix(".000000")
    return f"{'-' if cell < dt.timedelta() else ''}{minutes // 60}:{minutes % 60:02}:{seconds}"


def _family(kind: type) -> type:
    """Arrow would read a number beside a date as a date, and a truth value beside a fraction as a number."""
    families = (bool, numbers.Real, dt.date, dt.timedelta, str)
    return next((family for family in families if issubclass(kind, family)), kind)


def _are_in_one_zone(cells: Sequence[Any], kinds: set[type]) -> bool:
    """Arrow would give every time the zone of the first, and drop the zone of a time of day."""
    if any(issubclass(kind, dt.time) for kind in kinds):
        return not any(getattr(cell, "tzinfo", None) for cell in cells)
    if any(issubclass(kind, dt.datetime) for kind in kinds):
        return len({str(getattr(cell, "tzinfo", None)) for cell in cells if cell is not None}) == 1
    return True
