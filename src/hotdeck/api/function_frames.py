"""The frames that `replicate` passes to a function: the completed file, and each replicate's version of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.api.user_function import File
from hotdeck.arrays import Integers
from hotdeck.imputation.full_sample import FLAGS
from hotdeck.records.wave import Records
from hotdeck.release.completed_file import as_frame
from hotdeck.spec.expressions import Expression
from hotdeck.variance.reimputed_files import ReimputedFile


@dataclass(frozen=True)
class Version:
    """A function that uses plausible values is called once for each. Any other has one version."""

    # The name of each set of plausible values, and of each column that is derived from them, with its meaning here.
    plausible: Mapping[str, Expression]
    where: Expression | None


class Frames:
    def __init__(self, completed: pd.DataFrame, records: Records) -> None:
        """Both are the completed file: the first in the input's order, and the second in order of id."""
        self._completed, self._records = completed, records
        self._order: Integers = np.argsort(records.wave.input_row)
        self._unchanging: dict[int, pd.Series] = {}

    def completed(self, versions: Sequence[Version]) -> list[File]:
        return [self._file(self._completed, self._records, each) for each in versions]

    def reimputed(self, file: ReimputedFile, versions: Sequence[Version]) -> list[File]:
        records, plan = file.records, file.records.wave.plan
        columns = {name: records.column(name) for name in plan.items}
        columns |= {plan.flag_column(name): pa.array(FLAGS).take(each) for name, each in file.flags.items()}
        columns |= {name: records.published(each) for name, each in plan.derived.items() if each.items}
        frame = self._completed.copy(deep=False)
        for name, series in as_frame(pa.table(columns).take(self._order)).items():
            frame[name] = _like(self._completed[name], series)
        return [self._file(frame, records, each) for each in versions]

    def _file(self, frame: pd.DataFrame, records: Records, version: Version) -> File:
        frame = frame.assign(
            **{name: self._column(records, each) for name, each in version.plausible.items()}
        )
        if version.where is None:
            return File(frame, self._order)
        chosen = records.holds(version.where)[self._order]
        return File(frame[chosen], self._order[chosen])

    def _column(self, records: Records, expression: Expression) -> pd.Series:
        if (series := self._unchanging.get(id(expression))) is None:
            series = as_frame(pa.table({"values": records.published(expression).take(self._order)}))["values"]
            if not expression.items:
                self._unchanging[id(expression)] = series
        return series


def _like(published: pd.Series, series: pd.Series) -> pd.Series:
    """In the published column's dtype, unless it has a null which that dtype cannot hold."""
    holds_nulls = not (isinstance(published.dtype, np.dtype) and published.dtype.kind in "iub")
    if series.dtype == published.dtype or (series.hasnans and not holds_nulls):
        return series
    return series.astype(published.dtype)
