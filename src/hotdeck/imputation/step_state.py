"""A block at the start of a step: its values after the deductions, and what each record needs and offers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.decks.deck import NOTHING
from hotdeck.design.columns import donor_weight
from hotdeck.errors import HotdeckError
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.eligibility import assess, assessment_inputs, in_any_item
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class StepState:
    # The items as the step's variables see them: its own as assessed, and later ones from the last cycle.
    view: ReplicateBlock
    # (records, items) These four, and `size`, have one layout. eligibility.py computes them.
    values: ByReplicate
    offer: ByReplicate
    need: ByReplicate
    deduced: ByReplicate
    # (records, 1) for `scale_by`. (records, 1 + items) for `shares_of`: the total, and then its parts.
    size: ByReplicate | None
    # (records,) The full-sample weight, and the weight as a donor.
    weight: Floats
    donor_weight: Floats

    @cached_property
    def recipients(self) -> Entries:
        return self.need.entries_where(in_any_item(self.need.values != NOTHING))

    def scoped(self, key: Hashable) -> "StepState":
        return replace(self, view=self.view.seeing({}, key))


def prepare_step(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepState:
    state = block.compute(
        ("assess", step.names), assessment_inputs(step), partial(assess, step, block.edited)
    )
    values, used = state["values"], items_of(step.variables)
    seen = {name: block.previous_cycle[name] for name in used & step.later}
    seen |= {name: values.column(place) for place, name in enumerate(step.names) if name in used}
    # What is computed from such values, or from a model, holds for this step alone.
    is_own = seen or step.is_fitted or block.wave.plan.earlier_cycles
    view = block.seeing(seen, (step.names, step.cycle)) if is_own else block
    for variable in step.variables if block.is_full_sample else ():
        _refuse_pointers_to_oneself(step, variable, block)
    as_donor = weight
    if expression := step.donor_weight:
        as_donor = block.cache.get(
            ("donor weight", expression.text),
            lambda: np.where(weight > 0, donor_weight(block.wave, expression), 0.0),
        )
    return StepState(
        view, values, state["offer"], state["need"], state["deduced"], state.get("size"), weight, as_donor
    )


def _refuse_pointers_to_oneself(step: StepPlan, variable: Expression, block: ReplicateBlock) -> None:
    """A donor would be matched on the very value that a recipient lacks."""
    for each in variable.aggregates:
        own = each.items & set(step.names) if each.pointer and not step.within else None
        if own and (is_own := block.wave.pointed(each) == block.every_record.rows).any():
            raise HotdeckError(
                f"{variable.place}: `{variable.text}` uses `{min(own)}`, which this step imputes, and the record "
                f"with id {block.wave.ids[int(is_own.argmax())]} points to itself. Make such pointers null."
            )


def only_for(state: StepState, recipients: Entries) -> StepState:
    """The state in which only these still need their values."""
    recipients, _ = recipients.split_by([state.need.layout])
    nobody = ByReplicate(np.zeros_like(state.need.values), state.need.layout)
    need = nobody.overwritten(recipients, state.need.at(recipients))

    def alike(table: ByReplicate) -> ByReplicate:
        return ByReplicate(table.with_layout(need.layout), need.layout)

    values, offer, deduced = map(alike, (state.values, state.offer, state.deduced))
    return replace(
        state, values=values, offer=offer, need=need, deduced=deduced, size=state.size and alike(state.size)
    )
