"""Where a block stands at the start of a step."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.design.columns import donor_weight
from hotdeck.imputation.eligibility import assess, assessment_inputs
from hotdeck.imputation.replicate_block import ByReplicate, ReplicateBlock
from hotdeck.spec.expressions import items_of
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class StepState:
    # The items as the step's variables see them: its own as assessed, and later ones from the last cycle.
    view: ReplicateBlock
    # The assessment, with a column for each item.
    values: ByReplicate
    offer: ByReplicate
    need: ByReplicate
    deduced: ByReplicate
    # `scale_by` or `shares_of`.
    size: ByReplicate | None
    weight: Floats
    donor_weight: Floats

    def scoped(self, key: Hashable) -> "StepState":
        return replace(self, view=self.view.seeing({}, key))


def prepare_step(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepState:
    state = block.compute(("assess", step.names), assessment_inputs(step), partial(assess, step))
    values, used = state["values"], items_of(step.variables)
    seen = {name: block.previous_cycle[name] for name in used & step.later}
    seen |= {name: values.column(place) for place, name in enumerate(step.names) if name in used}
    # What is computed from such values, or from a model, holds for this step alone.
    is_own = seen or step.is_fitted or block.wave.plan.earlier_cycles
    view = block.seeing(seen, (step.names, step.cycle)) if is_own else block
    as_donor = weight
    if expression := step.donor_weight:
        as_donor = block.cache.get(
            ("donor weight", expression.text),
            lambda: np.where(weight > 0, donor_weight(block.wave, expression), 0.0),
        )
    return StepState(
        view, values, state["offer"], state["need"], state["deduced"], state.get("size"), weight, as_donor
    )
