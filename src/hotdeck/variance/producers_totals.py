"""Columns that the producer seems to have added up from an item, and that carry its imputed values with no flag."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.records import column_types as types
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample

_MOST_RECORDS, _FEWEST_VALUES = 1000, 20
# A total equals its part where the other parts are zero, and otherwise the part plus something else.
_OFTEN = 0.2


def total_warnings(sample: ImputedSample, table: TablePlan) -> Iterator[str]:
    for column, item in _totals(sample, table.expressions, list(sample.wave.kept)):
        yield (
            f"{column} seems to be computed from {item}, so it holds values that the producer imputed, and the "
            f"standard error lacks their variance: compute it again under `derived`, or give {column} its own "
            "`imputed_when`"
        )
    for item in sorted(sample.sources(table.items) & sample.wave.kept.keys()):
        for column, _ in _totals(sample, list(sample.step_of(item).variables), [item]):
            yield (
                f"the step of {item} matches on {column}, which seems to be computed from it. If so, the step finds "
                "the producer's values again, and the standard error is too small: leave that column out of the step"
            )


def _totals(
    sample: ImputedSample, expressions: list[Expression], items: list[str]
) -> Iterator[tuple[str, str]]:
    """Each column that these use and that is a total of one of the items, with the first such item."""
    columns = {name for each in expressions for name in each.columns} if items else set()
    for column in sorted(columns - sample.wave.plan.items.keys()):
        for item in items:
            if is_total(sample, column, item):
                yield column, item
                break


def is_total(sample: ImputedSample, column: str, item: str) -> bool:
    return sample.cache.get(("is total", column, item), partial(_is_total, sample, column, item))


def _is_total(sample: ImputedSample, column: str, item: str) -> bool:
    wave, kept = sample.wave, sample.wave.kept[item]
    if not wave.plan.items[item].is_number or is_mark(column) or column not in wave.columns:
        return False
    rows = np.flatnonzero(np.nan_to_num(kept))[:_MOST_RECORDS]

    def numbers(name: str) -> Floats:
        values = wave.columns[name].take(rows)
        return types.finite(values) if types.is_numeric(values) else np.full(len(rows), np.nan)

    part, total = kept[rows], numbers(column)
    if min(len(np.unique(each[~np.isnan(each)])) for each in (part, total)) < _FEWEST_VALUES:
        return False
    rest = total - part
    if np.mean(rest == 0) > _OFTEN:
        return True
    others = (name for name in wave.columns if name not in (column, item) and not is_mark(name))
    return any(np.mean(np.isclose(rest, numbers(name), rtol=1e-9, atol=0.011)) > _OFTEN for name in others)
