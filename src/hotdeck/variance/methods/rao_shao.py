"""`rao-shao`: the adjusted jackknife (Brick et al. 2005, section 2.2), and the same for any replicates.

In a replicate, an imputed value moves by as much as its expectation does:

    y* + (the mean of its pool's donors under the replicate's weights − their mean in the full sample)

With BRR weights this is the adjusted BRR of Shao, Chen and Chen. It holds for the random deck with
replacement, and assumes only that response is equally likely within a cell.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.imputation.donor_map import DonorMap
from hotdeck.variance.adjustment import AdjustedReplicates, Movement
from hotdeck.variance.residuals import means_in


class RaoShao(AdjustedReplicates):
    name = "rao-shao"
    description = (
        "in each replicate the imputed values were shifted by the change in their cell's mean (Rao and Shao)"
    )
    fewest_donors = 5

    def donor_map_warnings(self, donor_map: DonorMap, item: str) -> Iterator[str]:
        step = donor_map.step
        if step.traits.uses_metric:
            raise self.refusal("needs donors that are drawn from a whole cell", "linearised", step.place)
        if not step.settings.draws_independently:
            yield (
                f"rao-shao assumes independent draws from a cell, and overstates the variance for the deck of {item}: "
                "prefer linearised"
            )

    def movement(self, donor_map: DonorMap) -> Movement:
        replicates = self.design.replicates
        (pool, chances) = donor_map.pools
        by_factor = (chances * replicates.inverse_weight).tocsr()
        totals = by_factor @ replicates.weights
        recipients = replicates.weights[donor_map.rows]
        # A pool that a replicate drops whole has no mean there, and its imputed values stay.
        totals[totals <= 1e-9 * chances.sum(axis=1)[:, np.newaxis]] = np.nan

        def move(outcome: Floats) -> Floats:
            shift = (by_factor * outcome) @ replicates.weights / totals - means_in(chances, outcome)[
                :, np.newaxis
            ]
            return np.asarray(recipients * np.nan_to_num(shift)[pool])

        return move
