"""Lending a donor to a factor class that has none in its cell.

Within a replicate, every copy of a value must be in one class. Copying across classes breaks that:
the value and its copy then move against each other, and the variance comes out too small. So the
value changes class altogether. It serves the borrowing class, and the lender's own record is imputed
from a donor that stays behind. The records of a cell are exchangeable, as the deck itself assumes.

The neutral class needs no donor of its own, since its weights do not move. So it may lend its last one.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import inlined, loop
from hotdeck.decks.deck import ANY_CLASS, NO_DONOR, Choices, Donors, Pool, Recipients, offers_enough
from hotdeck.imputation.eligibility import need_after_lending
from hotdeck.masks import MOST_REPLICATES, lowest_replicates, one_by_one
from hotdeck.spec.steps import StepPlan

# A borrower asks this many of its first choices.
LENDERS_TO_ASK = 6


class Loans(NamedTuple):
    """Each array has the shape (loans,)."""

    # Positions among the recipients.
    borrowers: Integers
    # Entries.
    lenders: Integers
    # Each has one replicate.
    masks: Keys


def lend(
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    borrowing: Keys,
    choices: Choices,
    may_lend: Keys,
    neutral_class: int | None,
) -> Loans:
    """Find a lender for each recipient in the replicates of `borrowing`, among its `choices` from any class.

    Lenders change in `donors.classes`, and in `may_lend`, which has a mask for each entry.
    """
    borrowers, masks = one_by_one(borrowing)
    choices = choices.take(np.argsort(choices.recipients, kind="stable"))
    start = np.searchsorted(choices.recipients, np.arange(len(borrowing) + 1))
    # A group has one replicate, cell and class, so one loan may serve all of it.
    columns = np.argmax((recipients.classes[borrowers] & masks[:, np.newaxis]) != 0, axis=1)
    cells = pool.cell[recipients.entries[borrowers]].astype(np.int64)
    key = (cells * recipients.classes.shape[1] + columns) * MOST_REPLICATES + lowest_replicates(masks)
    loans = Loans(borrowers, np.full(len(borrowers), NO_DONOR), masks)
    neutral_column = -1 if neutral_class is None else 1 + neutral_class
    groups = np.unique(key, return_inverse=True)[1]
    _find_lenders(
        pool,
        donors,
        recipients,
        loans,
        groups,
        np.full(len(groups), NO_DONOR),
        choices,
        start,
        may_lend,
        neutral_column,
    )
    return Loans(*(each[loans.lenders != NO_DONOR] for each in loans))


def lenders_as_recipients(
    step: StepPlan, loans: Loans, borrowers: Recipients, classes: Keys
) -> tuple[Recipients, Keys]:
    """A recipient for each lender and replicate, and its mask. `classes` are by entry, from before the loans."""
    _, first, lender = np.unique(
        loans.lenders * MOST_REPLICATES + lowest_replicates(loans.masks),
        return_index=True,
        return_inverse=True,
    )
    lent = np.zeros((len(first), borrowers.need.shape[1]), np.int8)
    np.maximum.at(lent, lender, borrowers.need[loans.borrowers])
    entries = loans.lenders[first]
    wanted = classes[entries]
    wanted[:, ANY_CLASS] = 0
    return Recipients(entries, need_after_lending(step, lent), wanted), loans.masks[first]


@loop
def _find_lenders(
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    loans: Loans,
    groups: Integers,
    latest_loan: Integers,
    choices: Choices,
    start: Integers,
    may_lend: Keys,
    neutral_column: int,
) -> None:
    """Fill in `loans.lenders`, in turn.

    `groups` has each loan's group, and `latest_loan` each group's last lender. The choices of recipient r are those
    from `start[r]` up to `start[r + 1]`.
    """
    offer, classes, need = donors.offer, donors.classes, recipients.need
    for loan in range(len(groups)):
        borrower, mask, lent = loans.borrowers[loan], loans.masks[loan], latest_loan[groups[loan]]
        if lent != NO_DONOR and offers_enough(offer, lent, need, borrower):
            loans.lenders[loan] = lent
            continue
        cell = pool.cell[recipients.entries[borrower]]
        for choice in range(start[borrower], start[borrower + 1]):
            lender = choices.donors[choice]
            if lender < 0 or not choices.masks[choice] & may_lend[lender] & mask:
                continue
            column = _column_of(classes, lender, mask)
            can_spare = column == neutral_column
            for other in pool.members[pool.start[cell] : pool.start[cell + 1]]:
                if can_spare:
                    break
                if other != lender and classes[other, column] & mask:
                    can_spare = offers_enough(offer, other, need, borrower)
            if can_spare:
                loans.lenders[loan] = latest_loan[groups[loan]] = lender
                classes[lender, column] &= ~mask
                classes[lender, _column_of(recipients.classes, borrower, mask)] |= mask
                may_lend[lender] &= ~mask
                break


@inlined
def _column_of(classes: Keys, position: int, mask: np.uint64) -> int:
    """The column of the class that `classes[position]` has in the one replicate of the mask."""
    column = 1
    while not classes[position, column] & mask:
        column += 1
    return column
