"""The impute stage: the chain on the full sample, and the tables of donors, flags and changed values."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.decks.deck import COLD, NOTHING
from hotdeck.edits.answers import PRESENT, corrections, reason_labels
from hotdeck.edits.apply import Edited
from hotdeck.imputation.assignments import Assignment
from hotdeck.imputation.audit import audit_rows, audit_schema, refuse_erased_overrides
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_search import DonorSearch
from hotdeck.imputation.household_donation import HouseholdDonation
from hotdeck.imputation.kept_rows import STAND_IN, kept_donor_rows, refuse_erasing
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.replicate_block import ReplicateBlock, ReplicateSetup
from hotdeck.imputation.step import StepOutcome, run_chain, run_earlier_cycles, run_step
from hotdeck.records.households import NOBODY
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan

FLAGS = ("reported", "skip", "deduced", "imputed", "cold", "overridden")
REPORTED, SKIP, DEDUCED, IMPUTED, COLD_VALUE, OVERRIDDEN = range(len(FLAGS))

_FITTED = "the full sample has passed"
_TEXT, _WHOLE = pa.string(), pa.int64()
_DONORS = pa.schema(
    {
        "id": _TEXT,
        "item": _TEXT,
        "donor_id": _TEXT,
        "step": _WHOLE,
        "level": _WHOLE,
        "cell": _TEXT,
        "reason": _TEXT,
    }
)
_TEXTS = pa.list_(_TEXT)
_STEPS = pa.schema({"step": _WHOLE, "items": _TEXTS, "deck": _TEXT, "cells": _TEXTS, "collapse": _TEXTS})
_LEVELS = pa.schema(
    {"step": _WHOLE, "items": _TEXTS, "level": _WHOLE, "variables": _TEXTS}
    | dict.fromkeys(("cells", "smallest", "median", "recipients"), _WHOLE)
)


def is_filled(flags: Integers) -> Bools:
    """Imputed or cold."""
    return np.asarray((flags == IMPUTED) | (flags == COLD_VALUE))


@dataclass(frozen=True)
class Imputed:
    # A row for each record, and a column for each item: its completed values, and their places in FLAGS.
    items: pa.Table
    flags: pa.Table
    donors: pa.Table
    # A row for each incoming value that was not kept.
    audit: pa.Table
    # For each step, or each of its patterns: the cells, and what each collapse level gives up.
    steps: pa.Table
    # For each step and collapse level that was needed: its cells, their donors, and whom it served.
    levels: pa.Table

    def filled(self, item: str) -> Bools:
        return is_filled(self.flags[item].to_numpy())

    def any_filled(self, items: Iterable[str]) -> list[str]:
        return sorted(item for item in items if self.filled(item).any())


@dataclass(frozen=True)
class StepResult:
    """One step's share of `Imputed`. `steps` and `levels` are rows of the tables with those names."""

    items: dict[str, pa.Array]
    flags: dict[str, Integers]
    donors: list[pa.Table]
    audit: list[pa.Table]
    steps: list[dict[str, Any]]
    levels: list[dict[str, Any]]


