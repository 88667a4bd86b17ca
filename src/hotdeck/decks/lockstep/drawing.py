"""The decks that draw at random. Each replicate has its own draws, from donors that are in the cache."""

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import inlined, kernel, lowest_bit
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.decks.lockstep.admission import NONE, ONE, Level, sought, suited
from hotdeck.decks.random import TRIES_FOR_A_DONOR_THAT_SERVES
from hotdeck.decks.weighted_sequential import lay_out

_MARKS_FOR_A_DONOR = 4


@kernel
def at_random(
    level: Level,
    cell: Integers,
    start: Integers,
    members: Integers,
    cumulative: Floats,
    streams: Keys,
    keys: Keys,
    chosen: Integers,
) -> np.uint64:
    """Returns the replicates in which someone's tries found no donor. Without `cumulative` the draws are equal."""
    bounds, donor_bounds, recipients, rows, _, seeks, donors, has = level
    own_keys, unserved = np.empty(len(streams), np.uint64), NONE
    for group in range(len(bounds) - 1):
        low, high = start[cell[rows[bounds[group]]]], start[cell[rows[bounds[group]]] + 1]
        if high == low:
            continue
        # The draws are from all of the cell's donors, and those who do not serve this group are in no class.
        own, classes, donor = (
            members[low:high],
            np.zeros((high - low, has.shape[1]), np.uint64),
            donor_bounds[group],
        )
        for place in range(len(own)):
            if donor < donor_bounds[group + 1] and donors[donor] == own[place]:
                for number in range(has.shape[1]):
                    classes[place, number] = has[donor, number]
                donor += 1
        line = cumulative[low : high + 1].copy()
        marks, first, width = (
            _marks(line),
            line[0] if len(line) else 0.0,
            line[-1] - line[0] if len(line) else 0.0,
        )
        line[-1:] = np.inf
        for recipient in range(bounds[group], bounds[group + 1]):
            seeking, key, slot = (
                sought(seeks, recipient),
                keys[rows[recipient]],
                np.uint64(recipients[recipient]),
            )
            for replicate in range(len(streams) if seeking else 0):
                own_keys[replicate] = mixed(mixed(streams[replicate], key), 0)
            for attempt in range(TRIES_FOR_A_DONOR_THAT_SERVES):
                if not seeking:
                    break
                left = seeking
                while left:
                    turn, bit = np.uint64(lowest_bit(left)), left & (~left + ONE)
                    left ^= bit
                    share = uniform(own_keys[turn], attempt)
                    if len(line):
                        at = _passed(
                            line, np.uint64(marks[np.uint64(int(share * len(marks)))]), first + share * width
                        )
                    else:
                        at = np.uint64(min(int(share * len(own)), len(own) - 1))
                    chosen[slot, turn] = own[at]
                    seeking ^= bit & suited(seeks, recipient, classes, at)
            unserved |= seeking
    return unserved


@kernel
def _marks(line: Floats) -> Integers:
    """The donor at each of some evenly spaced shares. Their number is a power of two, so those are exact."""
    count = 1 << int(np.ceil(np.log2(_MARKS_FOR_A_DONOR * len(line) + 1)))
    marks, place = np.zeros(count, np.int32), 0
    for mark in range(count if len(line) else 0):
        while place < len(line) - 2 and line[place + 1] <= line[0] + mark / count * (line[-1] - line[0]):
            place += 1
        marks[mark] = place
    return marks


@inlined
def _passed(line: Floats, place: np.uint64, target: float) -> np.uint64:
    # The first step is without a branch, and there is seldom a second.
    place += np.uint64(line[place + ONE] <= target)
    while line[place + ONE] <= target:
        place += ONE
    return place


@kernel
def weighted_sequential(
    level: Level, donor_weight: Floats, weight: Floats, streams: Keys, keys: Keys, chosen: Integers
) -> None:
    bounds, donor_bounds, recipients, rows, _, seeks, donors, has = level
    most = max(np.diff(bounds).max(), np.diff(donor_bounds).max())
    givers, masses, giver_keys = np.empty(most, np.int32), np.empty(most), np.empty(most, np.uint64)
    takers, widths, found = np.empty(most, np.int64), np.empty(most), np.empty(most, np.int32)
    for group in range(len(bounds) - 1):
        first, end, low, high = bounds[group], bounds[group + 1], donor_bounds[group], donor_bounds[group + 1]
        own_masses, own_keys, own_widths = (
            donor_weight[donors[low:high]],
            keys[donors[low:high]],
            weight[rows[first:end]],
        )
        for number in range(has.shape[1]):
            wanted, offered, left = seeks[first:end, number].copy(), has[low:high, number].copy(), NONE
            for word in wanted:
                left |= word
            while left:
                turn = np.uint64(lowest_bit(left))
                left &= left - ONE
                taking = giving = np.uint64(0)
                for place in range(len(wanted)):
                    takers[taking], widths[taking] = first + place, own_widths[place]
                    taking += (wanted[place] >> turn) & ONE
                for place in range(len(offered)):
                    givers[giving], masses[giving], giver_keys[giving] = (
                        place,
                        own_masses[place],
                        own_keys[place],
                    )
                    giving += (offered[place] >> turn) & ONE
                key = mixed(streams[turn], keys[rows[takers[0]]])
                lay_out(masses, giver_keys, int(np.int64(giving)), widths, int(np.int64(taking)), key, found)
                for place in range(taking):
                    chosen[recipients[takers[place]], turn] = donors[low + givers[found[place]]]
