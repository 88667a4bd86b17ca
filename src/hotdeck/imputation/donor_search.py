"""Finding a donor for each recipient of one step in one replicate: levels, classes and second choices."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.decks import pools
from hotdeck.decks.lending import lend
from hotdeck.decks.max_uses import rising_limits, within_limit
from hotdeck.decks.pools import NO_DONOR, Donors, Draws, Pool, Recipients
from hotdeck.decks.registry import DECKS
from hotdeck.imputation.eligibility import need_after_lending
from hotdeck.spec.keys import StepSettings
from hotdeck.spec.steps import StepPlan

_LENDERS_TO_ASK = 6
_PAIRS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Pairs:
    """Recipients, each with a donor's row, COLD or NO_DONOR."""

    rows: Integers
    need: Integers
    donors: Integers


@dataclass(frozen=True)
class BlockPairs:
    """Pairs from many replicates, so that one query serves them all."""

    replicates: Integers
    rows: Integers
    need: Integers
    donors: Integers

    @classmethod
    def of(cls, pairs: Mapping[int, Pairs]) -> "BlockPairs":
        return cls(
            np.repeat(list(pairs), [len(each.rows) for each in pairs.values()]),
            np.concatenate([each.rows for each in pairs.values()]),
            np.concatenate([each.need for each in pairs.values()]),
            np.concatenate([each.donors for each in pairs.values()]),
        )

    def take(self, positions: Integers) -> "BlockPairs":
        return BlockPairs(
            *(values[positions] for values in (self.replicates, self.rows, self.need, self.donors))
        )


@dataclass(frozen=True)
class Ledger:
    """What the searches of one step in one replicate share, if there is one for each pattern."""

    # The step's recipients, who cannot lend.
    recipients: Integers
    # How often each record has donated. It is empty where there is no limit.
    uses: Integers
    # A replicate's class may hold too few donors for its recipients, where the whole cell has enough.
    may_exceed_limit: bool


# A search yields the pairs that it proposes, and is sent back which of them pass the edits.
Proposals = Generator[Pairs, Bools, None]


