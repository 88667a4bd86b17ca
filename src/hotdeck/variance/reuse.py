"""What the reuse of donors does to a total's variance, if the item's values are independent with variance 1.

These follow from who donated to whom, and show whether a method's assumptions about that are met.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Bools, Integers
from hotdeck.design.replicates import Replicates

# The share of a variance from which an error is warned of.
NOTICEABLE = 0.05


@dataclass(frozen=True)
class ModelVariances:
    # Of the imputed total, without a finite population correction.
    true: float
    # What the replicates would give if nothing were missing.
    sampling: float
    # What they give beyond that, because a donor and its recipients move together: Lemma 1 of Brick et al. 2004.
    overlap: float


def model_variances(
    replicates: Replicates, has_value: Bools, rows: Integers, donors: Integers
) -> ModelVariances:
    """The variances of an imputed total under that model.

    `has_value` has the shape (records,). `rows` are the recipients and `donors` their donors, each of the
    shape (recipients,).
    """
    weight = replicates.full_weight * has_value
    total_weight = weight + np.bincount(donors, weight[rows], len(weight))
    total_weight[rows] = 0
    used, places = np.unique(donors, return_inverse=True)
    to_donor = csr_array((np.ones(len(rows)), (places, np.arange(len(rows)))), shape=(len(used), len(rows)))
    of_donors, of_recipients = replicates.weight_differences(used), replicates.weight_differences(rows)
    squares = ((of_donors + to_donor @ of_recipients) ** 2 - of_donors**2).sum(axis=0) - (
        of_recipients**2
    ).sum(axis=0)
    sampling = replicates.spread @ weight[replicates.full_weight > 0] ** 2
    return ModelVariances(
        float(total_weight @ total_weight), float(sampling), float(squares @ replicates.multipliers)
    )