class FullSample:
    """The chain on the full sample, a step at a time. A step that fails changes nothing, and can be run again."""

    def __init__(self, wave: Wave, edited: Edited, weight: Floats, cache: Cache) -> None:
        """This runs every cycle but the last."""
        self._wave, self._edited, self._weight = wave, edited, weight
        self._block = ReplicateBlock(wave.records(edited.items), ReplicateSetup(), cache)
        self._results: dict[tuple[str, ...], StepResult] = {}
        run_earlier_cycles(self._block, weight)

    def run_step(self, step: StepPlan) -> StepResult:
        """Impute the step's items. Each of `wave.plan.steps` must be run, in that order."""
        if step.names not in self._results:
            block = copy.copy(self._block)
            block.items = dict(block.items)
            self._results[step.names] = self._result_of(step, block)
            self._block = block
        return self._results[step.names]

    def imputed(self) -> Imputed:
        """The tables, once every step has run."""
        results = [self._results[step.names] for step in self._wave.plan.steps]
        self._block.cache.get(_FITTED, lambda: None)
        # A derived column that only the completed file uses must fail now, not after the replicates.
        for expression in self._wave.plan.derived.values():
            self._block.whole(expression.items, 0).published(expression)
        donors = [table for each in results for table in each.donors]
        audit = [table for each in results for table in each.audit]
        levels = _LEVELS.append(pa.field("fallback", _WHOLE)) if self._wave.plan.has_tries else _LEVELS
        return Imputed(
            items=pa.table({name: values for each in results for name, values in each.items.items()}),
            flags=pa.table({name: flags for each in results for name, flags in each.flags.items()}),
            donors=pa.concat_tables([_donor_schema(self._wave.plan).empty_table(), *donors]),
            audit=pa.concat_tables([audit_schema(self._wave.plan).empty_table(), *audit]),
            steps=pa.Table.from_pylist([row for each in results for row in each.steps], _STEPS),
            levels=pa.Table.from_pylist([row for each in results for row in each.levels], levels),
        )

    def _result_of(self, step: StepPlan, block: ReplicateBlock) -> StepResult:
        wave, outcome = self._wave, run_step(step, block, self._weight)
        served, levels = _served(outcome)
        # With kept values, the cells are described as they serve all that the replicates impute.
        stood_in, levels = _served(outcome.stand_in) if outcome.stand_in else ([], levels)
        groups = (outcome.stand_in or outcome).groups
        steps = [_step_row(group) for group, _ in groups if step.number is not None]
        result = StepResult({}, {}, [], [], steps, levels)
        for column, name in enumerate(step.names):
            values = block.items[name].whole(0)
            reasons = self._edited.reasons[name].to_numpy()
            # An item of a household may have come from another member.
            is_deduced = outcome.deduced.whole(0)[: wave.size, column] | (reasons != PRESENT)
            is_deduced |= corrections(wave).is_corrected(name)
            flag = np.where(is_deduced, DEDUCED, REPORTED).astype(np.int8)
            flag[wave.is_overridden(name)] = OVERRIDDEN
            refuse_erased_overrides(wave, name, values)
            for group, assignment, cells in served:
                rows = assignment.rows
                filled = np.flatnonzero((assignment.need[:, column] != NOTHING) & ~np.isnan(values[rows]))
                flag[rows[filled]] = np.where(assignment.donors[filled] == COLD, COLD_VALUE, IMPUTED)
                result.donors.append(_donor_rows(group, assignment, name, cells, reasons, filled))
            if name in wave.kept:
                refuse_erasing(wave, step.items[column], values)
                flag[wave.is_kept(name)] = IMPUTED
                chosen = [
                    _donor_rows(group, each, name, cells, reasons, np.flatnonzero(each.need[:, column]))
                    for group, each, cells in stood_in
                ]
                result.donors.append(kept_donor_rows(wave, step, name, chosen, _donor_schema(wave.plan)))
            flag[np.isnan(values)] = SKIP
            result.items[name], result.flags[name] = wave.codings[name].decode(values), flag
            result.audit.append(audit_rows(wave, name, reasons, flag != REPORTED, flag == SKIP))
        return result


def impute(wave: Wave, edited: Edited, weight: Floats, cache: Cache) -> Imputed:
    chain = FullSample(wave, edited, weight, cache)
    for step in wave.plan.steps:
        chain.run_step(step)
    return chain.imputed()


def fit_models(edited: Records, weight: Floats, cache: Cache) -> None:
    """Leave in `cache` what the replicates take from the full sample."""
    if any(each.learns_from_full_sample for step in edited.wave.plan.steps for each in step.tries):
        cache.get(_FITTED, lambda: run_chain(ReplicateBlock(edited, ReplicateSetup(), cache), weight))


def _served(
    outcome: StepOutcome,
) -> tuple[list[tuple[PatternGroup, Assignment, pa.Array]], list[dict[str, Any]]]:
    """Each group with its members' donors and cells, and the rows of the table of levels."""
    served, levels = [], list[dict[str, Any]]()
    for group, search in outcome.searches:
        assignment = search.assignments.in_replicate(0)
        served.append((group, *_by_member(search, assignment, _cells_used(group, assignment))))
        levels += _level_rows(group, assignment)
    if (tried := outcome.tried) is None:
        return served, levels
    for group, assignment in tried.found:
        levels += _level_rows(group, assignment)
        kept = assignment.levels < len(group.step.levels)
        assignment = Assignment(*(each[kept] for each in astuple(assignment)))
        served.append((group, assignment, _cells_used(group, assignment)))
    if tried.cold:
        served.append((*tried.cold, _cells_used(*tried.cold)))
    return served, levels


