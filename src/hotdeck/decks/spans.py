"""Jumping over stretches of a pool in which no donor suits a recipient.

Neighbours in sort order often share a PSU, and so a factor class. A recipient of another class would have to read them
all, and the sequential deck's time would grow with the square of a PSU's size.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.compiled import part_of_loop
from hotdeck.decks.deck import Donors, Pool, Recipients, in_class, offers_enough

SHORTEST_SPAN = 8


class Spans(NamedTuple):
    """What the donors of each span have between them. A span is filled in when it is first needed.

    The spans form a binary tree. Span 1 is all of the members, and span s has the halves 2s and 2s + 1.
    """

    # (spans,)
    is_filled: Bools
    # (spans, items) The best offer.
    offer: Integers
    # (spans, 1 + classes) The replicates in which some donor has that class.
    classes: Keys

    @classmethod
    def with_room_for(cls, pool: Pool, donors: Donors) -> "Spans":
        count = 2 << (len(pool.members) // SHORTEST_SPAN).bit_length()
        offer = np.empty((count, donors.offer.shape[1]), donors.offer.dtype)
        return cls(np.zeros(count, bool), offer, np.empty((count, donors.classes.shape[1]), np.uint64))


@part_of_loop
def jump(
    spans: Spans,
    members: Integers,
    donors: Donors,
    recipients: Recipients,
    recipient: int,
    seeking: np.uint64,
    edge: int,
    limit: int,
) -> int:
    """Move `edge` towards `limit`, over donors that suit the recipient in none of the replicates `seeking`.

    Both are places between `members`, and `edge` is a multiple of SHORTEST_SPAN. The jumps double while they succeed.
    """
    all_members = SHORTEST_SPAN * len(spans.is_filled) // 2
    size = SHORTEST_SPAN
    while size >= SHORTEST_SPAN:
        if size <= abs(limit - edge):
            first = edge if limit > edge else edge - size
            span = (all_members + first) // size
            if not spans.is_filled[span]:
                _fill(spans, span, members[first : first + size], donors)
            has_class = seeking & in_class(spans.classes, span, recipients.classes, recipient)
            if not has_class or not offers_enough(spans.offer, span, recipients.need, recipient):
                edge += size if limit > edge else -size
                if edge % (2 * size) == 0:
                    size *= 2
                continue
        size //= 2
    return edge


@part_of_loop
def _fill(spans: Spans, span: int, members: Integers, donors: Donors) -> None:
    for item in range(spans.offer.shape[1]):
        spans.offer[span, item] = 0
        for donor in members:
            spans.offer[span, item] = max(spans.offer[span, item], donors.offer[donor, item])
    for column in range(spans.classes.shape[1]):
        spans.classes[span, column] = 0
        for donor in members:
            spans.classes[span, column] |= donors.classes[donor, column]
    spans.is_filled[span] = True
