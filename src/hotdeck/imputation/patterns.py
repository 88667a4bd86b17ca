"""The parts of a step: one for all recipients, or with `by_pattern` one for each pattern of missingness.

The second is the full-information common-donor deck (Andridge and Little 2010, section 5.3). A
pattern's pools use those of the step's own items that its recipients reported, and its models predict
those that they lack.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.decks.pools import NOTHING, VALUE
from hotdeck.imputation.donor_pools import DonorPools
from hotdeck.imputation.replicate_block import ByReplicate
from hotdeck.imputation.step_models import StepModels
from hotdeck.imputation.step_state import StepState
from hotdeck.spec.expressions import items_of
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class PatternGroup:
    # With the variables that apply here, and its collapse levels settled.
    step: StepPlan
    stance: StepState
    # The items that it imputes.
    names: tuple[str, ...]
    # By replicate, recipient and item. It is NOTHING for the recipients of other parts.
    needs: Integers
    models: StepModels
    cells: DonorPools

    @property
    def first_carried(self) -> int:
        """The row at which the previous wave's donors begin, or else the end of the rows."""
        wave = self.stance.view.wave
        return wave.first_donor_row if self.step.settings.start == "previous-wave" else wave.size


def parts_of(step: StepPlan, stance: StepState, rows: Integers, needs: Integers) -> Iterator[PatternGroup]:
    # The full sample passes through each step first, so this keeps its stance for the replicates.
    full = stance.view.cache.get("full sample", lambda: _trimmed(step, stance)) if step.is_fitted else stance
    if not step.settings.by_pattern:
        yield _part(step, stance, full, range(len(step.items)), needs)
        return
    used = np.isin(step.names, list(items_of(step.variables)))
    patterns = np.concatenate([needs != NOTHING, ~np.isnan(stance.values.at(rows)) & used], axis=2)
    for pattern in np.unique(patterns[needs.any(axis=2)], axis=0):
        lacking, known = np.split(pattern, 2)
        own = step.without(name for name, is_known in zip(step.names, known, strict=True) if not is_known)
        yield _part(
            own,
            _reporting(stance, known, lacking).scoped(pattern.tobytes()),
            _reporting(full, known, lacking),
            np.flatnonzero(lacking).tolist(),
            needs * np.all(patterns == pattern, axis=2, keepdims=True),
        )


def _part(
    step: StepPlan, stance: StepState, full: StepState, targets: Sequence[int], needs: Integers
) -> PatternGroup:
    models = StepModels(step, stance, full, targets)
    if step.to_collapse:
        step = models.with_collapse_order()
    return PatternGroup(
        step,
        stance,
        tuple(step.names[each] for each in targets),
        needs,
        models,
        DonorPools(step, stance, models),
    )


def _trimmed(step: StepPlan, stance: StepState) -> StepState:
    view = stance.view.seeing({}, "trimmed")
    view.items = {name: view.items[name] for name in items_of(step.variables)}
    return replace(stance, view=view)


def _reporting(stance: StepState, known: Bools, lacking: Bools) -> StepState:
    """Only records that have the known items take part: as donors, or as recipients of a lacking item."""

    def masked(table: ByReplicate, keep: ByReplicate) -> ByReplicate:
        return ByReplicate(table.shared * keep.shared, table.rows, table.patch * keep.patch)

    donates = stance.offer.map(lambda offer: np.all((offer == VALUE) | ~known, axis=-1, keepdims=True))
    receives = stance.values.map(
        lambda values: np.all(~np.isnan(values) | ~known, axis=-1, keepdims=True) & lacking
    )
    return replace(stance, offer=masked(stance.offer, donates), need=masked(stance.need, receives))
