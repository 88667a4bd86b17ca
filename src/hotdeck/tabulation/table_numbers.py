"""The numbers and notes of one table under one variance method, before they become rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import counted
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.provenance import resting_on
from hotdeck.tabulation.precision import coefficient_of_variation, p_value, simple_random_sample
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.rao_scott import TwoWay, rao_scott
from hotdeck.variance.rubin import combined_df, total_variance
from hotdeck.variance.standard_errors import ALL_ALIKE, NaiveVariance, TableEstimates, t_value

# What the design effect is made from. They are not published.
_SRS_SIZE, _SRS_VARIANCE = "srs_size", "srs_variance"


@dataclass(frozen=True)
class TableNumbers:
    """Each array has the shape (domains, categories)."""

    # By the column's name.
    columns: dict[str, Floats]
    # Notes with the estimates to which each applies, and those that apply to all.
    notes: dict[str, Bools]
    general: list[str]
    is_undefined: Bools
    # How many replicates gave no estimate.
    lacking: Integers
    # For each domain, the categories against which its coefficients are measured.
    bases: list[tuple[str, ...]]


def numbers_of(
    sample: ImputedSample, naive: NaiveVariance, estimates: TableEstimates, warnings: Sequence[str]
) -> TableNumbers:
    domain_sums = naive.domain_sums
    table, statistic, shape = domain_sums.table, domain_sums.statistic, domain_sums.estimate_shape
    weight, intervals = sample.design.replicates.full_weight, estimates.intervals
    is_imputed = sample.imputed_records(table)
    is_deduced = resting_on(table.expressions, sample.completed, lambda item: sample.origins[item].is_deduced)
    whole = domain_sums.base_total(weight)
    srs_size, srs_variance = simple_random_sample(naive, weight, sample.wave.plan.spec.settings.publication)
    columns = {
        "estimate": intervals.estimate,
        "se": intervals.se,
        "se_naive": naive.as_if_reported().intervals.se,
        "ci_low": intervals.low,
        "ci_high": intervals.high,
        "df": estimates.df,
        "n": domain_sums.base_total(weight > 0),
        "imputed_share": quotient(domain_sums.base_total(weight * is_imputed), whole),
        "deduced_share": quotient(domain_sums.base_total(weight * (is_deduced & ~is_imputed)), whole),
        _SRS_SIZE: srs_size,
        _SRS_VARIANCE: srs_variance,
    }
    general = list(warnings)
    if domain_sums.left_out:
        general.append(
            f"the table leaves out {counted(domain_sums.left_out, 'record')} with a null that is not imputed"
        )
    if domain_sums.undecided:
        general.append(
            f"`where` is unknown in {counted(domain_sums.undecided, 'record')} with a null that is not imputed, and "
            "the table leaves them out: impute that column or, if they do not belong, write `coalesce(..., false)`"
        )
    return TableNumbers(
        columns={
            name: np.broadcast_to(values, shape)
            for name, values in (columns | statistic.columns() | estimates.columns).items()
        },
        notes={text: np.broadcast_to(each, shape) for text, each in estimates.notes.items() if np.any(each)},
        general=general,
        is_undefined=np.isnan(naive.estimate),
        lacking=estimates.lacking,
        bases=[statistic.bases(domain) for domain in range(shape[0])],
    )


def over_plausible_values(versions: Sequence[TableNumbers], level: float) -> TableNumbers:
    """Rubin's rules. The variance between the plausible values is in both standard errors."""
    first = versions[0]
    stacked = {name: np.array([each.columns[name] for each in versions]) for name in first.columns}
    columns = {name: values.mean(axis=0) for name, values in stacked.items()}
    for name in ("imputed_share", "deduced_share"):
        columns[name] = quotient(np.nansum(stacked[name], axis=0), np.sum(~np.isnan(stacked[name]), axis=0))
    is_comparable = np.array([len(set(each)) == 1 for each in zip(*(v.bases for v in versions), strict=True)])
    estimates = np.where(is_comparable[:, np.newaxis], stacked["estimate"], np.nan)
    variance, share = total_variance(estimates, stacked["se"])
    estimate, se, design_df = estimates.mean(axis=0), np.sqrt(variance), stacked["df"].min(axis=0)
    df = np.where(se > 0, combined_df(share, len(versions), design_df).clip(min=1).round(2), design_df)
    margin = t_value(df, level) * se
    columns |= {
        "estimate": estimate,
        "se": se,
        "se_naive": np.sqrt(total_variance(estimates, stacked["se_naive"])[0]),
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "df": df,
        "n": np.where(columns["n"] > 0, columns["n"].round().clip(min=1), 0),
    }
    notes: dict[str, Bools] = {}
    for text in dict.fromkeys(text for each in versions for text in each.notes):
        times = sum((each.notes[text] for each in versions if text in each.notes), np.zeros(se.shape))
        # What only a few of the plausible values show is chance, unless it leaves no standard error.
        notes[text] = (2 * times >= len(versions)) | ((times > 0) & np.isnan(se))
        if text == ALL_ALIKE:
            notes[text] &= times == len(versions)
    is_undefined = np.all([each.is_undefined for each in versions], axis=0)
    notes["some of the plausible values give no estimate, or give it another base: widen the domain"] = (
        np.isnan(estimate) & ~is_undefined
    )
    lacking = np.max([each.lacking for each in versions], axis=0)
    return replace(first, columns=columns, notes=notes, is_undefined=is_undefined, lacking=lacking)


