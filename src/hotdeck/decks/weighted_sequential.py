"""The weighted sequential deck (Cox 1980), with Chromy's conditional probabilities from her Table 1.

Donors and recipients are sorted, and laid along one line by their weights, the recipients' scaled to
the donors' total. The first i donors reach I + F recipients along it, F being the fraction. They
serve I + 1 of them with probability F, and else I. So a donor's expected imputed weight is in
proportion to its own, and it is used little more or less than that.

Recipients who need different items are laid out apart. If edits reject a donor, the next ones are
weighted random draws from the cell.
"""

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import inlined, kernel
from hotdeck.decks.batches import batch_arrays, donors_for, in_batches
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.decks.pools import NO_DONOR, Donors, Draws, Pool, Recipients
from hotdeck.decks.random import random_deck
from hotdeck.spec.keys import StepSettings

_ROUNDING = 1e-9


def weighted_sequential_deck(
    settings: StepSettings, pool: Pool, donors: Donors, recipients: Recipients, draws: Draws, ranks: range
) -> Integers:
    if ranks.start > 0:
        return random_deck(settings, pool, donors, recipients, draws, range(ranks.start - 1, ranks.stop - 1))
    order, bounds = in_batches(pool, recipients, pool.position[recipients.rows])
    first = _first_choices(
        *(batch_arrays(pool, donors, recipients), order, bounds, pool.weight),
        *(donors.survey_weight[recipients.rows], draws.stream, draws.records, draws.records[recipients.rows]),
    )[:, np.newaxis]
    if len(ranks) == 1:
        return first
    return np.hstack([first, weighted_sequential_deck(settings, pool, donors, recipients, draws, ranks[1:])])


@kernel
def _first_choices(
    arrays: tuple[Integers, ...],
    order: Integers,
    bounds: Integers,
    donor_weight: Floats,
    recipient_weight: Floats,
    stream: np.uint64,
    keys: Keys,
    recipient_keys: Keys,
) -> Integers:
    chosen = np.full(len(order), NO_DONOR, np.int32)
    for batch in range(len(bounds) - 1):
        recipients = order[bounds[batch] : bounds[batch + 1]]
        donors = donors_for(arrays, recipients[0])
        if len(donors):
            # Two batches with the same donors must draw apart.
            key, found = mixed(stream, recipient_keys[recipients[0]]), np.empty(len(recipients), np.int32)
            widths = recipient_weight[recipients]
            lay_out(donor_weight[donors], keys[donors], len(donors), widths, len(widths), key, found)
            chosen[recipients] = donors[found]
    return chosen


@kernel
def lay_out(
    masses: Floats, keys: Keys, donors: int, widths: Floats, recipients: int, key: np.uint64, found: Integers
) -> None:
    """Each recipient's donor, by their places in the arrays. It scales the recipients' `widths`."""
    total = width = 0.0
    for donor in range(donors):
        total += masses[donor]
    for recipient in range(recipients):
        width += widths[recipient]
    for recipient in range(recipients):
        widths[recipient] = widths[recipient] * (total / width) if width else total / recipients
    whole, left_over, fraction, is_ahead, served = 0, 0.0, 0.0, False, 0
    for donor in range(donors - 1):
        left_over += masses[donor]
        while whole < recipients and left_over >= widths[whole] * (1 - _ROUNDING):
            left_over = max(left_over - widths[whole], 0.0)
            whole += 1
        before, fraction = fraction, left_over / widths[whole] if whole < recipients else 0.0
        is_ahead = uniform(key, keys[donor]) < _chance_of_being_ahead(before, fraction, is_ahead)
        while served < whole + is_ahead:
            found[served] = donor
            served += 1
    for recipient in range(served, recipients):
        found[recipient] = donors - 1


@inlined
def _chance_of_being_ahead(before: float, fraction: float, was_ahead: bool) -> float:
    """Cox's P(i), from F(i − 1) and F(i)."""
    if fraction == 0:
        return 0.0
    if fraction > before:
        return 1.0 if was_ahead else (fraction - before) / (1 - before)
    return fraction / before if was_ahead else 0.0
