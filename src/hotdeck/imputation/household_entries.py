"""Households in a block of replicates: a household has a version for each combination of its members' entries."""

from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import loop
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.entries import Layout
from hotdeck.masks import without_lowest
from hotdeck.records.households import NOBODY, Households, ranges


@dataclass(frozen=True)
class Versions:
    # Every member of a household that varies has an entry for each of the household's versions.
    layout: Layout
    # (records + entries,) A number for each household, and then for each version, without a gap.
    household: Integers

    @property
    def rows(self) -> Integers:
        """(records + entries,)"""
        return np.concatenate([np.arange(self.layout.records), self.layout.rows])


def versions_of(households: Households, own: Layout) -> Versions:
    """`own` says where the members' own values differ between the replicates."""
    if not len(own):
        return Versions(own, households.of_record)
    varying = np.count_nonzero(households.first_of_any(np.diff(own.start) > 0))
    counts = np.zeros(len(households.sizes), np.int64)
    masks = np.empty(varying * int(own.everyone).bit_length(), np.uint64)
    _cut_households(households.members, households.starts, own.start, own.masks, counts, masks)
    rows, version = ranges((np.cumsum(counts) - counts)[households.of_record], counts[households.of_record])
    return Versions(
        own.with_entries(rows, masks[version]), np.concatenate([households.of_record, len(counts) + version])
    )


def of_pointed_member(values: ByReplicate, target: Integers) -> ByReplicate:
    """For each record the values of its `target` row, or NaN if that is NOBODY."""
    layout, points = values.layout, target != NOBODY
    rows, entries = ranges(layout.start[target], np.diff(layout.start)[target] * points)
    return ByReplicate(
        np.concatenate([np.where(points, values.shared[target], np.nan), values.by_entry[entries]]),
        layout.with_entries(rows, layout.masks[entries]),
    )


@loop
def _cut_households(
    members: Integers,
    starts: Integers,
    entry_start: Integers,
    entry_masks: Keys,
    counts: Integers,
    masks: Keys,
) -> None:
    """Fill `masks` with each household's versions in turn, and `counts` with how many it has.

    The first member that varies gives the versions, and the entries of each further one cut them up.
    """
    end = 0
    for household in range(len(counts)):
        first = end
        for member in members[starts[household] : starts[household + 1]]:
            own = entry_masks[entry_start[member] : entry_start[member + 1]]
            if first == end:
                for mask in own:
                    masks[end] = mask
                    end += 1
                continue
            for version in range(first, end if len(own) > 1 else first):
                left = masks[version]
                if not without_lowest(left):
                    continue
                for mask in own:
                    if left & mask == left:
                        break
                    if left & mask:
                        masks[end] = left & mask
                        end += 1
                        left &= ~mask
                masks[version] = left
        counts[household] = end - first
