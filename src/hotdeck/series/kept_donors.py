"""Whether a unit's kept values are as alike from wave to wave as the step's.

A unit that has one donor in both waves has errors that cancel in a change. The step may keep its donors where the
producer drew anew, or the reverse, and each wave alone shows neither.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Floats
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.donor_sharing import correlation_gap
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.stand_ins import drawn_values

# Of the records, those that are kept in both waves; and a difference between two correlations.
_FEW, _MATTERS = 0.02, 0.15


@dataclass(frozen=True)
class Kept:
    """One item's kept records in one wave, with the producer's values and the step's."""

    ids: pa.Array
    theirs: Floats
    ours: Floats
    is_number: bool
    # All that have a value.
    records: int


def kept_in(sample: ImputedSample, table: TablePlan) -> dict[str, Kept]:
    found = {}
    for item in sorted(table.items & sample.wave.kept.keys()):
        values, drawn = sample.completed.items[item], drawn_values(sample, item)
        rows = np.flatnonzero(~np.isnan(drawn))
        is_number, records = sample.wave.plan.items[item].is_number, int(np.sum(~np.isnan(values)))
        found[item] = Kept(sample.wave.ids.take(rows), values[rows], drawn[rows], is_number, records)
    return found


def kept_donor_notes(waves: Sequence[Mapping[str, Kept]]) -> Iterator[str]:
    for item in waves[-1]:
        gaps = (
            _gap(one[item], other[item]) for one, other in pairwise(waves) if item in one and item in other
        )
        if abs(gap := max(gaps, key=abs, default=0.0)) > _MATTERS:
            how, error, remedy = (
                ("more", "large", "match on the last wave's value, from `input.previous`")
                if gap > 0
                else ("less", "small", "use the random deck, with another `seed` in each wave")
            )
            yield (
                f"a unit's values of {item} that the producer imputed are {how} alike from wave to wave than those "
                f"of its step, so the standard error of a change is too {error}, and the reverse for an average: "
                f"{remedy}"
            )


def _gap(one: Kept, other: Kept) -> float:
    places = pc.index_in(one.ids, other.ids).fill_null(-1).to_numpy()
    rows = np.flatnonzero(places >= 0)
    if len(rows) < _FEW * other.records:
        return 0.0
    theirs = np.array([one.theirs[rows], other.theirs[places[rows]]])
    ours = np.array([one.ours[rows], other.ours[places[rows]]])
    return correlation_gap((one.is_number, other.is_number), theirs, ours)
