"""A block of up to 64 replicates: how they are set up, and the items' values in each."""

import copy
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.entries import Entries, Layout
from hotdeck.masks import MOST_REPLICATES, mask_of_all, masks_where
from hotdeck.records.wave import Records
from hotdeck.spec.keys import MultipleSettings

FULL_SAMPLE = -1

_MOST_RECENT = 8
# In a larger wave, what `recent` keeps would take gigabytes.
_MOST_RECORDS_TO_KEEP_RECENT = 500_000

Value = TypeVar("Value")


@dataclass(frozen=True)
class ReplicateSetup:
    """All that a variance method says to the chain."""

    replicates: Sequence[int] = (FULL_SAMPLE,)
    # (replicates, records) The factor classes, from 0. A recipient takes a donor of its own class.
    classes: Integers | None = None
    # (replicates, records) In place of the full-sample weights. A record whose weight is zero here is left out.
    weights: Floats | None = None
    # The class, if any, whose weights the replicates leave as they are, so that its values move no variance.
    neutral_class: int | None = None
    # Which copy of its records a replicate imputes. Each has its own draws.
    copy: int = 0
    # For multiple imputation: how each cell's donors are sampled before the recipients draw from them.
    resampling: MultipleSettings | None = None
    # By the step's number, (records,): a donor that the record takes only if its cell has no other, or NO_DONOR.
    avoided: Mapping[int | None, Integers] = field(default_factory=dict)

    @cached_property
    def class_shares(self) -> Floats:
        """(replicates, classes) Each class's share of all records."""
        if self.classes is None:
            return np.empty((len(self.replicates), 0))
        sizes = [
            [np.count_nonzero(classes == number) for number in range(self._class_count)]
            for classes in self.classes
        ]
        return np.asarray(np.array(sizes) / self.classes.shape[1])

    def class_masks(self, records: int) -> Keys:
        """(records, 1 + classes) The replicates in which each record has any class, and has each class."""
        masks = np.full((records, 1 + self._class_count), mask_of_all(len(self.replicates)))
        for number in range(self._class_count):
            masks[:, 1 + number] = masks_where(np.asarray(self.classes == number))
        return masks

    @cached_property
    def _class_count(self) -> int:
        return 0 if self.classes is None else int(self.classes.max()) + 1


class ReplicateBlock:
    """The items start as edited, and each step of the chain replaces its own."""

    def __init__(self, edited: Records, setup: ReplicateSetup, cache: Cache) -> None:
        self.wave, self.edited, self.setup, self.cache = edited.wave, edited, setup, cache
        self.size = len(setup.replicates)
        assert self.size <= MOST_REPLICATES
        self.everyone = mask_of_all(self.size)
        # The layout of values that are the same in every replicate.
        self.fixed = Layout.fixed(self.wave.size, self.everyone)
        self.every_record = Entries(np.arange(self.wave.size), np.full(self.wave.size, self.everyone))
        self.class_masks = setup.class_masks(self.wave.size)
        self.items = {name: ByReplicate(values, self.fixed) for name, values in edited.items.items()}
        self.previous_cycle: dict[str, ByReplicate] = {}
        self._recent: dict[Hashable, tuple[Sequence[object], Any]] = {}

    def recent(self, key: Hashable, inputs: Sequence[object], make: Callable[[], Value]) -> Value:
        """What `make` gives, unless it was lately made from these very `inputs`. Consecutive steps share much."""
        if self.wave.size > _MOST_RECORDS_TO_KEEP_RECENT:
            return make()
        made_from, value = self._recent.pop(key, ((), None))
        if len(made_from) != len(inputs) or any(map(operator.is_not, made_from, inputs)):
            value = make()
        self._recent[key] = inputs, value
        if len(self._recent) > _MOST_RECENT:
            del self._recent[next(iter(self._recent))]
        return cast(Value, value)

    def seeing(self, items: Mapping[str, ByReplicate], key: Hashable) -> "ReplicateBlock":
        """This block with other values for some items, and so with a cache of its own."""
        view = copy.copy(self)
        view.items, view.cache = self.items | dict(items), self.cache.within(key)
        return view

    def when(self, replicate: int) -> str:
        """How an error message names a replicate."""
        number = self.setup.replicates[replicate]
        return "" if number == FULL_SAMPLE else f"when replicate {number + 1} is imputed again, "

    def layouts(self, items: Iterable[str]) -> list[Layout]:
        return [self.items[name].layout for name in sorted(items)]

    def layout_of(self, items: Iterable[str]) -> Layout:
        """An entry for each combination of these items' values that a record has in some replicate."""
        return self.fixed.joined_with(self.layouts(items))

    def at(self, items: Iterable[str], entries: Entries) -> Records:
        """A record for each entry. The entries must have been split by these items' layouts."""
        return Records(self.wave, {name: self.items[name].at(entries) for name in items}, entries.rows)

    def whole(self, items: Iterable[str], replicate: int) -> Records:
        return Records(self.wave, {name: self.items[name].whole(replicate) for name in items})

    def compute(
        self, key: Hashable, items: frozenset[str], by_record: Callable[[Records], Mapping[str, NDArray[Any]]]
    ) -> dict[str, ByReplicate]:
        """Apply a record-by-record function of these items: to the file once for all blocks, and to the entries."""
        shared = self.cache.get_evictable(
            key, lambda: by_record(Records(self.wave, {name: self.items[name].shared for name in items}))
        )
        layout = self.layout_of(items)
        if not len(layout):
            return {name: ByReplicate(values, layout) for name, values in shared.items()}
        return {
            name: ByReplicate(np.concatenate([shared[name], values]), layout)
            for name, values in by_record(self.at(items, layout)).items()
        }
