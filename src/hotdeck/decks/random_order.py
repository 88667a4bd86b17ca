"""A cell's donors in the order of drawing without replacement, in proportion to weight.

The order is that of a race. A donor's time is −log(u) / weight, where u is uniform and depends on the donor and on the
race's key. Only the first few finishers are wanted, so only those that beat a deadline are timed and sorted.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import part_of_loop
from hotdeck.decks.keyed_random import uniform
from hotdeck.masks import bit_of


class Race(NamedTuple):
    """Each array has the shape (most donors,)."""

    # The runners: their places in the cell, their keys and their weights.
    places: Integers
    keys: Keys
    speeds: Floats
    # Those that beat the deadline, as places in the cell, and their times.
    finishers: Integers
    times: Floats

    @classmethod
    def with_room_for(cls, donors: int) -> "Race":
        places, finishers = np.empty((2, donors), np.int64)
        return cls(places, np.empty(donors, np.uint64), np.empty(donors), finishers, np.empty(donors))


@part_of_loop
def enter_race(
    race: Race, places: Integers, ends: Floats, keys: Keys, suiting: Keys, replicate: int
) -> tuple[int, float]:
    """Enter the donors of a line (`places`, `ends`) that suit. Returns their number and their total weight.

    `keys` and `suiting` are by place in the cell.
    """
    runners, total = 0, 0.0
    for donor, place in enumerate(places):
        if suiting[place] & bit_of(replicate):
            # A donor that multiple imputation's bootstrap left out comes after all the others.
            race.speeds[runners] = max(ends[donor + 1] - ends[donor], 1e-200)
            race.places[runners], race.keys[runners] = place, keys[place]
            total += race.speeds[runners]
            runners += 1
    return runners, total


@part_of_loop
def run_race(race: Race, runners: int, total_speed: float, key: np.uint64, wanted: int) -> int:
    """Put the first `wanted` finishers in order in `race.finishers`. Returns how many there are."""
    places, keys, speeds, finishers, times = race
    wanted = min(wanted, runners)
    deadline = (wanted + 3 * np.sqrt(wanted)) / total_speed
    count = 0
    while count < wanted:
        if 2 * wanted > runners:
            deadline = np.inf
        count = 0
        for runner in range(runners):
            draw = uniform(key, keys[runner])
            # −log(u) is at least 1 − u, which rules most runners out without a logarithm.
            if 1 - draw < 1.001 * deadline * speeds[runner]:
                finishers[count], times[count] = places[runner], -np.log(draw) / speeds[runner]
                if times[count] < deadline:
                    count += 1
        # If too few finish, the race is run again with a later deadline, and after that with none.
        deadline = 4 * deadline if deadline * total_speed < 16 * wanted else np.inf
    _heapsort(times, finishers, count)
    return wanted


@part_of_loop
def _heapsort(times: Floats, finishers: Integers, count: int) -> None:
    """Sort the first `count` of both arrays by time. numpy's sorts take seconds to compile."""
    start, end = count // 2, count
    while end > 1:
        if start > 0:
            start -= 1
        else:
            end -= 1
            times[0], times[end] = times[end], times[0]
            finishers[0], finishers[end] = finishers[end], finishers[0]
        parent, time, finisher = start, times[start], finishers[start]
        while 2 * parent + 1 < end:
            child = 2 * parent + 1
            if child + 1 < end and times[child + 1] > times[child]:
                child += 1
            if times[child] <= time:
                break
            times[parent], finishers[parent] = times[child], finishers[child]
            parent = child
        times[parent], finishers[parent] = time, finisher
