"""A cell's donors in the order of drawing without replacement, in proportion to weight.

The order is that of a race. A donor's time is −log(u) / weight, where u is uniform and depends on the donor and on the
race's key. Only the first few finishers are wanted, so only those that beat a deadline are timed and sorted.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import inlined, part_of_loop
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.masks import bit_of


class Race(NamedTuple):
    """Room for a race. The last axis of each array has a place for each donor of the largest cell."""

    # The runners: their places in the cell, their keys and their weights.
    places: Integers
    keys: Keys
    speeds: Floats
    # Those that beat the deadline, as places in the cell, and their times. Row 1 is in the order of the cell,
    # and row 0 in order of time.
    finishers: Integers
    times: Floats
    # Where each bucket of the sort ends. It has one place more.
    buckets: Integers

    @classmethod
    def with_room_for(cls, donors: int) -> "Race":
        places, buckets = np.empty((2, donors + 1), np.int64)
        finishers, times = np.empty((2, donors), np.int64), np.empty((2, donors))
        return cls(places[:donors], np.empty(donors, np.uint64), np.empty(donors), finishers, times, buckets)


@part_of_loop
def enter_race(
    race: Race, places: Integers, ends: Floats, keys: Keys, suiting: Keys, replicate: int
) -> tuple[int, float, float]:
    """Enter the donors of a line (`places`, `ends`) that suit. Returns their number, total weight and largest weight.

    `keys` and `suiting` are by place in the cell.
    """
    runners, total, most = 0, 0.0, 0.0
    for donor, place in enumerate(places):
        if suiting[place] & bit_of(replicate):
            # A donor that multiple imputation's bootstrap left out comes after all the others.
            race.speeds[runners] = max(ends[donor + 1] - ends[donor], 1e-200)
            race.places[runners], race.keys[runners] = place, keys[place]
            total += race.speeds[runners]
            most = max(most, race.speeds[runners])
            runners += 1
    return runners, total, most


@part_of_loop
def run_race(race: Race, field: tuple[int, float, float], key: np.uint64, wanted: int) -> int:
    """Put the first `wanted` in `race.finishers[0]`, and return their number. `enter_race` gives `field`."""
    places, keys, speeds, finishers, times, _ = race
    runners, total_speed, top_speed = field
    wanted = min(wanted, runners)
    deadline = np.inf if 2 * wanted > runners else (wanted + 3 * np.sqrt(wanted)) / total_speed
    count = 0
    while count < wanted:
        # −log(u) is at least 1 − u, so most runners are ruled out by the bits from which u is made.
        least_bits = np.uint64(max(1 - 1e-9 - 1.001 * deadline * top_speed, 0.0) * 2.0**64)
        count = 0
        for runner in range(runners):
            if mixed(key, keys[runner]) >= least_bits:
                finishers[1, count] = places[runner]
                times[1, count] = -np.log(uniform(key, keys[runner])) / speeds[runner]
                if times[1, count] < deadline:
                    count += 1
        # If too few finish, the race is run again with a later deadline, and after that with none.
        deadline = 4 * deadline if deadline * total_speed < 16 * wanted else np.inf
    _sort_finishers(race, count, total_speed)
    return wanted


@inlined
def _sort_finishers(race: Race, count: int, total_speed: float) -> None:
    """Sort row 1 of the finishers and times into row 0. They are put in buckets of about one, and then inserted."""
    _, _, _, finishers, times, ends = race
    for bucket in range(count + 1):
        ends[bucket] = 0
    for finisher in range(count):
        ends[_bucket(times[1, finisher] * total_speed, count) + 1] += 1
    for bucket in range(count):
        ends[bucket + 1] += ends[bucket]
    for finisher in range(count):
        bucket = _bucket(times[1, finisher] * total_speed, count)
        times[0, ends[bucket]], finishers[0, ends[bucket]] = times[1, finisher], finishers[1, finisher]
        ends[bucket] += 1
    for finisher in range(1, count):
        time, place, position = times[0, finisher], finishers[0, finisher], finisher
        while position and times[0, position - 1] > time:
            times[0, position], finishers[0, position] = times[0, position - 1], finishers[0, position - 1]
            position -= 1
        times[0, position], finishers[0, position] = time, place


@inlined
def _bucket(expected_rank: float, count: int) -> int:
    """A number below `count` that never falls as the first argument rises."""
    return min(int(count * (1 - count / (count + expected_rank))), count - 1)
