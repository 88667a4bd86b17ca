"""Lending a donor to a class that has none in its cell.

Within a replicate, every copy of a value must be in one class. Copying across classes breaks that:
the value and its copy then move against each other, and the variance comes out too small. So the
value changes class altogether. It serves the borrowing class, and the lender's own record is imputed
from a donor that stays behind. The records of a cell are exchangeable, as the deck itself assumes.

A class whose weights do not move needs no donor of its own, so it may lend its last one.
"""

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.compiled import kernel
from hotdeck.decks.pools import NO_DONOR, Donors, Pool, Recipients, offers_enough


def lend(pool: Pool, donors: Donors, borrowers: Recipients, choices: Integers, may_lend: Bools) -> Integers:
    """Each borrower's lender, or NO_DONOR. Lenders change in `donors.classes` and `may_lend`, in place.

    `choices` are the deck's first choices from any class.
    """
    return _lend(
        *(pool.cell, pool.start, pool.members, donors.offer, donors.classes),
        *(borrowers.rows, borrowers.need, borrowers.classes, choices),
        may_lend,
        donors.neutral_class,
    )


@kernel
def _lend(
    cell: Integers,
    start: Integers,
    members: Integers,
    offer: Integers,
    donor_classes: Integers,
    rows: Integers,
    need: Integers,
    wanted: Integers,
    choices: Integers,
    may_lend: Bools,
    neutral_class: int,
) -> Integers:
    lenders = np.full(len(rows), NO_DONOR, np.int32)
    latest_loan = np.full((len(start), wanted.max() + 1), NO_DONOR, np.int32)
    for borrower, row in enumerate(rows):
        own = cell[row]
        lent = latest_loan[own, wanted[borrower]]
        if lent != NO_DONOR and offers_enough(offer, lent, need, borrower):
            lenders[borrower] = lent
            continue
        for lender in choices[borrower]:
            if lender < 0 or not may_lend[lender]:
                continue
            for other in members[start[own] : start[own + 1]]:
                stays = other != lender and donor_classes[other] == donor_classes[lender]
                if (stays or donor_classes[lender] == neutral_class) and offers_enough(
                    offer, other, need, borrower
                ):
                    lenders[borrower] = latest_loan[own, wanted[borrower]] = lender
                    donor_classes[lender], may_lend[lender] = wanted[borrower], False
                    break
            if lenders[borrower] != NO_DONOR:
                break
    return lenders
