"""The finite population correction (fpc) of the imputation's error, for the methods other than `split`.

The sample is a part of the population, so the error of an imputed value is correlated with the very total
that is estimated. Let an estimate be Σ influence × y, and let `sampled` be influence × the sampling fraction.
Then the variance gains

    2 Σ over recipients of residual² × influence × (sampled − the donor's sampled).

That is nil for a whole cell. It is large where donors lie outside the domain, or in a stratum with another
sampling fraction.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats
from hotdeck.errors import listing
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.residuals import residuals_of
from hotdeck.variance.reuse import NOTICEABLE
from hotdeck.variance.standard_errors import NaiveVariance


def fpc_term(sample: ImputedSample, naive: NaiveVariance) -> Floats:
    """The term above, of the shape (domains, categories)."""
    design = sample.design
    domain_sums = naive.domain_sums
    if design.fpc_replicates is None:
        return np.zeros(naive.estimate.shape)
    weight = design.replicates.full_weight[:, np.newaxis]
    gradient = domain_sums.gradient(naive.full_sums[0])
    # Of the shape (records, estimates), so that two items which share a donor keep their covariance.
    errors = gaps = csr_array((len(weight), naive.estimate.size))
    for measure, item in _followed(sample, domain_sums.table).items():
        donor_map = sample.donor_map(item)
        residuals = sample.cache.get(("residuals", item), partial(residuals_of, donor_map))
        for outcome, coefficients in domain_sums.linear_terms(sample.completed, measure):
            influence = (coefficients * weight).tocsr() @ gradient
            sampled = (influence * design.fractions[:, np.newaxis]).tocsr()
            at_recipients, at_donors = (
                csr_array((residuals(outcome), (donor_map.rows, rows)), shape=(len(weight), len(weight)))
                for rows in (donor_map.rows, donor_map.donors)
            )
            errors = errors + at_recipients @ influence
            gaps = gaps + (at_recipients - at_donors) @ sampled
    return np.asarray(2 * (errors * gaps).sum(axis=0), float).reshape(naive.estimate.shape)


def fpc_warnings(sample: ImputedSample, table: TablePlan) -> Iterator[str]:
    """Warnings about imputed values that `fpc_term` cannot follow."""
    fractions = sample.design.fractions
    followed = _followed(sample, table).values()
    items = [
        item
        for item in sample.imputed.any_filled(table.items)
        if item not in followed and fractions[sample.imputed.filled(item)].mean() > NOTICEABLE
    ]
    has_columns = any(each.columns for each in table.expressions)
    from_file = any(sample.step_of(item).settings.outside_donors for item in items)
    if items and (has_columns or from_file or np.ptp(fractions) > NOTICEABLE):
        yield fpc_too_large(listing(items), "prefer split")


def fpc_too_large(items: str, remedy: str) -> str:
    return (
        f"the finite population correction is too large if donors of {items} lie outside the domain or the "
        f"stratum, so the standard error may be too small: {remedy}"
    )


def _followed(sample: ImputedSample, table: TablePlan) -> dict[int, str]:
    """The item of each measure whose imputed values are its donors' values, unadjusted and from this wave."""
    return {
        number: item
        for number, measure in enumerate(table.outcomes)
        for item in sample.imputed.any_filled(measure.items)
        if sample.obstacle_to_donor_map(measure) is None and sample.donor_map(item).rows.size
    }
