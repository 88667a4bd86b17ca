"""Names for the kinds of array that the core passes around, and their union."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
# Words of 64 bits: replicate masks (masks.py), or the keys of random draws (decks/keyed_random.py).
Keys = NDArray[np.uint64]


def any_of(conditions: Iterable[Bools], size: int) -> Bools:
    found = np.zeros(size, bool)
    for each in conditions:
        found |= each
    return found
