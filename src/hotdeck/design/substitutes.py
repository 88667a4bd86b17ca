"""Finds new PSUs that stand in for a neighbour in the stratum's order, so that the two can share a seat."""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtrc

from hotdeck.arrays import Bools, Floats, Integers

# What chance gives is found by moving the new PSUs along the order, past this many that stay.
_SHIFTS = range(2, 14)
_LEVEL = 0.01


def first_holders(
    present: Bools, due: Bools, stratum: Integers, psus: Sequence[Integers], positions: Sequence[Floats]
) -> Integers:
    """For each PSU, the first of those whose place it has taken, or else itself.

    `present` is (PSUs, waves), and `due` adds those that a PSU may have missed by chance.
    `psus` has each wave's PSUs, and `positions` their places in their strata.
    A PSU takes a place if it enters just where another leaves, and such pairs are too many to be chance.
    A rotation group is not due before or after its waves, so it is left to the seating.
    """
    holder = np.arange(len(present))
    for wave in range(1, len(psus)):
        stays = present[:, wave - 1] & present[:, wave]
        before, after = (psus[at][np.lexsort([positions[at], stratum[psus[at]]])] for at in (wave - 1, wave))
        leaving, left_gaps = _with_gaps(before, due[:, wave] & ~present[:, wave:].any(axis=1), stays, stratum)
        entering, new_gaps = _with_gaps(
            after, due[:, wave - 1] & ~present[:, :wave].any(axis=1), stays, stratum
        )
        left, new = _pairs(left_gaps, new_gaps)
        gaps = stays.sum() + stratum.max() + 1
        by_chance = max(
            np.mean([len(_pairs(left_gaps, new_gaps + shift)[0]) for shift in _SHIFTS]),
            # If both kinds fell at random along the whole order.
            len(leaving) * len(entering) / (gaps + len(leaving) + len(entering)),
        )
        # Each absence widens its gap, which up to doubles the chance of another there.
        by_chance *= 1 + stays.sum() / (len(before) + len(after) - stays.sum())
        if len(new) and pdtrc(len(new) - 1, by_chance) < _LEVEL:
            holder[entering[new]] = holder[leaving[left]]
    return holder


def _with_gaps(
    in_order: Integers, is_wanted: Bools, stays: Bools, stratum: Integers
) -> tuple[Integers, Integers]:
    """Some of a wave's PSUs, each with a number for the gap in which it lies between those that stay."""
    gap, wanted = np.cumsum(stays[in_order]) + stratum[in_order], is_wanted[in_order]
    return in_order[wanted], gap[wanted]


def _pairs(first: Integers, second: Integers) -> tuple[Integers, Integers]:
    """The places of equal numbers in two sorted arrays. No place is used twice."""
    partner = np.searchsorted(first, second) + np.arange(len(second)) - np.searchsorted(second, second)
    has_partner = partner < np.searchsorted(first, second, side="right")
    return partner[has_partner], np.flatnonzero(has_partner)
