"""Recipients in batches of one cell and one need, for which the same donors come into question."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import inlined, part_of_loop
from hotdeck.decks.deck import Donors, Pool, Recipients, offers_enough
from hotdeck.masks import NONE


class Batches(NamedTuple):
    """Batch b is `recipients[bounds[b]:bounds[b + 1]]`."""

    # (waiting recipients,) Positions among all recipients.
    recipients: Integers
    # (batches + 1,)
    bounds: Integers


def in_batches(
    pool: Pool, recipients: Recipients, waiting: Keys, priority: NDArray[Any] | None = None
) -> Batches:
    """The recipients that are waiting. Within a batch they are sorted by `priority`, which has a value for each entry.

    Those who need most come first, since they have the fewest donors to choose from.
    """
    order = np.flatnonzero(waiting != 0)
    if priority is not None:
        order = order[np.argsort(priority[recipients.entries[order]], kind="stable")]
    batch = pool.cell[recipients.entries[order]].astype(np.int64)
    if recipients.need.shape[1] > 1:
        batch += _need_numbers(recipients.need[order]) * len(pool.start)
    by_batch = stable_order(batch)
    starts = np.flatnonzero(np.diff(batch[by_batch], prepend=-1))
    return Batches(order[by_batch], np.append(starts, len(order)))


def stable_order(keys: Integers) -> Integers:
    """The positions that sort these keys, none of which is negative. Ties stay in their order."""
    # numpy sorts 16-bit keys by counting, which is many times faster.
    return np.argsort(keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys, kind="stable")


def _need_numbers(need: Integers) -> Integers:
    """A number for each distinct row of `need`, the lowest for the greatest need."""
    order = np.lexsort([*need.T, -need.sum(axis=1)])
    in_order = need[order]
    numbers = np.zeros(len(need), np.int64)
    numbers[order[1:]] = np.cumsum(np.any(in_order[1:] != in_order[:-1], axis=1))
    return numbers


class BatchMasks(NamedTuple):
    """Room for the masks of one batch at a time."""

    # (1 + classes, most donors) The replicates in which each donor of the cell suits those who ask for that class.
    suiting: Keys
    # (1 + classes, most recipients) The replicates in which each recipient is waiting for that class.
    asking: Keys

    @classmethod
    def with_room_for(cls, pool: Pool, recipients: Recipients, batches: Batches) -> "BatchMasks":
        sizes = np.diff(pool.start).max(), np.diff(batches.bounds).max(initial=0)
        return cls(*(np.empty((recipients.classes.shape[1], size), np.uint64) for size in sizes))


@inlined
def batch_and_donors(
    pool: Pool, recipients: Recipients, batches: Batches, number: int
) -> tuple[Integers, Integers]:
    """The recipients of a batch, and their cell's donors in sort order."""
    batch = batches.recipients[batches.bounds[number] : batches.bounds[number + 1]]
    cell = pool.cell[recipients.entries[batch[0]]]
    return batch, pool.members[pool.start[cell] : pool.start[cell + 1]]


@part_of_loop
def fill_masks(
    masks: BatchMasks,
    batch: Integers,
    members: Integers,
    donors: Donors,
    recipients: Recipients,
    waiting: Keys,
) -> None:
    """For what `batch_and_donors` gave."""
    suiting, asking = masks
    for place, donor in enumerate(members):
        is_enough = offers_enough(donors.offer, donor, recipients.need, batch[0])
        for column in range(len(suiting)):
            suiting[column, place] = donors.classes[donor, column] if is_enough else NONE
    for place, recipient in enumerate(batch):
        for column in range(len(asking)):
            asking[column, place] = recipients.classes[recipient, column] & waiting[recipient]