def with_precision(numbers: TableNumbers, is_contrast: bool) -> TableNumbers:
    """With the columns that follow from the others."""
    columns = dict(numbers.columns)
    estimate, se, se_naive = (columns[name] for name in ("estimate", "se", "se_naive"))
    deff = quotient(se**2, columns.pop(_SRS_VARIANCE))
    columns |= {
        "se_ratio": np.where(se == se_naive, 1.0, quotient(se, se_naive)),
        "deff": deff,
        "effective_n": quotient(columns.pop(_SRS_SIZE), deff),
        "cv": coefficient_of_variation(estimate, se),
        "p_value": p_value(estimate, se, columns["df"]) if is_contrast else np.full(se.shape, np.nan),
    }
    return replace(numbers, columns=columns)


def with_tests(
    numbers: TableNumbers, by_domain: Sequence[Sequence[TwoWay]], design_df: Floats
) -> TableNumbers:
    """With each domain's test in its first category. `design_df` has the shape (domains,)."""
    columns = {name: np.array(values, np.float64) for name, values in numbers.columns.items()}
    columns["df_numerator"] = np.full(columns["se"].shape, np.nan)
    # What holds for the domain applies to every cell, as when it lies in one PSU.
    has_variance = np.any(columns["se"][:, 1:] > 0, axis=1)
    tests = [rao_scott(*each) for each in zip(by_domain, design_df, columns["n"][:, 0], strict=True)]
    for name in ("se", "se_naive", "se_ratio", "ci_low", "ci_high", "deff", "effective_n", "cv"):
        columns[name][:, 0] = np.nan
    for name, field in {
        "estimate": "f",
        "df": "df",
        "df_numerator": "df_numerator",
        "p_value": "p_value",
    }.items():
        columns[name][:, 0] = np.where(has_variance, [getattr(each, field) for each in tests], np.nan)
    notes = {text: applies[:, 1:].all(axis=1) for text, applies in numbers.notes.items()}
    is_explained = np.any([np.zeros(len(tests), bool), *notes.values()], axis=0)
    notes["the table has no variance, as in a census, so there is nothing to test"] = (
        np.isnan(columns["estimate"][:, 0]) & ~is_explained
    )
    notes[
        "over a fifth of the cells expect fewer than 5 records, so the p-value is only rough: merge categories"
    ] = np.array([each.is_sparse for each in tests]) & has_variance
    shape = numbers.is_undefined.shape
    return replace(
        numbers,
        columns=columns,
        notes={text: np.broadcast_to(np.reshape(applies, (-1, 1)), shape) for text, applies in notes.items()},
        is_undefined=np.broadcast_to([[not each.has_two_by_two] for each in tests], shape),
    )
