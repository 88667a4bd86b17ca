"""What every variance method provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.design import Design
from hotdeck.errors import HotdeckError
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates

NO_ROW = "other imputations have domains or categories that the completed file lacks, and these have no row"


@dataclass(frozen=True)
class Reimputation:
    """What a method keeps of its runs of the chain."""

    # By the table's number, an array of the shape (rounds, ...). The method decides the other axes.
    by_table: dict[int, Floats] = field(default_factory=dict)
    # (steps, 3), summed over the replicates: recipients, those who borrowed a donor, and those who shared one.
    borrowing: Integers = field(default_factory=lambda: np.empty((0, 3), np.int64))


@dataclass(frozen=True)
class Extract:
    """A chunk of a file that a method exports: records with their items, and the columns around those."""

    records: Records
    before: dict[str, pa.Array]
    after: dict[str, pa.Array] = field(default_factory=dict)
    # By item, (records,): the nulls that stand for a value which other chunks have.
    withheld: dict[str, Bools] = field(default_factory=dict)


class Method(ABC):
    """A way to include imputation in the variance, with the traits by which other code treats it.

    Setting one up raises HotdeckError for a design for which it does not hold.
    """

    name: ClassVar[str]
    # The report's account of it, which completes "To include the variance of imputation, ...", and any
    # sentences that follow.
    description: ClassVar[str]
    remarks: ClassVar[tuple[str, ...]] = ()
    # The columns that it adds to the estimates, and the name of the file that it adds to the microdata.
    columns: ClassVar[tuple[str, ...]] = ()
    exports: ClassVar[str | None] = None
    # Whether it takes only the sampling variance from the replicate weights, so that a finite population
    # correction built into them does not shrink the imputation's share.
    handles_fpc: ClassVar[bool] = False
    # Whether it takes a finite population correction off its variance afterwards, as fpc.py describes.
    subtracts_fpc: ClassVar[bool] = True
    # Whether it counts the error of imputed values in certainty records that no replicate moves.
    handles_certainty: ClassVar[bool] = False
    # Whether it works on a file that says which values are imputed.
    has_flags: ClassVar[bool] = True
    # Whether it combines several completed files by Rubin's rules, and so has Rubin's intervals.
    combines_files: ClassVar[bool] = False
    # Whether `split` can stand in for it: the estimates are those of the one completed file, which has flags.
    is_like_split: ClassVar[bool] = True

    def __init__(self, wave: Wave, design: Design) -> None:
        self.wave = wave
        self.design = design

    @property
    def borrows_without_loss(self) -> bool:
        """Whether the variance stays right however often a factor class borrows a donor."""
        return True

    def tables(self, sample: ImputedSample) -> dict[int, TablePlan]:
        """The tables, by number, that ask for this method and that imputation reaches."""
        return {
            number: table
            for number, table in enumerate(self.wave.plan.tables)
            if self.name in table.methods and sample.sources(table.items)
        }

    def for_table(self, sample: ImputedSample, table: TablePlan) -> "Method":
        """The method as it serves one of `tables`. Raises HotdeckError for what it cannot follow."""
        if table.weights is not None:
            raise self.refusal("follows the imputation only under the main weight", place=table.place)
        if sample.linking(table):
            raise self.refusal(
                "treats imputed values as those of single records, not of households", place=table.place
            )
        return self

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        """Warnings about one of `tables`. Raises HotdeckError where the method does not hold."""
        return []

    @property
    def rounds(self) -> int:
        """How often the chain runs again: once for each replicate or imputation."""
        return 0

    def block_size(self, sample: ImputedSample, rounds: int, workers: int) -> int:
        """How many of the `rounds` one call of `reimpute` takes."""
        return 1

    def reimpute(self, sample: ImputedSample, block: range) -> Reimputation:
        """The results of some rounds. A round's numbers must not depend on which others share its block."""
        return Reimputation()

    @abstractmethod
    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        """The estimates of one of `tables`. `stored` is its array from `reimpute`, flattened."""

    def unaffected(self, naive: NaiveVariance) -> TableEstimates:
        """The estimates of a table that no imputed value reaches."""
        return naive.as_if_reported()

    def extracts(self, sample: ImputedSample) -> Iterator[Extract]:
        """The file that `exports` names, in chunks."""
        yield from ()

    def refusal(self, reason: str, instead: str = "split", place: str | None = None) -> HotdeckError:
        place = place or self.wave.plan.spec.place("variance.method")
        return HotdeckError(f"{place}: `{self.name}` {reason}. Use `method: {instead}`.")


def refuse_clashes(method: Method, added: Iterable[str]) -> None:
    taken = {name.lower() for name in (*method.wave.columns, *method.wave.plan.derived)}
    if clashes := [name for name in added if name in taken]:
        raise HotdeckError(
            f"{method.wave.plan.spec.place('variance.method')}: `{method.name}` exports a file with a column "
            f"`{clashes[0]}`, and a column has that name already. Rename that column."
        )
