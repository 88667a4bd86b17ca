"""Degrees of freedom: the whole file's, and those of a group of records, from the replicate weights alone.

Supplied weights do not name their PSUs, and noise gives them full rank in any group. So this uses
Satterthwaite's approximation for independent values. Over a group's records i and the replicates b,

    for a total    G[i, b] = √multiplier[b] × (weights[i, b] − weight[i])
    for a mean     G[i, b] = √multiplier[b] × (weights[i, b] − weight[i] × W[b] / W)
    df = trace(M)² / trace(M²),  with M = G'G

W and W[b] are the group's sums of weights. For such values, the second trace(M) over the first is also
the share of a mean's variance that the replicates can see. It is 1 − 1 / k in k equal PSUs.
"""

from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.design import Design
from hotdeck.design.replicates import Replicates
from hotdeck.records.wave import Wave

# A larger group is sampled, which moves its figure by about 2%.
_MOST_RECORDS = 2048
_VALUES_AT_ONCE = 1 << 20
# Of trace(M) for a total over Σ weight², which is 1 in a sample and 0 in a census.
_NOT_SAMPLED = 1e-9


def degrees_of_freedom(wave: Wave, design: Design) -> float:
    """`design.df`, or else the least of: replicates − 1, their rank, and PSUs − strata where known."""
    if wave.plan.design.df is not None:
        return wave.plan.design.df
    limits = [design.replicates.count - 1, design.replicates.rank()]
    if (units := design.units) is not None:
        sampled = units.psus_in_stratum[units.fractions < 1]
        limits.append(int(((sampled if sampled.size else units.psus_in_stratum) - 1).sum()))
    return float(max(min(limits), 1))


@dataclass(frozen=True)
class GroupSpread:
    """How groups of records spread over the design. Each array has the shape (groups,)."""

    records: Integers
    # False where no replicate moves the group's weights, as in a census. The rest is NaN there.
    is_sampled: Bools
    total_df: Floats
    mean_df: Floats
    visible_share: Floats


def group_spread(replicates: Replicates, group: Integers, groups: int) -> GroupSpread:
    """`group` has each record's number, or -1."""
    weight = replicates.full_weight
    rows = np.flatnonzero((group >= 0) & (weight > 0))
    records = np.bincount(group[rows], minlength=groups)
    squares = np.bincount(group[rows], weight[rows] ** 2, groups)
    chance = np.ones(len(weight))
    if records.max(initial=0) > _MOST_RECORDS:
        row_group = group[rows]
        chance[rows] = np.where(
            records[row_group] > _MOST_RECORDS,
            (_MOST_RECORDS * weight[rows] ** 2 / squares[row_group]).clip(max=1),
            1,
        )
        rows = rows[np.random.default_rng(0).random(len(weight))[rows] < chance[rows]]
    rows = rows[np.argsort(group[rows], kind="stable")]
    sizes = np.bincount(group[rows], minlength=groups)
    starts = np.cumsum(sizes) - sizes

    # Groups of about the same size are padded to one width, so that one product serves many.
    traces = np.zeros((4, groups))
    size_class = np.ceil(2 * np.log2(sizes.clip(min=1)))
    for each in np.unique(size_class[sizes > 0]):
        alike = np.flatnonzero((size_class == each) & (sizes > 0))
        places = np.arange(sizes[alike].max())
        at_once = max(_VALUES_AT_ONCE // (len(places) * replicates.count), 1)
        for first in range(0, len(alike), at_once):
            batch = alike[first : first + at_once]
            members = rows[(starts[batch, np.newaxis] + places).clip(max=len(rows) - 1)]
            stands_for = (places < sizes[batch, np.newaxis]) / chance[members]
            traces[:, batch] = _traces(replicates, members, stands_for)

    is_sampled = traces[0] > _NOT_SAMPLED * squares
    total, total_square, mean, mean_square = np.where(is_sampled, traces, np.nan)
    return GroupSpread(
        records,
        is_sampled,
        total_df=total**2 / np.maximum(total_square, 1e-300),
        mean_df=mean**2 / np.maximum(mean_square, 1e-300),
        visible_share=mean / total,
    )


def _traces(replicates: Replicates, members: Integers, stands_for: Floats) -> Floats:
    """trace(M) and trace(M²) for a total, and then for a mean: (4, groups).

    Both arguments have the shape (groups, width). A member stands for so many records, and padding for none.
    """
    root = np.sqrt(stands_for)
    weight = replicates.full_weight[members]
    uncentred = replicates.weights[members] - weight[..., np.newaxis]
    uncentred *= root[..., np.newaxis]
    uncentred *= np.sqrt(replicates.multipliers)
    growth = (root[:, np.newaxis] @ uncentred) / (stands_for * weight).sum(axis=1).reshape(-1, 1, 1)
    centred = uncentred - (root * weight)[..., np.newaxis] * growth
    # In trace(M²), a sampled record's product with itself must count once for each record that it stands for.
    excess = 1 - 1 / stands_for.clip(min=1)
    traces = []
    for matrix in (uncentred, centred):
        turned = matrix.swapaxes(1, 2)
        products = matrix @ turned if members.shape[1] < replicates.count else turned @ matrix
        lengths = np.einsum("gib,gib->gi", matrix, matrix)
        traces.append(lengths.sum(axis=1))
        traces.append(np.einsum("gab,gab->g", products, products) - (excess * lengths**2).sum(axis=1))
    return np.array(traces)
