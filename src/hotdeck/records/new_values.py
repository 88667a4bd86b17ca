"""The types that items need for the values that a run will give them."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from hotdeck.records.coding import CategoryCoding, NumberCoding
from hotdeck.spec.expressions import Expression
from hotdeck.spec.steps import StepPlan

if TYPE_CHECKING:
    from hotdeck.records.wave import Records, Wave


def make_room_for_new_values(wave: "Wave", donated: Collection[str]) -> None:
    """Widen an item's type if a rule or a step needs it, so that it is the same in every replicate."""

    def nobody() -> "Records":
        # Anew each time, since an aggregate's type follows its items'.
        return wave.incoming.replacing({}).take(np.empty(0, int))

    deductions = [(item, value) for item in wave.plan.items.values() for _, value in item.deductions]
    for item, value in deductions:
        if not item.is_number and item.name not in donated and np.isnan(wave.incoming.items[item.name]).all():
            wave.codings[item.name] = CategoryCoding(nobody().values(value).type)

    def whole() -> set[str]:
        return {
            name for name, coding in wave.codings.items() if isinstance(coding, NumberCoding) and coding.whole
        }

    def has_fractions(expression: Expression | None) -> bool:
        return expression is None or pa.types.is_floating(nobody().values(expression).type)

    def stays_whole(step: StepPlan) -> bool:
        settings = step.settings
        if settings.round != 0 and (settings.estimator or settings.carry not in ("copy", "shares")):
            return False
        equalities = [each for each in (*step.balances, *step.limits) if each.relation == "="]
        totals = [each.rest for each in equalities] + [step.size] * (settings.carry == "shares")
        return not totals or (
            whole() >= {item.name for item in step.items if item.is_number}
            and not settings.round
            and all(abs(each) in (0, 1) for balance in equalities for each in balance.coefficients)
            and not any(map(has_fractions, totals))
        )

    while True:
        names = {item.name for item, value in deductions if item.name in whole() and has_fractions(value)}
        names |= whole() & {
            name for edit in wave.plan.edits if edit.on_fail == "correct" for name in edit.targets
        }
        for step in (each for whole_step in wave.plan.steps for each in whole_step.tries):
            if not stays_whole(step):
                names |= whole() & set(step.names)
        if not names:
            return
        wave.codings |= {name: NumberCoding(whole=False) for name in names}
