"""A step's recipients in groups: one for all, or with `by_pattern` one for each pattern of missingness.

The second is the full-information common-donor deck (Andridge and Little 2010, section 5.3). A
pattern's pools use those of the step's own items that its recipients reported, and its models predict
those that they lack.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.decks.deck import NOTHING, VALUE
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.collapsing import with_automatic_levels
from hotdeck.imputation.donor_pools import DonorPools
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.step_models import StepModels
from hotdeck.imputation.step_state import StepState
from hotdeck.spec.expressions import items_of
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class PatternGroup:
    # With the variables that apply to this group, and its collapse levels settled.
    step: StepPlan
    state: StepState
    # The items that it imputes.
    names: tuple[str, ...]
    recipients: Entries
    # (records, items) What its recipients need, and what all of the step's recipients do.
    need: ByReplicate
    need_of_step: ByReplicate
    models: StepModels
    pools: DonorPools

    @property
    def first_carried(self) -> int:
        """The row at which the previous wave's donors begin, or else the end of the rows."""
        wave = self.state.view.wave
        return wave.first_donor_row if self.step.settings.start == "previous-wave" else wave.size


def pattern_groups(
    step: StepPlan, state: StepState, need_of_step: ByReplicate | None = None
) -> Iterator[PatternGroup]:
    """`need_of_step` is for a state that has only some of the step's recipients."""
    need_of_step = need_of_step or state.need
    if not step.settings.by_pattern:
        yield one_group(step, state, need_of_step)
        return

    full = in_full_sample(step, state)
    # A pattern says which items a record lacks, and which of those that the variables use it has.
    used = np.isin(step.names, [name for each in step.variables for name in each.own_items])
    patterns = replace(
        state.need, values=np.hstack([state.need.values != NOTHING, ~np.isnan(state.values.values) & used])
    )
    for pattern in np.unique(patterns.at(state.recipients), axis=0):
        lacking, known = np.split(pattern, 2)
        has_pattern = np.all(patterns.values == pattern, axis=1)
        yield _group(
            step.without(np.compress(used & ~known, step.names).tolist()),
            _reporting(state, known, lacking).scoped(pattern.tobytes()),
            _reporting(full, known, lacking),
            np.flatnonzero(lacking).tolist(),
            patterns.entries_where(has_pattern),
            _only(state.need, has_pattern[:, np.newaxis]),
            need_of_step,
        )


def one_group(step: StepPlan, state: StepState, need_of_step: ByReplicate) -> PatternGroup:
    """All of the state's recipients together."""
    full = in_full_sample(step, state)
    return _group(step, state, full, range(len(step.items)), state.recipients, state.need, need_of_step)


def _group(
    step: StepPlan,
    state: StepState,
    full: StepState,
    targets: Sequence[int],
    recipients: Entries,
    need: ByReplicate,
    need_of_step: ByReplicate,
) -> PatternGroup:
    models = StepModels(step, state, full, targets)
    if step.to_collapse:
        step = with_automatic_levels(step, models)
    names = tuple(step.names[each] for each in targets)
    return PatternGroup(
        step, state, names, recipients, need, need_of_step, models, DonorPools(step, state, models)
    )


def in_full_sample(step: StepPlan, state: StepState) -> StepState:
    """The full sample passes through each step first, so this keeps its state for the replicates' models."""
    if not step.learns_from_full_sample:
        return state
    return state.view.cache.get("full sample", lambda: _trimmed(step, state))


def _trimmed(step: StepPlan, state: StepState) -> StepState:
    """The state without the items that the step's models do not read."""
    view = state.view.seeing({}, "trimmed")
    view.items = {name: view.items[name] for name in items_of(step.variables)}
    return replace(state, view=view)


def _reporting(state: StepState, known: Bools, lacking: Bools) -> StepState:
    """Only records that have the known items take part: as donors, or as recipients of a lacking item."""
    donates = np.all((state.offer.values == VALUE) | ~known, axis=1, keepdims=True)
    receives = np.all(~np.isnan(state.values.values) | ~known, axis=1, keepdims=True) & lacking
    return replace(state, offer=_only(state.offer, donates), need=_only(state.need, receives))


def _only(table: ByReplicate, keep: Bools) -> ByReplicate:
    return replace(table, values=np.where(keep, table.values, NOTHING))
