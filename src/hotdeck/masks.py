"""Replicate masks. A mask is a 64-bit word whose bit b is set if something holds in replicate b of a block."""

import numpy as np

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.compiled import inlined, loop

MOST_REPLICATES = 64

NONE, ONE = np.uint64(0), np.uint64(1)


def mask_of_all(replicates: int) -> np.uint64:
    return np.uint64(2**replicates - 1)


def mask_of(replicate: int) -> np.uint64:
    return np.uint64(2**replicate)


def replicates_in(masks: Keys) -> list[int]:
    """The replicates that are in any of the masks, in order."""
    union = int(np.bitwise_or.reduce(masks))
    return [replicate for replicate in range(union.bit_length()) if union >> replicate & 1]


def total_bits(masks: Keys) -> int:
    return int(np.bitwise_count(masks).sum())


def lowest_replicates(masks: Keys) -> Integers:
    """The first replicate of each mask, none of which is empty."""
    return np.bitwise_count(~masks & (masks - ONE)).astype(np.int64)


def one_by_one(masks: Keys) -> tuple[Integers, Keys]:
    """A mask for each set bit, after the position in `masks` that it came from. The positions are in order."""
    positions = np.repeat(np.arange(len(masks)), np.bitwise_count(masks))
    singles = np.empty(len(positions), np.uint64)
    _list_bits(masks, singles)
    return positions, singles


def masks_where(holds: Bools) -> Keys:
    """From Booleans of the shape (replicates, records), each record's mask."""
    masks = np.zeros(holds.shape[1], np.uint64)
    _set_bits(np.ascontiguousarray(holds), masks)
    return masks


def counts_by_replicate(masks: Keys, groups: Integers, group_count: int) -> Integers:
    """How many masks of each group have each replicate, in the shape (group_count, 64). The group -1 is left out."""
    positions, singles = one_by_one(np.where(groups >= 0, masks, NONE))
    places = groups[positions] * MOST_REPLICATES + lowest_replicates(singles)
    return np.bincount(places, minlength=group_count * MOST_REPLICATES).reshape(-1, MOST_REPLICATES)


def first_in_each_replicate(masks: Keys, count: int) -> Keys:
    """The masks, with each replicate left only in the first `count` that have it."""
    kept = np.zeros_like(masks)
    for replicate in replicates_in(masks):
        kept[np.flatnonzero((masks & mask_of(replicate)) != 0)[:count]] |= mask_of(replicate)
    return kept


@inlined
def without_lowest(mask: np.uint64) -> np.uint64:
    return mask & (mask - ONE)


@inlined
def bit_of(replicate: int) -> np.uint64:
    """`mask_of`, for kernels."""
    return ONE << np.uint64(replicate)


@inlined
def union_of(masks: Keys) -> np.uint64:
    union = NONE
    for position in range(len(masks)):
        union |= masks[position]
    return union


@inlined
def positions_in(masks: Keys, replicate: int, positions: Integers) -> int:
    """Fill `positions` with those of the masks that have the replicate, and return how many they are."""
    count = NONE
    for position in range(len(masks)):
        # Every position is written and only some are kept, since a branch on a random bit would be slow.
        positions[count] = position
        count += (masks[position] >> np.uint64(replicate)) & ONE
    return int(np.int64(count))


@loop
def _list_bits(masks: Keys, singles: Keys) -> None:
    """Fill `singles` with a mask for each set bit of each of `masks` in turn."""
    count = 0
    for left in masks:
        while left:
            singles[count] = left ^ without_lowest(left)
            left = without_lowest(left)
            count += 1


@loop
def _set_bits(holds: Bools, masks: Keys) -> None:
    """Set a bit of `masks`, (records,), for each true value of `holds`, (replicates, records)."""
    for replicate in range(len(holds)):
        for record in range(len(masks)):
            masks[record] |= np.uint64(holds[replicate, record]) << np.uint64(replicate)
