"""Korn and Graubard's interval for a proportion: Clopper and Pearson's, on the effective sample size.

With the estimate p, its variance v, n records and d degrees of freedom,

    effective size   m = p (1 − p) / v
    adjusted         k = m × (t with n − 1 degrees of freedom / t with d)²

and the ends are quantiles of Beta(k p, k (1 − p) + 1) and Beta(k p + 1, k (1 − p)). Neither size may pass n, unless
a finite population correction or a relative poverty line explains it. Where p is 0 or 1, m is n.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from hotdeck.arrays import Floats
from hotdeck.estimators.statistic import quotient
from hotdeck.variance.standard_errors import CONFIDENCE, t_value

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Proportions:
    """Proportions on the scale from 0 to 1. Each array has the shape (domains, categories, methods)."""

    estimate: Floats
    effective_size: Floats
    low: Floats
    high: Floats


def korn_graubard(
    estimate: Floats, se: Floats, records: Floats, df: Floats, may_pass_n: bool, level: float = CONFIDENCE
) -> Proportions:
    p = estimate.clip(0, 1)
    tail = (1 - level) / 2
    is_extreme = p * (1 - p) < _ROUNDING
    is_exact = may_pass_n & (se == 0)
    most = np.where(may_pass_n & ~is_extreme, np.inf, records)
    effective = np.where(is_extreme | (se == 0), most, np.minimum(quotient(p * (1 - p), se**2), most))
    size = np.minimum(
        effective * (t_value(np.maximum(records - 1, 1), level) / t_value(df, level)) ** 2,
        np.minimum(most, 1e15),
    )
    low = np.where(p < _ROUNDING, 0.0, betaincinv(size * p, size * (1 - p) + 1, tail))
    high = np.where(p > 1 - _ROUNDING, 1.0, betaincinv(size * p + 1, size * (1 - p), 1 - tail))
    return Proportions(p, effective, *(np.where(is_exact & ~is_extreme, p, end) for end in (low, high)))
