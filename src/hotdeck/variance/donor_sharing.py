"""Whether the producer's values share donors as the step's do: along the file, and between two items.

The producer's donors are not known, but they leave traces. Neighbours with one donor have equal values, and two items
from one donor keep their correlation.
"""

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.variance.mismatch import outcomes

_NEIGHBOURS, _SHUFFLES = 10, 20
_MOST_RECORDS, _FEWEST_RECORDS = 20_000, 50
# In standard errors.
_CLEAR = 4


def ratio_with_runs(
    values: Floats, stand_in: Floats, reported: Floats, cells: Integers, uses: Integers
) -> float:
    """The estimated over the true variance of a mean, as far as runs of equal kept values surely lower it.

    The first four have the shape (records,), in the file's order. `stand_in` is NaN unless the value is kept, and
    `reported` unless it is reported. `uses` has the number of kept values that each of the step's donors served.

    If donor d serves k_d recipients, the variance grows with Σ (1 + k_d)² = records + 2 × recipients + Σ k_d (k_d − 1).
    The last sum counts the pairs that share a donor.
    """
    is_kept, is_reported = ~np.isnan(stand_in), ~np.isnan(reported)
    if (kept := int(is_kept.sum())) < _FEWEST_RECORDS or is_reported.sum() < _FEWEST_RECORDS:
        return 1.0
    theirs, error = _equal_neighbours(values[is_kept], cells[is_kept])
    # Neighbours may also be alike in truth.
    theirs -= max(_equal_neighbours(reported[is_reported], cells[is_reported])[0], 0) + _CLEAR * error
    ours = max(_equal_neighbours(stand_in[is_kept], cells[is_kept])[0], float(uses @ (uses - 1)) / kept)
    alone = 3 + is_reported.sum() / kept
    return float((alone + ours) / (alone + max(theirs, ours)))


def _equal_neighbours(values: Floats, cells: Integers) -> tuple[float, float]:
    """How many of its neighbours in its cell a record equals beyond chance, and the standard error of that."""
    order = np.argsort(cells, kind="stable")[:_MOST_RECORDS]
    values, cells = values[order], cells[order]
    lags = range(1, _NEIGHBOURS + 1)
    in_one_cell = [cells[lag:] == cells[:-lag] for lag in lags]

    def equal(each: Floats) -> int:
        return sum(
            int(np.sum(same & (each[lag:] == each[:-lag])))
            for lag, same in zip(lags, in_one_cell, strict=True)
        )

    random, pairs = np.random.default_rng(0), sum(int(each.sum()) for each in in_one_cell)
    by_chance = [equal(values[np.lexsort([random.random(len(cells)), cells])]) for _ in range(_SHUFFLES)]
    if (unequal := pairs - np.mean(by_chance)) <= 0:
        return 0.0, 0.0
    scale = 2 * pairs / unequal / len(values)
    return float(scale * (equal(values) - np.mean(by_chance))), float(scale * np.std(by_chance, ddof=1))


def correlation_gap(are_numbers: tuple[bool, bool], theirs: Floats, ours: Floats) -> float:
    """How much larger in size two items' correlation is in `theirs` than in `ours`, or 0 if that may be chance.

    Both have the shape (2, records). Of two categories, the pair of indicators with the largest gap counts.
    """
    if (size := theirs.shape[1]) < _FEWEST_RECORDS:
        return 0.0
    both = np.hstack([theirs, ours])
    first, second = (outcomes(*each) for each in zip(are_numbers, both, theirs, ours, strict=True))
    products = [
        _standardised(one)[:, :, np.newaxis] * _standardised(other)[:, np.newaxis]
        for one, other in zip(first[1:], second[1:], strict=True)
    ]
    gaps = np.abs(products[0].mean(axis=0)) - np.abs(products[1].mean(axis=0))
    errors = np.sqrt(sum(each.var(axis=0) for each in products) / size)
    gaps = np.where(np.abs(gaps) > _CLEAR * errors, gaps, 0).ravel()
    return float(gaps[np.abs(gaps).argmax()])


def _standardised(columns: Floats) -> Floats:
    return np.asarray(
        (columns - columns.mean(axis=0)) / np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
    )
