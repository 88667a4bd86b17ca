"""Sorting replicate factors into classes, by one-dimensional k-means.

Published factors are noisy and can be negative, so classes are intervals, never exact values.
"""

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.compiled import loop
from hotdeck.design.replicates import Replicates

MOST_CLASSES = 6
SPREAD_BETWEEN_CLASSES = 0.95
_BINS = 1024
_ROWS_AT_ONCE = 64
# A class is neutral if its distance from 1 is less than this share of the next one's.
_NEUTRAL = 0.2


def class_centres(replicates: Replicates) -> Floats:
    """Of the fewest classes that leave 95% of the factors' spread between classes.

    The factors are first put in fine bins, over which dynamic programming finds the best classes.
    """
    extremes = [(factors.min(), factors.max()) for factors in replicates.factor_batches()]
    low, high = np.min(extremes), np.max(extremes)
    moments = np.zeros((_BINS, 3))
    for factors in replicates.factor_batches():
        _add_to_bins(moments, factors.ravel(), low, (high - low) or 1.0)
    moments = moments[moments[:, 0] > 0]
    cumulative = np.vstack([np.zeros(3), np.cumsum(moments, axis=0)])
    within = np.full((MOST_CLASSES, len(cumulative)), np.inf)
    last_start = np.zeros(within.shape, np.int64)
    _best_partitions(cumulative, within, last_start)
    # Exactly 95% is enough, whichever way it is rounded.
    enough = within[:, -1] <= (1 - SPREAD_BETWEEN_CLASSES + 1e-12) * within[0, -1]
    cuts = [len(moments)]
    for classes in range(int(enough.argmax()) if enough.any() else MOST_CLASSES - 1, -1, -1):
        cuts.insert(0, int(last_start[classes, cuts[0]]))
    totals = np.diff(cumulative[cuts], axis=0)
    return np.asarray(1 + totals[:, 1] / totals[:, 0])


def boundaries_between(centres: Floats) -> Floats:
    return (centres[1:] + centres[:-1]) / 2


def neutral_class(centres: Floats) -> int | None:
    """The class whose factors are about 1, as half of all successive-difference factors are, if there is one."""
    nearest, *others = np.argsort(np.abs(centres - 1)).tolist()
    if others and abs(centres[nearest] - 1) < _NEUTRAL * abs(centres[others[0]] - 1):
        return int(nearest)
    return None


def classes_by_replicate(replicates: Replicates, block: range, centres: Floats) -> Integers:
    """(replicates of the block, records) Each record's class, numbered as the `centres` are."""
    weights = replicates.weights
    classes = np.zeros((len(block), len(weights)), np.int8)
    _classify(weights, replicates.full_weight, block.start, boundaries_between(centres), classes)
    return classes


@loop
def _classify(
    weights: Floats, full_weight: Floats, start: int, boundaries: Floats, classes: Integers
) -> None:
    """Count in `classes`, which is (replicates of the block, records), the boundaries that each factor exceeds.

    `weights` is (records, all replicates), and the block begins at the replicate `start`.
    """
    for first in range(0, len(weights), _ROWS_AT_ONCE):
        for boundary in boundaries:
            for replicate in range(len(classes)):
                for row in range(first, min(first + _ROWS_AT_ONCE, len(weights))):
                    classes[replicate, row] += weights[row, start + replicate] > boundary * full_weight[row]


@loop
def _add_to_bins(moments: Floats, factors: Floats, low: float, width: float) -> None:
    """Add to `moments`, (bins, 3), each bin's count, and its sums of factor − 1 and of the square of that."""
    for factor in factors:
        number = min(int((factor - low) / width * len(moments)), len(moments) - 1)
        moments[number, 0] += 1
        moments[number, 1] += factor - 1
        moments[number, 2] += (factor - 1) ** 2


@loop
def _best_partitions(cumulative: Floats, within: Floats, last_start: Integers) -> None:
    """Fill in, at [k, n] for k + 1 classes over the first n bins: the least spread within, and the last one's start.

    `cumulative`, of the shape (bins + 1, 3), has the running sums of the bins' moments.
    """
    for end in range(1, len(cumulative)):
        for start in range(end):
            count = cumulative[end, 0] - cumulative[start, 0]
            total = cumulative[end, 1] - cumulative[start, 1]
            spread = max(cumulative[end, 2] - cumulative[start, 2] - total * total / count, 0.0)
            if start == 0:
                within[0, end] = spread
            for classes in range(1, MOST_CLASSES):
                if within[classes - 1, start] + spread < within[classes, end]:
                    within[classes, end] = within[classes - 1, start] + spread
                    last_start[classes, end] = start
