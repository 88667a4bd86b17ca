"""Tells PSUs that miss a wave by chance from those that rotate, which are spread evenly along the stratum's order."""

import numpy as np

from hotdeck.arrays import Bools, Floats

_FEWEST_IN_STRATUM, _FEWEST_ALIKE = 30, 8
# Sums of several gaps, so that a rhythm such as 1, 1, 2 counts as even.
_MOST_GAPS, _SUMS_WANTED = 8, 30
# The measure is noisy, and most designs are at one of its ends.
_EVEN, _BY_CHANCE = 0.15, 0.6


def due_waves(present: Bools, position: Floats, lot: Floats) -> Bools:
    """Like `present`, which is (PSUs, waves), with the waves that a PSU seems to have missed by chance.

    Such a PSU was due in the waves of the commonest pattern that covers its own. `position` is its place
    in its first wave, and `lot` is random. Both run from 0 to 1.
    """
    if len(present) < _FEWEST_IN_STRATUM or present.all():
        return present
    patterns, pattern_of, sizes = np.unique(present, axis=0, return_inverse=True, return_counts=True)
    due, counts = present.copy(), present.sum(axis=0)
    for number, pattern in enumerate(patterns):
        covering = np.where(patterns[:, pattern].all(axis=1), sizes, 0)
        covering[number] = 0
        if covering.max() >= _FEWEST_ALIKE:
            own = np.flatnonzero(pattern_of.ravel() == number)
            share = _share_by_chance(np.sort(np.floor(position[own] * counts[pattern.argmax()])))
            due[own[lot[own] < share]] = patterns[covering.argmax()]
    return due


def _share_by_chance(ranks: Floats) -> float:
    """The variance of the gaps between some of a wave's PSUs, over what it would be if they were drawn at random.

    The gaps themselves give the rate, since such PSUs may all lie in one part of the order.
    """
    if len(ranks) < _FEWEST_ALIKE:
        return 1.0
    gaps, mean = int(np.clip(len(ranks) // _SUMS_WANTED, 1, _MOST_GAPS)), np.diff(ranks).mean()
    ratio = float(np.var(ranks[gaps:] - ranks[:-gaps]) / max(gaps * mean * (mean - 1), 1e-9))
    return 0.0 if ratio < _EVEN else 1.0 if ratio > _BY_CHANCE else ratio
