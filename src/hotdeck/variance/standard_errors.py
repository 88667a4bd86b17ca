"""A table's estimates and standard errors under one method, and the naive ones from which all methods start."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.replicates import Replicates
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import Intervals, quotient
from hotdeck.variance.domain_df import DomainDf

# The level on which a quantile's standard error and the publication rules rest, whichever level is published.
CONFIDENCE = 0.95
ALL_ALIKE = (
    "every record has the same value, so the standard error is zero or nearly so, though the population may have "
    "others"
)

# The relative size below which a standard error is rounding.
_NO_VARIANCE = 1e-12
_MOST_REMOVED_BY_CORRECTION = 0.8
# With fewer degrees of freedom, the PSUs can agree exactly by chance.
_DF_TO_BELIEVE_ZERO = 5


@dataclass(frozen=True)
class TableEstimates:
    """One table under one method. The arrays have the shape (domains, categories)."""

    intervals: Intervals
    df: Floats
    # Notes, with the estimates to which each applies.
    notes: dict[str, Bools | bool]
    # How many replicates gave no estimate.
    lacking: Integers
    # Further columns of the estimates, or other values for the usual ones.
    columns: dict[str, Floats] = field(default_factory=dict)


def t_value(df: Floats | float, level: float = CONFIDENCE) -> Floats:
    """Student's two-sided point for each of `df`."""
    distinct, places = np.unique(df, return_inverse=True)
    return np.asarray(stdtrit(distinct, (1 + level) / 2)[places].reshape(np.shape(df)), np.float64)


