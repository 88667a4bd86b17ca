"""The bias that imputation gives each estimate of a table.

Let z be the estimate's linearised variable. For one item, let r be 1 where the record's own answers give
it, m a prediction of z from those respondents, and p their chance of responding. Then

    bias = Σ weight × [(1 − r) (z − m) − r (1 / p − 1) (z − m)]

is the completed file's estimate less a doubly robust one. It uses the values that were really imputed,
deduced or cold, so it holds for any deck. It assumes that recipients are like the respondents who have
the same values of the other columns, and cannot see nonresponse that depends on the value itself.

A table with several items takes them in turn. Each stage compares the records that answered all earlier
items, weighted up by those stages' odds. Taking only those who answered everything would favour the
people whom a filter question spares its follow-ups.

Where the table takes the item through an aggregate or a pointer, r is 1 if no member's value is assumed. members.py
has the predictors that make such households comparable.

The bias's standard error comes from the replicate weights, with each recipient's residual centred and
moved to its donor.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_array
from scipy.special import stdtr

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.bias.advice import Causes
from hotdeck.diagnostics.bias.comparison import Comparison, Outcome
from hotdeck.diagnostics.bias.predictors import Predictors
from hotdeck.diagnostics.bias.screening import grouped
from hotdeck.diagnostics.bias.setting import setting_of
from hotdeck.diagnostics.bias.stages import Stage, may_count, stages_of
from hotdeck.edits.keeping_out import from_overrides
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import quotient
from hotdeck.spec.steps import StepPlan
from hotdeck.variance.imputed_sample import ImputedSample

# In standard errors. A bias of one brings a 95% interval's coverage down to 83%.
LARGE_BIAS = 1.0
SIGNIFICANCE = 0.05

_SMALL_STEP = 1e-4
# A few recipients' residuals say nothing once they are centred, so their mean is only partly taken off.
_RECIPIENTS_FOR_HALF_CENTRING = 5
# With fewer households that answered in full, an aggregate is unchecked.
_FEWEST_HOUSEHOLDS = 30


@dataclass(frozen=True)
class TableBias:
    """The result of the check for one table. Each array has the shape (domains, categories)."""

    bias: Floats
    # The bias's p-value, and the remedy where it is significant. Only a large bias is tested.
    p_value: Floats
    remedy: np.ndarray
    # The share of the estimate's weight that has no comparable respondents.
    unchecked: Floats


def table_bias(
    sample: ImputedSample,
    domain_sums: DomainSums,
    se: Floats,
    df: Floats,
    predictors: Callable[[], Predictors],
    cells: Callable[[StepPlan], Sequence[Integers]],
) -> TableBias:
    full = sample.design.replicates.full_weight
    statistic = domain_sums.statistic
    sums = domain_sums.sums(full[:, np.newaxis])[0]
    weight = full.copy()
    signed = np.zeros(len(full))
    comparisons = []
    is_assumed, is_unchecked = np.zeros((2, len(full)), bool)
    excess = np.zeros(domain_sums.estimate_shape)
    for stage in stages_of(sample, domain_sums.table):
        # An analyst's value is no respondent's, and stands for nobody else.
        is_given = from_overrides(sample.start).get(stage.item, np.zeros(len(full), bool)) & ~stage.is_assumed
        rows = np.flatnonzero(may_count(sample, domain_sums.table, stage) & (weight > 0) & ~is_given)
        recipients = rows[stage.is_assumed[rows]]
        is_assumed[recipients] = is_unchecked[recipients] = True
        if 0 < len(recipients) < len(rows) and _has_enough_households(stage, rows):
            levels = cells(stage.steps[0]) if stage.steps else []
            setting = setting_of(sample, domain_sums.table, stage, predictors(), levels)
            each = Comparison(sample, domain_sums, sums, stage, rows, weight[rows], setting)
            comparisons.append(each)
            is_unchecked[rows[each.is_checked]] = False
            signed[rows] += each.signed_weight
            weight[rows] += each.stands_for
            excess -= each.predicted_excess
        weight[recipients] = 0

    # Σ signed weight × z for every estimate at once, as the derivative of the estimates in that direction.
    step = _SMALL_STEP * domain_sums.sums(signed[:, np.newaxis])[0]
    excess += (statistic.estimate(sums + step) - statistic.estimate(sums - step)) / (2 * _SMALL_STEP)
    assumed, unchecked = (domain_sums.base_total(full * each) for each in (is_assumed, is_unchecked))
    bias = np.where((unchecked > 0) & (unchecked == assumed), np.nan, statistic.in_own_units(excess)) + 0.0

    p_value, remedy = np.full(bias.shape, np.nan), np.full(bias.shape, "", object)
    is_large = np.abs(bias) > np.maximum(LARGE_BIAS * se, 1e-9 * np.abs(statistic.estimate(sums)))
    for category in np.flatnonzero(is_large.any(axis=0)).tolist():
        domains = is_large[:, category]
        causes = Causes(sample, domain_sums.table, len(bias))
        error = _standard_error(sample, comparisons, domains, category, causes)
        ratio = np.abs(excess[:, category]) / np.maximum(error, 1e-150)
        p_value[domains, category] = 2 * stdtr(df[domains, category], -ratio[domains])
        for domain in np.flatnonzero(p_value[:, category] < SIGNIFICANCE).tolist():
            remedy[domain, category] = causes.remedy(domain, excess[domain, category])
    return TableBias(
        bias, p_value, remedy, np.broadcast_to(quotient(unchecked, domain_sums.base_total(full)), bias.shape)
    )


def _has_enough_households(stage: Stage, rows: Integers) -> bool:
    if stage.reach is None or not stage.reach.aggregates:
        return True
    return (
        len(np.unique(stage.reach.households.of_record[rows[~stage.is_assumed[rows]]])) >= _FEWEST_HOUSEHOLDS
    )


def _standard_error(
    sample: ImputedSample, comparisons: Sequence[Comparison], domains: Bools, category: int, causes: Causes
) -> Floats:
    """The bias's standard error in these `domains`, and 0 in the others. Also adds each stage to `causes`."""
    replicates = sample.design.replicates
    size = sample.wave.size
    deviations, from_files = np.zeros((len(domains), replicates.count)), np.zeros(len(domains))
    for comparison in comparisons:
        donors, units = _donors(sample, comparison)
        for key, outcome in comparison.outcomes_of(domains, category).items():
            residuals = comparison.residuals(key, outcome)
            causes.add(comparison, key, outcome, residuals, donors)
            stays, moves = _noise(comparison, key, outcome, residuals)
            domain = outcome.domain[comparison.scope]
            counted = np.flatnonzero((domain >= 0) & domains[domain])
            places = np.concatenate(
                [comparison.rows[counted], np.where(donors < 0, comparison.rows, donors)[counted]]
            )
            noise = csr_array(
                (np.concatenate([stays[counted], moves[counted]]), (np.tile(domain[counted], 2), places)),
                shape=(len(domains), size + units),
            )
            inside = csr_array(noise[:, :size] * replicates.inverse_weight)
            deviations += inside @ replicates.weights - (inside @ replicates.full_weight)[:, np.newaxis]
            from_files += noise[:, size:].power(2).sum(axis=1) * units / max(units - 1, 1)
    return np.asarray(np.sqrt(replicates.variance(deviations.T) + from_files))


