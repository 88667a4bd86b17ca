"""The random deck (Andridge and Little 2010, sections 3.1 and 4.2).

Each recipient draws from its cell with replacement: in proportion to weight, or with
`weighted: false` equally. If edits reject a donor it draws again, so the donor that it keeps is a
draw of the same kind from those that pass.
"""

import heapq

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import kernel
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.decks.pools import NO_DONOR, Donors, Draws, Pool, Recipients, in_class, offers_enough
from hotdeck.spec.keys import StepSettings

# After this many rejections the whole cell is tried in random order, so that the search ends.
_INDEPENDENT_DRAWS = 21
TRIES_FOR_A_DONOR_THAT_SERVES = 64


def random_deck(
    settings: StepSettings, pool: Pool, donors: Donors, recipients: Recipients, draws: Draws, ranks: range
) -> Integers:
    cumulative = pool.cumulative_weight if settings.weighted else np.empty(0)
    return _draws(
        *(pool.cell, pool.start, pool.members, cumulative, donors.offer, donors.classes),
        *(recipients.rows, recipients.need, recipients.classes, draws.stream, draws.records),
        *(ranks.start, ranks.stop),
    )


@kernel
def _draws(
    cell: Integers,
    start: Integers,
    members: Integers,
    cumulative: Floats,
    offer: Integers,
    donor_classes: Integers,
    rows: Integers,
    need: Integers,
    wanted: Integers,
    stream: np.uint64,
    keys: Keys,
    first_rank: int,
    end_rank: int,
) -> Integers:
    """Draw from the whole cell until a donor serves, which spares us a pool for each class and need."""
    chosen = np.full((len(rows), end_rank - first_rank), NO_DONOR, np.int32)
    for recipient, row in enumerate(rows):
        low, high = start[cell[row]], start[cell[row] + 1]
        for rank in range(first_rank, min(end_rank, max(first_rank, _INDEPENDENT_DRAWS) + 1)):
            key = mixed(mixed(stream, keys[row]), min(rank, _INDEPENDENT_DRAWS))
            tries = TRIES_FOR_A_DONOR_THAT_SERVES if rank < _INDEPENDENT_DRAWS and high > low else 0
            for attempt in range(tries):
                share = uniform(key, attempt)
                position = min(low + int(share * (high - low)), high - 1)
                if len(cumulative):
                    target = cumulative[low] + share * (cumulative[high] - cumulative[low])
                    position, above = low, high
                    while above - position > 1:
                        middle = (position + above) // 2
                        position, above = (
                            (middle, above) if cumulative[middle] <= target else (position, middle)
                        )
                donor = members[position]
                if in_class(donor_classes[donor], wanted[recipient]) & offers_enough(
                    offer, donor, need, recipient
                ):
                    chosen[recipient, rank - first_rank] = donor
                    break
            else:
                order = _random_order(
                    *(members, low, high, cumulative, offer, donor_classes),
                    *(need, recipient, wanted[recipient], key, keys),
                )
                skipped = max(rank - _INDEPENDENT_DRAWS, 0)
                room = 1 if rank < _INDEPENDENT_DRAWS else end_rank - rank
                for offset in range(min(room, len(order) - skipped)):
                    chosen[recipient, rank - first_rank + offset] = order[skipped + offset]
    return chosen


@kernel
def _random_order(
    members: Integers,
    low: int,
    high: int,
    cumulative: Floats,
    offer: Integers,
    donor_classes: Integers,
    need: Integers,
    recipient: int,
    wanted: int,
    key: np.uint64,
    keys: Keys,
) -> list[int]:
    """The donors that serve, as if drawn without replacement: by an exponential draw over the weight."""
    race = []
    for position in range(low, high):
        donor = members[position]
        if in_class(donor_classes[donor], wanted) & offers_enough(offer, donor, need, recipient):
            weight = cumulative[position + 1] - cumulative[position] if len(cumulative) else 1.0
            # A donor that multiple imputation's bootstrap left out comes after all the others.
            race.append((-np.log(uniform(key, keys[donor])) / max(weight, 1e-200), donor))
    heapq.heapify(race)
    return [heapq.heappop(race)[1] for _ in range(len(race))]
