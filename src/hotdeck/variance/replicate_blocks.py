"""The re-impute stage: each method's runs of the chain, in the form that the warehouse holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.threads import in_threads, threads_for
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation

# About what a block of a chain takes at its peak.
_BYTES_FOR_A_RECORD = 700

_KEPT = pa.schema({"method": pa.string(), "table": pa.int64(), "numbers": pa.list_(pa.float64())})
_BORROWING = pa.schema(
    {"method": pa.string()} | dict.fromkeys(("step", "recipients", "borrowed", "shared"), pa.int64())
)


@dataclass(frozen=True)
class Reimputed:
    """The output of the re-impute stage."""

    # A row for each method and table, whose `numbers` are its array in `Reimputation.by_table`, flattened.
    kept: pa.Table
    # For each method and step, over all replicates: the recipients whose class had no donor, by what was done.
    borrowing: pa.Table

    def stored_for(self, method: str, table: int) -> Floats:
        """The flat array that a method stored for a table. It is empty if the method stored none."""
        if (row := self._rows.get((method, table))) is None:
            return np.empty(0)
        return np.asarray(self.kept["numbers"][row].values.to_numpy())

    @cached_property
    def _rows(self) -> dict[tuple[str, int], int]:
        keys = zip(self.kept["method"].to_pylist(), self.kept["table"].to_pylist(), strict=True)
        return {key: row for row, key in enumerate(keys)}


class Workers:
    """Where blocks of rounds are run. These are this process's threads, and keep nothing."""

    def count(self, sample: ImputedSample) -> int:
        """How many blocks can run at once."""
        return threads_for(_BYTES_FOR_A_RECORD * sample.wave.size)

    def finished(self, method: Method) -> dict[range, Reimputation]:
        """The blocks that an interrupted run left."""
        return {}

    def run(self, sample: ImputedSample, method: Method, blocks: Sequence[range]) -> Iterator[Reimputation]:
        return in_threads(partial(method.reimpute, sample), blocks, _BYTES_FOR_A_RECORD * sample.wave.size)


def reimpute(
    sample: ImputedSample, methods: Mapping[str, Method], workers: Workers | None = None
) -> Reimputed:
    kept, borrowing = [_KEPT.empty_table()], []
    for name, method in methods.items():
        if method.rounds and method.tables(sample):
            blocks = _all_blocks(sample, method, workers or Workers())
            for table in method.tables(sample):
                numbers = pa.array(np.concatenate([each.by_table.pop(table).ravel() for each in blocks]))
                kept.append(
                    pa.table([[name], [table], pa.ListArray.from_arrays([0, len(numbers)], numbers)], _KEPT)
                )
            counts = np.sum([each.borrowing for each in blocks], axis=0).tolist()
            steps = zip(sample.wave.plan.steps, counts, strict=False)
            borrowing += [(name, step.number, *step_counts) for step, step_counts in steps if step_counts[0]]
    return Reimputed(
        pa.concat_tables(kept),
        pa.Table.from_pylist(
            [dict(zip(_BORROWING.names, row, strict=True)) for row in borrowing], _BORROWING
        ),
    )


def _all_blocks(sample: ImputedSample, method: Method, workers: Workers) -> list[Reimputation]:
    """The results of every block. Blocks finish in order, so those of an interrupted run have no gaps."""
    done = workers.finished(method)
    first = sum(map(len, done))
    end = method.rounds
    if first < end:
        # What the blocks share is made before they start.
        _ = sample.start, sample.domain_sums
        size = method.block_size(sample, end - first, workers.count(sample))
        blocks = [range(start, min(start + size, end)) for start in range(first, end, size)]
        done |= zip(blocks, workers.run(sample, method, blocks), strict=True)
    return list(done.values())
