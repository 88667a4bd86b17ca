"""Where a new run differs from a release, and which listed correction explains each difference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.arrays import Bools
from hotdeck.records import column_types as types
from hotdeck.release.corrections import EVERYTHING, Case, Correction
from hotdeck.tabulation.suppression import SUPPRESSED

# Another processor may add up in another order.
_ROUNDING = 1e-9
_NAMES = ["table", "category", "domain", "method"]
# Stands for a column where a row has come or gone.
ROWS = "its rows"


class Difference(NamedTuple):
    file: str
    column: str
    # The name of the correction that can explain it, if there is one.
    correction: str | None


def in_microdata(
    file: str, published: pa.Table, again: pa.Table, case: Case, corrections: Sequence[Correction]
) -> Iterator[Difference]:
    """The published columns that differ or are gone. A later version may add columns."""
    for column in published.column_names:
        if column not in again.column_names or not _agree(
            *(types.plain(each[column]) for each in (published, again))
        ):
            causes: list[str | None] = [
                each.name
                for each in corrections
                if each.changes_donors or (file == "completed" and column in each.completed(case))
            ]
            yield from (Difference(file, column, cause) for cause in causes or [None])


def in_estimates(
    published: pa.Table, again: pa.Table, case: Case, corrections: Sequence[Correction]
) -> Iterator[Difference]:
    """Row by row, so that a correction of one table or domain does not excuse another."""
    before, after = _side_by_side(published, again)
    is_in_both = (before["table"].notna() & after["table"].notna()).to_numpy()
    is_shown = ((before["status"] != SUPPRESSED) & (after["status"] != SUPPRESSED)).to_numpy()
    tables = before["table"].fillna(after["table"])
    reach = {}
    for each in corrections:
        rows = tables.isin([table.name for table in case.wave.plan.tables if each.to_table(case, table)])
        reach[each.name] = (rows & each.to_rows(before, after) if each.to_rows else rows).to_numpy()
    differing = {ROWS: ~is_in_both}
    for column in published.column_names:
        differs = _differs(before[column], after[column]) if column in after else np.ones(len(before), bool)
        # A suppressed row has no numbers to compare. If only one side suppresses it, `status` differs.
        is_hidden = ~is_shown & (before[column].isna() | after.get(column, before[column]).isna()).to_numpy()
        differing[column] = differs & is_in_both & ~(is_hidden & _differs(before["status"], after["status"]))
    for column, differs in differing.items():
        unexplained = differs
        for each in corrections:
            if (each.estimates is EVERYTHING or column in each.estimates) and (
                unexplained & reach[each.name]
            ).any():
                unexplained = unexplained & ~reach[each.name]
                yield Difference("estimates", column, each.name)
        if unexplained.any():
            yield Difference("estimates", column, None)


def _side_by_side(published: pa.Table, again: pa.Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With the same rows in the same order. A row that one side lacks is null there."""
    frames = []
    for table in (published, again):
        frame = table.to_pandas()
        names = frame[_NAMES].fillna("")
        frames.append(
            frame.set_axis(pd.MultiIndex.from_frame(names.assign(repeat=names.groupby(_NAMES).cumcount())))
        )
    before, after = frames[0].align(frames[1], "outer", axis=0)
    return before.reset_index(drop=True), after.reset_index(drop=True)


def _differs(before: pd.Series, after: pd.Series) -> Bools:
    if pd.api.types.is_numeric_dtype(before) and pd.api.types.is_numeric_dtype(after):
        return ~_close(before.to_numpy(float), after.to_numpy(float))
    return np.asarray((before != after) & (before.notna() | after.notna()))


def _agree(published: pa.Array, again: pa.Array) -> bool:
    if len(published) != len(again) or published.equals(again):
        return len(published) == len(again)
    if pa.types.is_floating(published.type) and pa.types.is_floating(again.type):
        return bool(_close(types.floats(published), types.floats(again)).all())
    return bool(published.to_pylist() == again.to_pylist())


def _close(before: np.ndarray, after: np.ndarray) -> Bools:
    return np.asarray(np.isclose(before, after, rtol=_ROUNDING, atol=1e-12, equal_nan=True))
