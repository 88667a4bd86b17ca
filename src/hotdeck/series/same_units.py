"""Whether the same id or PSU in two waves names the same unit. Those that are numbered anew in each wave do not."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtri

from hotdeck.arrays import Floats, Integers
from hotdeck.estimators.statistic import quotient
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.hidden_columns import is_mark

_FEWEST_TO_JUDGE, _MOST_COMPARED, _MOST_COLUMNS = 50, 5000, 300
# A PSU keeps only some of its people, so its means say less than a record does.
_FEWEST_PSUS_TO_JUDGE = 150
_CHANCE = 0.001
# Records this far apart in the file are in the same stretch of it, and seldom in the same household.
_LAGS = range(8, 25)
_STANDARD_ERRORS_OF_A_STRETCH, _NOTICEABLY_UNLIKE, _COLUMNS_THAT_VOTE = 4, 0.05, 9


@dataclass(frozen=True)
class SharedIds:
    # The rows of the shared ids in each wave.
    earlier: Integers
    later: Integers
    # None if they are too few to tell.
    are_same_units: bool | None
    # Whether they are so in some stretches of the file, and not in others.
    is_patchy: bool = False


def shared_ids(earlier: Wave, later: Wave) -> SharedIds:
    if not (earlier.plan.spec.settings.input.id and later.plan.spec.settings.input.id):
        return SharedIds(np.empty(0, np.int64), np.empty(0, np.int64), None)
    found = pc.index_in(later.ids, earlier.ids).fill_null(-1).to_numpy()
    rows = np.flatnonzero(found >= 0)
    if len(rows) < _FEWEST_TO_JUDGE:
        return SharedIds(found[rows], rows, None)
    alike = _resemblances(
        _comparable(earlier, later),
        later.ids.take(rows),
        lambda name: _numbers(earlier.columns.at(name, found[rows]), later.columns.at(name, rows)),
    )
    if not (clear := [signs[signs != 0] for signs in islice(alike, _COLUMNS_THAT_VOTE)]):
        return SharedIds(found[rows], rows, False)
    # One column may have been recoded for some, or say little of them. New numbers show in most.
    return SharedIds(found[rows], rows, True, 2 * sum(map(_is_patchy, clear)) > len(clear))


def are_same_psus(earlier: Wave, later: Wave) -> bool | None:
    """Whether PSUs with the same labels resemble each other, by their means. None if they are too few to tell."""
    labels = [wave.psu_labels() for wave in (earlier, later)]
    shared = pc.unique(labels[1].filter(pc.is_in(labels[1], labels[0])))
    if len(shared) < _FEWEST_PSUS_TO_JUDGE:
        return None
    psus = [pc.index_in(each, shared).fill_null(len(shared)).to_numpy() for each in labels]

    def means(name: str) -> Iterator[Floats]:
        for psu, values in zip(psus, _numbers(earlier.columns[name], later.columns[name]), strict=True):
            sums, counts = (np.bincount(psu, each) for each in (np.nan_to_num(values), ~np.isnan(values)))
            yield quotient(sums, counts)[: len(shared)]

    return next(_resemblances(_comparable(earlier, later), shared, means), None) is not None


def _resemblances(
    names: Sequence[str], labels: pa.Array, values_of: Callable[[str], Iterable[Floats]]
) -> Iterator[Floats]:
    """Sign tests for each column: is a unit nearer to itself in the other wave than to its neighbours there?

    For each column that passes, it gives the units' signs.
    Neighbours are the yardstick because row numbers in two sorted files match records that are alike, too. The second
    neighbour's label ends alike, because so do the first members of any two households.
    """
    endings = pc.utf8_slice_codeunits(labels, -1).dictionary_encode().indices.to_numpy()
    neighbours = [
        _neighbours(order) for order in (np.arange(len(labels)), np.argsort(endings, kind="stable"))
    ]
    some = slice(None, None, 1 + len(labels) // _MOST_COMPARED)
    for name in names:
        before, now = values_of(name)
        # A running number says no more than the id does.
        if np.all(np.diff(now) >= 0):
            continue
        signs = np.nan_to_num(np.sign(np.abs(now - before[neighbours]) - np.abs(now - before)))
        sums, counts = signs[:, some].sum(axis=1), np.count_nonzero(signs[:, some], axis=1)
        if np.all(sums > -ndtri(_CHANCE / len(names)) * np.sqrt(counts)):
            yield signs[1]


def _is_patchy(signs: Floats) -> bool:
    """Units that are numbered anew in their old order keep their numbers only up to the first that has left.

    If a share u of the file lies in stretches whose signs have the mean 0, and the rest has the mean s, then the mean
    is (1 − u) s and the covariance of near units is u (1 − u) s². `signs` has no ties.
    """
    if len(signs) < _FEWEST_TO_JUDGE:
        return False
    centred = signs - signs.mean()
    covariance = float(np.mean([np.mean(centred[lag:] * centred[:-lag]) for lag in _LAGS]))
    error = np.var(signs) / np.sqrt(len(signs) * len(_LAGS))
    unlike = covariance / (covariance + signs.mean() ** 2) if covariance > 0 else 0
    return bool(covariance > _STANDARD_ERRORS_OF_A_STRETCH * error and unlike > _NOTICEABLY_UNLIKE)


def _neighbours(order: Integers) -> Integers:
    """For each unit, the one before or after it in `order`."""
    sides = np.random.default_rng(0).choice([-1, 1], len(order))
    return np.asarray(order[(np.argsort(order) + sides) % len(order)])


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


def _numbers(before: pa.Array, after: pa.Array) -> list[Floats]:
    """A column in both waves. A text becomes the number of its first occurrence, and anything else is NaN."""
    if types.is_numeric(before) and types.is_numeric(after):
        return [types.finite(before), types.finite(after)]
    if before.type != after.type or before.type.num_fields or pa.types.is_null(before.type):
        return [np.full(len(each), np.nan) for each in (before, after)]
    known = pc.unique(after).drop_null()
    return [types.floats(pc.index_in(each, known)) for each in (before, after)]
