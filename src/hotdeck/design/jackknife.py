"""The multipliers of a supplied jackknife, read from its weights.

Each replicate drops one PSU, and multiplies the weights of the others in its stratum of n PSUs by n / (n − 1). Its
multiplier is (n − 1) / n. So a record's PSU is the replicate that drops it, and its stratum is that replicate with the
n − 1 that raise it. One PSU thus shows its whole stratum, even in a subset of the records that lacks the others.

Calibration moves every factor, and can make one PSU look like a member of any stratum. A stratum therefore counts
only if all of its PSUs show the same one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Bools, Floats, Integers

# A record whose factors all stay this near 1 was taken with certainty.
_UNMOVED = 0.4
# A factor that is nearer 1 differs from it only by the rounding of the weights.
_ROUNDING = 5e-4
_EXACT = 0.02
_FEWEST_FOR_A_SCALE, _MOST_MOVED = 4, 0.6
# Calibration alone can make a few PSUs look like a stratum, and not this share of them.
_LEAST_SHARE_IN_STRATA = 0.25


@dataclass(frozen=True)
class Jackknife:
    # (replicates,)
    multipliers: Floats
    # Whether the factors are the textbook's, so that no other reading is likely.
    is_exact: bool
    # The number of replicates whose strata do not show. They count as one stratum, which errs on the high side.
    unclear: int = 0

    @property
    def multiplier(self) -> float | list[float]:
        """As a spec states it."""
        rounded: list[float] = self.multipliers.round(6).tolist()
        return rounded[0] if len(set(rounded)) == 1 else rounded


def read_jackknife(factors: Floats) -> Jackknife | None:
    """None unless each record is dropped by one replicate. `factors` has the shape (records, replicates)."""
    count = factors.shape[1]
    is_dropped_once = np.sum(factors == 0, axis=1) == 1
    if is_dropped_once.sum() <= 0.95 * np.sum(np.abs(factors - 1).max(axis=1) > _UNMOVED):
        return None
    rows = np.flatnonzero(is_dropped_once)
    psus, psu, records = np.unique(
        np.argmax(factors == 0, axis=1)[rows], return_inverse=True, return_counts=True
    )
    members = csr_array((1 / records[psu], (psu, rows)), shape=(len(psus), len(factors)))
    # (PSUs, replicates) The mean factor of each PSU that has records here.
    means = np.asarray(members @ factors)
    is_exact = bool(_misfits(means, _best_fits(means, psus)).max() < _EXACT)
    sizes = max(_readings(means, psus), key=lambda each: np.count_nonzero(each[psus]))
    if np.mean(sizes[psus] > 0) < _LEAST_SHARE_IN_STRATA:
        sizes[:] = 0
    is_unknown = sizes == 0
    if sizes[psus].all() and is_unknown.any():
        # The strata without a record here hardly move an estimate, so they take the commonest size.
        sizes[is_unknown] = np.bincount(sizes[~is_unknown]).argmax()
    unclear = int(np.sum(sizes == 0))
    sizes[sizes == 0] = unclear if unclear > 1 else count
    return Jackknife(1 - 1 / sizes, is_exact and not unclear, unclear)


def _readings(means: Floats, psus: Integers) -> Iterator[Integers]:
    """The size of each replicate's stratum, or 0, under each kind of adjustment that the weights may have had."""
    yield _agreed_sizes(means, _best_fits(means, psus), psus)
    if len(psus) > _FEWEST_FOR_A_SCALE:
        # Calibration to a grand total scales a whole replicate, by more if it drops a larger PSU.
        scaled = means / np.median(means, axis=0).clip(min=_ROUNDING)
        yield _agreed_sizes(scaled, _best_fits(scaled, psus), psus)
    # An adjustment within each stratum changes the rises, and leaves the other strata as they were.
    is_moved = np.abs(means - 1) > _ROUNDING
    if is_moved.mean() < _MOST_MOVED and is_moved.sum(axis=1).min() > 1:
        yield _agreed_sizes(means, is_moved, psus)


def _best_fits(means: Floats, psus: Integers) -> Bools:
    """For each PSU, the replicates of the stratum that fits its factors best. Of the shape (PSUs, replicates).

    A stratum of n takes the n − 1 replicates that raise it most. It lowers the squared error of the factors by
    2 × their mean rise − 1 / (n − 1).
    """
    order = np.argsort(-means, axis=1, kind="stable")
    rises = np.take_along_axis(means, order[:, :-1], axis=1) - 1
    others = np.arange(1, means.shape[1])
    best = np.argmax((2 * rises.cumsum(axis=1) - 1) / others, axis=1)
    shown = np.argsort(order, axis=1) <= best[:, np.newaxis]
    shown[np.arange(len(psus)), psus] = True
    return np.asarray(shown)


def _misfits(means: Floats, shown: Bools) -> Floats:
    """For each PSU, the most by which a factor departs from the textbook's for the stratum that it shows."""
    textbook = 1 + shown / (shown.sum(axis=1, keepdims=True) - 1)
    return np.asarray(np.where(means == 0, 0, np.abs(means - textbook)).max(axis=1))


def _agreed_sizes(means: Floats, shown: Bools, psus: Integers) -> Integers:
    """The size of each replicate's stratum, or 0 unless all its PSUs show it. Of the shape (replicates,).

    If some of a stratum's PSUs have no records here, the others must fit it to within half of their rise.
    """
    sizes = shown.sum(axis=1)
    is_credible = (shown[:, psus].sum(axis=1) == sizes) | (_misfits(means, shown) < 0.5 / (sizes - 1))
    strata, votes = np.unique(shown[is_credible], axis=0, return_counts=True)
    agreed = strata[votes == strata[:, psus].sum(axis=1)]
    agreed = agreed[~agreed[:, agreed.sum(axis=0) > 1].any(axis=1)]
    return np.asarray(agreed.sum(axis=1) @ agreed)
