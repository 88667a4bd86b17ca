"""Entries: records as they stand in some of a block's replicates."""

from collections.abc import Iterable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from hotdeck.arrays import Integers, Keys
from hotdeck.compiled import loop
from hotdeck.masks import NONE, ONE, mask_of, without_lowest


class Entries:
    """Entry i is the record `rows[i]` in the replicates of `masks[i]`. Both have the shape (entries,)."""

    def __init__(self, rows: Integers, masks: Keys) -> None:
        self.rows, self.masks = rows, masks
        # Weakly, so that a layout that nothing else needs is freed with its places.
        self._places = WeakKeyDictionary[Layout, Integers]()

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Integers) -> "Entries":
        return Entries(self.rows[positions], self.masks[positions])

    def in_replicate(self, replicate: int) -> Integers:
        """The positions of the entries that have this replicate."""
        return np.flatnonzero((self.masks & mask_of(replicate)) != 0)

    def split_by(self, layouts: "Iterable[Layout]") -> tuple["Entries", Integers | None]:
        """These entries, cut up until each lies within one entry of every layout.

        Also returns the position that each came from, or None if nothing had to be cut.
        """
        entries, source = self, None
        varying = dict.fromkeys(each for each in layouts if len(each))
        for layout in varying:
            most = _most_pieces(entries.rows, entries.masks, layout.start)
            if most == len(entries):
                continue
            positions, masks, places = entries._pieces(layout, most)
            known = {other: found[positions] for other, found in entries._places.items() if other in varying}
            entries = Entries(entries.rows[positions], masks)
            entries._places.update(known | {layout: places})
            source = positions if source is None else source[positions]
        return entries, source

    def places_in(self, layout: "Layout") -> Integers:
        """Where each entry's value is, in an array with that layout. Each must lie within one of its entries."""
        if not len(layout):
            return self.rows
        if layout not in self._places:
            places = self.rows.copy()
            _find(self.rows, self.masks, layout.start, layout.masks, places)
            self._places[layout] = places
        return self._places[layout]

    def _pieces(self, layout: "Layout", most: int) -> tuple[Integers, Keys, Integers]:
        """Each piece's position among these entries, its mask, and its place in the layout."""
        room = 1 + most
        source, masks, places = np.empty(room, np.int64), np.empty(room, np.uint64), np.empty(room, np.int64)
        count = _split(self.rows, self.masks, layout.start, layout.masks, source, masks, places)
        return source[:count], masks[:count], places[:count]


class Layout(Entries):
    """The entries of the records whose values differ between a block's replicates, sorted by row.

    A record's masks do not overlap, and together they are `everyone`. An array with this layout has a value for each
    of the `records`, which holds where the record has no entry, and then a value for each entry.
    """

    def __init__(self, records: int, everyone: np.uint64, rows: Integers, masks: Keys) -> None:
        super().__init__(rows, masks)
        self.records, self.everyone = records, everyone

    @classmethod
    def fixed(cls, records: int, everyone: np.uint64) -> "Layout":
        return cls(records, everyone, np.empty(0, np.int64), np.empty(0, np.uint64))

    def with_entries(self, rows: Integers, masks: Keys) -> "Layout":
        return Layout(self.records, self.everyone, rows, masks)

    @cached_property
    def start(self) -> Integers:
        """The entries of row r are those from `start[r]` up to `start[r + 1]`. The shape is (records + 1,)."""
        return starts_of(self.rows, self.records)

    def joined_with(self, layouts: "Iterable[Layout]") -> "Layout":
        """The layout with an entry for each combination of entries, from this one and the others, that occurs."""
        varying = list(dict.fromkeys(each for each in (self, *layouts) if len(each)))
        if len(varying) < 2:
            return varying[0] if varying else self
        varies = np.zeros(self.records, bool)
        for each in varying:
            varies[each.rows] = True
        rows = np.flatnonzero(varies)
        entries, _ = Entries(rows, np.full(len(rows), self.everyone)).split_by(varying)
        joined = self.with_entries(entries.rows, entries.masks)
        joined._places = entries._places
        return joined


def starts_of(rows: Integers, records: int) -> Integers:
    """For each row from 0 to `records`, how many of `rows` are less than it."""
    start = np.zeros(records + 1, np.int32)
    _count_earlier(rows, start)
    return start


@loop
def _count_earlier(rows: Integers, start: Integers) -> None:
    """Fill `start`, which begins as zeros, with the result of `starts_of`."""
    for row in rows:
        start[np.uint64(row + 1)] += 1
    total = 0
    for row in range(len(start)):
        total += start[row]
        start[row] = total


@loop
def _most_pieces(rows: Integers, masks: Keys, start: Integers) -> int:
    """The most pieces into which a layout with this `start` can cut the entries (`rows`, `masks`)."""
    most = 0
    for entry in range(len(rows)):
        row = np.uint64(rows[entry])
        most += max(start[row + ONE] - start[row], 1) if without_lowest(masks[entry]) else 1
    return most


@loop
def _split(
    rows: Integers,
    masks: Keys,
    start: Integers,
    layout_masks: Keys,
    source: Integers,
    pieces: Keys,
    places: Integers,
) -> int:
    """Cut the entries (`rows`, `masks`) by a layout's. Fills the last three arrays, and returns the count of pieces."""
    records, count = len(start) - 1, NONE
    for entry in range(len(rows)):
        row, left = np.uint64(rows[entry]), masks[entry]
        first, end = start[row], start[row + ONE]
        if first == end:
            source[count], pieces[count], places[count] = entry, left, row
            count += ONE
        for other in range(first, end):
            piece = left & layout_masks[np.uint64(other)]
            # Every piece is written and the empty ones are overwritten, since a branch would be slow.
            source[count], pieces[count], places[count] = entry, piece, records + other
            count += np.uint64(piece != NONE)
            left ^= piece
            if not left:
                break
    return int(np.int64(count))


@loop
def _find(rows: Integers, masks: Keys, start: Integers, layout_masks: Keys, places: Integers) -> None:
    """Set `places` for the entries (`rows`, `masks`) whose records have entries in the layout."""
    for entry in range(len(rows)):
        row = np.uint64(rows[entry])
        for other in range(start[row], start[row + ONE]):
            if masks[entry] & layout_masks[np.uint64(other)]:
                places[entry] = len(start) - 1 + other
                break
