"""Rao and Scott's test of independence with its second-order correction, as R's `svychisq` computes it.

Let p be the cells' shares, D their diagonal matrix, V their covariance, and e the products of the margins. The columns
of C are the contrasts for the interaction. Then

    X² = Σ (p − e)² / e
    Δ  = (C' D⁻¹ C)⁻¹ C' D⁻¹ V D⁻¹ C
    F  = X² / trace(Δ),  with d = trace(Δ)² / trace(Δ²) and d × the design's degrees of freedom

An empty cell has 0 in D⁻¹. V includes the imputation's variance. With plausible values, Rubin's rules combine p and V.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.special import fdtrc

from hotdeck.arrays import Floats
from hotdeck.estimators.statistic import quotient
from hotdeck.variance.deviations import Deviations
from hotdeck.variance.rubin import combined_df

# Cochran's rule for Pearson's statistic.
_FEWEST_EXPECTED, _MOST_SMALL_CELLS = 5, 0.2


@dataclass(frozen=True)
class TwoWay:
    """One domain's table. `shares` is (rows, columns), and the deviations have a column for each cell."""

    shares: Floats
    deviations: Deviations


@dataclass(frozen=True)
class Test:
    """NaN where there is no test."""

    f: float = np.nan
    df_numerator: float = np.nan
    df: float = np.nan
    p_value: float = np.nan
    has_two_by_two: bool = True
    is_sparse: bool = False


def rao_scott(versions: Sequence[TwoWay], design_df: float, records: float) -> Test:
    """`versions` has one table, or one for each plausible value."""
    count = len(versions)
    shares = np.nan_to_num(np.mean([each.shares for each in versions], axis=0))
    rows, columns = shares.sum(axis=1) > 0, shares.sum(axis=0) > 0
    if min(rows.sum(), columns.sum()) < 2:
        return Test(has_two_by_two=False)
    cells = np.flatnonzero(np.outer(rows, columns))
    p, expected = shares.ravel()[cells], np.outer(shares.sum(axis=1), shares.sum(axis=0)).ravel()[cells]
    contrasts = np.kron(helmert(rows.sum()), helmert(columns.sum())).T
    scaled = contrasts * np.nan_to_num(quotient(1, p))[:, np.newaxis]
    inverse = np.linalg.pinv(contrasts.T @ scaled, 1e-12, hermitian=True)

    def delta_of(deviations: Floats) -> Floats:
        projected = deviations[:, cells] @ scaled
        return np.asarray(inverse @ (projected.T @ projected))

    delta = np.mean(
        [delta_of(each.deviations.added) - delta_of(each.deviations.removed) for each in versions], axis=0
    )
    if count > 1:
        apart = np.nan_to_num([(each.shares - shares).ravel() for each in versions])
        between = (1 + 1 / count) / (count - 1) * delta_of(apart)
        delta += between
        design_df = float(
            combined_df(quotient(np.trace(between), np.trace(delta)), count, np.array(design_df))
        )
    if np.trace(delta) * records < 1e-9:
        return Test()
    f = np.sum((p - expected) ** 2 / expected) / np.trace(delta)
    d = max(np.trace(delta) ** 2 / np.sum(delta * delta.T), 1.0)
    is_sparse = np.mean(records * expected < _FEWEST_EXPECTED) > _MOST_SMALL_CELLS
    return Test(f, d, d * design_df, float(fdtrc(d, d * design_df, f)), is_sparse=bool(is_sparse))
