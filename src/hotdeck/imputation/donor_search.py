"""Finding a donor for each recipient of a step, in every replicate of a block.

1. A recipient starts at the first collapse level at which its cell has enough donors of its factor class. Where one
   is enough and its class has none, the class has borrowed one by now (lending.py).
2. The deck lists its choices there, and it takes the first that passes the edits. Under a limit the donor must also
   have a use left (max_uses.py). After many rejections, screening.py shortens the search.
3. If none does, it goes on to the next level that has enough donors.
4. After the last level it goes through the levels again, and takes a donor of any class.
5. If that fails too, it is left to a fallback or the cold value. If a rule across its household forbids that as well,
   another member gives up its donor, and both search again (household_edits.py).

Under a finite population correction, `split` names a donor that a recipient should avoid: its published one. At each
level the recipient then first looks for any other.

An array named `waiting` has, for each recipient, the mask of the replicates in which it is at that point.
"""

from dataclasses import replace

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.decks.deck import ANY_CLASS, Choices, Draws, Recipients
from hotdeck.decks.registry import deck_named
from hotdeck.errors import HotdeckError
from hotdeck.imputation.assignments import Assignments, Attempt
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.household_edits import MOST_RETURNS
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.recipients import RecipientList
from hotdeck.imputation.screening import REJECTIONS_BEFORE_SCREENING, screened_requests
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
        # Whether it stopped going back although some household had choices left.
        self.gave_up = False
        self._deck = deck_named(step.settings.deck)
        self.donation = donation
        self._usage = usage
        self._last_level = len(step.levels) - 1
        self._avoided = donation.avoided
        self._may_share = True

        # Where recipients do not affect each other, no donor depends on how the rounds are arranged.
        self._choices_at_once = self._choices_in_a_replicate = _CHOICES_AT_ONCE
        self._may_ask_ahead = False
        self._fixed_order_from = None
        if usage is None and not donation.links_recipients:
            # Small portions stay in the processor's cache, but each has the deck read its cells again.
            self._choices_at_once = max(4 * _CHOICES_AT_ONCE, block.wave.size // 2)
            self._choices_in_a_replicate = self._choices_at_once // block.size
            self._may_ask_ahead = donation.can_reject and block.size > 1 and not step.limits
            if donation.can_screen:
                self._fixed_order_from = self._deck.fixed_order_from(step.settings)

    def run(self, may_share: bool = True) -> None:
        """With `may_share`, a recipient that finds no donor in its own class may take one of another."""
        self._may_share = may_share
        if self._usage is None:
            self._through_classes(self.recipients.masks)
        else:
            # A record without weight must not take a donor from one that moves the estimates.
            with_weight = self.recipients.with_weight()
            self._through_classes(with_weight)
            self._through_classes(self.recipients.masks & ~with_weight)
        if self.donation.links_recipients:
            self._go_back()

    def _go_back(self) -> None:
        """Members give up their donors until those who are stuck have one, and then search again themselves."""
        assignments, check = self.assignments, self.donation.household_check
        assert check is not None
        released, returns = np.zeros_like(assignments.unserved), 0
        while True:
            if (stuck := assignments.stuck(assignments.unserved & ~released)).any():
                more, waiting = assignments.go_back(stuck)
                released, returns = released | more, returns + 1
                if returns > MOST_RETURNS or np.any(waiting != stuck):
                    # The step fails, and its error should name only those who are stuck for good.
                    self.gave_up = bool(np.all(waiting == stuck))
                    assignments.unserved = stuck if self.gave_up else stuck & ~waiting
                    return
            elif released.any():
                waiting, released = released, np.zeros_like(released)
            else:
                return
            for wants_new_values in (True, False):
                check.wants_new_values = wants_new_values
                self._through_classes(waiting & assignments.unserved)

    def _through_classes(self, waiting: Keys) -> None:
        """First in the recipient's own class, and then in any."""
        recipients = self.recipients
        self._through_levels(recipients.asking, recipients.due & waiting)
        waiting = waiting & self.assignments.unserved & ~recipients.asking.classes[:, ANY_CLASS]
        if waiting.any() and self._may_share:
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

    def _by_rank(self, attempt: Attempt, waiting: Keys, is_screened: bool = False) -> None:
        """Each round asks for four times as many choices as the last, so even a long search has few rounds."""
        fixed_from = self._fixed_order_from
        ranks = range(fixed_from, fixed_from + 1) if is_screened and fixed_from else range(1)
        while waiting.any():
            had_a_choice, ranks = self._round(attempt, waiting, ranks)
            waiting = had_a_choice & self.assignments.unserved
            ranks = range(ranks.stop, ranks.stop + 4 * len(ranks))
            if (
                fixed_from is None
                or is_screened
                or ranks.start < max(fixed_from, REJECTIONS_BEFORE_SCREENING)
            ):
                continue
            for request in screened_requests(
                attempt.request, self.donation, waiting, ranks, keeps_pool=fixed_from > 0
            ):
                # The fixed order now has only donors that pass, and none of those has been tried.
                self._by_rank(replace(attempt, request=request), request.waiting, is_screened=True)
                waiting = waiting & ~request.waiting

    def _round(self, attempt: Attempt, waiting: Keys, ranks: range) -> tuple[Keys, range]:
        """Offer the choices of these ranks, or of more. Returns the masks that had a choice, and the ranks offered."""
        bits = total_bits(waiting)
        wider = range(ranks.start, ranks.start + _FEW_CHOICES // bits)
        if self._may_ask_ahead and len(wider) > len(ranks):
            try:
                return self._offer(attempt, waiting, wider), wider
            except HotdeckError:
                # An edit cannot be evaluated for some donor, which the search may never reach.
                self._may_ask_ahead = False
        # All ask for their first choices together, since those may depend on who else is asking.
        if ranks.start == 0 or bits * len(ranks) <= self._choices_at_once:
            return self._offer(attempt, waiting, ranks), ranks
        had_a_choice = np.zeros_like(waiting)
        while waiting.any():
            portion = first_in_each_replicate(waiting, max(1, self._choices_in_a_replicate // len(ranks)))
            had_a_choice |= self._offer(attempt, portion, ranks)
            waiting = waiting & ~portion
        return had_a_choice, ranks

    def _offer(self, attempt: Attempt, waiting: Keys, ranks: range) -> Keys:
        choices = self._deck.choices(replace(attempt.request, waiting=waiting), ranks)
        return self.assignments.take_first_that_passes(attempt, choices)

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


def _count(masks: Keys) -> Integers:
    """(64,) How many of the masks have each replicate."""
    return np.asarray(counts_by_replicate(masks, np.zeros(len(masks), np.int64), 1)[0])
