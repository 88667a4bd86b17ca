"""Whether the same id in two waves names the same unit. Ids that are numbered anew in each wave do not."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from scipy.special import ndtri

from hotdeck.arrays import Floats, Integers
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.hidden_columns import is_mark

_FEWEST_TO_JUDGE, _MOST_COMPARED, _MOST_COLUMNS = 50, 5000, 300
_CHANCE = 0.001


@dataclass(frozen=True)
class SharedIds:
    # The rows of the shared ids in each wave.
    earlier: Integers
    later: Integers
    # None if they are too few to tell.
    are_same_units: bool | None


def shared_ids(earlier: Wave, later: Wave) -> SharedIds:
    if not (earlier.plan.spec.settings.input.id and later.plan.spec.settings.input.id):
        return SharedIds(np.empty(0, np.int64), np.empty(0, np.int64), None)
    found = pc.index_in(later.ids, earlier.ids).fill_null(-1).to_numpy()
    rows = np.flatnonzero(found >= 0)
    are_same = _resemble(earlier, later, found[rows], rows) if len(rows) >= _FEWEST_TO_JUDGE else None
    return SharedIds(found[rows], rows, are_same)


def _resemble(earlier: Wave, later: Wave, before: Integers, after: Integers) -> bool:
    """A sign test for each column: is a record nearer to its own id in the other wave than to a neighbouring id?

    Neighbours are the yardstick because row numbers in two sorted files match records that are alike, too.
    """
    random = np.random.default_rng(0)
    some = np.sort(random.permutation(len(after))[:_MOST_COMPARED])
    beside = before[(some + random.choice([-1, 1], len(some))) % len(before)]
    names = _comparable(earlier, later)
    for name in names:
        own, other, now = _values(earlier, later, name, (before[some], beside), after[some])
        # A running number says no more than the id does.
        if np.all(np.diff(now) >= 0):
            continue
        signs = np.nan_to_num(np.sign(np.abs(now - other) - np.abs(now - own)))
        if signs.sum() > -ndtri(_CHANCE / len(names)) * np.sqrt(np.count_nonzero(signs)):
            return True
    return False


def _comparable(earlier: Wave, later: Wave) -> list[str]:
    """The columns of both waves, items first, apart from the id and the design, which can follow the row number."""
    design = later.plan.design
    structure = {*later.plan.spec.settings.input.id, *design.all_columns}
    structure.update(name for each in (design.strata, design.psu) if each for name in each.columns)
    left_out = {name.lower() for name in structure}
    names = [
        name
        for name in dict.fromkeys([*later.plan.items, *later.columns])
        if name in earlier.columns and name.lower() not in left_out and not is_mark(name)
    ]
    return names[:_MOST_COLUMNS]


def _values(
    earlier: Wave, later: Wave, name: str, before: tuple[Integers, Integers], after: Integers
) -> list[Floats]:
    """A column at these rows. A text becomes the number of its first occurrence, and anything else is NaN."""
    parts = [*(earlier.columns.at(name, rows) for rows in before), later.columns.at(name, after)]
    if all(types.is_numeric(each) for each in parts):
        return [types.finite(each) for each in parts]
    if len({each.type for each in parts}) > 1 or parts[0].type.num_fields:
        return [np.full(len(after), np.nan)] * 3
    known = pc.unique(parts[2]).drop_null()
    return [types.floats(pc.index_in(each, known)) for each in parts]
