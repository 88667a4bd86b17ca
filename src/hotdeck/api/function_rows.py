"""The rows that `replicate` returns: intervals, degrees of freedom, and notes on what the function was found to do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hotdeck import notes
from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.estimators.statistic import quotient
from hotdeck.variance.domain_df import DomainDf
from hotdeck.variance.function_variance import FunctionVariance
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.rubin import combined_df, total_variance
from hotdeck.variance.standard_errors import t_value

# The relative size below which a standard error is rounding.
_NO_VARIANCE = 1e-12
_MOST_LACKING = 0.5


@dataclass(frozen=True)
class Findings:
    """What probes.py found. The arrays have the shape (rows,)."""

    ignores_weights: Bools
    reads_weight_column: Bools
    takes_data_from_elsewhere: Bools
    misses_members: Bools
    depends_on_order: Bools
    is_rough: Bools
    # How many groups of PSUs move each number, and how many there are.
    groups: tuple[Integers, int]
    had_other_names: bool
    uses_one_draw: bool


def function_rows(
    sample: ImputedSample,
    names: Sequence[str],
    found: FunctionVariance,
    findings: Findings,
    domain: DomainDf,
    general_notes: Sequence[str],
) -> tuple[pd.DataFrame, list[str]]:
    """The rows, and their warnings. `domain` is that of the records under `where`."""
    estimate = found.estimate.mean(axis=0)
    df, is_narrow = _design_df(sample, found, findings, domain)
    variance, naive, df = _with_plausible_values(found, df)
    rounding = (_NO_VARIANCE * estimate) ** 2
    obstacles = _obstacles(found, findings, domain)
    obstacles[
        "the variance came out negative, as it can in a small domain, so there is no standard error"
    ] = variance < -rounding
    is_unknown, texts = np.zeros(len(names), bool), dict[str, Bools]()
    for text, applies in obstacles.items():
        texts[text] = applies & ~is_unknown
        is_unknown |= applies
    se, se_naive = (
        np.where(is_unknown, np.nan, np.sqrt(np.where(each <= rounding, 0, each)))
        for each in (variance, naive)
    )
    faults = {text: applies & ~is_unknown for text, applies in _faults(sample, found, findings).items()}
    remarks = {text: applies[0, 0] for text, applies in domain.notes.items()}
    remarks[
        "only a part of the sample bears on it, so its degrees of freedom are a rough guess: if it describes a "
        "domain, name that in `where`"
    ] = is_narrow
    texts |= faults | {text: applies & ~is_unknown for text, applies in remarks.items()}
    margin = se * t_value(df, sample.wave.plan.spec.settings.publication.confidence)
    columns = {
        "name": names,
        "estimate": estimate,
        "se": se,
        "se_naive": se_naive,
        "se_ratio": np.where(se == se_naive, 1.0, quotient(se, se_naive)),
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "df": df,
        "note": [
            notes.joined([*(text for text, applies in texts.items() if applies[row]), *general_notes])
            for row in range(len(names))
        ],
    }
    return pd.DataFrame(columns), [text for text, applies in faults.items() if applies.any()]


def _design_df(
    sample: ImputedSample, found: FunctionVariance, findings: Findings, domain: DomainDf
) -> tuple[Floats, Bools]:
    """Each row's degrees of freedom, and whether they were lowered because at most half of the PSUs bear on it."""
    moving, groups = findings.groups
    df = np.full(len(moving), domain.df[0, 0])
    if sample.wave.plan.design.df is not None:
        return df, np.zeros(len(df), bool)
    # A step function need not move when one group's weight does.
    is_narrow = (2 * moving <= groups) & ~findings.is_rough & domain.is_sampled[0, 0]
    df = np.where(is_narrow, (moving - 1) * np.minimum(1, df / max(groups - 1, 1)), df).clip(min=1)
    # Satterthwaite's bound for the part of the variance that rests on the imputed values alone.
    added = np.nan_to_num(1 - quotient(found.naive[0], found.variance[0])).clip(0, 1)
    return np.fmin(df, quotient(domain.imputed_values[0], added**2)).round(2), is_narrow


def _with_plausible_values(found: FunctionVariance, df: Floats) -> tuple[Floats, Floats, Floats]:
    """The variance, the naive variance and the degrees of freedom, by Rubin's rules if there are several versions."""
    if (count := len(found.estimate)) == 1:
        return found.variance[0], found.naive[0], df
    variance, share = total_variance(found.estimate, np.sqrt(found.variance.clip(min=0)))
    naive, _ = total_variance(found.estimate, np.sqrt(found.naive))
    return variance, naive, np.where(variance > 0, combined_df(share, count, df).clip(min=1).round(2), df)


def _obstacles(found: FunctionVariance, findings: Findings, domain: DomainDf) -> dict[str, Bools]:
    """The notes that leave a row without a standard error. The first that applies is given."""
    estimate, (moving, _) = found.estimate[0], findings.groups
    is_still = ~np.any(np.abs(found.deviations[:, 0]) > _NO_VARIANCE * np.abs(estimate), axis=0)
    # Calibration can fix a total, which raising one group's weight still moves.
    is_blind = np.where(is_still, moving == 0, (moving <= 1) & ~findings.is_rough) & domain.is_sampled[0, 0]
    return {
        "the function gives no finite number for it on the completed file": np.isnan(found.estimate).any(
            axis=0
        ),
        "it does not depend on the weights, so there is no standard error": findings.ignores_weights,
        **{text: np.full(len(estimate), applies[0, 0]) for text, applies in domain.obstacles.items()},
        "the function gives no number for it in most replicates, so there is no standard error": (
            found.lacking.max(axis=0) > _MOST_LACKING
        ),
        "the replicates cannot show its variance, as for a domain within one PSU or a value that many records share, "
        "so there is no standard error": is_blind,
    }


def _faults(sample: ImputedSample, found: FunctionVariance, findings: Findings) -> dict[str, Bools | bool]:
    """The notes that are also warnings."""
    design = sample.design
    return {
        "the function reads a column of weights from the frame, which no replicate changes, so the standard error is "
        "wrong unless that column is only a covariate: use the argument `weights`": findings.reads_weight_column,
        "the function takes data from outside the frame that it is given, and the standard error lacks the variance "
        "of any imputed values in those: take all data from its first argument": findings.takes_data_from_elsewhere,
        "the function combines records, as in a household's sum, and `where` has already removed some of them. If all "
        "members belong in it, the estimate is wrong: leave out `where`, and filter inside the function after "
        "combining": findings.misses_members,
        "the function's answer depends on the order of the rows, so its weights may not be those of its records: "
        "take all data from the frame and, after sorting or merging, pick the weights by the index, as in "
        "`weights[frame.index]`": findings.depends_on_order,
        "the function uses a column of single plausible values, so the standard error lacks the variance between "
        "them: use the name that they have under `plausible_values`": findings.uses_one_draw,
        "the function is not smooth in the weights, as a quantile is not, and the jackknife's standard error is then "
        "unreliable: use `estimate`, or other replicates": findings.is_rough
        & (design.replicates.scheme == "jackknife"),
        "the function is not smooth in the weights, so its finite population correction is unreliable: use "
        "`estimate`": findings.is_rough
        & design.fractions.any()
        & np.any(found.variance != found.naive, axis=0),
        "the function gives no number in some replicates, and the others stand in for those, so the standard error "
        "is unreliable": found.lacking.max(axis=0) > 0,
        "the function returns other names in some replicates than on the completed file, and those have no row: if "
        "they are a model's terms, fix its categories and its reference category": findings.had_other_names,
    }
