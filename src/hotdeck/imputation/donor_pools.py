"""A step's cells, and each cell's donors in sort order, at each collapse level.

What depends on no imputed value is coded and sorted once for all blocks.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.arrays import Bools, Integers, Keys
from hotdeck.compiled import loop
from hotdeck.decks.deck import VALUE, Donors, Pool, Space
from hotdeck.decks.keyed_random import record_keys, shuffling_keys, stream_key
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.entries import Entries, Layout, starts_of
from hotdeck.imputation.step_models import StepModels
from hotdeck.imputation.step_state import StepState
from hotdeck.masks import mask_of, masks_where
from hotdeck.models.metrics import Metric
from hotdeck.records.coding import CategoryCoding
from hotdeck.records.column_types import is_numeric, label, python_values
from hotdeck.records.grouping import sort_order
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import Expression, items_of, varying_in
from hotdeck.spec.steps import StepPlan


class DonorPools:
    """Each part is made when it is first asked for."""

    def __init__(self, step: StepPlan, state: StepState, models: StepModels) -> None:
        self._step, self._state, self._models, self._block = step, state, models, state.view
        # Else a donor file would come after the wave in every tie, and one donor would serve them all.
        self._mixes_files = step.settings.donors_from == "file" and step.traits.takes_neighbour
        self._order_key = ("order", self._mixes_files, *_texts(step.sort))
        self._codes_by_text: dict[str, ByReplicate] = {}
        self._pools: dict[int, Pool] = {}

    @cached_property
    def entries(self) -> Entries:
        """Every record, once for each combination of need, offer, cells, sort keys and coordinates that it can have."""
        block = self._block
        return block.recent("entries", [self._layout], lambda: block.every_record.split_by([self._layout])[0])

    @cached_property
    def donors(self) -> Donors:
        block, entries, weights = self._block, self.entries, self._block.setup.weights
        classes = block.class_masks
        if len(self._layout):
            classes = block.recent("classes", [entries], partial(_classes_of, entries, classes))
        if weights is None:
            weights = self._state.donor_weight[np.newaxis]
        else:
            classes = classes & masks_where(weights > 0)[entries.rows, np.newaxis]
        # numba would compile the decks again for weights that are read-only.
        return Donors(
            entries.rows, self.on_entries(self._state.offer), classes, np.require(weights, None, ["C", "W"])
        )

    @cached_property
    def space(self) -> Space | None:
        if self._points is None:
            return None
        points, metric = self._points
        caps = np.full(points.values.shape[1], np.inf) if metric.caps is None else metric.caps
        return Space(self.on_entries(points), metric.norm, caps)

    def on_entries(self, table: ByReplicate) -> np.ndarray:
        """The value of each of `entries`."""
        return table.at(self.entries) if len(self._layout) else table.values

    def pool(self, level: int) -> Pool:
        def arrange() -> Pool:
            return make_pool(self.on_entries(self.cell_numbers(level)), self._order, self._donates)

        if level not in self._pools:
            if len(self._layout) or self._block.setup.weights is not None:
                self._pools[level] = arrange()
            else:
                self._pools[level] = self._block.cache.get_evictable(
                    ("pool", self._step.names, level), arrange
                )
        return self._pools[level]

    def positions(self) -> Integers:
        """(entries,) Each entry's position in the sort order."""
        return self._positions

    def cell_numbers(self, level: int) -> ByReplicate:
        """Each record's cell. Multiple imputation draws in the order of these numbers, so it must not change."""
        block, variables = self._block, self._step.levels[level]
        fixed = [variable for variable in variables if not self._varies(variable)]
        shared = block.cache.get_evictable(
            ("cells", *_texts(fixed)),
            lambda: _numbered(
                np.zeros(block.wave.size, np.int32), [self._codes(each).values for each in fixed]
            ),
        )
        varying = [self._codes(variable) for variable in variables if variable not in fixed]
        if not varying:
            return ByReplicate(shared, block.fixed)
        layout = block.fixed.joined_with(codes.layout for codes in varying)
        numbers = _numbered(
            np.concatenate([shared, shared[layout.rows]]),
            [codes.with_layout(layout) for codes in varying],
        )
        return ByReplicate(numbers, layout)

    def labels(self, level: int, replicate: int, rows: Integers) -> list[str]:
        """Each row's cell in words, such as `sex=2, occupation=9`."""
        entries = Entries(rows, np.full(len(rows), mask_of(replicate)))

        def in_words(variable: Expression) -> list[str]:
            if isinstance(variable, FittedCells):
                column = pa.array(self._codes(variable).at(entries))
            else:
                column = self._block.at(variable.varying, entries).values(variable)
            values = (
                python_values(column)
                if column.null_count or not is_numeric(column)
                else column.to_numpy().tolist()
            )
            words = {value: f"{variable.text}={label(value)}" for value in set(values)}
            return [words[value] for value in values]

        parts = [in_words(variable) for variable in self._step.levels[level]]
        return list(map(", ".join, zip(*parts, strict=True))) if parts else ["all"] * len(rows)

    @cached_property
    def _layout(self) -> Layout:
        """Where anything differs between the replicates that a search for donors reads."""
        step, block = self._step, self._block
        tables = [self._codes(each) for level in step.levels for each in level if self._varies(each)]
        if self._points is not None:
            tables.append(self._points[0])
        layouts = [*(table.layout for table in tables), *block.layouts(varying_in(step.sort))]
        return self._state.offer.layout.joined_with(layouts)

    @cached_property
    def _points(self) -> tuple[ByReplicate, Metric] | None:
        return self._models.points() if self._step.traits.uses_metric else None

    @cached_property
    def _donates(self) -> Bools:
        """(entries,) To donate, a record needs a value and a positive weight."""
        has_weight = np.asarray((self.donors.weight > 0).any(axis=0))
        if len(self._layout):
            has_weight = has_weight[self.entries.rows]
        return in_any_item(self.donors.offer == VALUE) & has_weight

    @cached_property
    def _order(self) -> Integers:
        """(entries,) The entries in sort order. Ties are in order of id."""
        block, items = self._block, items_of(self._step.sort)
        if any(map(len, block.layouts(items))):
            return self._sorted(block.at(varying_in(self._step.sort), self.entries))
        order = block.cache.get(self._order_key, lambda: self._sorted(block.whole(items, 0)))
        if not len(self._layout):
            return order
        return block.recent("order", [order, self.entries], partial(_entries_in, order, self.entries))

    @cached_property
    def _positions(self) -> Integers:
        positions = np.empty_like(self._order)
        positions[self._order] = np.arange(len(positions))
        return positions

    def _sorted(self, records: Records) -> Integers:
        wave = records.wave
        rows = np.arange(wave.size) if records.rows is None else records.rows
        columns = [records.values(variable) for variable in self._step.sort]
        if self._step.settings.start == "previous-wave" and wave.donor_file is not None:
            columns.insert(0, pa.array(rows < wave.first_donor_row))
        if self._mixes_files:
            columns.append(pa.array(_shuffling(wave)[rows]))
        return sort_order(columns, len(records)).astype(np.int32)

    def _varies(self, variable: Expression) -> bool:
        if isinstance(variable, FittedCells) and self._codes(variable).varies:
            return True
        return any(map(len, self._block.layouts(variable.items)))

    def _codes(self, variable: Expression) -> ByReplicate:
        """A number from 0 for each value of a cell variable."""
        if variable.text not in self._codes_by_text:
            block, items = self._block, [self._block.items[name] for name in sorted(variable.items)]
            if isinstance(variable, FittedCells):
                codes = self._models.cells(variable).merged()
            elif any(each.varies for each in items):
                codes = block.recent(
                    ("codes", variable.text), [block.cache, *items], partial(self._encode, variable)
                )
            else:
                codes = self._encode(variable)
            self._codes_by_text[variable.text] = codes
        return self._codes_by_text[variable.text]

    def _encode(self, variable: Expression) -> ByReplicate:
        coding = self._block.cache.get(("coding", variable.text), CategoryCoding)

        def encode(records: Records) -> dict[str, Integers]:
            # Null is a category of its own, with the code 0.
            return {"codes": np.fmax(coding.encode(records.values(variable)) + 1, 0).astype(np.int32)}

        codes = self._block.compute(("codes", variable.text), variable.varying, encode)["codes"]
        return codes.merged() if variable.name is None else codes


