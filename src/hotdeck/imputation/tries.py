"""A step with a `fallback` or an `estimator`: each try serves the recipients that the earlier ones left.

In a replicate, all tries look in the recipient's own factor class before any looks in another, as the collapse levels
of one deck do. The cold values come last.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hotdeck.arrays import Keys
from hotdeck.decks.deck import COLD, NO_DONOR, Draws
from hotdeck.imputation.assignments import Assignment
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.estimation import Estimation
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.patterns import PatternGroup, in_full_sample, one_group, pattern_groups
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.imputation.step_state import StepState, only_for, prepare_step
from hotdeck.imputation.unserved import (
    Unserved,
    by_row,
    entries_of,
    unfit_recipients,
    unserved_error,
    without_donor,
    without_estimate,
)
from hotdeck.masks import total_bits
from hotdeck.spec.steps import StepPlan


@dataclass
class Tried:
    # In the full sample, what each group of each try found. A recipient that it left has a level past the last.
    found: list[tuple[PatternGroup, Assignment]] = field(default_factory=list)
    # In the full sample, those that got the cold values.
    cold: tuple[PatternGroup, Assignment] | None = None
    # Over all replicates, as in `DonorSearch`.
    borrowed: int = 0
    shared: int = 0


class Tries:
    def __init__(self, step: StepPlan, block: ReplicateBlock, state: StepState, draws: Draws) -> None:
        self._step, self._block, self._state, self._draws = step, block, state, draws
        # (records, items)
        self.completed: ByReplicate = state.values
        self.tried = Tried()
        # (records,) The mask of the replicates in which each still needs its values.
        self._waiting = by_row([state.recipients], block.wave.size)
        self._unserved: list[Unserved] = []
        self._usage: DonorUsage | None = None

    def run(self) -> None:
        tries = self._step.tries
        for each in tries:
            # The replicates take a try's models from the full sample, even if it served nobody there.
            if self._waiting.any() or (self._block.is_full_sample and each.learns_from_full_sample):
                self._try(each, may_share=False)
        for each in tries if self._block.setup.classes is not None else ():
            if self._waiting.any() and not each.settings.estimator:
                self._try(each, may_share=True)
        if self._waiting.any():
            self._give_cold_values()
        if self._waiting.any():
            raise unserved_error(self._step, self._state, self._unserved, self._waiting)

    def _try(self, step: StepPlan, may_share: bool) -> None:
        state = self._state
        if step.fallback:
            view = self._block.seeing({}, (step.names, "fallback", step.fallback))
            state = prepare_step(step, view, state.weight)
        in_full_sample(step, state)
        unfit = list(unfit_recipients(step, state))
        self._unserved += unfit
        asking = self._waiting & ~by_row((each.recipients for each in unfit), len(self._waiting))
        if not asking.any():
            return
        for group in pattern_groups(step, only_for(state, entries_of(asking)), state.need):
            donation = Donation(group, self.completed)
            if step.settings.estimator:
                self._estimate(group, donation)
            else:
                self._search(group, donation, may_share)

    def _search(self, group: PatternGroup, donation: Donation, may_share: bool) -> None:
        settings, block, usage = group.step.settings, self._block, None
        if settings.limits_uses:
            may_exceed = may_share and any(item.cold is None for item in group.step.items)
            usage = self._usage = DonorUsage(settings, block.size, block.wave.size, may_exceed, self._usage)
        search = DonorSearch(group, donation, self._draws_of(group.step), usage)
        search.run(may_share)
        self._take(donation, search.assignments.pairs())
        self._unserved.append(without_donor(group, search, self._left_of(group)))
        self.tried.borrowed += search.recipients.borrowed
        # A lender that found no donor keeps its value, which so stands in two classes.
        is_lender = self._waiting[search.recipients.rows] & search.assignments.unserved == 0
        self.tried.shared += search.shared + total_bits(search.assignments.unserved[is_lender])
        if block.is_full_sample:
            found, past_the_last = search.assignments.in_replicate(0), len(group.step.levels)
            is_left = found.donors == NO_DONOR
            donors, levels = (
                np.where(is_left, COLD, found.donors),
                np.where(is_left, past_the_last, found.levels),
            )
            self.tried.found.append((group, replace(found, donors=donors, levels=levels)))

    def _estimate(self, group: PatternGroup, donation: Donation) -> None:
        estimation = Estimation(group, donation, self._draws_of(group.step))
        estimation.run()
        self._take(donation, estimation.pairs())
        self._unserved.append(without_estimate(group, donation, estimation, self._left_of(group)))
        self.tried.shared += estimation.on_one_respondent
        if self._block.is_full_sample:
            self.tried.found.append((group, estimation.in_replicate(0)))

    def _give_cold_values(self) -> None:
        step, state = self._step, only_for(self._state, entries_of(self._waiting))
        # A cold value needs no distance, and a recipient may have none.
        plain = replace(step, settings=step.settings.model_copy(update={"deck": "random"}), match=())
        group = one_group(plain.without(step.names), state, self._state.need)
        donation, recipients = Donation(group, self.completed), state.recipients
        pairs = donation.pairs(recipients, state.need.at(recipients), np.full(len(recipients), COLD))
        masks: Keys = donation.passing(pairs, step.edits)
        passing = np.flatnonzero(masks)
        pairs = pairs.take(passing, Entries(recipients.rows[passing], masks[passing]))
        self._take(donation, pairs)
        if self._block.is_full_sample:
            levels, nobody = np.full(len(pairs), len(group.step.levels)), np.full(len(pairs), NO_DONOR)
            self.tried.cold = (
                group,
                Assignment(pairs.recipients.rows, pairs.need, pairs.donors, levels, nobody),
            )

    def _take(self, donation: Donation, pairs: Pairs) -> None:
        if len(pairs):
            self.completed = self.completed.overwritten(*donation.values(pairs))
            self._waiting = self._waiting & ~by_row([pairs.recipients], len(self._waiting))

    def _left_of(self, group: PatternGroup) -> Entries:
        return entries_of(self._waiting & by_row([group.recipients], len(self._waiting)))

    def _draws_of(self, step: StepPlan) -> Draws:
        """A fallback's draws have nothing to do with those that failed."""
        return self._draws._replace(streams=self._draws.streams + np.uint64(step.fallback * 0x9E3779B9))
