"""A step's pools in a block. What depends on no imputed value is coded and sorted once for all blocks."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.arrays import Integers, Keys
from hotdeck.decks.keyed_random import record_keys, shuffling_keys, stream_key
from hotdeck.decks.pools import Pool, inverted, make_pool
from hotdeck.imputation.replicate_block import ByReplicate
from hotdeck.imputation.step_models import StepModels
from hotdeck.imputation.step_state import StepState
from hotdeck.records.coding import CategoryCoding
from hotdeck.records.column_types import label
from hotdeck.records.grouping import sort_order
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.steps import StepPlan


class DonorPools:
    def __init__(self, step: StepPlan, stance: StepState, models: StepModels) -> None:
        self._step, self._block, self._offer, self._weight = (
            step,
            stance.view,
            stance.offer,
            stance.donor_weight,
        )
        self._fitted = functools.cache(models.cells)
        self._sort_varies = self._varies(step.sort)
        # Else a donor file would come after the wave in every tie, and one donor would serve them all.
        self._mixes_files = (step.settings.donors_from, step.settings.deck) == ("file", "sequential")
        self._order_key = ("order", self._mixes_files, *_texts(step.sort))
        self._numbers: dict[int, ByReplicate] = {}

    @property
    def are_fixed(self) -> bool:
        """Whether every replicate has the same pools."""
        varies = self._offer.rows.size or self._sort_varies or any(map(self._varies, self._step.levels))
        return not varies and self._block.setup.weights is None

    def numbers(self, level: int) -> ByReplicate:
        """Each record's cell."""
        if level not in self._numbers:
            self._numbers[level] = self._cell_numbers(self._step.levels[level])
        return self._numbers[level]

    def pool(self, level: int, replicate: int) -> Pool:
        block, weights, numbers = self._block, self._block.setup.weights, self.numbers(level)

        def arrange() -> Pool:
            weight = self._weight if weights is None else weights[replicate]
            return make_pool(
                numbers.whole(replicate), self._order(replicate), self._offer.whole(replicate), weight
            )

        if numbers.rows.size or self._offer.rows.size or self._sort_varies or weights is not None:
            return arrange()
        return block.cache.get_evictable(("pool", self._step.names, level), arrange)

    def position(self) -> Integers:
        """Each record's place in a sort order that does not vary."""
        order = self._order(0)
        return self._block.cache.get(("position", *self._order_key), lambda: inverted(order))

    def labels(self, level: int, replicate: int, rows: Integers) -> list[str]:
        """Like `sex=2, occupation=9`, for each row."""
        replicates = np.full(len(rows), replicate)

        def values(variable: Expression) -> list[object]:
            if isinstance(variable, FittedCells):
                return list(self._fitted(variable).take(replicates, rows))
            return list(self._block.take(variable.items, replicates, rows).values(variable).to_pylist())

        parts = [
            [f"{each.text}={label(value)}" for value in values(each)] for each in self._step.levels[level]
        ]
        return [", ".join(cell) for cell in zip(*parts, strict=True)] if parts else ["all"] * len(rows)

    def _varies(self, variables: Sequence[Expression]) -> bool:
        fitted = [self._fitted(each) for each in variables if isinstance(each, FittedCells)]
        return any(
            each.rows.size for each in (*fitted, *(self._block.items[name] for name in items_of(variables)))
        )

    def _order(self, replicate: int) -> Integers:
        variables = self._step.sort

        is_carried = self._step.settings.start == "previous-wave" and self._block.wave.donor_file is not None

        def sort() -> Integers:
            records = self._block.whole(items_of(variables), replicate)
            columns = [records.values(variable) for variable in variables]
            if is_carried:
                columns.insert(0, pa.array(np.arange(len(records)) < records.wave.first_donor_row))
            if self._mixes_files:
                columns.append(pa.array(_shuffling(records.wave)))
            return sort_order(columns, len(records)).astype(np.int32)

        return sort() if self._sort_varies else self._block.cache.get(self._order_key, sort)

    def _cell_numbers(self, variables: Sequence[Expression]) -> ByReplicate:
        block = self._block
        fixed = [variable for variable in variables if not self._varies([variable])]
        shared = block.cache.get_evictable(
            ("cells", *_texts(fixed)),
            lambda: _numbered(
                np.zeros(block.wave.size, np.int32), [self._codes(each).shared for each in fixed]
            ),
        )
        varying = [self._codes(variable) for variable in variables if variable not in fixed]
        if not varying:
            return ByReplicate.fixed(shared, block.size)
        rows = block.union(codes.rows for codes in varying)
        numbers = _numbered(
            np.concatenate([shared, np.tile(shared[rows], block.size)]),
            [np.concatenate([codes.shared, codes.at(rows).ravel()]) for codes in varying],
        )
        return ByReplicate(numbers[: len(shared)], rows, numbers[len(shared) :].reshape(block.size, -1))

    def _codes(self, variable: Expression) -> ByReplicate:
        if isinstance(variable, FittedCells):
            return self._fitted(variable)
        coding = self._block.cache.get(("coding", variable.text), CategoryCoding)

        def codes(records: Records) -> dict[str, Integers]:
            # Null is a category of its own, with the code 0.
            return {"codes": np.nan_to_num(coding.encode(records.values(variable)) + 1).astype(np.int32)}

        return self._block.compute(("codes", variable.text), variable.items, codes)["codes"]


def _shuffling(both: Wave) -> Keys:
    """The two files may use the same ids, so each has its own stream."""
    seed, keys = both.plan.spec.settings.seed, np.split(record_keys(both.ids), [both.first_donor_row])
    return np.concatenate(
        [shuffling_keys(stream_key(seed, "ties", file), own) for file, own in enumerate(keys)]
    )


def _texts(variables: Sequence[Expression]) -> list[str]:
    return [variable.text for variable in variables]


def _numbered(numbers: Integers, variables: Sequence[Integers]) -> Integers:
    for codes in variables:
        numbers = numbers.astype(np.int64) * (codes.max() + 1) + codes
        if numbers.max() >= len(numbers):
            numbers = pd.factorize(numbers)[0]
    return numbers.astype(np.int32)
