"""Warnings where a step is a poor stand-in for the procedure by which the file's producer imputed its items."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import counted
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_map import block_before, cell_numbers
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.imputation.step import run_as_stand_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.donor_sharing import correlation_gap, ratio_with_runs
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.mismatch import MATTERS, Mismatch, mismatch, standing_for_households

# The chance of a significant mismatch in any of the spec's items, if there is none.
_SIGNIFICANCE = 0.005
# Of an item's values. A fault in fewer hardly moves a standard error.
_FEW = 0.01
# In standard deviations. The producer may have rounded what a rule gives.
_ROUNDING = 0.1
_FEWEST_NEW, _MOSTLY_OUTSIDE = 20, 0.5
# A ratio of variances. It ignores what the cells explain, and so overstates the loss a little.
_RUNS_MATTER = 1 / 1.2
# Of the records, those in which both items are kept; and a difference between two correlations.
_FEW_PAIRS, _CORRELATION_MATTERS = 0.03, 0.3


@dataclass(frozen=True)
class _StandIn:
    # (records,) The step's value where it gave a kept record a donor, and NaN elsewhere.
    drawn: Floats
    warnings: list[str]


def stand_in_warnings(sample: ImputedSample, table: TablePlan) -> Iterator[str]:
    found = {
        item: _of_item(sample, item)
        for step in sample.wave.plan.steps
        for item in step.names
        if item in sample.wave.kept and item in sample.sources(table.items)
    }
    for each in found.values():
        yield from each.warnings
    for first, second in combinations([item for item in found if item in table.items], 2):
        yield from _about_pair(sample, first, second, found)


def drawn_values(sample: ImputedSample, item: str) -> Floats:
    return _of_item(sample, item).drawn


def _of_item(sample: ImputedSample, item: str) -> _StandIn:
    step = sample.step_of(item)
    return sample.cache.get(("stand-in", step.names), partial(_of_step, sample, step))[item]


def _of_step(sample: ImputedSample, step: StepPlan) -> dict[str, _StandIn]:
    """By item. The step imputes the kept values once more in the full sample, and the two are compared."""
    wave, completed = sample.wave, sample.completed
    block = block_before(step, sample.start, completed, ReplicateSetup(), Cache())
    block.previous_cycle = {name: ByReplicate(completed.items[name], block.fixed) for name in step.later}
    weight = sample.design.replicates.full_weight
    block, outcome = run_as_stand_in(step, block, weight)
    cells = cell_numbers(step, sample.start, completed, weight, Cache())[0]
    ours = {name: block.items[name].whole(0) for name in step.names}
    stand_ins = {}
    for column, item in enumerate(step.items):
        if item.name not in wave.kept:
            continue
        values, is_kept = ours[item.name], wave.is_kept(item.name)
        is_deduced = is_kept & outcome.deduced.whole(0)[: wave.size, column]
        has_value = is_kept & ~is_deduced & ~np.isnan(values)
        is_cold = has_value & (sample.donor_rows(step) < 0)
        drawn = np.where(has_value & ~is_cold, values, np.nan)
        warnings = [
            *_about_mismatch(item.name, mismatch(sample, step, item.name, drawn, cells), len(wave.kept)),
            *_about_runs(sample, step, item.name, drawn, cells),
            *_about_fixed_values(sample, item.name, values, is_deduced, is_cold),
            *_about_follow_ups(sample, item.name, values),
            *_about_absent_donors(sample, step, item.name, has_value),
        ]
        stand_ins[item.name] = _StandIn(drawn, warnings)
    return stand_ins


def _about_runs(
    sample: ImputedSample, step: StepPlan, item: str, drawn: Floats, cells: Integers
) -> Iterator[str]:
    order = np.argsort(sample.wave.input_row)
    order = order[standing_for_households(sample, item)[order]]
    donors = sample.donor_rows(step)[order][~np.isnan(drawn[order])]
    columns = (sample.completed.items[item], drawn, sample.start.items[item])
    values, stand_in, reported = (each[order] for each in columns)
    if (
        ratio_with_runs(values, stand_in, reported, cells[order], np.bincount(donors[donors >= 0]))
        < _RUNS_MATTER
    ):
        yield (
            f"the producer's values of {item} come in longer runs of one value than those of its step, as when a "
            "sequential deck meets neighbours who did not answer, so the standard error is too small: use "
            "`deck: sequential`, in the file's order"
        )


def _about_pair(
    sample: ImputedSample, first: str, second: str, found: Mapping[str, _StandIn]
) -> Iterator[str]:
    """`first` is not imputed after `second`, so a later step has seen its kept value."""
    values, items = sample.completed.items, sample.wave.plan.items
    counts = standing_for_households(sample, first, second) & ~np.isnan(values[first] + values[second])
    rows = counts & ~np.isnan(found[first].drawn + found[second].drawn)
    if rows.sum() < _FEW_PAIRS * counts.sum():
        return
    is_joint = second in sample.step_of(first).names
    theirs = np.array([values[first][rows], values[second][rows]])
    ours = np.array([found[first].drawn[rows] if is_joint else theirs[0], found[second].drawn[rows]])
    gap = correlation_gap((items[first].is_number, items[second].is_number), theirs, ours)
    if abs(gap) > _CORRELATION_MATTERS:
        how, remedy = (
            ("more", f"impute both in one step, or put {first} in the cells of {second}")
            if gap > 0
            else ("less", "give each a step of its own, without the other in its cells")
        )
        yield (
            f"where the producer imputed both {first} and {second}, they are {how} closely related than this spec's "
            f"steps make them, so the standard error of an estimate that uses both may be far off: {remedy}"
        )


def _about_mismatch(item: str, found: Mismatch | None, items: int) -> Iterator[str]:
    if (
        found is None
        or 1 / MATTERS < found.ratio < MATTERS
        or 2 * ndtr(-abs(found.z)) > _SIGNIFICANCE / items
    ):
        return
    variable, percent = found.variable or "the cells", abs(found.ratio**0.5 - 1)
    if found.ratio < 1:
        yield (
            f"the producer's values of {item} follow {variable} less closely than those of its step do, so the "
            f"standard error may be {percent:.0%} too small: match only on what the producer matched on"
        )
    elif found.is_in_step:
        yield (
            f"the producer's values of {item} follow {variable} more closely than those of its step do, so the "
            f"standard error may be {percent:.0%} too large: use finer cells, or collapse them later"
        )
    else:
        yield (
            f"the producer's values of {item} follow {variable}, which its step does not match on, so the standard "
            f"error may be {percent:.0%} too large. If it was computed from {item}, add it to "
            "`diagnostics.ignore`, and otherwise to the cells"
        )


def _about_fixed_values(
    sample: ImputedSample, item: str, ours: Floats, is_deduced: Bools, is_cold: Bools
) -> Iterator[str]:
    """A value that every replicate deduces, or takes cold, has no variance of imputation."""
    values = sample.completed.items[item]
    rounding = _ROUNDING * np.nanstd(values) if sample.wave.plan.items[item].is_number else 0
    few = _FEW * np.count_nonzero(~np.isnan(values))
    if (count := int(np.sum(is_deduced & (np.abs(ours - values) > rounding)))) > few:
        yield (
            f"a deduction contradicts {counted(count, 'value')} of {item} that the producer imputed. They are kept, "
            "but the replicates deduce them, so the standard error may be too small: remove the rule that the "
            "producer did not use"
        )
    if (count := int(is_cold.sum())) > few:
        yield (
            f"for {counted(count, 'value')} of {item} that the producer imputed, its step has only the `cold` value, "
            "so the standard error may be too small: collapse further"
        )


def _about_absent_donors(sample: ImputedSample, step: StepPlan, item: str, is_drawn: Bools) -> Iterator[str]:
    """A value from a donor outside the file is like one more answer, and the step makes it a copy of one inside.

    Such a value is new to the file about as often as a reported one is unique in it. A copy never is.
    """
    if step.settings.change or step.settings.outside_donors:
        return
    values, reported = sample.completed.items[item], sample.wave.incoming.items[item]
    counts = ~np.isnan(values) & standing_for_households(sample, item)
    is_reported = counts & ~np.isnan(sample.start.items[item])
    kept, answers = values[counts & is_drawn], values[is_reported]
    # An answer that the spec has removed since may still have been the producer's donor.
    new = np.count_nonzero(~np.isin(kept, reported[~sample.wave.is_kept(item)]))
    if new < _FEWEST_NEW or not answers.size:
        return
    unique = np.count_nonzero(np.unique(answers, return_counts=True)[1] == 1) / answers.size
    rate = answers.size / (answers.size + kept.size)
    if new > _MOSTLY_OUTSIDE * unique * kept.size and 1 + 1 / rate - rate > MATTERS:
        yield (
            f"{new / kept.size:.0%} of the producer's values of {item} equal no reported value, much as further "
            "answers would. So its donors are mostly outside this file, or it did not copy their values, and the true "
            "standard error may be nearer to `se_naive`: use the producer's whole file, or its way of carrying a "
            "value over. Also check that `imputed_when` marks the right records"
        )


def _about_follow_ups(sample: ImputedSample, item: str, ours: Floats) -> Iterator[str]:
    """The producer's filter agrees with each reported follow-up, so it is less uncertain than the step makes it."""
    completed = sample.completed
    for name, follow_up in sample.wave.plan.items.items():
        if follow_up.universe is None or item not in follow_up.universe.items:
            continue
        again = completed.replacing({item: np.where(sample.wave.is_kept(item), ours, completed.items[item])})
        has_value = ~np.isnan(completed.items[name])
        is_erased = has_value & ~np.isnan(sample.start.items[name]) & ~again.holds(follow_up.universe)
        if (count := int(is_erased.sum())) > _FEW * has_value.sum():
            yield (
                f"imputing the producer's values of {item} again erases {counted(count, 'reported value')} of {name}, "
                f"so the standard error may be too large: add `reported({name})` to the cells of {item}, or give it a "
                "`deduce` rule"
            )
