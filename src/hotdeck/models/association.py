"""How well a cell variable predicts the items, which orders `collapse: auto`."""

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats, Integers
from hotdeck.models.sample import Sample, Variable
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups


def explained_share(sample: Sample, cells: pa.Array) -> float:
    """The weighted R² of the cells alone, adjusted for their number, and averaged over the items.

    A category's spread is its Gini impurity. Without the adjustment, a variable with many values
    would seem to predict anything.
    """
    return float(np.mean([_adjusted(item, sample.donor_weight_for(item), cells) for item in sample.items]))


def _adjusted(item: Variable, weight: Floats, cells: pa.Array) -> float:
    donors = weight > 0
    groups = Groups([cells], donors)
    count = int(donors.sum())
    if count <= groups.count:
        return 0.0
    cell, weight = groups.numbers([cells], len(donors))[donors], weight[donors]
    if item.is_category:
        values = Groups([item.values], donors).numbers([item.values], len(donors))[donors].astype(np.float64)
        spread = _impurity
    else:
        values = types.finite(item.values)[donors]
        spread = _squares
    if not np.ptp(values):
        return 0.0
    within, total = (
        spread(values, weight, each) / _freedom(weight, each) for each in (cell, np.zeros_like(cell))
    )
    return 1 - within / total


def _freedom(weight: Floats, cell: Integers) -> float:
    """The expected spread of noise with variance 1. With weights of 1 it is records minus cells."""
    totals = np.bincount(cell, weight)
    return float(np.sum(totals - np.bincount(cell, weight**2) / totals))


def _squares(values: Floats, weight: Floats, cell: Integers) -> float:
    means = np.bincount(cell, weight * values) / np.bincount(cell, weight)
    return float(weight @ (values - means[cell]) ** 2)


def _impurity(values: Floats, weight: Floats, cell: Integers) -> float:
    _, alike = np.unique(cell * (values.max() + 1) + values, return_inverse=True)
    return float(weight @ (1 - np.bincount(alike, weight)[alike] / np.bincount(cell, weight)[cell]))
