"""Finding out at once which donors pass the edits, for recipients that have had many rejected.

Where the edits reject nearly every donor, each recipient would try much of its cell, and the time would grow with the
square of the cell's size. But donors with the same values pass or fail together, and so do recipients that agree in
all that the edits read. So each kind of donor is checked once against each kind of recipient. The deck is then asked
again with only the donors that pass, and gives the donor that it would have reached anyway.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.decks.deck import NOTHING, Request
from hotdeck.errors import HotdeckError
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.entries import Entries
from hotdeck.records.grouping import group_numbers

# Screening starts when so many donors have been rejected.
REJECTIONS_BEFORE_SCREENING = 21

# The unit of cost is that of shuffling one donor. These are the costs of asking the deck again, for the request and
# for each entry, and of checking one pair against the edits.
_REQUEST_COST, _ENTRY_COST, _PAIR_COST = 1_000_000, 20, 50
_PAIRS_AT_ONCE = 500_000
_MOST_PAIRS = 50_000_000


def screened_requests(
    request: Request, donation: Donation, waiting: Keys, ranks: range, keeps_pool: bool
) -> Iterator[Request]:
    """A request with only the donors that pass, for each large group of recipients for which the same donors do.

    A group is large if screening costs less than the round of these `ranks` would.
    With `keeps_pool` the other donors stay in the pool and offer nothing, for a deck whose draws depend on them.
    """
    pool, recipients = request.pool, request.recipients
    cost = _REQUEST_COST + _ENTRY_COST * len(pool.cell)
    cell_size = np.diff(pool.start).astype(np.float64)[pool.cell[recipients.entries]]
    round_cost = _PAIR_COST * cell_size.clip(max=len(ranks)) + (cell_size if keeps_pool else 0)
    if (round_cost * np.bitwise_count(waiting)).sum() < cost:
        return
    positions = np.flatnonzero(waiting != 0)
    entries = Entries(request.donors.rows[recipients.entries[positions]], waiting[positions])
    entries, source, columns = donation.seen_by_edits(entries)
    if source is not None:
        positions = positions[source]
    need = recipients.need[positions]
    columns += [pa.array(each) for each in np.ascontiguousarray(need.T)]
    kind = group_numbers(columns, len(entries))

    donor_kind, donors = donation.kinds
    saving = np.bincount(kind, round_cost[positions] * np.bitwise_count(entries.masks))
    chosen = np.argsort(-saving, kind="stable")[: _MOST_PAIRS // len(donors)]
    chosen = chosen[saving[chosen] >= _PAIR_COST * len(donors)]
    if saving[chosen].sum() < cost:
        return
    examples = np.unique(kind, return_index=True)[1][chosen]
    try:
        passes = _passes(donation, entries.take(examples), need[examples], donors)
    except HotdeckError:
        # An edit cannot be evaluated for some pair, which the search itself may never meet.
        return

    _, first, outcome = np.unique(np.packbits(passes, axis=1), axis=0, return_index=True, return_inverse=True)
    group = np.full(len(saving), -1)
    group[chosen] = outcome
    for number in np.flatnonzero(np.bincount(outcome, saving[chosen]) >= cost):
        alike = np.flatnonzero(group[kind] == number)
        masks = np.zeros_like(waiting)
        np.bitwise_or.at(masks, positions[alike], entries.masks[alike])
        passing = passes[first[number]][donor_kind[: len(pool.cell)]]
        yield _with_only(passing, replace(request, waiting=masks), keeps_pool)


def _passes(donation: Donation, recipients: Entries, need: Integers, donors: Integers) -> Bools:
    """(recipients, donors) Whether the recipient passes the edits with the donor's values."""
    passes = np.empty(len(recipients) * len(donors), bool)
    for start in range(0, len(passes), _PAIRS_AT_ONCE):
        recipient, donor = np.divmod(np.arange(start, min(start + _PAIRS_AT_ONCE, len(passes))), len(donors))
        pairs = donation.pairs(recipients.take(recipient), need[recipient], donors[donor])
        passes[start : start + _PAIRS_AT_ONCE] = donation.passing(pairs) != 0
    return passes.reshape(len(recipients), len(donors))


def _with_only(passing: Bools, request: Request, keeps_pool: bool) -> Request:
    """The request without the donors that are not `passing`, which has the shape (entries,)."""
    if keeps_pool:
        offer = np.where(passing[:, np.newaxis], request.donors.offer, NOTHING)
        return replace(request, donors=request.donors._replace(offer=offer))
    pool = request.pool
    stays = passing[pool.members]
    earlier = np.concatenate([np.zeros(1, np.int32), np.cumsum(stays, dtype=np.int32)])
    smaller = pool._replace(start=earlier[pool.start], members=pool.members[stays], place=earlier[pool.place])
    return replace(request, pool=smaller)
