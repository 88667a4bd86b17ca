"""The stages in their order, in memory. flows/wave.py runs the same ones as Prefect tasks."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from hotdeck.design.design import make_design
from hotdeck.diagnostics.checks import completed_checks, incoming_checks, stop_for
from hotdeck.diagnostics.diagnose import diagnose
from hotdeck.edits.apply import edit
from hotdeck.errors import HotdeckError
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.full_sample import impute
from hotdeck.readers.frames import Frame
from hotdeck.readers.ingest import ingest
from hotdeck.readers.previous import PreviousWave
from hotdeck.records.wave import Wave
from hotdeck.spec.keys import Spec
from hotdeck.tabulation.rows import tabulate
from hotdeck.tabulation.suppression import final_estimates
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.registry import methods_for
from hotdeck.variance.replicate_blocks import Workers, reimpute
from hotdeck.variance.warnings import variance_warnings


def impute_full_sample(
    spec: Spec, data: Frame | None, name: str, previous: PreviousWave | None = None
) -> tuple[ImputedSample, dict[str, Method]]:
    """Everything before the replicates are imputed, which is as far as `hotdeck check` goes."""
    if not isinstance(spec, Spec):
        raise HotdeckError(f"`spec` must come from hotdeck.load_spec, and this is a {type(spec).__name__}.")
    wave = Wave(spec, ingest(spec, str(name), data, previous))
    cache = Cache()
    design = make_design(wave)
    methods = methods_for(wave, design)
    edited = edit(wave)
    stop_for([check for check in incoming_checks(wave, edited) if not check.passes])
    imputed = impute(wave, edited, design.replicates.full_weight, cache)
    stop_for([check for check in completed_checks(wave, imputed) if not check.passes])
    sample = ImputedSample(wave, design, edited, imputed, cache)
    # For its refusals, which should not wait for the replicates.
    variance_warnings(sample, methods)
    return sample, methods


@dataclass(frozen=True)
class Estimated:
    """The public estimates, and what a report says of how they were made."""

    estimates: pa.Table
    warnings: list[str]
    scheme: pa.Table
    borrowing: pa.Table


def estimate_tables(
    sample: ImputedSample, methods: Mapping[str, Method], workers: Workers | None = None
) -> Estimated:
    """All the stages after the full sample's imputation, in memory."""
    reimputed = reimpute(sample, methods, workers)
    tabulated, borrowing = tabulate(sample, methods, reimputed), reimputed.borrowing
    del reimputed
    sample.cache.clear()
    final = final_estimates(sample, tabulated, diagnose(sample, tabulated.estimates, with_profiles=False))
    return Estimated(final.public, final.warnings, tabulated.scheme, borrowing)


def estimates_of(
    sample: ImputedSample, methods: Mapping[str, Method], workers: Workers | None = None
) -> tuple[pa.Table, list[str]]:
    """The public estimates and their warnings."""
    estimated = estimate_tables(sample, methods, workers)
    return estimated.estimates, estimated.warnings
