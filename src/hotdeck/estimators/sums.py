"""Weighted sums of products of record-level terms, by group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.compiled import kernel

# Few enough that their weights stay in the processor's cache while each replicate reads them.
_ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class Terms:
    """Each record's group (-1 if it does not count), and its values from number 1. Value 0 is always 1."""

    group: Integers
    values: Sequence[Floats]

    def take(self, rows: Integers) -> "Terms":
        return Terms(self.group[rows], [values[rows] for values in self.values])

    def product(self, a: int, b: int) -> Floats:
        """For a <= b."""
        if b == 0:
            return np.ones(len(self.group))
        return self.values[b - 1] if a == 0 else self.values[a - 1] * self.values[b - 1]


def weighted_sums(terms: Terms, products: Integers, groups: int, weights: Floats) -> Floats:
    """Σ weight × value a × value b, by column of `weights`, group and pair (a, b) in `products`."""
    sums = np.zeros((groups, len(products), weights.shape[1]))
    _add_records(sums, terms.group, np.stack([terms.product(0, 0), *terms.values]), products, weights)
    return sums.transpose(2, 0, 1)


def sum_changes(
    full: Terms,
    again: Terms,
    rows: Integers,
    products: Integers,
    groups: int,
    weights: Floats,
    full_weight: Floats,
) -> Floats:
    """How re-imputation changes the sums: by replicate, weight (its own, then the full), group and pair.

    `again` has the terms of `rows` for each column of `weights` in turn. Records that did not change
    add nothing, not even rounding, so the result does not depend on which replicates shared a block.
    """
    changes = np.zeros((len(products), weights.shape[1], groups, 2))
    before, group = full.take(rows), again.group.reshape(-1, len(rows))
    for pair, (a, b) in enumerate(products.tolist()):
        if b > 0 or np.any(group != before.group):
            after = again.product(a, b).reshape(group.shape)
            _add_changes(
                changes[pair], before.group, before.product(a, b), group, after, rows, weights, full_weight
            )
    return changes.transpose(1, 3, 2, 0)


@kernel
def _add_records(sums: Floats, group: Integers, values: Floats, products: Integers, weights: Floats) -> None:
    for row in range(len(group)):
        own = group[row]
        if own >= 0:
            for pair in range(len(products)):
                term = values[products[pair, 0], row] * values[products[pair, 1], row]
                if term != 0:
                    for column in range(weights.shape[1]):
                        sums[own, pair, column] += term * weights[row, column]


@kernel
def _add_changes(
    changes: Floats,
    old_group: Integers,
    old_terms: Floats,
    new_group: Integers,
    new_terms: Floats,
    rows: Integers,
    weights: Floats,
    full_weight: Floats,
) -> None:
    own = np.empty((weights.shape[1], _ROWS_AT_ONCE))
    full = np.empty(_ROWS_AT_ONCE)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, len(rows) - first)
        for offset in range(count):
            row = rows[first + offset]
            full[offset] = full_weight[row]
            for replicate in range(len(own)):
                own[replicate, offset] = weights[row, replicate]
        for replicate in range(len(own)):
            for offset in range(count):
                # Unsigned indices spare numba a check for negative ones.
                place = np.uint64(first + offset)
                was, now = old_group[place], new_group[replicate, place]
                before, after = old_terms[place], new_terms[replicate, place]
                if was == now:
                    after -= before
                elif was >= 0:
                    changes[replicate, was, 0] -= own[replicate, offset] * before
                    changes[replicate, was, 1] -= full[offset] * before
                if now >= 0:
                    changes[replicate, now, 0] += own[replicate, offset] * after
                    changes[replicate, now, 1] += full[offset] * after
