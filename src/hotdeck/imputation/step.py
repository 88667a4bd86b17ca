"""The chain, and one step of it, for a block of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.decks.deck import COLD, Draws
from hotdeck.decks.keyed_random import record_keys, stream_key
from hotdeck.errors import HotdeckError
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.external_donors import with_donor_file
from hotdeck.imputation.household_donation import HouseholdDonation
from hotdeck.imputation.household_state import household_groups
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.no_donor_errors import no_deck_error
from hotdeck.imputation.patterns import PatternGroup, pattern_groups
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.imputation.step_state import StepState, only_for, prepare_step
from hotdeck.imputation.tries import Tried, Tries
from hotdeck.imputation.unserved import (
    Unserved,
    by_row,
    entries_of,
    unfit_recipients,
    unserved_error,
    without_donor,
)
from hotdeck.masks import total_bits
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class StepOutcome:
    # (records, items) Whether a value was deduced.
    deduced: ByReplicate
    # Over all replicates. A household counts as one.
    recipients: int
    # A group without recipients has no search.
    groups: Sequence[tuple[PatternGroup, DonorSearch | None]]
    # In the full sample, where the step has values that the file's producer imputed: its run as their stand-in.
    stand_in: "StepOutcome | None" = None
    # For a step with a fallback or an estimator, whose `groups` have no search.
    tried: Tried | None = None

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
    if not block.is_full_sample or block.wave.kept.keys().isdisjoint(step.names):
        return _run(step, block, weight)
    _, stand_in = run_as_stand_in(step, block, weight)
    return replace(_run(step, block, weight), stand_in=stand_in)


def run_as_stand_in(
    step: StepPlan, block: ReplicateBlock, weight: Floats
) -> tuple[ReplicateBlock, StepOutcome]:
    """Impute the producer's values too, as the replicates will, in a copy of the full sample's `block`.

    This comes first, so that the step's models are fitted with those records as recipients, and so that a cell without
    a donor stops the run before the replicates start.
    """
    block = block.without_kept([*step.names, *step.later])
    try:
        return block, _run(step, block, weight)
    except HotdeckError as error:
        error.args = (
            f"{error} The values under `imputed_when` count as missing here, since each replicate imputes them again.",
        )
        raise


def _run(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepOutcome:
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
    completed, outcome = _by_tries(step, block, state) if step.has_tries else _by_one_deck(step, block, state)
    for column, item in enumerate(step.items):
        values = completed.column(column)
        # Different donors often have the same category, and later steps then need only one entry for it.
        block.items[item.name] = values if item.is_number else values.merged()
    return outcome


def _by_tries(step: StepPlan, block: ReplicateBlock, state: StepState) -> tuple[ByReplicate, StepOutcome]:
    tries = Tries(step, block, state, _draws(step, block))
    tries.run()
    groups = [(group, None) for group in pattern_groups(step, state)] if block.is_full_sample else []
    return tries.completed, StepOutcome(
        state.deduced, total_bits(state.recipients.masks), groups, tried=tries.tried
    )


def _by_one_deck(step: StepPlan, block: ReplicateBlock, state: StepState) -> tuple[ByReplicate, StepOutcome]:
    completed, usage = state.values, _usage(step, block)
    groups: list[tuple[PatternGroup, DonorSearch | None]] = []
    of_persons: StepState | None = state
    # The step goes on without these, so that its error can list all that it leaves.
    if unserved := list(unfit_recipients(step, state)):
        unfit = by_row((each.recipients for each in unserved), block.wave.size)
        fit = entries_of(by_row([state.recipients], block.wave.size) & ~unfit)
        of_persons = None if step.within or not len(fit) else only_for(state, fit)
    elif step.within:
        completed, of_persons = _by_household(step, state, usage, groups, unserved)
    for group in pattern_groups(_for_persons(step), of_persons) if of_persons else ():
        search = None
        if len(group.recipients):
            search, completed = _search_and_donate(
                group, Donation(group, completed), usage, completed, unserved
            )
        groups.append((group, search))
    if unserved:
        raise unserved_error(
            step, state, unserved, by_row((each.recipients for each in unserved), block.wave.size)
        )
    recipients = sum(total_bits(group.recipients.masks) for group, _ in groups)
    return completed, StepOutcome(state.deduced, recipients, groups)


def _by_household(
    step: StepPlan,
    state: StepState,
    usage: DonorUsage | None,
    groups: list[tuple[PatternGroup, DonorSearch | None]],
    unserved: list[Unserved],
) -> tuple[ByReplicate, StepState | None]:
    """Add to `groups`, and return the step's values so far, and the state of any members who are still to be served."""
    completed = state.values
    for each in household_groups(step, state):
        search = None
        if len(each.group.recipients):
            search, completed = _search_and_donate(
                each.group, HouseholdDonation(each, completed), usage, completed, unserved
            )
        groups.append((each.group, search))
    if step.household_size is None:
        return completed, None
    households = state.view.wave.households(step.within)
    first = households.first[households.of_record]
    served = np.zeros(len(first), np.uint64)
    for recipients, waiting in ((each.recipients, each.assignments.unserved) for _, each in groups if each):
        np.bitwise_or.at(served, recipients.rows, recipients.masks & ~waiting)
    masks = state.recipients.masks & ~served[first[state.recipients.rows]]
    left = Entries(state.recipients.rows, masks).take(np.flatnonzero(masks))
    if usage is not None:
        usage.spread(first)
    return completed, only_for(state, left) if len(left) else None


def _for_persons(step: StepPlan) -> StepPlan:
    """For members whose household found no donor. Patterns of members mean nothing for one person."""
    if not step.within:
        return step
    settings = step.settings.model_copy(update={"by_pattern": False})
    return replace(step.without(step.names), settings=settings, within=(), members=(), household_size=None)


def _search_and_donate(
    group: PatternGroup,
    donation: Donation,
    usage: DonorUsage | None,
    completed: ByReplicate,
    unserved: list[Unserved],
) -> tuple[DonorSearch, ByReplicate]:
    """Find the group's donors, and put their values into `completed`, which has a column for each item.

    Those that neither a donor nor the cold values serve are added to `unserved`.
    """
    step, block = group.step, group.state.view
    search = DonorSearch(group, donation, _draws(step, block), usage)
    search.run()
    search.assignments.give_cold_values(len(step.levels))
    pairs = search.assignments.pairs()
    if step.household_size is not None:
        pairs = pairs.take(np.flatnonzero(pairs.donors != COLD))
    elif len(cold := pairs.take(np.flatnonzero(pairs.donors == COLD))):
        failing = cold.recipients.masks & ~donation.passing(cold, step.edits)
        if failing.any():
            stuck = by_row([Entries(cold.recipients.rows, failing)], block.wave.size)
            # A record that lent its value and found no donor keeps the value.
            if (left := stuck & by_row([group.recipients], block.wave.size)).any():
                unserved.append(without_donor(group, search, entries_of(left)))
            search.shared += total_bits(stuck)
            masks = pairs.recipients.masks & ~stuck[pairs.recipients.rows]
            kept = np.flatnonzero(masks)
            pairs = pairs.take(kept, Entries(pairs.recipients.rows[kept], masks[kept]))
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
