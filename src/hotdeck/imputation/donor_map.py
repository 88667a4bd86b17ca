"""Where the full sample's imputed values came from: each recipient's donor, and the donors it might have had.

The step is run again to find out. Its draws are keyed, so it finds the same donors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from hotdeck.arrays import Floats, Integers
from hotdeck.decks.pools import NO_DONOR, NOTHING, VALUE, Recipients
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_search import Search
from hotdeck.imputation.external_donors import with_donor_file
from hotdeck.imputation.patterns import PatternGroup, parts_of
from hotdeck.imputation.replicate_block import ByReplicate, ReplicateBlock, ReplicateSetup
from hotdeck.imputation.step import StepOutcome, run_step
from hotdeck.imputation.step_state import prepare_step
from hotdeck.records.wave import Records
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.keys import StepSettings
from hotdeck.spec.steps import StepPlan


def run_again(
    step: StepPlan, edited: Records, completed: Records, weight: Floats, setup: ReplicateSetup
) -> tuple[ReplicateBlock, StepOutcome]:
    """One step, after the earlier ones as the full sample completed them."""
    block = block_before(step, edited, completed, setup, Cache())
    return block, run_step(step, block, weight)


def cell_numbers(
    step: StepPlan, edited: Records, completed: Records, weight: Floats, cache: Cache
) -> Integers:
    """Each record's cell, of the shape (collapse levels, records). Under `by_pattern`, what all patterns share.

    `memo` serves only this, since the earlier items stand completed in it.
    """
    block = block_before(step, edited, completed, ReplicateSetup(), cache)
    block.previous_cycle = {name: ByReplicate.fixed(completed.items[name], 1) for name in step.later}
    if step.number in edited.wave.donor_files:
        block, weight = with_donor_file(step, block, weight)
    if step.settings.by_pattern:
        levels = [tuple(each for each in level if not isinstance(each, FittedCells)) for level in step.levels]
        settings = step.settings.model_copy(update={"by_pattern": False})
        step = replace(step, settings=settings, levels=tuple(levels), to_collapse=()).without(step.names)
    nobody = np.empty(0, np.int64)
    [part] = parts_of(step, prepare_step(step, block, weight), nobody, nobody)
    numbers = [
        part.cells.numbers(level).whole(0)[: edited.wave.size] for level in range(len(part.step.levels))
    ]
    cache.forget(step.names)
    return np.array(numbers)


def block_before(
    step: StepPlan, edited: Records, completed: Records, setup: ReplicateSetup, cache: Cache
) -> ReplicateBlock:
    steps = edited.wave.plan.steps
    earlier = [name for each in steps[: steps.index(step)] for name in each.names]
    block = ReplicateBlock(edited.replacing({name: completed.items[name] for name in earlier}), setup, cache)
    block.edited = edited
    return block


@dataclass(frozen=True)
class ServedGroup:
    """The recipients of one part of a step that have the same need, and found a donor at the same level."""

    part: PatternGroup
    search: Search
    level: int
    recipients: Recipients
    donors: Integers

    def pools(self) -> tuple[Integers, csr_array]:
        """Each recipient's pool, and for each pool a row with the chances of its donors, up to a factor."""
        pool, offer = self.search.pool(self.level), self.part.stance.offer.whole(0)
        cells, own = np.unique(pool.cell[self.recipients.rows], return_inverse=True)
        serves = np.all(offer[pool.members] >= self.recipients.need[0], axis=1)
        members = pool.members[serves & np.isin(pool.cell[pool.members], cells)]
        chances = pool.weight[members] if self.part.step.settings.weighted else np.ones(len(members))
        places = (np.searchsorted(cells, pool.cell[members]), members)
        return own, csr_array((chances, places), shape=(len(cells), len(pool.cell)))

    def neighbours(self, count: int) -> Integers:
        """The donors nearest to each recipient: by the metric, or else on both sides in the sort order."""
        if self.part.step.settings.deck != "nearest":
            return self.search.choices_under(
                StepSettings(neighbour="either"), self.level, self.recipients, count
            )
        # This deck's first choices are independent draws, which its list of the rest repeats.
        found = self.search.choices_under(
            StepSettings(deck="nearest"), self.level, self.recipients, count + 1
        )
        for rank in range(1, count + 1):
            found[np.any(found[:, :rank] == found[:, [rank]], axis=1), rank] = NO_DONOR
        return found


