"""Checking a whole cell against the edits at once, for recipients that the edits cannot tell apart.

Where the edits reject nearly every donor, each recipient of a random deck would shuffle its whole cell and try
hundreds of donors. If many recipients have the same values in all that the edits read, the same donors pass for all
of them. They then shuffle only those donors, and find the donor that they would have found anyway.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Integers, Keys
from hotdeck.decks.deck import NOTHING, Request
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.entries import Entries
from hotdeck.records.grouping import Groups

# Screening for a group costs about as much as shuffling so many donors, and so many more for each entry.
_FIXED_COST, _COST_FOR_AN_ENTRY = 1_000_000, 20


def screened_requests(request: Request, donation: Donation, waiting: Keys) -> Iterator[Request]:
    """For each large group of like recipients, a request in which only donors that pass offer anything."""
    pool, donors, recipients = request.pool, request.donors, request.recipients
    cost = _FIXED_COST + _COST_FOR_AN_ENTRY * len(pool.cell)
    positions = np.flatnonzero(waiting != 0)

    def shuffled(positions: Integers, masks: Keys) -> Integers:
        """The donors that each recipient would shuffle, over all of its replicates."""
        return np.diff(pool.start).astype(np.int64)[
            pool.cell[recipients.entries[positions]]
        ] * np.bitwise_count(masks)

    if shuffled(positions, waiting[positions]).sum() < cost:
        return
    entries = Entries(donors.rows[recipients.entries[positions]], waiting[positions])
    entries, source, columns = donation.seen_by_edits(entries)
    positions = positions if source is None else positions[source]
    cells = pool.cell[recipients.entries[positions]]
    columns += [pa.array(each) for each in (cells, *np.ascontiguousarray(recipients.need[positions].T))]
    group = Groups(columns, np.ones(len(entries), bool)).numbers(columns, len(entries))

    for number in np.flatnonzero(np.bincount(group, shuffled(positions, entries.masks)) >= cost):
        alike = np.flatnonzero(group == number)
        members = pool.members[pool.start[cells[alike[0]]] : pool.start[cells[alike[0]] + 1]].astype(np.int64)
        first = np.full(len(members), alike[0])
        need = recipients.need[positions[first]]
        suiting = np.flatnonzero(np.all(donors.offer[members] >= need, axis=1))
        pairs = donation.pairs(entries.take(first[suiting]), need[suiting], members[suiting])
        offer = donors.offer.copy()
        offer[members[suiting][donation.passing(pairs) == 0]] = NOTHING
        masks = np.zeros_like(waiting)
        np.bitwise_or.at(masks, positions[alike], entries.masks[alike])
        yield replace(request, donors=donors._replace(offer=offer), waiting=masks)