class NaiveVariance:
    """A table on a completed file under replicate weights, with its imputed values treated as reported.

    `estimate`, `variance` and `without_fpc` have the shape (domains, categories). `sums` has the shape
    (replicates, *domain_sums.shape), and `full_sums` the shape (1, *domain_sums.shape).
    """

    def __init__(
        self,
        domain_sums: DomainSums,
        replicates: Replicates,
        fpc_replicates: Replicates | None,
        domains: DomainDf,
        sums: Floats | None = None,
    ) -> None:
        """`sums` are those under `replicates`, if they have been made already."""
        self.domain_sums = domain_sums
        self._replicates, self._weight = replicates, replicates.full_weight
        estimate = domain_sums.statistic.estimate
        self.full_sums = domain_sums.sums(replicates.full_weight.reshape(-1, 1))
        self.sums = domain_sums.sums(replicates.weights) if sums is None else sums
        self.estimate = estimate(self.full_sums)[0]
        replicated = estimate(self.sums)
        # Without the finite population correction, and with it.
        self.without_fpc = self.variance = replicates.variance(replicated - self.estimate)
        # The sums under the replicates that have any finite population correction.
        self.corrected_sums = self.sums
        if fpc_replicates is not None:
            if fpc_replicates.weights is not replicates.weights:
                self.corrected_sums = domain_sums.sums(fpc_replicates.weights)
                replicated = estimate(self.corrected_sums)
            self.variance = fpc_replicates.variance(replicated - self.estimate)
        self._lacking = np.sum(np.isnan(replicated)[(fpc_replicates or replicates).multipliers > 0], axis=0)
        cases: Floats | float = np.inf
        if whole := domain_sums.proportion_scale:
            cases = np.minimum(self.estimate, whole - self.estimate) ** 2 / np.maximum(self.variance, 1e-300)
        self.domains = domains.limited_by_carriers(cases)

    def with_variance(self, variance: Floats, lacking: Integers | int = 0) -> TableEstimates:
        """The estimates under `variance`. It is on the scale of `estimate`, which for a quantile is F(Q)."""
        return self._table_estimates(variance, np.maximum(self._lacking, lacking), self.domains.is_imputed)

    def as_if_reported(self) -> TableEstimates:
        """The estimates under the naive variance."""
        return self._table_estimates(self.variance, self._lacking, np.zeros(self.estimate.shape, bool))

    def with_imputation(
        self, variance: Floats, lacking: Integers | int = 0, fpc_term: Floats | float = 0
    ) -> TableEstimates:
        """The estimates under a `variance` that has no finite population correction yet.

        The correction applies to sampling alone, so `variance` loses what the correction takes from the naive
        variance. Where it is the smaller of the two it loses the same share instead, and cannot turn
        negative. fpc.py explains `fpc_term`.
        """
        if self.variance is self.without_fpc:
            return self.with_variance(variance, lacking)
        drop = (self.without_fpc - self.variance) * (variance / np.maximum(self.without_fpc, 1e-300)).clip(
            0, 1
        )
        drop = drop - fpc_term
        estimates = self.with_variance(variance - drop, lacking)
        estimates.notes[
            "the finite population correction removes most of this method's variance, so what is left is "
            "imprecise: prefer split, which subtracts nothing"
        ] = (drop > _MOST_REMOVED_BY_CORRECTION * variance) & (variance > 0) & self.domains.is_imputed
        return estimates

    def _table_estimates(self, variance: Floats, lacking: Integers, is_imputed: Bools) -> TableEstimates:
        statistic = self.domain_sums.statistic
        domains = self.domains
        rounding = (_NO_VARIANCE * self.estimate) ** 2
        is_zero = np.abs(variance) <= rounding
        # Satterthwaite's bound for the part of the variance that rests on the imputed values alone.
        added = np.nan_to_num(1 - quotient(self.variance, np.where(is_zero, 0, variance))).clip(0, 1)
        df = np.fmin(domains.df, quotient(domains.imputed_values, added**2).round(2))
        t = t_value(df)

        # Re-imputation can give a little variance to a domain whose completed values are all alike.
        is_constant = (self.variance <= rounding) & domains.is_sampled
        if is_constant.any():
            is_constant &= self._is_constant
        # Otherwise a zero is true: the design fixes the estimate, as calibration fixes a total.
        may_be_chance = is_zero & domains.is_sampled & ~is_constant
        may_be_chance &= (domains.df < _DF_TO_BELIEVE_ZERO) | (lacking > 0)
        obstacles = domains.obstacles | statistic.obstacles(domains.is_sampled)
        obstacles |= {
            "the variance came out negative, as it can in a small domain, so there is no standard error": (
                variance < -rounding
            ),
            "its few PSUs give the same estimate, so there is no standard error": (
                may_be_chance & (not statistic.adds_up)
            ),
            "imputing its values again never moves it, as when they have no other donor, so there is no "
            "standard error": is_zero & is_imputed & ~domains.is_sampled & ~statistic.is_heaped(),
        }
        is_unknown = np.zeros(is_zero.shape, bool)
        notes = dict[str, Bools | bool]()
        for text, applies in obstacles.items():
            notes[text] = applies & ~is_unknown
            is_unknown |= applies
        se = np.where(is_unknown, np.nan, np.sqrt(np.where(variance <= rounding, 0, variance)))
        intervals = statistic.intervals(self.estimate, se, t)
        if (level := self.domain_sums.table.confidence) != CONFIDENCE:
            published = statistic.intervals(self.estimate, se, t_value(df, level))
            low, high = published.low, published.high
            notes["at this level the interval runs past the end of the data, or holds one value alone"] = (
                np.isnan(low + high) & ~np.isnan(intervals.se)
            )
            intervals = replace(intervals, low=low, high=high)
        others = domains.notes | statistic.notes(se, t, self._variance_of)
        others |= {
            ALL_ALIKE: is_constant,
            "the standard error is zero, which is right only if the design fixes this total": may_be_chance,
        }
        notes |= {text: applies & ~is_unknown for text, applies in others.items()}
        return TableEstimates(intervals, df, notes, lacking)

    def _variance_of(self, function: Callable[[Floats], Floats]) -> Floats:
        return self._replicates.variance(function(self.sums) - function(self.full_sums))

    @cached_property
    def _is_constant(self) -> Bools:
        """Whether no record of the domain pulls the estimate either way."""
        domain_sums = self.domain_sums
        domain = self.domain_sums.domain_of_record + 1
        pulls = [
            np.bincount(domain, np.abs(self._weight * each), len(self.estimate) + 1)[1:]
            for each in domain_sums.linearised(self.full_sums[0])
        ]
        return np.asarray(np.column_stack(pulls) <= 1e3 * _NO_VARIANCE * np.abs(self.estimate))
