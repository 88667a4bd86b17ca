"""One wave's tables, with the replicates' deviations that pair them with another wave's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck import notes
from hotdeck.arrays import Bools, Floats
from hotdeck.design.design import Paired
from hotdeck.design.units import FIXED
from hotdeck.diagnostics.diagnose import diagnose
from hotdeck.errors import HotdeckError
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.provenance import has_inexact_rules
from hotdeck.records import column_types as types
from hotdeck.series.kept_donors import Kept, kept_in
from hotdeck.spec.plan import Plan
from hotdeck.tabulation.rows import tabulate
from hotdeck.tabulation.suppression import PUBLISHED, Estimates, final_estimates
from hotdeck.variance.deviations import Deviations, deviations_of
from hotdeck.variance.domain_df import domain_df
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.methods.split import Split
from hotdeck.variance.replicate_blocks import Reimputed, reimpute
from hotdeck.variance.reuse import NOTICEABLE
from hotdeck.variance.standard_errors import NaiveVariance

_UNCORRECTED = (
    "strata whose PSUs change between the waves have no finite population correction here, so the standard error is "
    "too large"
)
# Of an estimate's weight.
_NOTICEABLY_CARRIED = 0.05


@dataclass(frozen=True)
class WaveTable:
    """A table in one wave, with nothing suppressed. Its first fields have an entry for each row."""

    # The notes are without those of the bias check and the publication rules.
    rows: pa.Table
    reasons: list[str]
    # As `Diagnosed.biases`, or None if the check is off.
    biases: pa.Table | None
    # Whether `min_records` hides it.
    is_confidential: Bools
    is_heaped: Bools
    # Whether it rests on most of its population, and has most of its variance from imputation.
    is_like_a_census: Bools
    # Roughly, the share of its variance from PSUs that are not in all the waves.
    turnover: Floats
    bases: list[tuple[str, ...]]
    # With the imputation's variance, and the naive ones. None for independent waves.
    deviations: tuple[Deviations, Deviations] | None
    # These are for the whole table.
    proportion_scale: int | None
    whole_df: float
    # Whether a proportion's effective sample size may be more than its records.
    may_pass_n: bool
    # By item, if the waves are paired. These are the only records that it holds.
    kept: Mapping[str, Kept]


def wave_tables(
    sample: ImputedSample, methods: Mapping[str, Method], paired: Paired | None, bias_scale: float
) -> tuple[list[WaveTable], list[str]]:
    """The tables and their warnings. A bias is tested if it exceeds `bias_scale` times the standard error."""
    reimputed = reimpute(sample, methods)
    tabulated = tabulate(sample, methods, reimputed)
    se = pc.multiply(tabulated.estimates["se"], bias_scale)
    scaled = tabulated.estimates.drop_columns("se").append_column("se", se)
    diagnosed = diagnose(sample, scaled, with_profiles=False)
    final = final_estimates(sample, tabulated, replace(diagnosed, biases=diagnosed.biases.slice(0, 0)))
    parts, start = [], 0
    for numbers, biases in zip(
        sample.versions, sample.by_table(diagnosed.biases, by_method=False), strict=True
    ):
        parts.append(
            _wave_table(sample, numbers[0], final, start, biases, methods, reimputed, paired or Paired())
        )
        start += parts[-1].rows.num_rows
    by_name = groupby(zip(sample.shown, parts, strict=True), key=lambda each: each[0].table.name)
    return [_joined([part for _, part in own]) for _, own in by_name], final.warnings


def _joined(parts: Sequence[WaveTable]) -> WaveTable:
    """A table's inner cells and its margins as one."""
    first, deviations = parts[0], None
    if first.deviations:
        honest, naive = (
            Deviations(np.hstack([each.added for each in own]), np.hstack([each.removed for each in own]))
            for own in zip(*(part.deviations or () for part in parts), strict=True)
        )
        deviations = honest, naive
    return replace(
        first,
        rows=pa.concat_tables(each.rows for each in parts),
        reasons=[reason for each in parts for reason in each.reasons],
        biases=None if first.biases is None else pa.concat_tables(each.biases for each in parts),
        is_confidential=np.concatenate([each.is_confidential for each in parts]),
        is_heaped=np.concatenate([each.is_heaped for each in parts]),
        is_like_a_census=np.concatenate([each.is_like_a_census for each in parts]),
        turnover=np.concatenate([each.turnover for each in parts]),
        bases=[base for each in parts for base in each.bases],
        deviations=deviations,
    )


