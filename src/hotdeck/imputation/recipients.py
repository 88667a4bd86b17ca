"""A group's recipients in a block: what each needs, the factor class that it asks for, and its first collapse level."""

import numpy as np

from hotdeck.arrays import Keys
from hotdeck.decks.bayesian_bootstrap import resampled_weights
from hotdeck.decks.deck import ANY_CLASS, Draws, Recipients, Request
from hotdeck.decks.registry import deck_named
from hotdeck.imputation.collapsing import Collapsing, Levels
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.lending import LENDERS_TO_ASK, Loans, lend, lenders_as_recipients
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.masks import NONE, masks_where


class RecipientList:
    """The entries that need a value, in order of id. After them come the records that have lent their value.

    `rows` and `masks` have the shape (recipients,), and `due`, from `Levels`, has (levels, recipients).
    """

    def __init__(self, group: PatternGroup, draws: Draws) -> None:
        self._group = group
        self._step = group.step
        self._pools = group.pools
        self._setup = group.state.view.setup
        self._draws = draws
        self._collapsing = Collapsing(group.step, group.pools, self._setup.class_shares, group.first_carried)
        weights = group.state.weight[np.newaxis] if self._setup.weights is None else self._setup.weights
        self._weight = np.require(weights, None, ["C", "W"])
        self.donors = group.pools.donors
        self.asking, self.masks = self._find_recipients()
        self.rows = self.donors.rows[self.asking.entries]
        levels = self.levels(self.asking, self.masks, 0)
        self.due = levels.due
        # Over all replicates, the recipients whose class borrowed a donor.
        self.borrowed = 0
        if (borrowing := levels.lacks_class & ~self.in_neutral_class()).any():
            self._borrow(borrowing)

    def __len__(self) -> int:
        return len(self.masks)

    def request(self, level: int, recipients: Recipients, waiting: Keys) -> Request:
        """What the deck is given, to serve the `waiting` recipients at this level."""
        settings, pool, donors = self._step.settings, self._pools.pool(level), self.donors
        if how := self._setup.resampling:
            generator = np.random.default_rng([int(self._draws.streams[0]), level])
            chances = resampled_weights(pool, donors.weight[0], how, settings.weighted, self.rows, generator)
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

    def with_weight(self) -> Keys:
        """For each recipient, the mask of the replicates in which it has a positive weight."""
        has_weight = self._weight.take(self.rows, axis=1) > 0
        if self._setup.weights is None:
            return np.where(has_weight[0], self.masks, NONE)
        return self.masks & masks_where(has_weight)

    def in_neutral_class(self) -> Keys | np.uint64:
        """For each recipient, the mask of the replicates in which it is in the neutral class."""
        neutral, classes = self._setup.neutral_class, self.asking.classes
        return NONE if neutral is None or 1 + neutral >= classes.shape[1] else classes[:, 1 + neutral]

    def levels(self, recipients: Recipients, waiting: Keys, lowest: int) -> Levels:
        """Where the `waiting` recipients are to look, from the level `lowest` on."""
        counted = (self.asking, self.with_weight()) if self._step.settings.max_ratio else None
        return self._collapsing.levels(self.donors, recipients, waiting, lowest, counted)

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
            weight = state.weight if self._setup.table_weight is None else self._setup.table_weight
            weightless = np.flatnonzero(weight[rows] <= 0)
            classes[weightless] = NONE
            classes[weightless, ANY_CLASS] = ~NONE
        return Recipients(needing, need.take(needing, axis=0), classes), masks

    def _borrow(self, borrowing: Keys) -> None:
        """Move donors into the classes that lack one, and add the lenders to the recipients.

        `borrowing` is by level and recipient.
        """
        recipients, classes = self.asking, self.donors.classes
        self.donors = self.donors._replace(classes=classes.copy())
        is_recipient = in_any_item(self._pools.on_entries(self._group.need_of_step) != 0)
        may_lend = np.where(is_recipient, NONE, self._pools.entries.masks)
        by_level = []
        for level in np.flatnonzero(borrowing.any(axis=1)).tolist():
            request = self.request(level, recipients.in_any_class(), borrowing[level])
            choices, neutral = (
                deck_named(self._step.settings.deck).choices(request, range(LENDERS_TO_ASK)),
                self._setup.neutral_class,
            )
            by_level.append(
                lend(request.pool, self.donors, recipients, borrowing[level], choices, may_lend, neutral)
            )
        loans = Loans(*map(np.concatenate, zip(*by_level, strict=True)))
        lenders, masks = lenders_as_recipients(self._step, loans, recipients, classes)
        self.borrowed = len(loans.masks)
        self.due = np.hstack([self.due, self.levels(lenders, masks, 0).due])
        self.asking = Recipients._make(map(np.concatenate, zip(recipients, lenders, strict=True)))
        self.masks = np.concatenate([self.masks, masks])
        self.rows = self.donors.rows[self.asking.entries]
