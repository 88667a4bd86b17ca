"""Finding a donor for each recipient of a step, in every replicate of a block.

1. A recipient starts at the first collapse level at which its cell has enough donors of its factor class.
2. The deck lists its choices there, and it takes the first that passes the edits.
3. If none does, it goes on to the next level that has enough donors.
4. After the last level it goes through the levels again, and takes a donor of any class.
5. If that fails too, it gets the cold value.

An array named `waiting` has, for each recipient, the mask of the replicates in which it is at that point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import loop
from hotdeck.decks.bayesian_bootstrap import resampled_weights
from hotdeck.decks.deck import ANY_CLASS, COLD, NO_DONOR, Choices, Draws, Recipients, Request
from hotdeck.decks.registry import deck_named
from hotdeck.imputation.collapsing import Collapsing, Levels
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.lending import LENDERS_TO_ASK, Loans, lend, lenders_as_recipients
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.screening import screened_requests
from hotdeck.masks import (
    NONE,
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


@dataclass(frozen=True)
class Assignment:
    """What a search found in one replicate. Each array has a row for each recipient."""

    # Positions among the search's recipients.
    recipients: Integers
    rows: Integers
    need: Integers
    # A row, or COLD.
    donors: Integers
    # The level that served it, or one more than the last if none did.
    levels: Integers
    # The last first choice that the edits rejected: a row, COLD or NO_DONOR.
    rejected: Integers


class DonorSearch:
    def __init__(
        self, group: PatternGroup, donation: Donation, draws: Draws, usage: DonorUsage | None
    ) -> None:
        """Finds the recipients and their levels. `usage` is given if the step limits a donor's uses."""
        self._group, self._step, self._pools, self._draws, self._usage = (
            group,
            group.step,
            group.pools,
            draws,
            usage,
        )
        block = group.state.view
        self._setup, self._donors = block.setup, group.pools.donors
        self._deck = deck_named(self._step.settings.deck)
        self._collapsing = Collapsing(self._step, self._pools, block.setup.class_shares, group.first_carried)
        weights = block.setup.weights
        self._weight = np.require(
            group.state.weight[np.newaxis] if weights is None else weights, None, ["C", "W"]
        )
        self._donation = donation
        # Where recipients do not affect each other, the size of a round changes no donor.
        is_independent = usage is None and not donation.links_recipients
        # In each replicate. Small portions stay in the processor's cache, and each has the deck read its cells again.
        self._choices_at_once = _CHOICES_AT_ONCE
        if is_independent:
            self._choices_at_once = max(_CHOICES_AT_ONCE, 4 * block.wave.size) // block.size
        self._screen_from = None
        if is_independent and self._step.settings.carry == "copy":
            self._screen_from = self._deck.shuffles_from
        self._may_ask_ahead = donation.can_reject and is_independent and block.size > 1
        # Over all replicates: the recipients whose class borrowed a donor, and those who took one of another class.
        self.borrowed = self.shared = 0
        self._taken: list[tuple[int, Choices]] = []
        self._rejected: list[Choices] = []

        self.recipients, self._masks = self._find_recipients()
        self._rows = self._donors.rows[self.recipients.entries]
        levels = self._levels(self.recipients, self._masks, 0)
        self._due = levels.due
        if (borrowing := levels.lacks_class & ~self._in_neutral_class()).any():
            self._borrow(borrowing)
        self._unserved = self._masks.copy()

    def run(self) -> None:
        if self._usage is None:
            self._through_classes(self._masks)
        else:
            # A record without weight must not take a donor from one that moves the estimates.
            _, with_weight = self._with_weight()
            self._through_classes(with_weight)
            self._through_classes(self._masks & ~with_weight)
        if (left := np.flatnonzero(self._unserved != 0)).size:
            cold = Choices(left, np.full(len(left), COLD), self._unserved[left])
            self._taken.append((len(self._step.levels), cold))

    def pairs(self) -> Pairs:
        """The recipients with their donors, once the search has run."""
        nobody = Choices(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint64))
        return self._pairs_of(Choices.joined([choices for _, choices in self._taken] or [nobody]))

    def assignment(self, replicate: int) -> Assignment:
        def in_replicate(choices: Choices) -> Choices:
            return choices.only_in(choices.masks & mask_of(replicate))

        donors, levels, rejected = np.full((3, len(self._masks)), NO_DONOR)
        for level, choices in self._taken:
            taken = in_replicate(choices)
            donors[taken.recipients], levels[taken.recipients] = self._donation.rows_of(taken.donors), level
        for choices in map(in_replicate, self._rejected):
            rejected[choices.recipients] = self._donation.rows_of(choices.donors)
        here = np.flatnonzero((self._masks & mask_of(replicate)) != 0)
        rows, need = self._rows[here], self.recipients.need[here]
        return Assignment(here, rows, need, donors[here], levels[here], rejected[here])

    def request(self, level: int, recipients: Recipients, waiting: Keys) -> Request:
        settings, pool, donors = self._step.settings, self._pools.pool(level), self._donors
        if how := self._setup.resampling:
            generator = np.random.default_rng([int(self._draws.streams[0]), level])
            chances = resampled_weights(pool, donors.weight[0], how, settings.weighted, self._rows, generator)
            # The deck now draws by weight, since that holds how often each donor was sampled.
            settings = settings.model_copy(update={"weighted": True})
            donors = donors._replace(weight=chances[np.newaxis])
        pools = self._pools
        return Request(
            settings,
            pool,
            donors,
            recipients,
            waiting,
            self._draws,
            pools.positions,
            self._weight,
            pools.space,
        )

    def _find_recipients(self) -> tuple[Recipients, Keys]:
        """The entries that need a value, in order of id, and their masks."""
        state, entries = self._group.state, self._pools.entries
        need = self._pools.on_entries(self._group.need)
        needing = np.flatnonzero(in_any_item(need != 0))
        rows, masks = entries.rows[needing], entries.masks[needing]
        if self._setup.weights is not None:
            masks &= masks_where(self._setup.weights[:, rows] != 0)
        classes = state.view.class_masks.take(rows, axis=0)
        if self._setup.classes is not None:
            classes[:, ANY_CLASS] = NONE
            # A record without weight moves no estimate, so no donor should be lent for its sake.
            weightless = np.flatnonzero(state.weight[rows] <= 0)
            classes[weightless] = NONE
            classes[weightless, ANY_CLASS] = ~NONE
        return Recipients(needing, need.take(needing, axis=0), classes), masks

    def _with_weight(self) -> tuple[Recipients, Keys]:
        """The recipients, and the masks of the replicates in which each has a positive weight."""
        has_weight = self._weight.take(self._rows, axis=1) > 0
        if self._setup.weights is None:
            return self.recipients, np.where(has_weight[0], self._masks, NONE)
        return self.recipients, self._masks & masks_where(has_weight)

    def _in_neutral_class(self) -> Keys | np.uint64:
        neutral, classes = self._setup.neutral_class, self.recipients.classes
        return NONE if neutral is None or 1 + neutral >= classes.shape[1] else classes[:, 1 + neutral]

    def _levels(self, recipients: Recipients, waiting: Keys, lowest: int) -> Levels:
        counted = self._with_weight() if self._step.settings.max_ratio else (recipients, waiting)
        return self._collapsing.levels(self._donors, recipients, waiting, lowest, counted)

    def _borrow(self, borrowing: Keys) -> None:
        """Move donors into the classes that lack one, and add the lenders to the recipients.

        `borrowing` is by level and recipient.
        """
        recipients, classes = self.recipients, self._donors.classes
        self._donors = self._donors._replace(classes=classes.copy())
        is_recipient = in_any_item(self._pools.on_entries(self._group.need_of_step) != 0)
        may_lend = np.where(is_recipient, NONE, self._pools.entries.masks)
        by_level = []
        for level in np.flatnonzero(borrowing.any(axis=1)).tolist():
            request = self.request(level, recipients.in_any_class(), borrowing[level])
            choices, neutral = self._deck.choices(request, range(LENDERS_TO_ASK)), self._setup.neutral_class
            by_level.append(
                lend(request.pool, self._donors, recipients, borrowing[level], choices, may_lend, neutral)
            )
        loans = Loans(*map(np.concatenate, zip(*by_level, strict=True)))
        lenders, masks = lenders_as_recipients(self._step, loans, recipients, classes)
        self.borrowed = len(loans.masks)
        self._due = np.hstack([self._due, self._levels(lenders, masks, 0).due])
        self.recipients = Recipients._make(map(np.concatenate, zip(recipients, lenders, strict=True)))
        self._masks = np.concatenate([self._masks, masks])
        self._rows = self._donors.rows[self.recipients.entries]

    def _through_classes(self, waiting: Keys) -> None:
        self._through_levels(self.recipients, self._due & waiting)
        waiting = waiting & self._unserved & ~self.recipients.classes[:, ANY_CLASS]
        if waiting.any():
            unclassed, earlier = self.recipients.in_any_class(), len(self._taken)
            self._through_levels(unclassed, self._levels(unclassed, waiting, 0).due)
            moves = waiting & ~self._in_neutral_class()
            for _, taken in self._taken[earlier:]:
                self.shared += total_bits((taken.masks & moves[taken.recipients])[taken.donors != COLD])

    def _through_levels(self, recipients: Recipients, due: Keys) -> None:
        """`due` is by level and recipient."""
        avoided = self._setup.avoided.get(self._step.number)
        for level, waiting in enumerate(due):
            if avoided is not None:
                self._at_level(level, recipients, waiting, avoided)
            self._at_level(level, recipients, waiting & self._unserved, None)
            if (failed := waiting & self._unserved).any():
                due |= self._levels(recipients, failed, level + 1).due

    def _at_level(self, level: int, recipients: Recipients, waiting: Keys, avoided: Integers | None) -> None:
        if not waiting.any():
            return
        attempt = _Attempt(level, self.request(level, recipients, waiting), avoided)
        if self._usage is None:
            self._by_rank(attempt, waiting)
            return
        for limit in self._usage.rising_limits(level == len(self._step.levels) - 1):
            self._in_turn(replace(attempt, limit=limit), waiting, self._usage)
            # A higher limit helps only a replicate in which some donor has reached this one.
            waiting = waiting & self._unserved & np.bitwise_or.reduce(self._usage.used_up(limit))
            if not waiting.any():
                return

    def _by_rank(self, attempt: "_Attempt", waiting: Keys, first_rank: int = 0) -> None:
        """Each round asks for four times as many choices as the last, so even a long search has few rounds."""
        ranks = range(first_rank, first_rank + 1)
        screen_from = self._screen_from if first_rank == 0 else None
        while waiting.any():
            if self._may_ask_ahead:
                ranks = range(ranks.start, max(ranks.stop, ranks.start + _FEW_CHOICES // total_bits(waiting)))
            had_a_choice = np.zeros_like(waiting)
            for asking in _in_portions(waiting, ranks, self._choices_at_once):
                choices = self._deck.choices(replace(attempt.request, waiting=asking), ranks)
                had_a_choice |= self._take_first_that_passes(attempt, choices)
            waiting = had_a_choice & self._unserved
            ranks = range(ranks.stop, ranks.stop + 4 * len(ranks))
            if screen_from is not None and ranks.start >= screen_from:
                for request in screened_requests(attempt.request, self._donation, waiting):
                    # The shuffled order now has only donors that pass, and none of those has been tried.
                    self._by_rank(replace(attempt, request=request), request.waiting, screen_from)
                    waiting = waiting & ~request.waiting
                screen_from = None

    def _in_turn(self, attempt: "_Attempt", waiting: Keys, usage: DonorUsage) -> None:
        """Under a limit, recipients take turns. Those whose donor fails the edits then search among the donors left."""
        request, rows = attempt.request, self._donors.rows
        while waiting.any():
            first_choices = []
            for replicate in replicates_in(waiting):
                uses_left = usage.uses_left(attempt.limit, replicate)[rows]
                in_turn = replace(request, waiting=waiting & mask_of(replicate), uses_left=uses_left)
                first_choices.append(self._deck.choices(in_turn, range(1)))
            had_a_choice = self._take_first_that_passes(attempt, Choices.joined(first_choices))
            if not (refused := had_a_choice & self._unserved).any():
                return
            # A replicate takes another turn only while most first choices stand.
            last_turn = masks_where((2 * _count(refused) > _count(had_a_choice))[:, np.newaxis])[0]
            left = request.donors.classes & ~usage.used_up(attempt.limit)[rows, np.newaxis]
            among_those_left = replace(request, donors=request.donors._replace(classes=left))
            self._by_rank(
                replace(attempt, request=among_those_left), refused | (waiting & self._unserved & last_turn)
            )
            waiting = waiting & ~had_a_choice & ~last_turn & np.bitwise_or.reduce(refused)

    def _take_first_that_passes(self, attempt: "_Attempt", choices: Choices) -> Keys:
        """Serve each recipient with the first of its choices that passes. Returns the masks in which it had any."""
        size = len(self._masks)
        first, had_a_choice = _first_of_each(choices, size)
        taken, served = choices._replace(masks=first), had_a_choice
        if attempt.avoided is not None or self._donation.can_reject or attempt.limit:
            passing = self._passing(choices, attempt.avoided)
            first_passing, served = _first_of_each(passing, size)
            if (had_a_choice != served).any():
                rejected = choices.only_in(first & ~served[choices.recipients])
                self._rejected.append(self._without(attempt.avoided, rejected))
            taken = passing._replace(masks=first_passing)
            if self._usage is not None:
                taken = self._usage.take_in_turn(passing, self._donors.rows, attempt.limit)
                _, served = _first_of_each(taken, size)
        taken = taken.only_in(taken.masks)
        self._taken.append((attempt.level, taken))
        if self._donation.links_recipients:
            self._donation.add(self._pairs_of(taken))
        self._unserved &= ~served
        return had_a_choice

    def _passing(self, choices: Choices, avoided: Integers | None) -> Choices:
        choices = self._without(avoided, choices)
        if not self._donation.can_reject or not len(choices.masks):
            return choices
        kinds = self._donation.kinds if len(choices.masks) > 4 * len(self._masks) else None
        if kinds is None or (count := int(kinds.max()) + 1) * len(self._masks) > len(choices.masks):
            return choices._replace(masks=self._donation.passing(self._pairs_of(choices)))
        # A recipient's donors with the same category pass or fail together, so one is checked for all.
        masks, example = (
            np.zeros(len(self._masks) * count, np.uint64),
            np.empty(len(self._masks) * count, np.int64),
        )
        group = choices.recipients * count + kinds[choices.donors]
        _unite(group, choices.masks, masks, example)
        used = np.flatnonzero(masks != 0)
        masks[used] = self._donation.passing(
            self._pairs_of(choices.take(example[used])._replace(masks=masks[used]))
        )
        return choices._replace(masks=choices.masks & masks[group])

    def _without(self, avoided: Integers | None, choices: Choices) -> Choices:
        if avoided is None:
            return choices
        return choices.take(
            np.flatnonzero(self._donation.rows_of(choices.donors) != avoided[self._rows[choices.recipients]])
        )

    def _pairs_of(self, choices: Choices) -> Pairs:
        recipients = Entries(self._rows[choices.recipients], choices.masks)
        return self._donation.pairs(
            recipients, self.recipients.need.take(choices.recipients, axis=0), choices.donors
        )


@dataclass(frozen=True)
class _Attempt:
    """A search at one level, under one limit."""

    level: int
    request: Request
    # (records,) A donor that each record must not take now, or NO_DONOR.
    avoided: Integers | None
    # On a donor's uses. 0 is none.
    limit: int = 0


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


def _first_of_each(choices: Choices, recipients: int) -> tuple[Keys, Keys]:
    """For each choice, the mask in which it is its recipient's first. For each of the recipients, their union."""
    first, union = np.empty_like(choices.masks), np.zeros(recipients, np.uint64)
    _mark_first(choices.recipients, choices.masks, first, union)
    return first, union


@loop
def _mark_first(recipients: Integers, masks: Keys, first: Keys, union: Keys) -> None:
    for choice in range(len(masks)):
        recipient = np.uint64(recipients[choice])
        first[choice] = masks[choice] & ~union[recipient]
        union[recipient] |= masks[choice]


@loop
def _unite(group: Integers, masks: Keys, unions: Keys, example: Integers) -> None:
    """Fill in, for each group of choices, the union of their `masks` and the position of one of them."""
    for choice in range(len(group)):
        unions[np.uint64(group[choice])] |= masks[choice]
        example[np.uint64(group[choice])] = choice
