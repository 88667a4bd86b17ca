"""Collapsing: the first level at which a recipient's cell has enough donors.

A cell has enough if it holds `min_donors` that suit the recipient, and with `max_ratio` also one for each so many
recipients. At the last level one donor is enough. In a replicate, the donors are those of the recipient's factor
class, so the level can differ from one replicate to the next.
"""

from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import inlined, loop, lowest_bit
from hotdeck.decks.batches import Batches, in_batches
from hotdeck.decks.deck import ANY_CLASS, Donors, Pool, Recipients, in_class, offers_enough
from hotdeck.imputation.donor_pools import DonorPools
from hotdeck.imputation.step_models import StepModels
from hotdeck.masks import NONE, bit_of, counts_by_replicate, without_lowest
from hotdeck.spec.expressions import Expression
from hotdeck.spec.steps import StepPlan

_EVERY_ROW = 2**62


@dataclass(frozen=True)
class Levels:
    """Masks of the shape (levels, recipients)."""

    # The replicates in which the recipient is to look for a donor at that level. It may be at none.
    due: Keys
    # Those of them in which its cell has donors only in other classes, so that its class must borrow one.
    lacks_class: Keys


class Collapsing:
    def __init__(self, step: StepPlan, pools: DonorPools, class_shares: Floats, first_carried: int) -> None:
        """`class_shares` is by replicate and class. Rows from `first_carried` on keep no cell from collapsing."""
        self._step, self._pools, self._class_shares, self._first_carried = (
            step,
            pools,
            class_shares,
            first_carried,
        )

    def levels(
        self,
        donors: Donors,
        recipients: Recipients,
        waiting: Keys,
        lowest: int,
        counted: tuple[Recipients, Keys] | None,
    ) -> Levels:
        """For the `waiting` recipients, from the level `lowest` on. `counted` are those that `max_ratio` counts."""
        step, last = self._step, len(self._step.levels) - 1
        due, lacks_class = np.zeros((2, last + 1, len(waiting)), np.uint64)
        for level in range(lowest, last + 1):
            if not waiting.any():
                break
            pool = self._pools.pool(level)
            batches = in_batches(pool, recipients, waiting)
            minimums = class_minimums(step.min_donors(level), self._class_shares)[np.newaxis]
            if counted and step.settings.max_ratio and level < last:
                cells = pool.cell[recipients.entries[batches.recipients[batches.bounds[:-1]]]]
                counts = _recipients_in(cells, pool, *counted)[:, :, : minimums.shape[2]]
                for_ratio = np.ceil((counts / step.settings.max_ratio).clip(max=2**31) - 1e-9)
                minimums = np.maximum(minimums, for_ratio.astype(np.int64))
            end_row = _EVERY_ROW if level == last else self._first_carried
            enough, has_any = np.zeros((2, len(waiting)), np.uint64)
            counters = np.empty((1, minimums.shape[1]), np.uint64), np.empty(minimums.shape[1:], np.int64)
            _supply(pool, donors, recipients, waiting, batches, minimums, end_row, counters, enough, has_any)
            due[level] = enough
            if step.borrows_at(level):
                due[level], lacks_class[level] = has_any, has_any & ~enough
            waiting = waiting & ~due[level]
        return Levels(due, lacks_class)


def class_minimums(min_donors: int, class_shares: Floats) -> Integers:
    """(1 + classes, replicates) The donors that a cell needs in any class, and in each, to be used uncollapsed.

    A class is a part of the sample, so it needs its part of `min_donors`. Whether a cell is
    collapsed then varies between replicates as it does between samples. Asking each class for
    all of `min_donors` overstates the variance, and counting all classes together understates it.
    """
    shares = np.vstack([np.ones(len(class_shares)), class_shares.T])
    return np.ascontiguousarray(np.maximum(np.ceil((min_donors - 0.5) * shares), 1), np.int64)


def with_automatic_levels(step: StepPlan, models: StepModels) -> StepPlan:
    """For `collapse: auto`: the step with levels that drop first the variable that predicts the items least."""
    order, cells = models.from_least_predictive(step.to_collapse), step.levels[0]
    levels: list[tuple[Expression, ...]] = [
        tuple(each for each in cells if each not in order[:dropped]) for dropped in range(len(order) + 1)
    ]
    return replace(step, levels=tuple(levels))


def _recipients_in(cells: Integers, pool: Pool, recipients: Recipients, masks: Keys) -> Integers:
    """(cells, 1 + classes, 64) How many recipients each of these cells has, in all and by class, in each replicate."""
    distinct, position = np.unique(cells, return_inverse=True)
    number = np.full(len(pool.start), -1)
    number[distinct] = np.arange(len(distinct))
    groups = number[pool.cell[recipients.entries]]
    by_class = [masks, *(masks & asks for asks in recipients.classes.T[1:])]
    return np.stack([counts_by_replicate(each, groups, len(distinct)) for each in by_class], axis=1)[position]


@loop
def _supply(
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    waiting: Keys,
    batches: Batches,
    minimums: Integers,
    end_row: int,
    counters: tuple[Keys, Integers],
    enough: Keys,
    has_any: Keys,
) -> None:
    """Fill in each recipient's masks in which its cell has `enough` donors of its class, and in which it `has_any`.

    `minimums` is (1 or batches, 1 + classes, replicates). Only donors before `end_row` count. A cell is read only
    until every class has enough in every replicate. `counters` is room of the shapes (1, 1 + classes) and
    (1 + classes, replicates).
    """
    cell, start, members, _ = pool
    rows, offer, donor_classes, _ = donors
    entries, need, wanted = recipients
    columns = wanted.shape[1]
    # By class: the replicates that still have too few donors, and how many each of them lacks.
    short, lacking = counters
    for number in range(len(batches.bounds) - 1):
        batch = batches.recipients[batches.bounds[number] : batches.bounds[number + 1]]
        for column in range(columns):
            asked = NONE
            for recipient in batch:
                asked |= waiting[recipient] & wanted[recipient, column]
            short[0, column] = asked
            for replicate in range(minimums.shape[2] if asked else 0):
                lacking[column, replicate] = minimums[min(number, len(minimums) - 1), column, replicate]
        seen, own_cell = NONE, cell[entries[batch[0]]]
        for place in range(start[own_cell], start[own_cell + 1]):
            donor = members[place]
            if rows[donor] >= end_row or not offers_enough(offer, donor, need, batch[0]):
                continue
            seen |= donor_classes[donor, ANY_CLASS]
            still_short = NONE
            for column in range(columns):
                short[0, column] &= ~_count_down(
                    lacking, column, short[0, column] & donor_classes[donor, column]
                )
                still_short |= short[0, column]
            if not still_short:
                break
        for recipient in batch:
            enough[recipient] = waiting[recipient] & ~in_class(short, 0, wanted, recipient)
            has_any[recipient] = waiting[recipient] & seen


@inlined
def _count_down(lacking: Integers, column: int, mask: np.uint64) -> np.uint64:
    """Take one off `lacking[column]` for each replicate of the mask, and return the mask of those that reach 0."""
    reached = NONE
    while mask:
        replicate = lowest_bit(mask)
        lacking[column, np.uint64(replicate)] -= 1
        reached |= bit_of(replicate) if lacking[column, np.uint64(replicate)] == 0 else NONE
        mask = without_lowest(mask)
    return reached
