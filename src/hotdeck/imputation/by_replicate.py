"""A value for each record in each replicate of a block, without a copy of the file for each.

Most records have one value for all replicates. Each of the others has a short list of entries, each with a value and
the mask of the replicates in which the record has it. So a rule is evaluated once for each distinct combination of
values, and not once for each replicate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.compiled import loop
from hotdeck.imputation.entries import Entries, Layout, starts_of
from hotdeck.masks import NONE, ONE, mask_of, mask_of_all


@dataclass(frozen=True)
class ByReplicate:
    # (records + entries, ...) A value for each record, and then one for each of the layout's entries.
    values: NDArray[Any]
    layout: Layout

    @classmethod
    def from_replicates(cls, values: NDArray[Any]) -> "ByReplicate":
        """From values of the shape (replicates, records, ...)."""
        replicates, records = values.shape[:2]
        bits = np.array([mask_of(replicate) for replicate in range(replicates)])
        layout = Layout(
            records,
            mask_of_all(replicates),
            np.repeat(np.arange(records), replicates),
            np.tile(bits, records),
        )
        return cls(np.concatenate([values[0], values.swapaxes(0, 1).reshape(-1, *values.shape[2:])]), layout)

    @property
    def varies(self) -> bool:
        return len(self.layout) > 0

    @property
    def shared(self) -> NDArray[Any]:
        """(records, ...) The same in every block. For a record that has entries it means nothing."""
        return self.values[: self.layout.records]

    @property
    def by_entry(self) -> NDArray[Any]:
        return self.values[self.layout.records :]

    def at(self, entries: Entries) -> NDArray[Any]:
        """The value of each entry, which must be the same in all of its replicates. `Entries.split_by` sees to that."""
        if entries is self.layout:
            return self.by_entry
        return self.values.take(entries.places_in(self.layout), axis=0)

    def with_layout(self, layout: Layout) -> NDArray[Any]:
        """The `values` that it would have under a finer layout."""
        return self.values if layout is self.layout else np.concatenate([self.shared, self.at(layout)])

    def whole(self, replicate: int) -> NDArray[Any]:
        """(records, ...) One replicate's values."""
        if not self.varies:
            return self.values
        values, positions = self.shared.copy(), self.layout.in_replicate(replicate)
        values[self.layout.rows[positions]] = self.by_entry[positions]
        return values

    def entries_where(self, is_chosen: Bools) -> Entries:
        """The entries that are chosen, a record without entries counting as one. `is_chosen` is like `values`."""
        layout = self.layout
        is_shared = is_chosen[: layout.records].copy()
        is_shared[layout.rows] = False
        rows, positions = np.flatnonzero(is_shared), np.flatnonzero(is_chosen[layout.records :])
        return Entries(
            np.concatenate([rows, layout.rows[positions]]),
            np.concatenate([np.full(len(rows), layout.everyone), layout.masks[positions]]),
        )

    def column(self, column: int) -> "ByReplicate":
        return ByReplicate(np.ascontiguousarray(self.values[:, column]), self.layout)

    def first(self, records: int) -> "ByReplicate":
        """Without the records after these."""
        layout = self.layout
        end = int(np.searchsorted(layout.rows, records))
        values = np.concatenate([self.shared[:records], self.by_entry[:end]])
        return ByReplicate(values, Layout(records, layout.everyone, layout.rows[:end], layout.masks[:end]))

    def followed_by(self, values: NDArray[Any]) -> "ByReplicate":
        """With further records, which do not vary."""
        layout = self.layout
        longer = Layout(layout.records + len(values), layout.everyone, layout.rows, layout.masks)
        return ByReplicate(np.concatenate([self.shared, values, self.by_entry]), longer)

    def overwritten(self, entries: Entries, values: NDArray[Any]) -> "ByReplicate":
        """With these values for these entries, no two of which have the same row and replicate."""
        old = self.layout
        room = len(old) + len(entries) + min(len(entries), old.records)
        rows, masks, source = np.empty(room, np.int64), np.empty(room, np.uint64), np.empty(room, np.int64)
        start, by_row = starts_of(entries.rows, old.records), np.empty(len(entries), np.int32)
        _sort_by_row(entries.rows, start.copy(), by_row)
        count = _overlay(
            old.start, old.masks, old.everyone, start, by_row, entries.masks, rows, masks, source
        )
        result = np.empty((old.records + count, *self.values.shape[1:]), self.values.dtype)
        result[: old.records] = self.shared
        np.concatenate([self.values, values]).take(
            source[:count], axis=0, out=result[old.records :], mode="clip"
        )
        return ByReplicate(result, old.with_entries(rows[:count], masks[:count]))

    def merged(self) -> "ByReplicate":
        """With one entry for each distinct value of a record. The values must be numbers of the shape (records,)."""
        layout = self.layout
        if not self.varies:
            return self
        # As bits, so that a null equals a null.
        bits = self.by_entry.astype(np.float64).view(np.uint64)
        kept, masks = np.empty(len(layout), np.int64), np.empty(len(layout), np.uint64)
        count = _merge(layout.rows, layout.masks, bits, kept, masks)
        values = np.concatenate([self.shared, self.by_entry[kept[:count]]])
        return ByReplicate(values, layout.with_entries(layout.rows[kept[:count]], masks[:count].copy()))


@loop
def _sort_by_row(rows: Integers, free: Integers, order: Integers) -> None:
    """A counting sort into `order`. `free` begins as each row's first place there."""
    for entry in range(len(rows)):
        row = np.uint64(rows[entry])
        order[np.uint64(free[row])] = entry
        free[row] += 1


@loop
def _overlay(
    old_start: Integers,
    old_masks: Keys,
    everyone: np.uint64,
    new_start: Integers,
    new_by_row: Integers,
    new_masks: Keys,
    rows: Integers,
    masks: Keys,
    source: Integers,
) -> int:
    """Fill `rows` and `masks` with the new entries and what they leave of the old ones, and return their count.

    `source` gets each one's place among the old values and then the new. Row r has the old entries from
    `old_start[r]` on, and the new entries that `new_by_row` lists from `new_start[r]` on.
    """
    records, count = len(old_start) - 1, NONE
    for row in range(records):
        first, end = new_start[row], new_start[row + 1]
        left = everyone
        for place in range(first, end):
            entry = new_by_row[np.uint64(place)]
            mask = new_masks[np.uint64(entry)]
            rows[count], masks[count], source[count] = row, mask, records + len(old_masks) + entry
            count += ONE
            left &= ~mask
        if not left:
            continue
        if first < end and old_start[row] == old_start[row + 1]:
            rows[count], masks[count], source[count] = row, left, row
            count += ONE
        for old in range(old_start[row], old_start[row + 1]):
            if left & old_masks[old]:
                rows[count], masks[count], source[count] = row, left & old_masks[old], records + old
                count += ONE
    return int(np.int64(count))


@loop
def _merge(rows: Integers, masks: Keys, values: Keys, kept: Integers, unions: Keys) -> int:
    """Fill `kept` with the first of a layout's entries for each row and value, and return how many those are.

    `unions` gets the mask of all entries with that row and value. `values` is overwritten.
    """
    first = count = NONE
    for entry in range(len(rows)):
        if entry and rows[entry] != rows[entry - 1]:
            first = count
        value = values[entry]
        kept[count], values[count], unions[count] = entry, value, NONE
        same = first
        while values[same] != value:
            same += ONE
        unions[same] |= masks[entry]
        if same == count:
            count += ONE
    return int(np.int64(count))
