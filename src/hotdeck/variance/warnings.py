"""Reasons to doubt the standard errors. Each is a warning, and a note beside the estimates that it touches."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from hotdeck.spec.tables import TablePlan
from hotdeck.variance.fpc import doubts_about_term
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.replicate_blocks import Reimputed
from hotdeck.variance.reuse import NOTICEABLE, model_variances

_MOST_SHARED, _MOST_BORROWED = 0.02, 0.1

# By method and table.
Doubts = dict[tuple[str, int], list[str]]


def doubts_about(
    sample: ImputedSample, methods: Mapping[str, Method], reimputed: Reimputed | None = None
) -> Doubts:
    """Raises HotdeckError for a table that cannot be made, or for which its method does not hold."""
    tables = [tabulation.table for tabulation in sample.tabulations]
    doubts = {
        (name, number): list(sample.design.doubts)
        for number, table in enumerate(tables)
        for name in table.methods
    }
    for name, method in methods.items():
        for number, table in method.tables(sample).items():
            doubts[name, number] += [
                *method.doubts(sample, table),
                *_about_correction(sample, method, table),
            ]
            doubts[name, number] += _about_thin_cells(sample, reimputed, method, table) if reimputed else ()
    return doubts


def distinct(sample: ImputedSample, doubts: Doubts) -> list[str]:
    return list(
        dict.fromkeys([*sample.design.doubts, *(text for texts in doubts.values() for text in texts)])
    )


def _about_correction(sample: ImputedSample, method: Method, table: TablePlan) -> Iterator[str]:
    design = sample.design
    if sample.wave.plan.design.replicates.includes_fpc and method.name not in (
        "model-assisted",
        "multiple",
    ):
        yield (
            "the replicate weights include a finite population correction, which also shrinks the "
            "imputation's share of the variance, so the standard error is too small"
        )
    if not method.subtracts_fpc and method.name != "fractional":
        return
    for item in sample.imputed.any_filled(table.items):
        is_filled = sample.imputed.filled(item)
        if np.any(is_filled & design.is_never_moved):
            yield (
                f"{item} is imputed in certainty records that no replicate moves, so the standard error may be "
                "too small: prefer split"
            )
    if design.corrected is None or not method.subtracts_fpc:
        return
    yield from doubts_about_term(sample, table)
    for item in sample.imputed.any_filled(table.items):
        if sample.cache.get(("corrects copies", item), partial(_corrects_copies, sample, item)):
            yield (
                f"the donors of {item} often share their recipients' PSU, so the finite population correction "
                "also shrinks some of the imputation's variance, and the standard error is too small: prefer split"
            )


def _corrects_copies(sample: ImputedSample, item: str) -> bool:
    design, step = sample.design, sample.step_of(item)
    assert design.corrected is not None
    donors = sample.donor_rows(step)
    rows = np.flatnonzero((donors >= 0) & sample.imputed.filled(item))
    if step.settings.outside_donors or not rows.size:
        return False
    has_value = ~np.isnan(sample.completed.items[item])
    before, after = (
        model_variances(each, has_value, rows, donors[rows]) for each in (design.replicates, design.corrected)
    )
    return before.overlap - after.overlap > NOTICEABLE * (before.true - before.sampling + after.sampling)


def _about_thin_cells(
    sample: ImputedSample, reimputed: Reimputed, method: Method, table: TablePlan
) -> Iterator[str]:
    names = {step.number: step.names for step in sample.wave.plan.steps}
    for counts in reimputed.borrowing.to_pylist():
        items = names[counts["step"]]
        if counts["method"] != method.name or sample.sources(table.items).isdisjoint(items):
            continue
        shared, borrowed = (counts[key] / counts["recipients"] for key in ("shared", "borrowed"))
        if shared > _MOST_SHARED or (borrowed > _MOST_BORROWED and not method.borrows_without_loss):
            yield (
                f"the cells of {', '.join(items)} are so thin that {shared + borrowed:.0%} of re-imputed records "
                "had no donor in their own replicate class, so the standard error may be too small: collapse further"
            )
