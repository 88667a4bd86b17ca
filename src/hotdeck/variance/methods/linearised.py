"""`linearised`: a recipient's residual (residuals.py) takes its donor's replicate factor in place of its own.

In a replicate, the recipient's weight × imputed value gains

    full weight × (the donor's factor − the recipient's factor) × residual
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from hotdeck.design.replicates import Replicates
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.donor_map import DonorMap
from hotdeck.variance.adjustment import AdjustedReplicates, Movement
from hotdeck.variance.residuals import residuals_of

# For independent values. A PSU's own effect loses about three times as much.
_MOST_LOST = 0.03


class Linearised(AdjustedReplicates):
    name = "linearised"
    description = "each imputed value's residual was moved with its donor's replicate factor"

    def donor_map_warnings(self, donor_map: DonorMap, item: str) -> Iterator[str]:
        if donor_map.step.sort or donor_map.step.match:
            return
        lost, by_chance = _lost_share(donor_map, self.design.replicates)
        if lost - by_chance > max(_MOST_LOST, by_chance):
            yield (
                f"the cells of {item} lie in few PSUs whose response rates differ, so linearised gives too small a "
                "standard error: prefer split"
            )

    def movement(self, donor_map: DonorMap) -> Movement:
        replicates = self.design.replicates
        rows = donor_map.rows
        donors = donor_map.donors
        scale = replicates.full_weight[rows] * replicates.inverse_weight[donors]
        gaps = replicates.weights[donors] * scale[:, np.newaxis] - replicates.weights[rows]
        residuals = residuals_of(donor_map)
        return lambda outcome: gaps * residuals(outcome)[:, np.newaxis]


def _lost_share(donor_map: DonorMap, replicates: Replicates) -> tuple[float, float]:
    """The share of a total's variance that centring on the donors' mean hides, and what random response would give.

    Residuals add up to 0 in a cell, so they cannot move with its donors' mean factor. The cell loses
    Σ multiplier × (the mean factor − 1)² of its donors, less the same of all its records.
    """
    (pool, chances) = donor_map.pools
    weight = replicates.full_weight
    donors = chances.sign()
    everyone = donors + csr_array((np.ones(len(pool)), (pool, donor_map.rows)), shape=donors.shape)
    lost, by_chance = np.zeros((2, donors.shape[0]))
    for members, sign in ((donors, 1), (everyone, -1)):
        total = members @ weight
        factors = quotient(members @ replicates.weights, total[:, np.newaxis])
        lost += sign * np.nan_to_num(factors - 1) ** 2 @ replicates.multipliers
        by_chance += sign * np.nan_to_num(quotient(members @ weight**2, total**2))
    # Each donor also stands for the cell's recipients.
    variance = np.nan_to_num((donors @ weight**2) * quotient(everyone @ weight, donors @ weight) ** 2)
    is_elsewhere = donor_map.has_value & (everyone.sum(axis=0) == 0)
    whole = variance.sum() + np.sum(weight[is_elsewhere] ** 2)
    return float(variance @ lost / whole), float(variance @ by_chance / whole)
