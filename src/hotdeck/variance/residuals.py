"""An imputed value as a mean, which is the recipient's, plus a residual, which is the donor's.

The mean is that of k donors, and the residual is √(k / (k − 1)) × (y* − the mean): the root makes up for
the donor's own part in it. The k donors are the cell's. Where the deck sorts or matches they are the
donor and the others nearest to the recipient, so that their mean is a prediction for it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats
from hotdeck.imputation.donor_map import DonorMap

_NEIGHBOURS = 8


def residuals_of(donor_map: DonorMap) -> Callable[[Floats], Floats]:
    """A function from an outcome of the shape (records,) to residuals of the shape (recipients,)."""
    if donor_map.step.sort or donor_map.step.match:
        pool = np.arange(len(donor_map.rows))
        members = donor_map.neighbourhoods(_NEIGHBOURS)
    else:
        pool, members = donor_map.pools
    sizes = np.diff(members.indptr)[pool]
    root = np.sqrt(sizes / (sizes - 1).clip(min=1))
    return lambda outcome: root * (outcome[donor_map.rows] - means_in(members, outcome)[pool])


def means_in(pools: csr_array, outcome: Floats) -> Floats:
    """Each pool's mean of `outcome`. `pools` has the shape (pools, records), and holds the weights."""
    return np.asarray(pools @ outcome / pools.sum(axis=1))
