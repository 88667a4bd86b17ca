"""The tabulate stage: estimates with both standard errors, intervals and notes."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from hotdeck.arrays import Floats
from hotdeck.errors import counted
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.labelling import LABEL_COLUMNS, Labelling
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.provenance import resting_on
from hotdeck.notes import joined
from hotdeck.threads import cores, in_threads
from hotdeck.variance.domain_df import domain_df
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.replicate_blocks import Reimputed
from hotdeck.variance.skewness import SKEWED, is_skewed
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates
from hotdeck.variance.unseen import unseen_errors
from hotdeck.variance.warnings import distinct, variance_warnings

_TABLES_IN_A_BATCH = 8

_COLUMNS = {
    **dict.fromkeys(("table", "statistic", "item", "category", "domain"), pa.string()),
    **dict.fromkeys(("estimate", "se", "se_naive", "se_ratio", "ci_low", "ci_high", "df"), pa.float64()),
    **{"n": pa.int64(), "imputed_share": pa.float64(), "method": pa.string(), "note": pa.string()},
}
# A jackknife replicate that gives no estimate always matters, since it stands for a whole PSU.
_MOST_LACKING = 0.05


@dataclass(frozen=True)
class Tabulated:
    estimates: pa.Table
    # One column, `warning`.
    warnings: pa.Table
    # One row, which describes the replicates.
    scheme: pa.Table


def tabulate(sample: ImputedSample, methods: Mapping[str, Method], reimputed: Reimputed) -> Tabulated:
    design, domain_sums, df = sample.design, sample.domain_sums, sample.df
    warnings = variance_warnings(sample, methods, reimputed)
    reached = {name: method.tables(sample) for name, method in methods.items()}

    def table_rows(number: int, sums: Floats) -> list[dict[str, Any]]:
        table = domain_sums[number].table
        own = sample.under(table)
        domains = domain_df(own, domain_sums[number])
        by_method = []
        naive = NaiveVariance(
            domain_sums[number], own.design.replicates, own.design.fpc_replicates, domains, sums
        )
        skewed = is_skewed(own, naive)
        for name in table.methods:
            if number in reached[name]:
                method = methods[name].for_table(sample, table)
                estimates = method.table_estimates(own, naive, reimputed.stored_for(name, number))
            else:
                estimates = methods[name].unaffected(naive)
            estimates.notes[SKEWED] = skewed & (estimates.intervals.se > 0)
            estimates.notes.update(unseen_errors(own, naive.domain_sums, estimates.intervals.se))
            by_method.append(_rows(own, naive, name, estimates, warnings[name, number]))
        return [row for side_by_side in zip(*by_method, strict=True) for row in side_by_side]

    def batch_rows(numbers: range) -> list[dict[str, Any]]:
        sums: dict[int, Floats] = {}
        for weights in {domain_sums[number].table.weights for number in numbers}:
            alike = [number for number in numbers if domain_sums[number].table.weights == weights]
            replicates = sample.under(domain_sums[alike[0]].table).design.replicates
            found = DomainSums.sums_of_each([domain_sums[number] for number in alike], replicates.weights)
            sums |= zip(alike, found, strict=True)
        return [row for number in numbers for row in table_rows(number, sums[number])]

    size = min(_TABLES_IN_A_BATCH, 1 + len(domain_sums) // (4 * cores()))
    batches = [range(len(domain_sums))[first : first + size] for first in range(0, len(domain_sums), size)]
    # The tables have the cores, so the matrix library's own threads would only get in their way.
    with threadpool_limits(1, "blas") if len(domain_sums) > 1 else nullcontext():
        rows = [row for batch in in_threads(batch_rows, batches) for row in batch]
    columns = _COLUMNS | {name: pa.float64() for method in methods.values() for name in method.columns}
    if any(Labelling(each, sample.wave.descriptions).has_labels for each in domain_sums):
        columns |= dict.fromkeys(LABEL_COLUMNS, pa.string())
    columns["deduced_share"] = pa.float64()
    multipliers = design.replicates.multipliers
    scheme = {
        "method": design.replicates.scheme,
        "supplied": design.is_supplied,
        "count": design.replicates.count,
        "multiplier": (multipliers if np.ptp(multipliers) else multipliers[:1]).tolist(),
        "df": df,
    }
    return Tabulated(
        estimates=pa.Table.from_pylist(rows, pa.schema(columns)),
        warnings=pa.table({"warning": pa.array(distinct(sample, warnings), pa.string())}),
        scheme=pa.Table.from_pylist([scheme]),
    )


def _rows(
    sample: ImputedSample, naive: NaiveVariance, method: str, estimates: TableEstimates, warnings: list[str]
) -> Iterator[dict[str, Any]]:
    domain_sums = naive.domain_sums
    replicates = sample.design.replicates
    shape = naive.estimate.shape
    table = domain_sums.table
    statistic = domain_sums.statistic
    weight = replicates.full_weight
    intervals = estimates.intervals
    se_naive = naive.as_if_reported().intervals.se
    is_imputed = sample.imputed_records(table)
    whole = domain_sums.base_total(weight)
    is_deduced = (
        resting_on(table.expressions, sample.completed, lambda item: sample.origins[item].is_deduced)
        & ~is_imputed
    )
    numbers = {
        "estimate": intervals.estimate,
        "se": intervals.se,
        "se_naive": se_naive,
        "se_ratio": np.where(intervals.se == se_naive, 1.0, quotient(intervals.se, se_naive)),
        "ci_low": intervals.low,
        "ci_high": intervals.high,
        "df": estimates.df,
        "n": domain_sums.base_total(weight > 0).astype(np.int64),
        "imputed_share": quotient(domain_sums.base_total(weight * is_imputed), whole),
        "deduced_share": quotient(domain_sums.base_total(weight * is_deduced), whole),
    }
    columns = {
        name: _listed(np.broadcast_to(values, shape))
        for name, values in (numbers | estimates.columns).items()
    }
    is_undefined = np.isnan(naive.estimate)
    applying = {
        text: np.broadcast_to(applies, shape) for text, applies in estimates.notes.items() if np.any(applies)
    }
    most_lacking = 0 if replicates.scheme == "jackknife" else _MOST_LACKING * replicates.count
    general = list(warnings)
    labelling = Labelling(domain_sums, sample.wave.descriptions)
    if domain_sums.left_out:
        general.append(
            f"the table leaves out {counted(domain_sums.left_out, 'record')} with a null that is not imputed"
        )
    if domain_sums.undecided:
        general.append(
            f"`where` is unknown in {counted(domain_sums.undecided, 'record')} with a null that is not imputed, and "
            "the table leaves them out: impute that column or, if they do not belong, write `coalesce(..., false)`"
        )
    for cell, values in zip(np.ndindex(shape), zip(*columns.values(), strict=True), strict=True):
        row = dict(zip(columns, values, strict=True))
        notes = [text for text, applies in applying.items() if applies[cell]]
        if estimates.lacking[cell] > most_lacking and (row["se"] is not None or not notes):
            notes.append(
                f"the domain has no weight, or too few records, in {estimates.lacking[cell]} of {replicates.count} "
                "replicates, so the standard error is unreliable"
            )
        if row["n"] == 0 or is_undefined[cell]:
            notes = [statistic.undefined if row["n"] else "there are no records"]
        yield (
            row
            | labelling.row(*cell)
            | {
                "table": table.name,
                "statistic": table.statistic,
                "item": table.measures[0].text if table.measures else None,
                "category": statistic.categories[cell[1]],
                "domain": domain_sums.domain_labels[cell[0]],
                "method": method,
                "note": joined([*notes, *general]),
            }
        )


def _listed(values: np.ndarray) -> list[float | None]:
    listed: list[float | None] = pa.array(values.ravel(), from_pandas=True).to_pylist()
    return listed
