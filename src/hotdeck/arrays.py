"""Names for the kinds of array that the core passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
# Words of 64 bits: replicate masks (masks.py), or the keys of random draws (decks/keyed_random.py).
Keys = NDArray[np.uint64]
