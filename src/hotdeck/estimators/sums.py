"""Weighted sums of products of record-level terms, by group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import inlined, loop, lowest_bit, prefetch
from hotdeck.masks import without_lowest

# A record's replicate weights are fetched from memory this many entries before they are needed.
_AHEAD = 12
_IN_A_CACHE_LINE = 8
_WEIGHTS_IN_THE_CACHE = 2**18


@dataclass(frozen=True)
class Terms:
    """Each record's group (-1 if it does not count), and its values from number 1. Value 0 is always 1."""

    group: Integers
    values: Sequence[Floats]

    def take(self, rows: Integers | slice) -> "Terms":
        return Terms(self.group[rows], [values[rows] for values in self.values])

    def product(self, a: int, b: int) -> Floats:
        """For a <= b."""
        if b == 0:
            return np.ones(len(self.group))
        return self.values[b - 1] if a == 0 else self.values[a - 1] * self.values[b - 1]


def weighted_sums(tables: Sequence[tuple[Terms, Integers, int]], weights: Floats) -> list[Floats]:
    """Σ weight × value a × value b for each table, by column of `weights`, group and pair (a, b).

    A table is its terms, its pairs in the shape (products, 2), and its number of groups. The tables take turns over
    a few records at a time, since reading the replicate weights from memory is most of the work.
    """
    totals = [np.zeros((groups, len(products), weights.shape[1])) for _, products, groups in tables]
    size = max(_WEIGHTS_IN_THE_CACHE // weights.shape[1], 1)
    for first in range(0, len(weights), size):
        rows = slice(first, first + size)
        for sums, (terms, products, _) in zip(totals, tables, strict=True):
            some = terms.take(rows)
            _add_records(
                sums, some.group, np.stack([some.product(0, 0), *some.values]), products, weights[rows]
            )
    return [sums.transpose(2, 0, 1) for sums in totals]


def sum_changes(
    full: Terms,
    again: Terms,
    rows: Integers,
    masks: Keys,
    products: Integers,
    groups: int,
    weights: Floats,
    full_weight: Floats,
) -> Floats:
    """How re-imputation changes the sums: by replicate, weight (its own, then the full), group and pair.

    `again` has the terms of `rows` in the replicates of `masks`. Records that did not change add
    nothing, not even rounding, so the result does not depend on which replicates shared a block.
    """
    changes = np.zeros((len(products), groups, weights.shape[1], 2))
    before = full.take(rows)
    for pair, (a, b) in enumerate(products.tolist()):
        if b > 0 or np.any(again.group != before.group):
            old, new = (before.group, before.product(a, b)), (again.group, again.product(a, b))
            _add_changes(changes[pair], *old, *new, rows, masks, weights, full_weight)
    return changes.transpose(2, 3, 1, 0)


@loop
def _add_records(sums: Floats, group: Integers, values: Floats, products: Integers, weights: Floats) -> None:
    """Add to `sums`, which is (groups, products, columns). A record whose `group` is -1 adds nothing.

    `values` is (1 + values, records), `products` (products, 2) and `weights` (records, columns).
    """
    for row in range(len(group)):
        own = np.uint64(group[row])
        if group[row] >= 0:
            for pair in range(len(products)):
                term = values[products[pair, 0], row] * values[products[pair, 1], row]
                if term != 0:
                    for column in range(weights.shape[1]):
                        sums[own, pair, column] += term * weights[row, column]


@loop
def _add_changes(
    changes: Floats,
    old_group: Integers,
    old_terms: Floats,
    new_group: Integers,
    new_terms: Floats,
    rows: Integers,
    masks: Keys,
    weights: Floats,
    full_weight: Floats,
) -> None:
    """Add to `changes`, which is (groups, replicates, 2): with the replicate's weight, and with the full one.

    The next six arguments have the shape (entries,). `weights` is (records, replicates), and `full_weight` (records,).
    """
    for entry in range(len(rows)):
        if entry + _AHEAD < len(rows) and rows[entry + _AHEAD] != rows[entry + _AHEAD - 1]:
            for replicate in range(0, weights.shape[1] + _IN_A_CACHE_LINE - 1, _IN_A_CACHE_LINE):
                prefetch(weights, rows[entry + _AHEAD], min(replicate, weights.shape[1] - 1))
        was, now = old_group[entry], new_group[entry]
        before, after = old_terms[entry], new_terms[entry]
        if was == now:
            after -= before
        elif was >= 0:
            _add_term(changes, was, -before, rows[entry], masks[entry], weights, full_weight)
        if now >= 0 and after != 0:
            _add_term(changes, now, after, rows[entry], masks[entry], weights, full_weight)


@inlined
def _add_term(
    changes: Floats, group: int, term: float, row: int, mask: np.uint64, weights: Floats, full_weight: Floats
) -> None:
    # Unsigned indices spare numba a check for negative ones.
    place, record = np.uint64(group), np.uint64(row)
    with_full_weight = full_weight[record] * term
    while mask:
        replicate = np.uint64(lowest_bit(mask))
        changes[place, replicate, 0] += weights[record, replicate] * term
        changes[place, replicate, 1] += with_full_weight
        mask = without_lowest(mask)