def _by_member(search: DonorSearch, assignment: Assignment, cells: pa.Array) -> tuple[Assignment, pa.Array]:
    """The same with a row for each member, where households are the recipients."""
    if not isinstance(search.donation, HouseholdDonation):
        return assignment, cells
    members, source = search.donation.in_full_sample(assignment.rows, assignment.need, assignment.donors)
    order = np.argsort(members.recipients.rows)
    members, source = members.take(order), source[order]
    levels, rejected = assignment.levels[source], assignment.rejected[source]
    return Assignment(members.recipients.rows, members.need, members.donors, levels, rejected), cells.take(
        source
    )


def _donor_schema(plan: Plan) -> pa.Schema:
    schema = _DONORS
    if any(step.within for step in plan.steps):
        schema = schema.append(pa.field("imputed_as", _TEXT))
    if any(item.imputed_when for item in plan.items.values()):
        schema = schema.append(pa.field(STAND_IN, _TEXT))
    if plan.has_tries:
        schema = schema.append(pa.field("fallback", _WHOLE)).append(pa.field("method", _TEXT))
    return schema


def _cells_used(group: PatternGroup, assignment: Assignment) -> pa.Array:
    """Each recipient's cell: at the level that served it, or at the last if none did."""
    labels: list[str] = []
    levels = assignment.levels.clip(max=len(group.step.levels) - 1)
    positions = np.empty(len(levels), int)
    for level in np.unique(levels).tolist():
        rows = assignment.rows[levels == level]
        _, examples, cell = np.unique(
            group.pools.pool(level).cell[rows], return_index=True, return_inverse=True
        )
        positions[levels == level] = len(labels) + cell
        labels += group.pools.labels(level, 0, rows[examples])
    return pa.array(labels, _TEXT).take(positions)


def _step_row(group: PatternGroup) -> dict[str, Any]:
    levels = [[variable.text for variable in level] for level in group.step.levels]
    given_up = [
        ", ".join(text for text in finer if text not in coarser) for finer, coarser in pairwise(levels)
    ]
    fields = (group.step.number, group.names, group.step.settings.method, levels[0], given_up)
    return dict(zip(_STEPS.names, fields, strict=True))


def _level_rows(group: PatternGroup, assignment: Assignment) -> Iterator[dict[str, Any]]:
    for level, variables in enumerate(group.step.levels[: int(assignment.levels.max()) + 1]):
        pool = group.pools.pool(level)
        carried = pool.cell[pool.members[pool.members >= group.first_carried]]
        in_cell = np.diff(pool.start) - np.bincount(carried, minlength=len(pool.start) - 1)
        donors = in_cell[np.flatnonzero(np.bincount(pool.cell[assignment.rows[assignment.levels >= level]]))]
        yield {
            "step": group.step.number,
            "items": group.names,
            "level": level,
            "variables": [variable.text for variable in variables],
            "cells": len(donors),
            "smallest": int(donors.min()),
            "median": int(np.median(donors)),
            "recipients": int(np.sum((assignment.levels == level) & (assignment.donors != COLD))),
            "fallback": group.step.fallback,
        }


def _donor_rows(
    group: PatternGroup,
    assignment: Assignment,
    item: str,
    cells: pa.Array,
    reasons: Integers,
    filled: Integers,
) -> pa.Table:
    wave, rows, donors = group.state.view.wave, assignment.rows[filled], assignment.donors[filled]
    if within := wave.plan.items[item].within:
        reporter = wave.households(within).first_where(reasons == PRESENT)[donors.clip(min=0)]
        donors = np.where((donors != COLD) & (reporter != NOBODY), reporter, donors)
    columns = [
        wave.ids.take(rows),
        pa.repeat(item, len(rows)),
        wave.ids.take(pa.array(donors, mask=donors < 0)),
        pa.repeat(group.step.number, len(rows)),
        pa.array(assignment.levels[filled], _WHOLE, mask=donors == COLD),
        cells.take(filled),
        reason_labels(wave.plan).take(reasons[rows]),
    ]
    named = dict(zip(_DONORS.names, columns, strict=True)) | {
        "imputed_as": pa.repeat("household" if group.step.within else "person", len(rows)),
        STAND_IN: pa.nulls(len(rows), _TEXT),
        "fallback": pa.array(np.full(len(rows), group.step.fallback), _WHOLE, mask=donors == COLD),
        "method": pa.array([group.step.settings.method, "cold"]).take((donors == COLD).astype(int)),
    }
    schema = _donor_schema(wave.plan)
    return pa.table([named[name] for name in schema.names], schema)
