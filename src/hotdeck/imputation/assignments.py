"""Giving each recipient the first of a deck's choices that passes the edits, and keeping the record of that."""

from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import loop
from hotdeck.decks.deck import COLD, NO_DONOR, Choices, Request
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.max_uses import DonorUsage
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.recipients import RecipientList
from hotdeck.masks import mask_of, total_bits

# With no more choices than this for a recipient, merging those of one category saves nothing.
_FEW = 4


@dataclass(frozen=True)
class Assignment:
    """What a search found in one replicate. Each array has a row for each recipient."""

    rows: Integers
    need: Integers
    # A row, or COLD.
    donors: Integers
    # The level that served it, or one more than the last if none did.
    levels: Integers
    # The last first choice that the edits rejected: a row, COLD or NO_DONOR.
    rejected: Integers


@dataclass(frozen=True)
class Attempt:
    """A search at one level, under one limit."""

    level: int
    request: Request
    # (records,) A donor that each record must not take now, or NO_DONOR.
    avoided: Integers | None
    # On a donor's uses. 0 is none.
    limit: int = 0


class Assignments:
    def __init__(self, recipients: RecipientList, donation: Donation, usage: DonorUsage | None) -> None:
        self._recipients = recipients
        self._donation = donation
        self._usage = usage
        # (recipients,) The mask of the replicates in which each has no donor yet.
        self.unserved = recipients.masks.copy()
        self._taken: list[tuple[int, Choices]] = []
        self._rejected: list[Choices] = []

    def take_first_that_passes(self, attempt: Attempt, choices: Choices) -> Keys:
        """Serve each recipient with the first of its choices that passes. Returns the masks in which it had any."""
        size = len(self._recipients)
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
                taken = self._usage.take_in_turn(passing, self._recipients.donors.rows, attempt.limit)
                _, served = _first_of_each(taken, size)
        taken = taken.only_in(taken.masks)
        self._taken.append((attempt.level, taken))
        if self._donation.links_recipients:
            self._donation.add(self._pairs_of(taken))
        self.unserved &= ~served
        return had_a_choice

    def stuck(self, unserved: Keys) -> Keys:
        """The `unserved` masks, narrowed to where the cold values fail the edits too."""
        stuck = np.zeros_like(unserved)
        if (left := np.flatnonzero(unserved != 0)).size:
            cold = self._pairs_of(Choices(left, np.full(len(left), COLD), unserved[left]))
            stuck[left] = unserved[left] & ~self._donation.passing(cold, self._donation.record_edits)
        return stuck

    def go_back(self, stuck: Keys) -> tuple[Keys, Keys]:
        """Take back one member's donor in each household in which another is `stuck`.

        Returns the masks of those who lost their donor, and of the stuck ones for whom that was done.
        """
        check = self._donation.household_check
        assert check is not None
        served = self._served()
        released, helped = check.go_back(self._recipients.rows, served, stuck)
        for place, (level, taken) in enumerate(self._taken):
            if self._usage is not None:
                given_back = taken.only_in(taken.masks & released[taken.recipients])
                self._usage.give_back(self._donation.rows_of(given_back.donors), given_back.masks)
            self._taken[place] = level, taken.only_in(taken.masks & ~released[taken.recipients])
        self.unserved |= released
        return released, helped

    def give_cold_values(self, level: int) -> None:
        """To all that are still unserved. `level` is recorded for them."""
        if (left := np.flatnonzero(self.unserved != 0)).size:
            self._taken.append((level, Choices(left, np.full(len(left), COLD), self.unserved[left])))

    def with_a_donor(self, masks: Keys) -> int:
        """How many recipients have a donor, and no cold value, over the replicates of their `masks`."""
        return sum(
            total_bits((taken.masks & masks[taken.recipients])[taken.donors != COLD])
            for _, taken in self._taken
        )

    def pairs(self) -> Pairs:
        """The recipients with their donors, once the search has run."""
        return self._pairs_of(self._served())

    def _served(self) -> Choices:
        """The choices that were taken, in that order."""
        nobody = Choices(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint64))
        return Choices.joined([choices for _, choices in self._taken] or [nobody])

    def in_replicate(self, replicate: int) -> Assignment:
        def narrowed(choices: Choices) -> Choices:
            return choices.only_in(choices.masks & mask_of(replicate))

        donors, levels, rejected = np.full((3, len(self._recipients)), NO_DONOR)
        for level, choices in self._taken:
            taken = narrowed(choices)
            donors[taken.recipients], levels[taken.recipients] = self._donation.rows_of(taken.donors), level
        for choices in map(narrowed, self._rejected):
            rejected[choices.recipients] = self._donation.rows_of(choices.donors)
        here = np.flatnonzero((self._recipients.masks & mask_of(replicate)) != 0)
        rows, need = self._recipients.rows[here], self._recipients.asking.need[here]
        return Assignment(rows, need, donors[here], levels[here], rejected[here])

    def _passing(self, choices: Choices, avoided: Integers | None) -> Choices:
        """The choices, with their masks narrowed to the replicates in which they pass the edits."""
        choices = self._without(avoided, choices)
        if not self._donation.can_reject or not len(choices.masks):
            return choices
        choices_each = len(choices.masks) / len(self._recipients)
        if choices_each > _FEW and self._donation.copies_categories:
            kinds, examples = self._donation.kinds
            if choices_each >= len(examples):
                return self._passing_by_kind(choices, kinds, len(examples))
        return choices._replace(masks=self._donation.passing(self._pairs_of(choices)))

    def _passing_by_kind(self, choices: Choices, kinds: Integers, count: int) -> Choices:
        """A recipient's donors with the same categories pass or fail together, so one is checked for all."""
        group = choices.recipients * count + kinds[choices.donors]
        masks = np.zeros(len(self._recipients) * count, np.uint64)
        example = np.empty(len(masks), np.int64)
        _unite(group, choices.masks, masks, example)
        used = np.flatnonzero(masks != 0)
        examples = choices.take(example[used])._replace(masks=masks[used])
        masks[used] = self._donation.passing(self._pairs_of(examples))
        return choices._replace(masks=choices.masks & masks[group])

    def _without(self, avoided: Integers | None, choices: Choices) -> Choices:
        if avoided is None:
            return choices
        return choices.take(
            np.flatnonzero(
                self._donation.rows_of(choices.donors) != avoided[self._recipients.rows[choices.recipients]]
            )
        )

    def _pairs_of(self, choices: Choices) -> Pairs:
        recipients = Entries(self._recipients.rows[choices.recipients], choices.masks)
        return self._donation.pairs(
            recipients, self._recipients.asking.need.take(choices.recipients, axis=0), choices.donors
        )


def _first_of_each(choices: Choices, recipients: int) -> tuple[Keys, Keys]:
    """For each choice, the mask in which it is its recipient's first. For each of the recipients, their union."""
    first, union = np.empty_like(choices.masks), np.zeros(recipients, np.uint64)
    _mark_first(choices.recipients, choices.masks, first, union)
    return first, union


@loop
def _mark_first(recipients: Integers, masks: Keys, first: Keys, union: Keys) -> None:
    """Fill in the two results of `_first_of_each`. `recipients` and `masks` are the choices'."""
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
