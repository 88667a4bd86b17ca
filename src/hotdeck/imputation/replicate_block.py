"""The values of the items in a block of replicates, without a copy of the file for each.

Few records can differ between replicates: the recipients, and those whose universe or deduction uses
a recipient's value. All others are computed once and shared. The full sample is a block of one.
"""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.decks.lockstep.admission import class_bits
from hotdeck.decks.pools import NO_CLASS
from hotdeck.imputation.cache import Cache
from hotdeck.records.wave import Records
from hotdeck.spec.keys import MultipleSettings

FULL_SAMPLE = -1


@dataclass(frozen=True)
class ReplicateSetup:
    """All that a variance method says to the chain. The arrays have a row for each replicate."""

    replicates: Sequence[int] = (FULL_SAMPLE,)
    # A recipient takes a donor of its own class.
    classes: Integers | None = None
    # In place of the full-sample weights. A record whose weight is zero here is left out.
    weights: Floats | None = None
    # The class, if any, whose weights the replicates leave as they are.
    neutral_class: int = NO_CLASS
    # Which copy of its records a replicate imputes. Each has its own draws.
    copy: int = 0
    # For multiple imputation: how each cell's donors are sampled before the recipients draw from them.
    resampling: MultipleSettings | None = None
    # By the step's number: for each record a donor that it takes only if its cell has no other, or NO_DONOR.
    avoided: Mapping[int | None, Integers] = field(default_factory=dict)

    @cached_property
    def class_shares(self) -> Floats:
        if self.classes is None:
            return np.ones((len(self.replicates), 1))
        sizes = [np.sum(self.classes == number, axis=1) for number in range(self.classes.max() + 1)]
        return np.asarray(np.column_stack(sizes) / self.classes.shape[1])

    @cached_property
    def class_bits(self) -> Keys:
        assert self.classes is not None
        return class_bits(self.classes, self.class_shares.shape[1])


@dataclass(frozen=True)
class ByReplicate:
    """A value for each record and replicate: `shared`, except that `rows` have theirs in `patch`."""

    shared: NDArray[Any]
    rows: Integers
    patch: NDArray[Any]

    @classmethod
    def fixed(cls, values: NDArray[Any], replicates: int) -> "ByReplicate":
        return cls(values, np.empty(0, np.int64), np.empty((replicates, 0, *values.shape[1:]), values.dtype))

    def whole(self, replicate: int) -> NDArray[Any]:
        if not self.rows.size:
            return self.shared
        values = self.shared.copy()
        values[self.rows] = self.patch[replicate]
        return values

    def column(self, column: int) -> "ByReplicate":
        return ByReplicate(self.shared[:, column], self.rows, self.patch[:, :, column])

    def map(self, function: Callable[[NDArray[Any]], NDArray[Any]]) -> "ByReplicate":
        """`function` works along the last axis."""
        return ByReplicate(function(self.shared), self.rows, function(self.patch))

    def first(self, size: int) -> "ByReplicate":
        end = int(np.searchsorted(self.rows, size))
        return ByReplicate(self.shared[:size], self.rows[:end], self.patch[:, :end])

    def varying_in(self, rows: Integers) -> "ByReplicate":
        """A copy in which these rows can be changed. They are sorted, and include all that vary."""
        return ByReplicate(self.shared, rows, self.at(rows))

    def at(self, rows: Integers) -> NDArray[Any]:
        """A copy of these rows in every replicate. They are sorted, and include all that vary."""
        if len(rows) == len(self.rows):
            return self.patch.copy()
        values = np.repeat(self.shared[rows][np.newaxis], len(self.patch), axis=0)
        values[:, np.searchsorted(rows, self.rows)] = self.patch
        return values

    def take(self, replicates: Integers, rows: Integers) -> NDArray[Any]:
        values = self.shared.take(rows, axis=0)
        if self.rows.size:
            slots = self._slots[rows]
            varies = np.flatnonzero(slots >= 0)
            values[varies] = self.patch[replicates[varies], slots[varies]]
        return values

    def put(self, replicates: Integers, rows: Integers, values: NDArray[Any]) -> None:
        """`rows` are among those that vary."""
        self.patch[replicates, self._slots[rows]] = values

    @cached_property
    def _slots(self) -> Integers:
        slots = np.full(len(self.shared), -1, np.int32)
        slots[self.rows] = np.arange(len(self.rows))
        return slots


class ReplicateBlock:
    """The items start as edited, and each step of the chain replaces its own."""

    def __init__(self, edited: Records, setup: ReplicateSetup, cache: Cache) -> None:
        self.wave, self.edited = edited.wave, edited
        self.setup = setup
        self.cache = cache
        self.size = len(setup.replicates)
        self.items = {name: ByReplicate.fixed(values, self.size) for name, values in edited.items.items()}
        self.previous_cycle: dict[str, ByReplicate] = {}

    def seeing(self, items: Mapping[str, ByReplicate], key: Hashable) -> "ReplicateBlock":
        """This block with other values for some items, and so with a memo of its own."""
        view = copy.copy(self)
        view.items, view.cache = self.items | dict(items), self.cache.within(key)
        return view

    def when(self, replicate: int) -> str:
        """How an error message names a replicate."""
        number = self.setup.replicates[replicate]
        return "" if number == FULL_SAMPLE else f"when replicate {number + 1} is imputed again, "

    def union(self, row_sets: Iterable[Integers]) -> Integers:
        member = np.zeros(self.wave.size, bool)
        for rows in row_sets:
            member[rows] = True
        return np.flatnonzero(member)

    def varying_rows(self, items: Iterable[str]) -> Integers:
        row_sets = [self.items[name].rows for name in items]
        return row_sets[0] if len(row_sets) == 1 else self.union(row_sets)

    def stacked(self, items: Iterable[str], rows: Integers) -> Records:
        """These rows for the first replicate, then for the second, and so on."""
        own = {name: self.items[name] for name in items}
        values = {
            name: (each.patch if len(each.rows) == len(rows) else each.at(rows)).ravel()
            for name, each in own.items()
        }
        return Records(self.wave, values, np.tile(rows, self.size))

    def take(self, items: Iterable[str], replicates: Integers, rows: Integers) -> Records:
        return Records(self.wave, {name: self.items[name].take(replicates, rows) for name in items}, rows)

    def whole(self, items: Iterable[str], replicate: int) -> Records:
        return Records(self.wave, {name: self.items[name].whole(replicate) for name in items})

    def compute(
        self, key: Hashable, items: frozenset[str], by_record: Callable[[Records], Mapping[str, NDArray[Any]]]
    ) -> dict[str, ByReplicate]:
        """Apply a record-by-record function: once to the file, and once to what varies in this block."""
        shared = self.cache.get_evictable(
            key, lambda: by_record(Records(self.wave, {name: self.items[name].shared for name in items}))
        )
        rows = self.varying_rows(items)
        if not rows.size:
            return {name: ByReplicate.fixed(values, self.size) for name, values in shared.items()}
        return {
            name: ByReplicate(shared[name], rows, values.reshape(self.size, len(rows), *values.shape[1:]))
            for name, values in by_record(self.stacked(items, rows)).items()
        }
