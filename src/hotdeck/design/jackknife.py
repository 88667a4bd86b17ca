"""The multipliers of a supplied jackknife, read from its weights.

Each replicate drops one PSU, and multiplies the weights of the others in its stratum of n PSUs by n / (n − 1). Its
multiplier is (n − 1) / n. So a record's PSU is the replicate that drops it, and a stratum is a set of PSUs that
raise each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats

# A record whose factors all stay this near 1 was taken with certainty.
_UNMOVED = 0.4
_EXACT = 0.02
# Calibration moves every factor a little, which makes one large stratum look somewhat smaller.
_NOISE = 0.05


@dataclass(frozen=True)
class Jackknife:
    # (replicates,)
    multipliers: Floats
    # Whether the factors are the textbook's, so that no other reading is likely.
    is_exact: bool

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
    psu = np.argmax(factors == 0, axis=1)[rows]
    records = np.bincount(psu, minlength=count)
    members = csr_array((1 / records[psu], (psu, rows)), shape=(count, len(factors)))
    # (replicates, PSUs) By how much each replicate raises each PSU.
    rises = (members @ factors).T - 1
    is_raised = rises > rises.max(axis=1, keepdims=True).clip(min=0) / 2
    rise = np.sum(rises * is_raised, axis=1) / is_raised.sum(axis=1).clip(min=1)
    together = is_raised | np.eye(count, dtype=bool)
    stratum, sizes = together.argmax(axis=1), together.sum(axis=1)
    if sizes.min() > 1 and np.array_equal(together, stratum[:, np.newaxis] == stratum):
        return Jackknife(1 - 1 / sizes, bool(np.all(np.abs(rise * (sizes - 1) - 1) < _EXACT)))
    # The strata are blurred, or some PSUs are not among these records.
    multipliers = 1 - 1 / (1 + np.round(1 / rise.clip(1 / (count - 1), 1)))
    if np.median(multipliers) > 1 - 1 / count - _NOISE and multipliers.min() > 0.85:
        multipliers[:] = 1 - 1 / count
    return Jackknife(multipliers, False)
