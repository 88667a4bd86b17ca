"""The tabulate stage: estimates with both standard errors, intervals and notes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from hotdeck.arrays import Floats
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.independence import Independence
from hotdeck.estimators.labelling import LABEL_COLUMNS, Labelling
from hotdeck.notes import joined
from hotdeck.tabulation.table_numbers import (
    TableNumbers,
    numbers_of,
    over_plausible_values,
    with_precision,
    with_tests,
)
from hotdeck.threads import cores, in_threads
from hotdeck.variance.deviations import Deviations, deviations_of
from hotdeck.variance.domain_df import domain_df
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.methods.split import Split
from hotdeck.variance.rao_scott import TwoWay
from hotdeck.variance.replicate_blocks import Reimputed
from hotdeck.variance.skewness import SKEWED, is_skewed
from hotdeck.variance.standard_errors import NaiveVariance
from hotdeck.variance.unseen import unseen_errors
from hotdeck.variance.warnings import distinct, variance_warnings

_TABLES_IN_A_BATCH = 8

_COLUMNS = {
    **dict.fromkeys(("table", "statistic", "item", "category", "domain"), pa.string()),
    **dict.fromkeys(("estimate", "se", "se_naive", "se_ratio", "ci_low", "ci_high", "df"), pa.float64()),
    **{"n": pa.int64(), "imputed_share": pa.float64(), "method": pa.string(), "note": pa.string()},
}
_LAST = ("deduced_share", "deff", "effective_n", "cv", "p_value")
_FOR_SOME_STATISTICS = ("df_numerator", "poverty_line")
# A jackknife replicate that gives no estimate always matters, since it stands for a whole PSU.
_MOST_LACKING = 0.05


@dataclass(frozen=True)
class Tabulated:
    estimates: pa.Table
    # One column, `warning`.
    warnings: pa.Table
    # One row, which describes the replicates.
    scheme: pa.Table


@dataclass(frozen=True)
class _Version:
    """A table under one plausible value, or without any."""

    by_method: dict[str, TableNumbers]
    # For a test, each domain's two-way table.
    two_way: list[TwoWay]


def tabulate(sample: ImputedSample, methods: Mapping[str, Method], reimputed: Reimputed) -> Tabulated:
    design, domain_sums, df = sample.design, sample.domain_sums, sample.df
    warnings = variance_warnings(sample, methods, reimputed)
    reached = {name: method.tables(sample) for name, method in methods.items()}

    def by_method(number: int, sums: Floats) -> _Version:
        table = domain_sums[number].table
        own = sample.under(table)
        domains = domain_df(own, domain_sums[number])
        naive = NaiveVariance(
            domain_sums[number], own.design.replicates, own.design.fpc_replicates, domains, sums
        )
        skewed = is_skewed(own, naive)
        numbers = {}
        for name in table.methods:
            if number in reached[name]:
                method = methods[name].for_table(sample, table)
                estimates = method.table_estimates(own, naive, reimputed.stored_for(name, number))
            else:
                estimates = methods[name].unaffected(naive)
            estimates.notes[SKEWED] = skewed & (estimates.intervals.se > 0)
            estimates.notes.update(unseen_errors(own, naive.domain_sums, estimates.intervals.se))
            numbers[name] = numbers_of(own, naive, estimates, warnings[name, number])
        return _Version(numbers, _two_way(sample, methods, naive, reimputed.stored_for(Split.name, number)))

    def batch_rows(batch: Sequence[range]) -> list[dict[str, Any]]:
        sums: dict[int, Floats] = {}
        numbers = [number for versions in batch for number in versions]
        for weights in {domain_sums[number].table.weights for number in numbers}:
            alike = [number for number in numbers if domain_sums[number].table.weights == weights]
            replicates = sample.under(domain_sums[alike[0]].table).design.replicates
            found = DomainSums.sums_of_each([domain_sums[number] for number in alike], replicates.weights)
            sums |= zip(alike, found, strict=True)
        return [
            row
            for versions in batch
            for row in _table_rows(
                sample, domain_sums[versions[0]], [by_method(number, sums.pop(number)) for number in versions]
            )
        ]

    size = min(_TABLES_IN_A_BATCH, 1 + len(sample.versions) // (4 * cores()))
    batches = [sample.versions[first : first + size] for first in range(0, len(sample.versions), size)]
    # The tables have the cores, so the matrix library's own threads would only get in their way.
    with threadpool_limits(1, "blas") if len(domain_sums) > 1 else nullcontext():
        rows = [row for batch in in_threads(batch_rows, batches) for row in batch]
    columns = _COLUMNS | {name: pa.float64() for method in methods.values() for name in method.columns}
    if any(Labelling(each, sample.wave.descriptions).has_labels for each in domain_sums):
        columns |= dict.fromkeys(LABEL_COLUMNS, pa.string())
    own_columns = {name for row in rows for name in _FOR_SOME_STATISTICS if name in row}
    columns |= dict.fromkeys([*_LAST, *sorted(own_columns)], pa.float64())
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


def _two_way(
    sample: ImputedSample, methods: Mapping[str, Method], naive: NaiveVariance, stored: Floats
) -> list[TwoWay]:
    if not isinstance(statistic := naive.domain_sums.statistic, Independence):
        return []
    shares = statistic.shares(naive.full_sums[0])
    found, _ = deviations_of(sample, methods, naive, stored, statistic.shares)
    added, removed = (np.hsplit(each, len(shares)) for each in (found.added, found.removed))
    return [TwoWay(own, Deviations(*each)) for own, *each in zip(shares, added, removed, strict=True)]


def _table_rows(
    sample: ImputedSample, domain_sums: DomainSums, versions: Sequence[_Version]
) -> list[dict[str, Any]]:
    table, statistic, by_method = domain_sums.table, domain_sums.statistic, []
    for method in table.methods:
        own = [each.by_method[method] for each in versions]
        numbers = over_plausible_values(own, table.confidence) if table.plausible else own[0]
        numbers = with_precision(numbers, statistic.is_contrast)
        if statistic.is_test:
            design_df = np.min([each.columns["df"][:, 1:].min(axis=1) for each in own], axis=0)
            numbers = with_tests(
                numbers, list(zip(*(each.two_way for each in versions), strict=True)), design_df
            )
        by_method.append(_rows(sample.under(table), domain_sums, method, numbers))
    return [row for side_by_side in zip(*by_method, strict=True) for row in side_by_side]


def _rows(
    sample: ImputedSample, domain_sums: DomainSums, method: str, numbers: TableNumbers
) -> Iterator[dict[str, Any]]:
    """A row for every domain and category, also for those that the table will not show."""
    table, statistic, replicates = domain_sums.table, domain_sums.statistic, sample.design.replicates
    columns = numbers.columns | {"n": numbers.columns["n"].astype(np.int64)}
    listed = zip(*map(_listed, columns.values()), strict=True)
    most_lacking = 0 if replicates.scheme == "jackknife" else _MOST_LACKING * replicates.count
    labelling = Labelling(domain_sums, sample.wave.descriptions)
    for cell, values in zip(np.ndindex(domain_sums.estimate_shape), listed, strict=True):
        row = dict(zip(columns, values, strict=True))
        notes = [text for text, applies in numbers.notes.items() if applies[cell]]
        if numbers.lacking[cell] > most_lacking and (row["se"] is not None or not notes):
            notes.append(
                f"the domain has no weight, or too few records, in {numbers.lacking[cell]} of {replicates.count} "
                "replicates, so the standard error is unreliable"
            )
        if row["n"] == 0 or numbers.is_undefined[cell]:
            notes = [statistic.undefined if row["n"] else "there are no records"]
        # The domain of the records outside all others has no name of its own.
        domain = min(cell[0], len(domain_sums.domain_labels) - 1)
        yield (
            row
            | labelling.row(domain, cell[1])
            | {
                "table": table.name,
                "statistic": table.statistic,
                "item": table.measures[0].text if table.measures else None,
                "category": statistic.categories[cell[1]],
                "domain": domain_sums.domain_labels[domain],
                "method": method,
                "note": joined([*notes, *numbers.general]),
            }
        )


def _listed(values: np.ndarray) -> list[float | None]:
    listed: list[float | None] = pa.array(values.ravel(), from_pandas=True).to_pylist()
    return listed
