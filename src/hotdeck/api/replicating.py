"""`replicate`: from a user's function to rows with standard errors.

The rest of hotdeck knows a statistic by its table. So the function is given a stand-in: the mean of a constant that
names the columns which the function uses. That table picks the factor classes, and has the warnings and the degrees
of freedom that a built-in statistic on those columns would have.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hotdeck.api.function_frames import Frames, Version
from hotdeck.api.function_rows import Findings, function_rows
from hotdeck.api.function_uses import Uses, plausible_versions, uses_of
from hotdeck.api.probes import Probes
from hotdeck.api.progress import Progress
from hotdeck.api.user_function import File, Function, UserFunction
from hotdeck.design.design import make_design
from hotdeck.errors import HotdeckError
from hotdeck.release.questions import wave_for
from hotdeck.release.restore import Restored
from hotdeck.sandbox import quoted
from hotdeck.variance.domain_df import DomainDf, domain_df
from hotdeck.variance.function_variance import FunctionVariance, OnFile, calls_needed, function_variance
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.methods.split import Split
from hotdeck.variance.reimputed_files import ReimputedFiles
from hotdeck.variance.warnings import distinct, variance_warnings

_STAND_IN = {"name": "replicate", "statistic": "mean", "of": "1", "method": "split"}
# About as many as follow the replicates. It serves only to show the progress.
_CALLS_OF_PROBES = 50


def replicated(
    restored: Restored,
    completed: pd.DataFrame,
    function: Function,
    keys: Mapping[str, Any],
    question_warnings: Callable[[ImputedSample], Iterator[str]],
    progress: Progress,
) -> tuple[pd.DataFrame, list[str]]:
    """The rows and their warnings. `keys` are `where`, `weights` and `within`, as in a table."""
    wave = wave_for(restored, [{**_STAND_IN, **keys}])
    sample = ImputedSample(wave, make_design(wave), restored.edited, restored.imputed)
    asked = wave.plan.tables
    weight = sample.under(asked[0]).design.replicates.full_weight
    frames, plausible = Frames(completed, sample.completed), plausible_versions(wave.plan)
    versions = [Version(each, asked[number % len(asked)].condition) for number, each in enumerate(plausible)]
    [first] = frames.completed(versions[:1])
    if not weight[first.rows].any():
        raise HotdeckError(
            f"{asked[0].place}: no record that has weight meets `where`. Correct the condition."
        )
    progress.expect(3 * sample.design.replicates.count + 2 * _CALLS_OF_PROBES)
    checked = UserFunction(function, first, weight, progress)
    probes = Probes(checked, first, weight)
    probes.require_same_answer()
    ignores_weights = probes.ignores_weights()
    if (ignores_weights | np.isnan(checked.estimate)).all():
        raise HotdeckError(
            "The function's answer does not depend on `weights`, its second argument, so no replicate would move it. "
            "Weight the statistic by that argument, and not by a column of the frame."
        )
    uses = uses_of(probes, sample, first.frame)
    if not uses.plausible_values and len(asked) == 1:
        versions = versions[:1]

    sample = _with_stand_in(restored, sample, uses, keys)
    table = replace(sample.wave.plan.tables[0], within=asked[0].within or uses.within)
    split = Split(sample.wave, sample.design)
    method = split.for_table(sample, table)
    # For its refusals, which should not wait for the replicates.
    variance_warnings(sample, {split.name: split})
    files = ReimputedFiles(sample, method, table) if sample.sources(sample.wave.plan.items) else None
    progress.expect(len(versions) * calls_needed(method, files is not None) + _CALLS_OF_PROBES)
    variance = _variance(checked, method, frames, versions, files)
    probes.require_same_answer()

    own, deviations = sample.under(table), variance.deviations[:, 0]
    about_variance = variance_warnings(sample, {split.name: split}, files.reimputed if files else None)
    misses_members = np.zeros(len(checked.names), bool)
    if asked[0].condition and (table.within or probes.uses_any(uses.identifiers)):
        [everyone] = frames.completed([replace(versions[0], where=None)])
        misses_members = probes.misses_others(everyone, deviations)
    findings = Findings(
        misses_members=misses_members,
        ignores_weights=ignores_weights,
        reads_weight_column=probes.reads(uses.weight_columns),
        takes_data_from_elsewhere=probes.takes_data_from_elsewhere(deviations) & (files is not None),
        # Which member stands for a household may well depend on the order.
        depends_on_order=probes.depends_on_order(deviations) & (not table.within),
        is_rough=probes.is_rough(method.replicates, deviations),
        groups=probes.groups_that_matter(method.replicates, own.design.units, deviations),
        had_other_names=checked.had_other_names,
        uses_one_draw=uses.one_draw,
    )
    rows, row_warnings = function_rows(
        own,
        checked.names,
        variance,
        findings,
        _domain(own),
        about_variance[split.name, 0],
    )
    return rows, [*question_warnings(sample), *distinct(sample, about_variance), *row_warnings]


def _with_stand_in(
    restored: Restored, sample: ImputedSample, uses: Uses, keys: Mapping[str, Any]
) -> ImputedSample:
    """It has no `within`, under which a table would count only the first member of each household.

    In a finite population a few large imputed values limit the degrees of freedom, so each amount has a table too.
    """
    constant = ", ".join(["true", *(f"{quoted(name)} is null" for name in uses.columns)])
    table = {**_STAND_IN, **keys, "of": f"coalesce({constant})::int", "within": ()}
    amounts = uses.amounts if sample.design.fractions.any() else []
    wave = wave_for(
        restored, [table, *(table | {"name": f"replicate: {name}", "of": name} for name in amounts)]
    )
    return ImputedSample(wave, sample.design, sample.edited, sample.imputed)


def _domain(sample: ImputedSample) -> DomainDf:
    domains = [domain_df(sample, each) for each in sample.shown]
    return replace(domains[0], imputed_values=np.min([each.imputed_values for each in domains], axis=0))


def _variance(
    function: UserFunction,
    method: Split,
    frames: Frames,
    versions: Sequence[Version],
    files: ReimputedFiles | None,
) -> FunctionVariance:
    def on(file_versions: Sequence[File]) -> OnFile:
        return lambda weights: np.array([function(file, weights) for file in file_versions])

    on_reimputed = None if files is None else (on(frames.reimputed(file, versions)) for file in files)
    return function_variance(method, on(frames.completed(versions)), on_reimputed)
