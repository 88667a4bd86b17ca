"""Reasons to doubt the standard errors. Each is a warning, and a note beside the estimates that it touches."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from hotdeck.spec.tables import TablePlan
from hotdeck.variance.fpc import doubts_about_term
from hotdeck.variance.imputed_sample import Analysis
from hotdeck.variance.method import Method
from hotdeck.variance.replicate_blocks import Reimputed
from hotdeck.variance.reuse import NOTICEABLE, model_variances

_MOST_SHARED, _MOST_BORROWED = 0.02, 0.1

# By method and table.
Doubts = dict[tuple[str, int], list[str]]


def doubts_about(
    analysis: Analysis, methods: Mapping[str, Method], reimputed: Reimputed | None = None
) -> Doubts:
    """Raises HotdeckError for a table that cannot be made, or for which its method does not hold."""
    tables = [tabulation.table for tabulation in analysis.tabulations]
    doubts = {
        (name, number): list(analysis.design.doubts)
        for number, table in enumerate(tables)
        for name in table.methods
    }
    for name, method in methods.items():
        for number, table in method.tables(analysis).items():
            doubts[name, number] += [
                *method.doubts(analysis, table),
                *_about_correction(analysis, method, table),
            ]
            doubts[name, number] += _about_thin_cells(analysis, reimputed, method, table) if reimputed else ()
    return doubts


def distinct(analysis: Analysis, doubts: Doubts) -> list[str]:
    return list(
        dict.fromkeys([*analysis.design.doubts, *(text for texts in doubts.values() for text in texts)])
    )


def _about_correction(analysis: Analysis, method: Method, table: TablePlan) -> Iterator[str]:
    design = analysis.design
    if analysis.wave.plan.design.replicates.includes_fpc and method.name not in (
        "model-assisted",
        "multiple",
    ):
        yield (
            "the replicate weights include a finite population correction, which also shrinks the "
            "imputation's share of the variance, so the standard error is too small"
        )
    if not method.subtracts_fpc and method.name != "fractional":
        return
    for item in analysis.imputed.any_filled(table.items):
        is_filled = analysis.imputed.filled(item)
        if np.any(is_filled & design.is_never_moved):
            yield (
                f"{item} is imputed in certainty records that no replicate moves, so the standard error may be "
                "too small: prefer split"
            )
    if design.corrected is None or not method.subtracts_fpc:
        return
    yield from doubts_about_term(analysis, table)
    for item in analysis.imputed.any_filled(table.items):
        if analysis.memo.get(("corrects copies", item), partial(_corrects_copies, analysis, item)):
            yield (
                f"the donors of {item} often share their recipients' PSU, so the finite population correction "
                "also shrinks some of the imputation's variance, and the standard error is too small: prefer split"
            )


def _corrects_copies(analysis: Analysis, item: str) -> bool:
    design, step = analysis.design, analysis.step_of(item)
    assert design.corrected is not None
    donors = analysis.donor_rows(step)
    rows = np.flatnonzero((donors >= 0) & analysis.imputed.filled(item))
    if step.settings.outside_donors or not rows.size:
        return False
    has_value = ~np.isnan(analysis.completed.items[item])
    before, after = (
        model_variances(each, has_value, rows, donors[rows]) for each in (design.replicates, design.corrected)
    )
    return before.overlap - after.overlap > NOTICEABLE * (before.true - before.sampling + after.sampling)


def _about_thin_cells(
    analysis: Analysis, reimputed: Reimputed, method: Method, table: TablePlan
) -> Iterator[str]:
    names = {step.number: step.names for step in analysis.wave.plan.steps}
    for counts in reimputed.borrowing.to_pylist():
        items = names[counts["step"]]
        if counts["method"] != method.name or analysis.sources(table.items).isdisjoint(items):
            continue
        shared, borrowed = (counts[key] / counts["recipients"] for key in ("shared", "borrowed"))
        if shared > _MOST_SHARED or (borrowed > _MOST_BORROWED and not method.borrows_without_loss):
            yield (
                f"the cells of {', '.join(items)} are so thin that {shared + borrowed:.0%} of re-imputed records "
                "had no donor in their own replicate class, so the standard error may be too small: collapse further"
            )
