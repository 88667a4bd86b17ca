"""`model-assisted`: Särndal's three components, as Brick, Kalton and Kim (2004) estimate them.

To first order an estimate is Σ influence × y. Let `gained` be the sum of the influences of a donor's
recipients, and −influence for a recipient. Within a cell the values are taken to be independent, with
variance σ². Then

    sampling     the naive variance
    imputation   Σ gained² σ²               their equation 13, summed by donor and not by pair
    mixed        Σ influence × gained σ²    their equation 15, times 1 − the sampling fraction (fpc.py)
    variance     sampling + imputation + 2 × mixed

A ratio of two imputed items, which the paper does not treat, has the same terms for their covariance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats, Integers
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.donor_map import DonorMap
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.adjustment import DonorMapMethod
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.reuse import NOTICEABLE, model_variances
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates


@dataclass(frozen=True)
class _Outcome:
    """One imputed outcome of a table."""

    donor_map: DonorMap
    # (records,): its completed values.
    values: Floats
    # (records, estimates): how much an estimate moves with the record's value.
    influence: csr_array
    # (records, estimates): the influence that a record gained by donating, or lost by being imputed.
    gained: csr_array

    @property
    def source(self) -> Integers:
        """The record from which each record's value comes, which is itself if reported. The shape is (records,)."""
        source = np.arange(len(self.values))
        source[self.donor_map.rows] = self.donor_map.donors
        return source


class ModelAssisted(DonorMapMethod):
    name = "model-assisted"
    description = "imputation and mixed components were added under a cell mean model (Brick, Kalton and Kim)"
    handles_fpc = True
    columns = ("variance_sampling", "variance_imputation", "variance_mixed")

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        warnings = super().warnings(sample, table)
        steps = [sample.step_of(item) for item in self.outcomes(sample, table).values()]
        if (
            len({tuple(frozenset(each.text for each in level) for level in step.levels) for step in steps})
            > 1
        ):
            raise self.refusal("needs the same cells for both parts of a ratio", "linearised", table.place)
        if self.design.may_be_clustered:
            warnings.append(
                "model-assisted assumes that the values in a cell are independent, and is too small where they "
                "are alike within a PSU: prefer linearised"
            )
        return warnings

    def donor_map_warnings(self, donor_map: DonorMap, item: str) -> Iterator[str]:
        if donor_map.step.traits.uses_metric:
            raise self.refusal(
                "needs a cell whose donors are all alike to a recipient", "linearised", donor_map.step.place
            )
        if donor_map.step.sort:
            yield f"model-assisted overstates the variance if the sort order predicts {item}: prefer linearised"
        model = model_variances(self.design.replicates, donor_map.has_value, donor_map.rows, donor_map.donors)
        if abs(model.overlap) > NOTICEABLE * model.true:
            yield (
                f"copies of a value of {item} lie close together in the design, so model-assisted gives about "
                f"{1 + model.overlap / model.true:.2f} of the variance: prefer linearised"
            )

    def unaffected(self, naive: NaiveVariance) -> TableEstimates:
        return self._published(naive, np.zeros((3, naive.estimate.size)))

    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        domain_sums = naive.domain_sums
        weight = self.design.replicates.full_weight[:, np.newaxis]
        gradient = domain_sums.gradient(naive.full_sums[0])
        components = np.zeros((3, naive.estimate.size))
        outcomes = {}
        for measure, item in self.outcomes(sample, domain_sums.table).items():
            donor_map = sample.donor_map(item)
            is_recipient = np.isin(np.arange(len(weight)), donor_map.rows)[:, np.newaxis]
            for values, coefficients in domain_sums.linear_terms(sample.completed, measure):
                influence = (coefficients * weight).tocsr() @ gradient
                gained = donor_map.to_donors @ influence[donor_map.rows] - influence * is_recipient
                outcomes[measure] = outcome = _Outcome(donor_map, values, influence, gained)
                components += self._components(outcome, outcome)
        if len(outcomes) == 2:
            numerator, denominator = outcomes[0], outcomes[1]
            components += self._components(numerator, denominator) + self._components(denominator, numerator)
        return self._published(naive, components)

    def _components(self, first: _Outcome, second: _Outcome) -> Floats:
        """The components of the covariance of two outcomes, or of one outcome's variance if they are the same.

        The result has the shape (3, estimates): what the naive variance lacks of the sampling component, the
        imputation component, and the mixed one.
        """
        replicates = self.design.fpc_replicates or self.design.replicates
        both = first.donor_map.has_value & second.donor_map.has_value
        is_reported = both & (first.source == np.arange(len(both))) & (second.source == first.source)
        covariance = np.zeros(len(both))
        # σ², or the covariance of two outcomes, in each record's pool. The first outcome's pools prevail.
        donor_maps = [first.donor_map] if first is second else [second.donor_map, first.donor_map]
        for donor_map in donor_maps:
            pool, chances = donor_map.pools
            weights = ((chances > 0) * (replicates.full_weight * is_reported)).tocsr()
            by_pool = _covariances(weights, first.values, second.values)
            covariance[donor_map.donors] = covariance[donor_map.rows] = by_pool[pool]
        covariance *= both
        # Values from different records have lost their covariance, so the naive variance lacks it.
        apart = np.flatnonzero(first.source != second.source)
        lost = np.zeros(len(both))
        lost[apart] = (
            replicates.weight_differences(apart) ** 2
            @ replicates.multipliers
            * replicates.inverse_weight[apart] ** 2
        )
        sampling = (lost * covariance) @ (first.influence * second.influence)
        # Equation 13: Σ gained² σ².
        imputation = covariance @ (first.gained * second.gained)
        # Equation 15: Σ (1 − sampling fraction) × influence × gained σ².
        mixed = ((1 - self.design.fractions) * covariance) @ (first.influence * second.gained)
        return np.array([sampling, imputation, mixed])

    def _published(self, naive: NaiveVariance, components: Floats) -> TableEstimates:
        lost, imputation, mixed = components.reshape(3, *naive.estimate.shape)
        parts = (naive.variance + lost, imputation, mixed)
        variance = parts[0] + imputation + 2 * mixed
        estimates = naive.with_variance(variance)
        estimates.notes["no cell has two donors, so there is no variance within cells"] = np.isnan(imputation)
        # A quantile's components are those of the distribution function, in the quantile's own units.
        scale = (
            np.nan_to_num(quotient(estimates.intervals.se**2, variance), nan=1) + 0 * estimates.intervals.se
        )
        return replace(
            estimates, columns={name: scale * part for name, part in zip(self.columns, parts, strict=True)}
        )


def _covariances(weights: csr_array, first: Floats, second: Floats) -> Floats:
    """The covariance of two outcomes within each pool, as in Brick et al. 2005, section 2.1.

    `weights` has the shape (pools, records). A pool with a lone donor takes the pooled covariance of the
    others.
    """
    weights.eliminate_zeros()
    sizes = np.diff(weights.indptr)
    pool = np.repeat(np.arange(len(sizes)), sizes)
    members = weights.indices
    shares = weights.data / weights.sum(axis=1)[pool]
    x, y = (
        values[members] - np.bincount(pool, shares * values[members], len(sizes))[pool]
        for values in (first, second)
    )
    squares = sizes * np.bincount(pool, shares * x * y, len(sizes))
    freedom = (sizes - 1).clip(min=0)
    pooled = squares.sum() / (freedom.sum() or np.nan)
    return np.asarray(np.where(freedom > 0, squares / freedom.clip(min=1), pooled))
