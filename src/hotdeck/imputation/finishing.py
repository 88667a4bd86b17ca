"""What a step does to its values after the deck or the estimator: `prorate`, `round` and `adjust`, in that order."""

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.outliers import amounts_of
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donor_adjustment import decimals_of
from hotdeck.imputation.entries import Entries, Layout
from hotdeck.imputation.least_change import LeastChange
from hotdeck.imputation.prorating import HOLDS, Prorating
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import varying_in
from hotdeck.spec.steps import StepPlan


class Finishing:
    def __init__(self, step: StepPlan, block: ReplicateBlock) -> None:
        self._step, decimals = step, decimals_of(step, block.wave)
        # (items,) The share of each item's values that are negative.
        negative_share = np.array([np.mean(block.items[name].shared < 0) for name in step.names])
        self._prorating = Prorating(
            step.balances, decimals, negative_share, np.argsort(np.argsort(step.names))
        )
        self._least_change = LeastChange(step.limits, decimals, negative_share > 0) if step.limits else None
        # (records, balances + limits)
        self._rests = _rests(step, block) if step.balances or step.limits else None

    @property
    def layouts(self) -> list[Layout]:
        """Nothing of these may vary within a recipient's entry."""
        return [] if self._rests is None else [self._rests.layout]

    def apply(self, recipients: Entries, values: Floats, is_open: Bools) -> tuple[Floats, Integers]:
        """The values, of the shape (recipients, items), and the balance that each cannot meet, or HOLDS."""
        step, blocked = self._step, np.full(len(values), HOLDS)
        is_open = is_open & [item.is_number for item in step.items]
        rests = np.empty((len(values), 0)) if self._rests is None else self._rests.at(recipients)
        of_balances, of_limits = np.hsplit(rests, [len(step.balances)])
        # Where parts are made to add up, they are rounded together.
        is_alone = is_open & (step.settings.carry != "shares")
        if step.balances:
            prorated, blocked = self._prorating.apply(values, is_open, of_balances)
            # What cannot be scaled may yet be adjusted.
            is_left = ((blocked != HOLDS) & bool(step.limits))[:, np.newaxis]
            values = np.where(is_left, values, prorated)
            is_alone &= is_left | ~np.any([each.coefficients for each in step.balances], axis=0)
        if step.settings.round is not None:
            values = np.where(is_alone, values.round(step.settings.round) + 0, values)
        if self._least_change is not None:
            values = self._least_change.apply(values, is_open, of_limits)
        return values, blocked


def _rests(step: StepPlan, block: ReplicateBlock) -> ByReplicate:
    rests = [each.rest for each in (*step.balances, *step.limits)]

    def of_records(records: Records) -> dict[str, Floats]:
        return {"rests": np.column_stack([amounts_of(each, records) for each in rests])}

    return block.compute(("rests", step.names), varying_in(rests), of_records)["rests"]
