"""Hidiroglou and Berthelot's test for a ratio that is far from those of its cell.

With r a record's ratio and m the median of its cell:

    distance = r / m − 1 if r ≥ m, and else 1 − m / r
    effect   = distance × size ^ exponent

An outlier's effect lies beyond the median effect by more than `width` times the gap between that median and the
quartile on its side. We know the method from the documentation of Banff and of R's univOutl.
"""

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.grouping import group_numbers
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression
from hotdeck.spec.ratio_tests import OutlierTest

# In a smaller cell the quartiles are the extremes.
FEWEST_RATIOS = 4
_USUAL_CHANGE = 0.25


def passes_outlier_test(ratio: Expression, test: OutlierTest, records: Records) -> pa.Array:
    """True or false for each record. It is null without a positive ratio and size, and in a cell that is too small."""
    ratios = amounts_of(ratio, records)
    sizes = np.ones(len(records)) if test.size is None else amounts_of(test.size, records)
    rows = np.flatnonzero((ratios > 0) & (sizes > 0))
    cell = group_numbers([records.values(each) for each in test.cells], len(records))[rows]
    order = np.argsort(cell, kind="stable")
    is_outlier, is_tested = np.zeros((2, len(records)), bool)
    for members in np.split(rows[order], np.flatnonzero(np.diff(cell[order])) + 1):
        if len(members) >= FEWEST_RATIOS:
            is_tested[members] = True
            is_outlier[members] = _outliers(ratios[members], sizes[members] ** test.exponent, test.width)
    return pa.array(~is_outlier, mask=~is_tested)


def amounts_of(expression: Expression, records: Records) -> Floats:
    """(records,) NaN where it is null or infinite."""
    column = records.values(expression)
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    if not types.is_numeric(column):
        raise HotdeckError(f"{expression.place}: this must be a number, and it is {column.type}. Correct it.")
    return types.finite(column)


def _outliers(ratios: Floats, importance: Floats, width: float) -> Bools:
    middle = np.median(ratios)
    effects = np.where(ratios >= middle, ratios / middle - 1, 1 - middle / ratios) * importance
    low, centre, high = _quartiles(effects)
    is_apart = np.abs(ratios / middle - 1) > 1e-12
    # Where many repeat last year's figure, a quartile has no gap, and every other record would be an outlier.
    if is_apart.any() and (~is_apart).sum() > 2 and centre in (low, high):
        gap = min(np.median(np.abs(effects[is_apart])), _USUAL_CHANGE * np.median(importance))
        low, high = (centre - gap if low == centre else low), (centre + gap if high == centre else high)
    return np.asarray(
        (effects < centre - width * (centre - low)) | (effects > centre + width * (high - centre))
    )


def _quartiles(values: Floats) -> Floats:
    """At the places (n + 1) p, as in Banff."""
    return np.asarray(np.quantile(values, [0.25, 0.5, 0.75], method="weibull"))
