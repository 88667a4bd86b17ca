"""Each replicate's re-imputed file in turn, for a statistic that cannot be reduced to sums."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.full_sample import COLD_VALUE, DEDUCED, IMPUTED, REPORTED, SKIP, fit_models
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.imputation.step import run_earlier_cycles, run_step
from hotdeck.records.wave import Records
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.methods.split import Split
from hotdeck.variance.reimputation import borrowing_counts, largest_block
from hotdeck.variance.replicate_blocks import Reimputed


@dataclass(frozen=True)
class ReimputedFile:
    records: Records
    # By item, (records,): each value's place in FLAGS.
    flags: dict[str, Integers]


class ReimputedFiles:
    """One file for each of `method.replicates`. A block of them is dropped before the next is imputed."""

    def __init__(self, sample: ImputedSample, method: Split, table: TablePlan) -> None:
        """`method` is the one that serves `table`."""
        self._sample, self._method = sample, method
        plan = sample.wave.plan
        every_item = tuple(plan.catalog.named(name, table.place) for name in plan.items)
        holding_all = replace(table, measures=(*table.measures, *every_item))
        self._block_size = largest_block(sample, {0: holding_all}, method.keeps_every_record)
        # (steps, 3), as `Reimputation.borrowing`.
        self._borrowing = np.zeros((len(plan.steps), 3), np.int64)

    def __iter__(self) -> Iterator[ReimputedFile]:
        sample, replicates = self._sample, range(self._method.rounds)
        fit_models(sample.start, sample.design.replicates.full_weight, sample.cache)
        for first in replicates[:: self._block_size]:
            yield from self._of_block(replicates[first : first + self._block_size])

    @property
    def reimputed(self) -> Reimputed:
        """The counts of borrowing so far, in the form from which the warnings of thin cells are made."""
        rows = [
            {"method": self._method.name, "step": step.number}
            | dict(zip(("recipients", "borrowed", "shared"), counts, strict=True))
            for step, counts in zip(self._sample.wave.plan.steps, self._borrowing.tolist(), strict=True)
            if counts[0]
        ]
        return Reimputed(pa.table({}), pa.Table.from_pylist(rows))

    def _of_block(self, replicates: range) -> Iterator[ReimputedFile]:
        sample = self._sample
        plan, weight = sample.wave.plan, sample.design.replicates.full_weight
        [(setup, _)] = self._method.passes(sample, replicates)
        block = ReplicateBlock(sample.start, setup, sample.cache)
        run_earlier_cycles(block, weight)
        deduced: dict[str, ByReplicate] = {}
        for place, step in enumerate(plan.steps):
            outcome = run_step(step, block, weight)
            self._borrowing[place] += borrowing_counts(outcome)
            deduced |= {name: outcome.deduced.column(column) for column, name in enumerate(step.names)}
            del outcome
        for replicate in range(block.size):
            records = block.whole(plan.items, replicate)
            flags = {
                name: self._flags(name, values, deduced[name].whole(replicate)[: len(values)])
                for name, values in records.items.items()
            }
            yield ReimputedFile(records, flags)

    def _flags(self, item: str, values: Floats, is_deduced: Bools) -> Integers:
        """The published flags, changed where the replicate has another universe or another deduction."""
        sample = self._sample
        published = sample.imputed.flags[item].to_numpy()
        is_open = np.isnan(sample.start.items[item])
        is_as_published = values == sample.completed.items[item]
        return np.select(
            [
                np.isnan(values),
                is_deduced,
                is_as_published & np.isin(published, (DEDUCED, COLD_VALUE)),
                is_open,
                published == SKIP,
            ],
            [SKIP, DEDUCED, published, IMPUTED, REPORTED],
            published,
        )
