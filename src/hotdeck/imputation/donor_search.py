"""Finding a donor for each recipient of a step, in every replicate of a block.

1. A recipient starts at the first collapse level at which its cell has enough donors of its factor class.
2. The deck lists its choices there, and it takes the first that passes the edits.
3. If none does, it goes on to the next level that has enough donors.
4. After the last level it goes through the levels again, and takes a donor of any class.
5. If that fails too, it gets the cold value.

An array named `waiting` has, for each recipient, the mask of the replicates in which it is at that point.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.decks.deck import ANY_CLASS, Choices, Draws, Recipients
from hotdeck.decks.registry import deck_named
from hotdeck.imputation.assignments import Assignments, Attempt
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.recipients import RecipientList
from hotdeck.imputation.screening import screened_requests
from hotdeck.masks import (
    counts_by_replicate,
    first_in_each_replicate,
    mask_of,
    masks_where,
    replicates_in,
    total_bits,
)

_CHOICES_AT_ONCE = 250_000
# Checking so many costs about as much as one more round would.
_FEW_CHOICES = 10_000


class DonorSearch:
    def __init__(
        self, group: PatternGroup, donation: Donation, draws: Draws, usage: DonorUsage | None
    ) -> None:
        """`usage` is given if the step limits a donor's uses."""
        step, block = group.step, group.state.view
        self.recipients = RecipientList(group, draws)
        self.assignments = Assignments(self.recipients, donation, usage)
        # Over all replicates, the recipients that took a donor of another class.
        self.shared = 0
        self._deck = deck_named(step.settings.deck)
        self._donation = donation
        self._usage = usage
        self._last_level = len(step.levels) - 1
        self._avoided = block.setup.avoided.get(step.number)

        # Where recipients do not affect each other, no donor depends on how the rounds are arranged.
        self._choices_at_once = _CHOICES_AT_ONCE
        self._may_ask_ahead = False
        self._screen_from = None
        if usage is None and not donation.links_recipients:
            # Small portions stay in the processor's cache, but each has the deck read its cells again.
            self._choices_at_once = max(_CHOICES_AT_ONCE, 4 * block.wave.size) // block.size
            self._may_ask_ahead = donation.can_reject and block.size > 1
            if step.settings.carry == "copy":
                self._screen_from = self._deck.shuffles_from

    def run(self) -> None:
        if self._usage is None:
            self._through_classes(self.recipients.masks)
        else:
            # A record without weight must not take a donor from one that moves the estimates.
            _, with_weight = self.recipients.with_weight()
            self._through_classes(with_weight)
            self._through_classes(self.recipients.masks & ~with_weight)
        self.assignments.give_cold_values(self._last_level + 1)

    def _through_classes(self, waiting: Keys) -> None:
        """First in the recipient's own class, and then in any."""
        recipients = self.recipients
        self._through_levels(recipients.asking, recipients.due & waiting)
        waiting = waiting & self.assignments.unserved & ~recipients.asking.classes[:, ANY_CLASS]
        if waiting.any():
            in_any_class = recipients.asking.in_any_class()
            self._through_levels(in_any_class, recipients.levels(in_any_class, waiting, 0).due)
            self.shared += self.assignments.with_a_donor(waiting & ~recipients.in_neutral_class())

    def _through_levels(self, recipients: Recipients, due: Keys) -> None:
        """`due` is by level and recipient."""
        for level, waiting in enumerate(due):
            if self._avoided is not None:
                self._at_level(level, recipients, waiting, self._avoided)
            self._at_level(level, recipients, waiting & self.assignments.unserved, None)
            if (failed := waiting & self.assignments.unserved).any():
                due |= self.recipients.levels(recipients, failed, level + 1).due

    def _at_level(self, level: int, recipients: Recipients, waiting: Keys, avoided: Integers | None) -> None:
        if not waiting.any():
            return
        attempt = Attempt(level, self.recipients.request(level, recipients, waiting), avoided)
        if self._usage is None:
            self._by_rank(attempt, waiting)
            return
        for limit in self._usage.rising_limits(level == self._last_level):
            self._in_turn(replace(attempt, limit=limit), waiting, self._usage)
            # A higher limit helps only a replicate in which some donor has reached this one.
            waiting = waiting & self.assignments.unserved & np.bitwise_or.reduce(self._usage.used_up(limit))
            if not waiting.any():
                return

    def _by_rank(self, attempt: Attempt, waiting: Keys, first_rank: int = 0) -> None:
        """Each round asks for four times as many choices as the last, so even a long search has few rounds."""
        ranks = range(first_rank, first_rank + 1)
        screen_from = self._screen_from if first_rank == 0 else None
        while waiting.any():
            if self._may_ask_ahead:
                ranks = range(ranks.start, max(ranks.stop, ranks.start + _FEW_CHOICES // total_bits(waiting)))
            had_a_choice = np.zeros_like(waiting)
            for asking in _in_portions(waiting, ranks, self._choices_at_once):
                choices = self._deck.choices(replace(attempt.request, waiting=asking), ranks)
                had_a_choice |= self.assignments.take_first_that_passes(attempt, choices)
            waiting = had_a_choice & self.assignments.unserved
            ranks = range(ranks.stop, ranks.stop + 4 * len(ranks))
            if screen_from is not None and ranks.start >= screen_from:
                for request in screened_requests(attempt.request, self._donation, waiting):
                    # The shuffled order now has only donors that pass, and none of those has been tried.
                    self._by_rank(replace(attempt, request=request), request.waiting, screen_from)
                    waiting = waiting & ~request.waiting
                screen_from = None

    def _in_turn(self, attempt: Attempt, waiting: Keys, usage: DonorUsage) -> None:
        """Under a limit, recipients take turns. Those whose donor fails the edits then search among the donors left."""
        request, rows = attempt.request, attempt.request.donors.rows
        while waiting.any():
            first_choices = []
            for replicate in replicates_in(waiting):
                uses_left = usage.uses_left(attempt.limit, replicate)[rows]
                in_turn = replace(request, waiting=waiting & mask_of(replicate), uses_left=uses_left)
                first_choices.append(self._deck.choices(in_turn, range(1)))
            had_a_choice = self.assignments.take_first_that_passes(attempt, Choices.joined(first_choices))
            if not (refused := had_a_choice & self.assignments.unserved).any():
                return
            # A replicate takes another turn only while most first choices stand.
            last_turn = masks_where((2 * _count(refused) > _count(had_a_choice))[:, np.newaxis])[0]
            left = request.donors.classes & ~usage.used_up(attempt.limit)[rows, np.newaxis]
            among_those_left = replace(request, donors=request.donors._replace(classes=left))
            self._by_rank(
                replace(attempt, request=among_those_left),
                refused | (waiting & self.assignments.unserved & last_turn),
            )
            waiting = waiting & ~had_a_choice & ~last_turn & np.bitwise_or.reduce(refused)


def _in_portions(waiting: Keys, ranks: range, choices: int) -> Iterator[Keys]:
    """The recipients in portions with up to so many `choices` in a replicate.

    All ask for their first choices together, since those may depend on who else is asking.
    """
    most = max(1, choices // len(ranks))
    if ranks.start == 0 or np.count_nonzero(waiting) <= most:
        yield waiting
        return
    while waiting.any():
        portion = first_in_each_replicate(waiting, most)
        yield portion
        waiting = waiting & ~portion


def _count(masks: Keys) -> Integers:
    """(64,) How many of the masks have each replicate."""
    return np.asarray(counts_by_replicate(masks, np.zeros(len(masks), np.int64), 1)[0])
