"""Donors arranged by cell, and the rule for which of them can serve a recipient.

For each of a step's items, a record has an offer and a need, both on the scale below. A donor can
serve a recipient if its offer is at least the need for every item, and it is in the class asked for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.compiled import inlined, kernel

NOTHING, VALUE_OR_SKIP, VALUE = 0, 1, 2
ANY_CLASS, NO_CLASS = -1, -2
EVERY_ROW = 2**31

# In place of a donor's row.
NO_DONOR, COLD = -1, -2

# What a cell holds for a recipient.
TOO_FEW, OTHER_CLASSES_ONLY, ENOUGH = 0, 1, 2


@dataclass(frozen=True)
class Pool:
    """One collapse level. The donors of cell c are `members[start[c]:start[c + 1]]`, in sort order."""

    cell: Integers
    start: Integers
    members: Integers
    # For each record, the place in `members` just after the donors that precede it in its cell.
    place: Integers
    # Each record's weight as a donor.
    weight: Floats
    # All records, in sort order.
    order: Integers

    @property
    def nbytes(self) -> int:
        """Of the arrays that it shares with no other pool."""
        return self.start.nbytes + self.members.nbytes + self.place.nbytes

    @cached_property
    def position(self) -> Integers:
        """Each record's place in the sort order."""
        return inverted(self.order)

    @cached_property
    def cumulative_weight(self) -> Floats:
        return np.concatenate(([0.0], np.cumsum(self.weight[self.members])))


@dataclass(frozen=True)
class Space:
    """Where each record lies. The distance is the `norm` of the coordinates' gaps, each at most its cap."""

    points: Floats
    norm: float
    caps: Floats


@dataclass(frozen=True)
class Donors:
    """What a deck may know of each record. Any of them may be a recipient too."""

    offer: Integers
    classes: Integers
    # Each class's share of all records.
    class_shares: Floats
    survey_weight: Floats
    space: Space | None = None
    # The class whose weights the replicate leaves as they are, so that its values move no variance.
    neutral_class: int = NO_CLASS
    # Donors from this row on are the previous wave's. They start the deck, and keep no cell from collapsing.
    first_carried: int = EVERY_ROW


@dataclass(frozen=True)
class Recipients:
    rows: Integers
    need: Integers
    classes: Integers

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Integers | Bools) -> "Recipients":
        return Recipients(self.rows[positions], self.need[positions], self.classes[positions])

    def in_any_class(self) -> "Recipients":
        return Recipients(self.rows, self.need, np.full_like(self.classes, ANY_CLASS))


@dataclass(frozen=True)
class Draws:
    """The source of a deck's random choices: one stream for a step and replicate, and a key per record."""

    stream: np.uint64
    records: Keys


def inverted(order: Integers) -> Integers:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def make_pool(cell: Integers, order: Integers, offer: Integers, weight: Floats) -> Pool:
    """`order` lists all records in sort order. To donate, a record needs a positive weight and a value."""
    start, members, place = _arrange(cell, order, (offer == VALUE).any(axis=1) & (weight > 0))
    return Pool(cell, start, members, place, weight, order)


def class_minimums(min_donors: int, class_shares: Floats) -> Integers:
    """The donors that a cell needs in each class, and last in any class, to be used uncollapsed.

    A class is a part of the sample, so it needs its part of `min_donors`. Whether a cell is
    collapsed then varies between replicates as it does between samples. Asking each class for
    all of `min_donors` overstates the variance, and counting all classes together understates it.
    """
    shares = np.concatenate([class_shares, np.ones_like(class_shares[..., :1])], axis=-1)
    return np.maximum(np.ceil((min_donors - 0.5) * shares).astype(np.int64), 1)


def by_need(need: Integers) -> Integers:
    """An order that brings equal needs together, so that a cell's donors are counted once for each."""
    return np.lexsort(need.T) if need.shape[1] > 1 else np.arange(len(need))


def supply(pool: Pool, donors: Donors, recipients: Recipients, minimums: Integers, end: int) -> Integers:
    """What each recipient's cell holds for it before the row `end`, given the fewest donors that each will accept."""
    return _supply(
        *(pool.cell, pool.start, pool.members, donors.offer, donors.classes, len(donors.class_shares)),
        *(recipients.rows, recipients.need, recipients.classes, by_need(recipients.need), minimums, end),
    )


def fellow_recipients(pool: Pool, everyone: Recipients, asking: Recipients) -> Integers:
    """How many of `everyone` are in the cell and the class of each that is asking."""
    width = max(everyone.classes.max(initial=0), asking.classes.max(initial=0)) + 2
    counts = np.zeros((len(pool.start), width), np.int64)
    np.add.at(counts, (pool.cell[everyone.rows], everyone.classes), 1)
    counts[:, ANY_CLASS] = counts.sum(axis=1)
    return counts[pool.cell[asking.rows], asking.classes]


@inlined
def offers_enough(offer: Integers, donor: int, need: Integers, recipient: int) -> bool:
    enough = True
    for item in range(need.shape[1]):
        enough &= offer[donor, item] >= need[recipient, item]
    return enough


@inlined
def in_class(donor_class: int, wanted: int) -> bool:
    return (wanted == ANY_CLASS) | (donor_class == wanted)


@kernel
def _arrange(cell: Integers, order: Integers, donates: Bools) -> tuple[Integers, Integers, Integers]:
    """A counting sort, which keeps the sort order within each cell."""
    start = np.zeros(cell.max() + 2, np.int32)
    for row in range(len(cell)):
        start[cell[row] + 1] += donates[row]
    for number in range(1, len(start)):
        start[number] += start[number - 1]
    free = start.copy()
    members = np.empty(start[-1], np.int32)
    place = np.empty(len(cell), np.int32)
    for row in order:
        place[row] = free[cell[row]]
        if donates[row]:
            members[place[row]] = row
            free[cell[row]] += 1
    return start, members, place


@kernel
def _supply(
    cell: Integers,
    start: Integers,
    members: Integers,
    offer: Integers,
    donor_classes: Integers,
    class_count: int,
    rows: Integers,
    need: Integers,
    wanted: Integers,
    order: Integers,
    minimums: Integers,
    end: int,
) -> Integers:
    """A cell is read only as far as a recipient needs, and the next one with that need reads on."""
    result = np.empty(len(rows), np.int8)
    pattern, previous = 0, 0
    read_for = np.full(len(start), -1, np.int32)
    read_to = np.empty(len(start), np.int32)
    found = np.empty((len(start), class_count + 1), np.int32)
    for recipient in order:
        for item in range(need.shape[1]):
            pattern += need[recipient, item] != need[previous, item]
        previous = recipient
        own, own_class = cell[rows[recipient]], wanted[recipient]
        if read_for[own] != pattern:
            read_for[own], read_to[own] = pattern, start[own]
            for number in range(class_count + 1):
                found[own, number] = 0
        while found[own, own_class] < minimums[recipient] and read_to[own] < start[own + 1]:
            donor = members[read_to[own]]
            read_to[own] += 1
            if donor < end and offers_enough(offer, donor, need, recipient):
                found[own, donor_classes[donor]] += 1
                found[own, ANY_CLASS] += 1
        if found[own, own_class] >= minimums[recipient]:
            result[recipient] = ENOUGH
        elif found[own, own_class] == 0 and found[own, ANY_CLASS] > 0:
            result[recipient] = OTHER_CLASSES_ONLY
        else:
            result[recipient] = TOO_FEW
    return result
