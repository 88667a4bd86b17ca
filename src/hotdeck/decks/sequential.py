"""The sequential deck of the Current Population Survey (Andridge and Little 2010, section 2).

The file is walked in sort order, and a recipient takes the latest donor of its cell. Before the
cell's first donor it takes that donor, or with `start: cold` the cold value. With
`neighbour: either` a fair coin chooses between the donor before and the donor after.

If edits reject a donor, the next is one further back, and after the earliest come those that follow.
With `neighbour: either` the two directions take turns.
"""

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import inlined, kernel
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.decks.pools import COLD, NO_DONOR, Donors, Draws, Pool, Recipients, in_class, offers_enough
from hotdeck.spec.keys import StepSettings


def sequential_deck(
    settings: StepSettings, pool: Pool, donors: Donors, recipients: Recipients, draws: Draws, ranks: range
) -> Integers:
    return _run(settings, pool, donors, recipients, draws, ranks, np.empty(0, np.int64))


def sequential_in_turn(
    settings: StepSettings,
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    draws: Draws,
    uses_left: Integers,
) -> Integers:
    """Recipients choose in sort order, and pass over the donors that are used up."""
    order, chosen = np.argsort(pool.position[recipients.rows]), np.empty(len(recipients), np.int32)
    chosen[order] = _run(settings, pool, donors, recipients.take(order), draws, range(1), uses_left)[:, 0]
    return chosen


def _run(
    settings: StepSettings,
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    draws: Draws,
    ranks: range,
    uses_left: Integers,
) -> Integers:
    return _neighbours(
        *(pool.cell, pool.start, pool.members, pool.place, donors.offer, donors.classes),
        *(recipients.rows, recipients.need, recipients.classes, draws.stream, draws.records),
        *(ranks.start, ranks.stop, settings.neighbour == "either", settings.start == "cold", uses_left),
    )


@inlined
def goes_forward(stream: np.uint64, record: np.uint64) -> bool:
    return uniform(mixed(stream, record), 0) < 0.5


@kernel
def _neighbours(
    cell: Integers,
    start: Integers,
    members: Integers,
    place: Integers,
    offer: Integers,
    donor_classes: Integers,
    rows: Integers,
    need: Integers,
    wanted: Integers,
    stream: np.uint64,
    keys: Keys,
    first_rank: int,
    end_rank: int,
    either: bool,
    cold_start: bool,
    uses_left: Integers,
) -> Integers:
    # For each place in `members`: a place further back, and one further on, with only used-up donors between.
    skips = np.empty((2, len(members) if len(uses_left) else 0), np.int32)
    for position in range(skips.shape[1]):
        skips[0, position], skips[1, position] = position - 1, position + 1
    chosen = np.full((len(rows), end_rank - first_rank), NO_DONOR, np.int32)
    for recipient, row in enumerate(rows):
        low, high = start[cell[row]], start[cell[row] + 1]
        before, after = place[row] - 1, place[row] + 0
        forward = either and goes_forward(stream, keys[row])
        rank, cold_is_due = 0, cold_start
        while rank < end_rank:
            if len(uses_left):
                before = _next_with_uses(members, uses_left, skips[0], before, low, high)
                after = _next_with_uses(members, uses_left, skips[1], after, low, high)
            if before < low and after >= high:
                break
            if after < high and (forward or (before < low and not cold_is_due)):
                donor = members[after]
                after += 1
            elif before >= low:
                donor = members[before]
                before -= 1
            else:
                donor = COLD
            if donor == COLD or (
                in_class(donor_classes[donor], wanted[recipient])
                & offers_enough(offer, donor, need, recipient)
            ):
                if rank >= first_rank:
                    chosen[recipient, rank - first_rank] = donor
                if len(uses_left) and donor != COLD:
                    uses_left[donor] -= 1
                rank += 1
                cold_is_due = False
                # A respondent that is held out meets itself first, which takes no turn.
                forward = either and forward == (donor == row)
    return chosen


@kernel
def _next_with_uses(
    members: Integers, uses_left: Integers, skip: Integers, position: int, low: int, high: int
) -> int:
    """Each run of used-up donors is walked once, and jumped thereafter."""
    found = position
    while low <= found < high and uses_left[members[found]] <= 0:
        found = skip[found]
    while position != found:
        following = skip[position]
        skip[position] = found
        position = following
    return found