def _wave_table(
    sample: ImputedSample,
    number: int,
    final: Estimates,
    start: int,
    biases: pa.Table,
    methods: Mapping[str, Method],
    reimputed: Reimputed,
    paired: Paired,
) -> WaveTable:
    """One of `sample.shown`, whose rows begin at `start` among the final ones."""
    domain_sums = sample.domain_sums[number]
    table, statistic, shape = domain_sums.table, domain_sums.statistic, domain_sums.estimate_shape
    own = sample.under(table)
    # Each row's place among the flattened (domains, categories).
    places = np.repeat(np.flatnonzero(np.broadcast_to(statistic.has_row(), shape)), len(table.methods))
    rows = final.whole.slice(start, len(places))

    def by_row(values: Any) -> Any:
        return np.asarray(np.broadcast_to(values, shape).ravel()[places])

    texts = [notes.split(note) for note in rows["note"].to_pylist()]
    reasons = [
        "" if status == PUBLISHED else own_texts.pop(0)
        for status, own_texts in zip(rows["status"].to_pylist(), texts, strict=True)
    ]
    uncorrected, turnover = _turnover(own, domain_sums, paired)
    for text, applies in ((_UNCORRECTED, uncorrected > NOTICEABLE), *_carried_forward(own, domain_sums)):
        for row in np.flatnonzero(by_row(applies)).tolist():
            texts[row].append(text)
    joined = pa.array([notes.joined(each) for each in texts], pa.string())
    deviations, is_like_a_census = None, np.zeros(len(places), bool)
    if own.design.is_paired:
        if table.plausible:
            raise HotdeckError(
                f"{table.place}: plausible values cannot be paired between waves. If each wave is a fresh sample, set "
                "`design.independent_waves: true`, or ask with `independent=True` (--independent)."
            )
        variance = NaiveVariance(
            domain_sums, own.design.replicates, own.design.fpc_replicates, domain_df(own, domain_sums)
        )
        found = deviations_of(sample, methods, variance, reimputed.stored_for(Split.name, number))
        honest, naive = (
            Deviations(each.added[:, places], each.removed[:, places]).scaled_to(types.floats(rows[column]))
            for each, column in zip(found, ("se", "se_naive"), strict=True)
        )
        deviations = honest, naive
        if own.design.fpc_replicates is not None:
            # `removed` has the factor (1 − the sampling fraction) twice, and the naive variance has it once.
            is_mostly_sampled = 2 * np.sum(honest.removed**2, axis=0) <= naive.variance()
            is_like_a_census = is_mostly_sampled & (honest.variance() > 2 * naive.variance())
    return WaveTable(
        rows=rows.set_column(rows.column_names.index("note"), "note", joined),
        reasons=reasons,
        biases=biases.take(places) if biases.num_rows else None,
        is_confidential=final.is_confidential[start : start + len(places)],
        is_heaped=by_row(statistic.is_heaped()),
        is_like_a_census=is_like_a_census,
        turnover=by_row(turnover),
        bases=[statistic.bases(place // shape[1]) for place in places.tolist()],
        deviations=deviations,
        proportion_scale=domain_sums.proportion_scale,
        whole_df=own.df,
        may_pass_n=own.design.fpc_replicates is not None or statistic.uses_everyone,
        kept=kept_in(sample, table) if own.design.is_paired else {},
    )


def _turnover(sample: ImputedSample, domain_sums: DomainSums, paired: Paired) -> Iterator[Floats]:
    """`Paired.uncorrected` and `Paired.is_passing`, averaged over each estimate's records by their squared weights."""
    units, squares = sample.design.units, sample.design.replicates.full_weight**2
    if units is None or paired.uncorrected is None or paired.is_passing is None:
        yield from np.zeros((2, 1, 1))
        return
    for by_psu in (paired.uncorrected[units.stratum_of_psu], paired.is_passing):
        by_record = np.where(units.psu_of_record == FIXED, 0, by_psu[units.psu_of_record])
        yield np.nan_to_num(
            quotient(domain_sums.base_total(squares * by_record), domain_sums.base_total(squares))
        )


def _carried_forward(sample: ImputedSample, domain_sums: DomainSums) -> Iterator[tuple[str, Bools]]:
    """A value that is copied from the last wave cannot change, which is wrong unless the rule is exact."""
    plan, weight = sample.wave.plan, sample.design.replicates.full_weight
    for item in sorted(domain_sums.table.items):
        if _takes_previous(plan, item) and has_inexact_rules(sample.completed, sample.imputed, item):
            carried = domain_sums.base_total(weight * sample.origins[item].is_deduced)
            yield (
                f"values of {item} are deduced from the wave before by a rule that respondents often do not follow, "
                "so a real change shows late or too small",
                np.asarray(carried > _NOTICEABLY_CARRIED * domain_sums.base_total(weight)),
            )


def _takes_previous(plan: Plan, item: str) -> bool:
    if (previous := plan.spec.settings.input.previous) is None:
        return False
    added = {(previous.prefix + name).lower() for name in previous.columns}
    return any(name.lower() in added for _, value in plan.items[item].deductions for name in value.columns)
