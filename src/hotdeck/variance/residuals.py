"""An imputed value as a mean, which is the recipient's, plus a residual, which is the donor's.

The mean is that of k donors, and the residual is √(k / (k − 1)) × (y* − the mean): the root makes up for
the donor's own part in it. The k donors are the cell's. Where the deck sorts or matches they are the
donor and its nearest rivals, so that their mean is a prediction for the recipient.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats
from hotdeck.imputation.donor_map import DonorMap

_NEIGHBOURS = 8


def residuals_of(donor_map: DonorMap) -> Callable[[Floats], Floats]:
    """From an outcome for every record to a residual for each recipient."""
    if donor_map.step.sort or donor_map.step.match:
        pool, members = np.arange(len(donor_map.rows)), donor_map.neighbourhoods(_NEIGHBOURS)
    else:
        pool, members = donor_map.pools
    sizes = np.diff(members.indptr)[pool]
    root = np.sqrt(sizes / (sizes - 1).clip(min=1))
    return lambda outcome: root * (outcome[donor_map.rows] - means_in(members, outcome)[pool])


def means_in(pools: csr_array, outcome: Floats) -> Floats:
    """Weighted by the entries of each row."""
    return np.asarray(pools @ outcome / pools.sum(axis=1))
