"""The chain, and one step of it, for a block of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.decks.deck import COLD, Draws
from hotdeck.decks.keyed_random import record_keys, stream_key
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.external_donors import with_donor_file
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.no_donor_errors import no_deck_error, no_donor_error
from hotdeck.imputation.patterns import PatternGroup, pattern_groups
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.imputation.step_state import prepare_step
from hotdeck.masks import total_bits
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class StepOutcome:
    # (records, items) Whether a value was deduced.
    deduced: ByReplicate
    # Over all replicates.
    recipients: int
    # A group without recipients has no search.
    groups: Sequence[tuple[PatternGroup, DonorSearch | None]]

    @property
    def searches(self) -> list[tuple[PatternGroup, DonorSearch]]:
        return [(group, search) for group, search in self.groups if search is not None]


def run_chain(block: ReplicateBlock, weight: Floats) -> None:
    """Complete every item in `block`. `weight` is the full-sample weight, of the shape (records,)."""
    run_earlier_cycles(block, weight)
    for step in block.wave.plan.steps:
        run_step(step, block, weight)


def run_earlier_cycles(block: ReplicateBlock, weight: Floats) -> None:
    """Run every cycle but the last. Each starts from the edited values, and only its variables see the last one's."""
    edited = block.items
    for steps in block.wave.plan.earlier_cycles:
        block.items = dict(edited)
        for step in steps:
            run_step(step, block, weight)
        block.previous_cycle = block.items
        block.items = edited


def run_step(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepOutcome:
    """Complete the step's items in `block`."""
    if step.number not in block.wave.donor_files:
        return _impute(step, block, weight)
    both, weight = with_donor_file(step, block, weight)
    outcome = _impute(step, both, weight)
    block.items |= {name: both.items[name].first(block.wave.size) for name in step.names}
    return outcome


def _impute(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepOutcome:
    state = prepare_step(step, block, weight)
    # Items that no step of the spec imputes have a step without a number, for their universes and deductions.
    if step.number is None and len(state.recipients):
        raise no_deck_error(step, block, state.recipients)
    completed, usage = state.values, _usage(step, block)
    groups: list[tuple[PatternGroup, DonorSearch | None]] = []
    for group in pattern_groups(step, state):
        search = None
        if len(group.recipients):
            search, completed = _search_and_donate(group, usage, completed)
        groups.append((group, search))
    for column, item in enumerate(step.items):
        values = completed.column(column)
        # Different donors often have the same category, and later steps then need only one entry for it.
        block.items[item.name] = values if item.is_number else values.merged()
    return StepOutcome(state.deduced, total_bits(state.recipients.masks), groups)


def _search_and_donate(
    group: PatternGroup, usage: DonorUsage | None, completed: ByReplicate
) -> tuple[DonorSearch, ByReplicate]:
    """Find the group's donors, and put their values into `completed`, which has a column for each item."""
    step, block = group.step, group.state.view
    donation = Donation(group, completed)
    search = DonorSearch(group, donation, _draws(step, block), usage)
    search.run()
    pairs = search.assignments.pairs()
    if len(cold := pairs.take(np.flatnonzero(pairs.donors == COLD))):
        failing = cold.recipients.masks & ~donation.passing(cold, step.edits)
        if failing.any():
            raise no_donor_error(group, donation, search, cold.recipients.rows, failing)
    recipients, values = donation.values(pairs)
    del pairs
    return search, completed.overwritten(recipients, values)


def _usage(step: StepPlan, block: ReplicateBlock) -> DonorUsage | None:
    if not step.settings.limits_uses:
        return None
    may_exceed = block.setup.classes is not None and any(item.cold is None for item in step.items)
    return DonorUsage(step.settings, block.size, block.wave.size, may_exceed)


def _draws(step: StepPlan, block: ReplicateBlock) -> Draws:
    """The streams are keyed by the step's items, not its number, so that adding a step leaves the others' alone."""
    seed, file = block.wave.plan.spec.settings.seed, block.wave.donor_file
    keys = block.cache.root.get(("record keys", file and file.place), lambda: record_keys(block.wave.ids))
    repeats = []
    if block.setup.copy:
        repeats = [step.cycle, block.setup.copy]
    elif step.cycle:
        repeats = [step.cycle]
    names = step.names
    streams = [stream_key(seed, names, number, *repeats) for number in block.setup.replicates]
    return Draws(np.array(streams, np.uint64), keys)
