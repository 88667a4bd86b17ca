"""One wave's tables, with the replicates' deviations that pair them with another wave's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck import notes
from hotdeck.arrays import Bools, Floats
from hotdeck.design.design import Paired
from hotdeck.design.units import FIXED
from hotdeck.diagnostics.diagnose import Diagnosed, diagnose
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.estimators.statistic import quotient
from hotdeck.imputation.provenance import has_inexact_rules
from hotdeck.records import column_types as types
from hotdeck.spec.plan import Plan
from hotdeck.tabulation.reliability_rules import too_few
from hotdeck.tabulation.rows import tabulate
from hotdeck.tabulation.suppression import PUBLISHED, final_estimates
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
class Deviations:
    """Each has a row for each replicate and a column for each estimate, and includes √multiplier.

    An estimate's variance is Σ added² − Σ removed², and so is that of any sum of them over paired waves.
    """

    added: Floats
    removed: Floats

    def variance(self) -> Floats:
        return np.asarray(np.sum(self.added**2, axis=0) - np.sum(self.removed**2, axis=0))

    def scaled_to(self, se: Floats) -> "Deviations":
        """In the estimates' own units. It is a quantile's distribution function that the replicates move."""
        scale = np.nan_to_num(quotient(se, np.sqrt(self.variance().clip(min=0))))
        return Deviations(self.added * scale, self.removed * scale)


@dataclass(frozen=True)
class WaveTable:
    """A table in one wave, with nothing suppressed. It holds no records, and each field has an entry for each row."""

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
    has_fpc: bool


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
    tables = [
        _wave_table(sample, number, final.whole, diagnosed, methods, reimputed, paired or Paired())
        for number in range(len(sample.domain_sums))
    ]
    return tables, final.warnings


def _wave_table(
    sample: ImputedSample,
    number: int,
    estimates: pa.Table,
    diagnosed: Diagnosed,
    methods: Mapping[str, Method],
    reimputed: Reimputed,
    paired: Paired,
) -> WaveTable:
    domain_sums = sample.domain_sums[number]
    table, statistic, shape = domain_sums.table, domain_sums.statistic, domain_sums.estimate_shape
    own, settings = sample.under(table), sample.wave.plan.spec.settings
    rows = estimates.filter(pc.equal(estimates["table"], table.name))
    # Each row's place among the flattened (domains, categories).
    places = np.repeat(np.flatnonzero(np.broadcast_to(statistic.has_row(), shape)), len(table.methods))

    def by_row(values: Any) -> Any:
        return np.asarray(np.broadcast_to(values, shape).ravel()[places])

    is_confidential = np.zeros(len(places), bool)
    if fewest := settings.publication.min_records:
        records = np.broadcast_to(domain_sums.fewest_records(own.design.replicates.full_weight), shape)
        for ruling in too_few(records[..., np.newaxis], fewest, statistic.counts_categories):
            is_confidential |= by_row(ruling.applies[..., 0])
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
    biases = diagnosed.biases.filter(pc.equal(diagnosed.biases["table"], table.name))
    deviations, is_like_a_census = None, np.zeros(len(places), bool)
    if own.design.is_paired:
        method = methods[Split.name]
        assert isinstance(method, Split)
        stored = reimputed.stored_for(Split.name, number)
        found = _deviations(own, method.for_table(sample, table), domain_sums, stored)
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
        is_confidential=is_confidential,
        is_heaped=by_row(statistic.is_heaped()),
        is_like_a_census=is_like_a_census,
        turnover=by_row(turnover),
        bases=[statistic.bases(place // shape[1]) for place in places.tolist()],
        deviations=deviations,
        proportion_scale=domain_sums.proportion_scale,
        whole_df=own.df,
        has_fpc=own.design.fpc_replicates is not None,
    )


def _deviations(
    sample: ImputedSample, method: Split, domain_sums: DomainSums, stored: Floats
) -> tuple[Deviations, Deviations]:
    """The variance is the naive one, plus that with imputation, less that without: see split.py."""
    design = sample.design
    naive = NaiveVariance(
        domain_sums, design.replicates, design.fpc_replicates, domain_df(sample, domain_sums)
    )

    def flat(deviations: Floats, multipliers: Floats) -> Floats:
        return np.asarray(
            np.nan_to_num(deviations.reshape(len(multipliers), -1)) * np.sqrt(multipliers)[:, None]
        )

    sampling = flat(naive.deviations, (design.fpc_replicates or design.replicates).multipliers)
    both, sampled = (flat(each, method.replicates.multipliers) for each in method.deviations(naive, stored))
    return Deviations(np.vstack([sampling, both]), sampled), Deviations(sampling, sampling[:0])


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