def make_pool(cell: Integers, order: Integers, donates: Bools) -> Pool:
    """Each argument has the shape (entries,). `order` lists the entries in sort order."""
    start = np.zeros(cell.max() + 2, np.int32)
    members, place = np.empty(np.count_nonzero(donates) + 1, np.int32), np.empty(len(cell), np.int32)
    _arrange(cell, order, donates, start, members, place)
    return Pool(cell, np.concatenate([np.zeros(1, np.int32), start[:-1]]), members[:-1], place)


def _shuffling(both: Wave) -> Keys:
    """The two files may use the same ids, so each has its own stream."""
    seed, keys = both.plan.spec.settings.seed, np.split(record_keys(both.ids), [both.first_donor_row])
    return np.concatenate([shuffling_keys(stream_key(seed, "ties", file), keys[file]) for file in range(2)])


def _texts(variables: Sequence[Expression]) -> list[str]:
    return [variable.text for variable in variables]


def _numbered(numbers: Integers, variables: Sequence[Integers]) -> Integers:
    """The cells `numbers`, each divided by the codes of further variables."""
    for codes in variables:
        radix = int(codes.max()) + 1
        if (int(numbers.max()) + 1) * radix >= 2**31:
            numbers = numbers.astype(np.int64)
        numbers = numbers * radix + codes
        if numbers.max() >= len(numbers):
            numbers = pd.factorize(numbers)[0]
    return numbers.astype(np.int32, copy=False)


def _classes_of(entries: Entries, by_record: Keys) -> Keys:
    """(entries, 1 + classes) The entries' class masks, from their records'."""
    classes = by_record.take(entries.rows, axis=0)
    for column in classes.T:
        column &= entries.masks
    return classes


def _entries_in(order: Integers, entries: Entries) -> Integers:
    """The entries of each row of `order` in turn."""
    in_order = np.empty(len(entries), np.int32)
    _list_entries(order, starts_of(entries.rows, len(order)), in_order)
    return in_order


@loop
def _list_entries(order: Integers, start: Integers, entries: Integers) -> None:
    """Fill `entries` with those of each row of `order` in turn. Those of row r begin at `start[r]`."""
    count = 0
    for row in order:
        for entry in range(start[row], start[row + 1]):
            entries[count] = entry
            count += 1


@loop
def _arrange(
    cell: Integers, order: Integers, donates: Bools, ends: Integers, members: Integers, place: Integers
) -> None:
    """A counting sort, which keeps the `order` within each cell. It leaves in `ends` where each cell's donors end.

    Entries that do not donate are written to the spare last place of `members`, since a branch would be slow.
    """
    for position in range(len(cell)):
        ends[np.uint32(cell[position] + 1)] += np.int32(donates[position])
    for position in range(1, len(ends)):
        ends[position] += ends[position - 1]
    for position in range(len(order)):
        entry = np.uint32(order[position])
        number = np.uint32(cell[entry])
        place[entry] = here = ends[number]
        members[np.uint32(here if donates[entry] else len(members) - 1)] = entry
        ends[number] = here + np.int32(donates[entry])