def _noise(
    comparison: Comparison, key: tuple[int, int], outcome: Outcome, residuals: Floats
) -> tuple[Floats, Floats]:
    """Each row's part in the bias's error: what varies with the record itself, and what varies with its donor.

    The effect of a group, such as a PSU, belongs to the recipient's own group.
    """
    scope = comparison.scope
    weight = comparison.weight * comparison.is_checked
    in_group = np.zeros(len(scope))
    if key in comparison.modelled:
        for grouping, effects in zip(comparison.selection.groupings, comparison.group_effects, strict=True):
            if len(grouping) == 1:
                group = grouped(grouping, [grouping[0].codes[comparison.rows]])
                in_group += effects[group, comparison.modelled.index(key)]
    total = np.bincount(scope, weight)
    count = np.nan_to_num(quotient(total**2, np.bincount(scope, weight**2)))
    centring = np.nan_to_num(quotient(count / (count + _RECIPIENTS_FOR_HALF_CENTRING), total))
    stays, moves = (
        weight * (each - (centring * np.bincount(scope, weight * each))[scope])
        for each in (-in_group, residuals + in_group)
    )
    scale = outcome.scale[scope]
    return scale * (stays - comparison.stands_for * residuals), scale * moves


def _donors(sample: ImputedSample, comparison: Comparison) -> tuple[Integers, int]:
    """Each row's donor, or -1. The PSUs of donor files follow the wave's records, and their number comes second."""
    wave = sample.wave
    rows = comparison.giving_rows
    donors = np.full(len(rows), -1)
    units = 0
    is_imputed = sample.origins[comparison.stage.item].is_imputed[rows]
    for step in comparison.stage.steps:
        step_donors = sample.donor_rows(step)[rows].astype(np.int64)
        if (file := wave.donor_files.get(step.number)) is not None:
            psu = pc.dictionary_encode(file.psus, "encode").indices.to_numpy()
            outside = step_donors >= wave.size
            step_donors[outside] = wave.size + units + psu[step_donors[outside] - wave.size]
            units += int(psu.max()) + 1
        donors = np.where((donors < 0) & is_imputed, step_donors, donors)
    return donors, units
