"""Errors that no replicate can show, so that the row must say so."""

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.provenance import has_inexact_rules
from hotdeck.records import column_types as types
from hotdeck.variance.imputed_sample import ImputedSample

# With a smaller sampling fraction, the sampling variance stands in for a deduced value's error.
_NEARLY_ALL_TAKEN = 0.8
# If none of n records has a trait, its share in the population can still be 3 / n.
_RULE_OF_THREE = 3


def unseen_errors(sample: ImputedSample, domain_sums: DomainSums, se: Floats) -> dict[str, Bools]:
    """Notes, each with the estimates to which it applies, of the shape (domains, categories)."""
    notes = {}
    if domain_sums.statistic.is_contrast:
        notes[
            "in one of the groups that it compares every record has the same value, so the standard error leaves "
            "out that group's variance: widen the group"
        ] = (_unseen_in_constant_groups(sample, domain_sums) > se) & (se > 0)
    is_taken = sample.design.fractions >= _NEARLY_ALL_TAKEN
    for item in sorted(domain_sums.table.items) if is_taken.any() else ():
        origin = sample.origins[item]
        rows = is_taken & origin.is_deduced & origin.is_assumed
        if rows.any() and has_inexact_rules(sample.completed, sample.imputed, item):
            notes[
                f"the `deduce` rules of {item} do not reproduce the reported values, and in a census their error is "
                "not in the standard error: use a donor with `scale_by` or `carry: residual` in their place"
            ] = domain_sums.base_total(rows) > 0
    return notes


def _unseen_in_constant_groups(sample: ImputedSample, domain_sums: DomainSums) -> Floats:
    """How far the mean could be from the population's, in a compared group whose records all have one value."""
    values = types.floats(sample.completed.values(domain_sums.table.outcomes[0]))
    weight = sample.design.replicates.full_weight
    unsampled = 1 - sample.design.fractions
    counts = (domain_sums.group_of_record >= 0) & (weight > 0)
    largest = np.zeros(domain_sums.estimate_shape)
    spread = np.ptp(values[counts]) if counts.any() else 0.0
    for group, of_estimate in domain_sums.groups():
        rows = np.flatnonzero(counts & (group >= 0))
        group_of_row = group[rows]
        count = max(int(group.max()), int(of_estimate.max())) + 1
        one_of_them = np.zeros(count)
        one_of_them[group_of_row] = values[rows]
        is_constant = np.bincount(group_of_row, values[rows] != one_of_them[group_of_row], count) == 0
        squares, totals = (
            np.bincount(group_of_row, each[rows], count) for each in (unsampled * weight**2, weight)
        )
        unseen = is_constant * _RULE_OF_THREE * spread * quotient(squares, totals**2)
        largest = np.fmax(largest, np.where(of_estimate >= 0, unseen[of_estimate], 0))
    return largest