class Search:
    """A recipient tries the levels in turn in its own class, and only then the levels in any class."""

    def __init__(
        self,
        step: StepPlan,
        pool: Callable[[int], Pool],
        donors: Donors,
        recipients: Recipients,
        draws: Draws,
        ledger: Ledger,
        avoided: Integers | None = None,
    ) -> None:
        """`avoided` has for each record a donor that it takes only if no other serves at the same level."""
        self._avoided, self._is_avoiding = avoided, False
        self._step, self._pool, self._donors, self._draws = step, cache(pool), donors, draws
        self._deck, self._ledger = DECKS[step.settings.deck], ledger
        self.recipients = recipients
        self.borrowed = self.shared = self.lenders = 0
        self.level, lacks_class = self._levels(recipients, 0)
        lacks_class &= recipients.classes != donors.neutral_class
        if lacks_class.any():
            self._borrow(lacks_class)
        self.donor = np.full(len(self.recipients), NO_DONOR, np.int32)
        # The last donor that the edits turned down, to explain a failure.
        self.rejected = self.donor.copy()

    def pairs(self) -> Pairs:
        return Pairs(self.recipients.rows, self.recipients.need, self.donor)

    def pool(self, level: int) -> Pool:
        return self._pool(level)

    def choices_under(self, settings: StepSettings, level: int, asking: Recipients, count: int) -> Integers:
        """The first choices of another deck among the same donors."""
        deck = DECKS[settings.deck]
        return deck.choices(settings, self._pool(level), self._donors, asking, self._draws, range(count))

    def proposals(self) -> Proposals:
        groups = [np.arange(len(self.recipients))]
        if self._step.settings.limits_uses:
            # A record without weight must not take a donor from one that moves the estimates.
            has_weight = self._donors.survey_weight[self.recipients.rows] > 0
            groups = [np.flatnonzero(has_weight), np.flatnonzero(~has_weight)]
        for group in groups:
            yield from self._through_classes(group)

    def _through_classes(self, waiting: Integers) -> Proposals:
        yield from self._through_levels(self.recipients, waiting)
        unserved = self._unserved(waiting)
        unserved = unserved[self.recipients.classes[unserved] != pools.ANY_CLASS]
        if unserved.size:
            unclassed = self.recipients.in_any_class()
            self.level[unserved] = self._levels(unclassed.take(unserved), 0)[0]
            yield from self._through_levels(unclassed, unserved)
            moves = self.recipients.classes[unserved] != self._donors.neutral_class
            self.shared += int(np.sum(moves & (self.donor[unserved] >= 0)))

    def _through_levels(self, recipients: Recipients, waiting: Integers) -> Proposals:
        for level in range(len(self._step.levels)):
            here = waiting[self.level[waiting] == level]
            if here.size and self._avoided is not None:
                self._is_avoiding = True
                yield from self._at_level(level, recipients, here)
                self._is_avoiding = False
                here = self._unserved(here)
            if here.size:
                yield from self._at_level(level, recipients, here)
                failed = self._unserved(here)
                self.level[failed] = self._levels(recipients.take(failed), level + 1)[0]

    def _at_level(self, level: int, recipients: Recipients, waiting: Integers) -> Proposals:
        if self._step.settings.limits_uses:
            yield from self._under_limits(level, recipients, waiting)
        else:
            yield from self._by_rank(self._pool(level), recipients, waiting)

    def _by_rank(self, pool: Pool, recipients: Recipients, waiting: Integers, limit: int = 0) -> Proposals:
        """Each round offers four times as many donors as the last, so even a long search has few rounds."""
        ranks = range(1)
        while waiting.size:
            # First choices may depend on who else is asking, so all ask together.
            batch_size = max(1, _PAIRS_AT_ONCE // len(ranks)) if ranks.start else len(waiting)
            continuing = []
            for start in range(0, len(waiting), batch_size):
                batch = waiting[start : start + batch_size]
                asking = recipients if len(batch) == len(recipients) else recipients.take(batch)
                choices = self._choices(pool, asking, ranks)
                yield from self._propose(batch, asking, choices, limit)
                continuing.append(batch[(self.donor[batch] == NO_DONOR) & (choices[:, -1] != NO_DONOR)])
            waiting = np.concatenate(continuing)
            ranks = range(ranks.stop, ranks.stop + 4 * len(ranks))

    def _propose(self, batch: Integers, asking: Recipients, choices: Integers, limit: int) -> Proposals:
        """Give each recipient the first of its choices that passes."""
        if self._is_avoiding and self._avoided is not None:
            choices = np.where(choices == self._avoided[asking.rows, np.newaxis], NO_DONOR, choices)
        if choices.shape[1] == 1 and choices.min() >= 0:
            passed = yield Pairs(asking.rows, asking.need, choices[:, 0])
            if not limit and passed.all():
                self.donor[batch] = choices[:, 0]
                return
            accepted = passed[:, np.newaxis].copy()
        else:
            who, rank = np.nonzero(choices != NO_DONOR)
            accepted = np.zeros(choices.shape, bool)
            accepted[who, rank] = yield Pairs(asking.rows[who], asking.need[who], choices[who, rank])
        refused = ~accepted.any(axis=1) & (choices[:, 0] != NO_DONOR)
        self.rejected[batch[refused]] = choices[refused, 0]
        if limit:
            accepted = within_limit(choices, accepted, self._ledger.uses, limit)
        served = accepted.any(axis=1)
        self.donor[batch[served]] = choices[served, accepted[served].argmax(axis=1)]

    def _under_limits(self, level: int, recipients: Recipients, waiting: Integers) -> Proposals:
        may_exceed = self._ledger.may_exceed_limit and level == len(self._step.levels) - 1
        for limit in rising_limits(self._step.settings, may_exceed):
            yield from self._in_turn(self._pool(level), recipients, waiting, limit)
            waiting = self._unserved(waiting)
            if not waiting.size or self._ledger.uses.max() < limit:
                return

    def _in_turn(self, pool: Pool, recipients: Recipients, waiting: Integers, limit: int) -> Proposals:
        """Recipients take turns. Those whose donor fails the edits then search among the donors left."""
        assert self._deck.in_turn is not None
        uses = self._ledger.uses
        while waiting.size:
            asking = recipients.take(waiting)
            first = self._deck.in_turn(
                self._step.settings, pool, self._donors, asking, self._draws, limit - uses
            )
            yield from self._propose(waiting, asking, first[:, np.newaxis], limit)
            offered = waiting[first != NO_DONOR]
            refused = self._unserved(offered)
            if not refused.size:
                return
            # Another turn is worth it only while most offers stand.
            is_last_turn = 2 * len(refused) > len(offered)
            searching = self._unserved(waiting) if is_last_turn else refused
            left = pools.make_pool(pool.cell, pool.order, self._donors.offer, pool.weight * (uses < limit))
            yield from self._by_rank(left, recipients, searching, limit)
            waiting = waiting[:0] if is_last_turn else waiting[first == NO_DONOR]

    def _unserved(self, positions: Integers) -> Integers:
        return np.compress(self.donor[positions] == NO_DONOR, positions)

    def _choices(self, pool: Pool, recipients: Recipients, ranks: range) -> Integers:
        return self._deck.choices(self._step.settings, pool, self._donors, recipients, self._draws, ranks)

    def _levels(self, recipients: Recipients, lowest: int) -> tuple[Integers, Bools]:
        """The first level whose cell has enough donors, and whether the class must borrow one there."""
        last = len(self._step.levels) - 1
        levels = np.full(len(recipients), last + 1, np.int16)
        lacks_class = np.zeros(len(recipients), bool)
        waiting = np.arange(len(recipients))
        for level in range(lowest, last + 1):
            if not waiting.size:
                break
            end = pools.EVERY_ROW if level == last else self._donors.first_carried
            supply = pools.supply(
                self._pool(level), self._donors, recipients, self._minimums(level, recipients), end
            )
            borrows = self._step.borrows_at(level)
            if borrows:
                lacks_class[waiting] = supply == pools.OTHER_CLASSES_ONLY
            too_few = np.flatnonzero(supply == pools.TOO_FEW if borrows else supply != pools.ENOUGH)
            levels[waiting] = level
            waiting, recipients = waiting[too_few], recipients.take(too_few)
        levels[waiting] = last + 1
        return levels, lacks_class

    def _minimums(self, level: int, asking: Recipients) -> Integers:
        minimums = pools.class_minimums(self._step.min_donors(level), self._donors.class_shares)[
            asking.classes
        ]
        max_ratio = self._step.settings.max_ratio
        if max_ratio is None or level == len(self._step.levels) - 1:
            return minimums
        weighted = self.recipients.take(self._donors.survey_weight[self.recipients.rows] > 0)
        for_ratio = pools.fellow_recipients(self._pool(level), weighted, asking) / max_ratio
        return np.asarray(np.maximum(minimums, np.ceil(for_ratio.clip(max=2**31) - 1e-9)), np.int64)

    def _borrow(self, lacks_class: Bools) -> None:
        """Move donors into the classes that lack one, and add the lenders to the recipients."""
        recipients, own_classes = self.recipients, self._donors.classes
        self._donors = replace(self._donors, classes=own_classes.copy())
        may_lend = np.ones(len(own_classes), bool)
        may_lend[self._ledger.recipients] = False
        borrowers = recipients.take(lacks_class)
        lender, levels = np.empty(len(borrowers), np.int32), self.level[lacks_class]
        for level in np.unique(levels).tolist():
            pool, asking = self._pool(level), borrowers.take(levels == level)
            choices = self._choices(pool, asking.in_any_class(), range(_LENDERS_TO_ASK))
            lender[levels == level] = lend(pool, self._donors, asking, choices, may_lend)
        borrowed = np.flatnonzero(lender != NO_DONOR)
        rows, loan = np.unique(lender[borrowed], return_inverse=True)
        lent = np.zeros((len(rows), recipients.need.shape[1]), np.int8)
        np.maximum.at(lent, loan, borrowers.need[borrowed])
        lenders = Recipients(rows, need_after_lending(self._step, lent), own_classes[rows])
        self.borrowed, self.lenders = len(borrowed), len(rows)
        self.level = np.concatenate([self.level, self._levels(lenders, 0)[0]])
        self.recipients = Recipients(
            np.concatenate([recipients.rows, lenders.rows]),
            np.concatenate([recipients.need, lenders.need]),
            np.concatenate([recipients.classes, lenders.classes]),
        )