def served_groups(outcome: StepOutcome) -> Iterator[ServedGroup]:
    for part, searches in outcome.parts:
        for search in searches:
            keys = np.column_stack([search.level, search.recipients.need])
            for key in np.unique(keys[search.donor >= 0], axis=0):
                own = (search.donor >= 0) & np.all(keys == key, axis=1)
                yield ServedGroup(part, search, int(key[0]), search.recipients.take(own), search.donor[own])


class DonorMap:
    """Of one item. A cold value has no donor, and is left out."""

    def __init__(self, step: StepPlan, item: str, outcome: StepOutcome, completed: Records) -> None:
        self.step, self._column = step, step.names.index(item)
        self.has_value = ~np.isnan(completed.items[item])
        self._groups = []
        for group in served_groups(outcome):
            own = (group.recipients.need[:, self._column] != NOTHING) & self.has_value[group.recipients.rows]
            if own.any():
                need = group.recipients.need[own]
                need[:, self._column] = VALUE
                recipients = Recipients(group.recipients.rows[own], need, group.recipients.classes[own])
                self._groups.append(
                    ServedGroup(group.part, group.search, group.level, recipients, group.donors[own])
                )
        rejected = [search.rejected != NO_DONOR for search in outcome.searches]
        self.rejected_share = float(np.concatenate(rejected).mean()) if rejected else 0.0
        nobody = np.empty(0, np.int64)
        self.rows: Integers = np.concatenate([nobody, *(each.recipients.rows for each in self._groups)])
        self.donors: Integers = np.concatenate([nobody, *(each.donors for each in self._groups)])

    @cached_property
    def pools(self) -> tuple[Integers, csr_array]:
        """As for `Served`, over all recipients."""
        own, chances = zip(*(group.pools() for group in self._groups), strict=True)
        firsts = np.cumsum([0, *(each.shape[0] for each in chances)])
        return np.concatenate([pool + first for pool, first in zip(own, firsts, strict=False)]), vstack(
            chances
        ).tocsr()

    @property
    def pool_sizes(self) -> Integers:
        """The number of donors in each recipient's pool."""
        pool, chances = self.pools
        return np.asarray(np.diff(chances.indptr)[pool])

    def neighbourhoods(self, others: int) -> csr_array:
        """For each recipient a row that marks its donor, and up to so many other donors near the recipient."""
        near = np.concatenate([group.neighbours(others + 1) for group in self._groups])
        near[near == self.donors[:, np.newaxis]] = NO_DONOR
        near[np.cumsum(near >= 0, axis=1) > others] = NO_DONOR
        members = np.column_stack([self.donors, near])
        places = (np.nonzero(members >= 0)[0], members[members >= 0])
        return csr_array((np.ones(len(places[0])), places), shape=(len(members), len(self.has_value)))

    def sides(self) -> Integers:
        """Each recipient's two neighbours in the sort order, the earlier first. A lone donor is both."""
        sides = []
        for group in self._groups:
            pair = group.neighbours(2)
            pair = np.where(pair >= 0, pair, pair[:, :1])
            order = np.argsort(group.search.pool(group.level).position[pair], axis=1)
            sides.append(np.take_along_axis(pair, order, axis=1))
        return np.concatenate(sides)

    @cached_property
    def to_donors(self) -> csr_array:
        """Adds up, for each record, the rows of the recipients that it served."""
        places = (self.donors, np.arange(len(self.rows)))
        return csr_array((np.ones(len(self.rows)), places), shape=(len(self.has_value), len(self.rows)))
