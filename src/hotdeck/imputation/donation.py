"""Carrying donors' values over to recipients, and judging the records that result."""

from collections.abc import Sequence

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.compiled import kernel
from hotdeck.decks.pools import COLD, NOTHING
from hotdeck.edits.edit_groups import failures
from hotdeck.imputation.donor_adjustment import Carrying, DonatedValues
from hotdeck.imputation.donor_search import BlockPairs
from hotdeck.imputation.household_edits import HouseholdEditCheck
from hotdeck.imputation.replicate_block import ByReplicate, ReplicateBlock
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import items_of
from hotdeck.spec.steps import StepPlan

_ROWS_AT_ONCE = 64


class Donation:
    def __init__(
        self, step: StepPlan, block: ReplicateBlock, values: ByReplicate, carrying: Carrying | None
    ) -> None:
        self._step, self._block, self._values, self._carrying = step, block, values, carrying
        # A value copied within the wave has passed any rule that looks at nothing else.
        is_edited = carrying is None and block.wave.donor_file is None
        self._edits = [
            edit for edit in step.edits if not is_edited or edit.rule.columns or len(edit.inputs) > 1
        ]
        self.households: HouseholdEditCheck | None = None

    @property
    def can_reject(self) -> bool:
        return (
            bool(self._edits or self._step.household_edits)
            or self._step.has_inner_skips
            or self._step.settings.carry == "shares"
        )

    def accepts(self, pairs: BlockPairs) -> Bools:
        accepted = np.ones(len(pairs.rows), bool)
        for found in self.faults(pairs, self._edits).values():
            accepted &= ~found
        return accepted

    def values(self, pairs: BlockPairs) -> Floats:
        """The recipients' completed values, with a column for each item."""
        if not self._step.has_inner_skips:
            return self._carried(pairs)
        records, _ = self._completed(pairs, ())
        return np.column_stack([records.items[name] for name in self._step.names])

    def copies(self, rows: Integers, need: Integers, donors: Integers) -> ByReplicate:
        """The completed values from donors by row and replicate, where no record's own values vary."""
        values = self._values.shared
        given = _gathered(values, donors)
        return ByReplicate(
            values, rows, given if need.all() else np.where(need == NOTHING, values[rows], given)
        )

    def faults(self, pairs: BlockPairs, edits: Sequence[EditPlan]) -> dict[str, Bools]:
        """For each thing that can be wrong with a completed record, where it is."""
        records, holes = self._completed(pairs, edits)
        faults = {
            **{f"leaves `{name}` without a value": hole for name, hole in holes.items()},
            **{f"fails the edit `{edit.name}`": failures(edit, records) for edit in edits},
        }
        if self.households is not None:
            faults |= self.households.faults(pairs, ~np.any(list(faults.values()), axis=0), self.values)
        return faults

    def _carried(self, pairs: BlockPairs) -> Floats:
        donor_rows = pairs.donors.clip(min=0)
        given = self._values.take(pairs.replicates, donor_rows)
        given[pairs.donors == COLD] = [self._block.wave.cold[name] for name in self._step.names]
        if self._carrying is not None:
            own, donors = (
                self._carrying.quantity.take(pairs.replicates, rows) for rows in (pairs.rows, donor_rows)
            )
            given = self._carrying.formula(
                DonatedValues(given, pairs.need != NOTHING, pairs.donors == COLD, own, donors)
            )
        if len(self._step.items) == 1:
            return given
        return np.where(pairs.need == NOTHING, self._values.take(pairs.replicates, pairs.rows), given)

    def _completed(self, pairs: BlockPairs, edits: Sequence[EditPlan]) -> tuple[Records, dict[str, Bools]]:
        step = self._step
        used = items_of(item.universe for item in step.items).union(*(edit.inputs for edit in edits))
        records = self._block.take(used - set(step.names), pairs.replicates, pairs.rows)
        holes = {}
        for item, values, need in zip(step.items, self._carried(pairs).T, pairs.need.T, strict=True):
            is_inner = not items_of([item.universe]).isdisjoint(step.names)
            inside = records.holds(item.universe) if is_inner else need != NOTHING
            holes[item.name] = inside & np.isnan(values)
            records = records.replacing({item.name: np.where(inside, values, np.nan) if is_inner else values})
        return records, holes


@kernel
def _gathered(values: Floats, donors: Integers) -> Floats:
    """By replicate, row and item. A few rows are taken at a time, since their replicates share most donors."""
    given = np.empty((donors.shape[1], len(donors), values.shape[1]))
    for item in range(values.shape[1]):
        for first in range(0, len(donors), _ROWS_AT_ONCE):
            for replicate in range(donors.shape[1]):
                for row in range(np.uint64(first), np.uint64(min(first + _ROWS_AT_ONCE, len(donors)))):
                    given[replicate, row, item] = values[np.uint32(donors[row, replicate]), item]
    return given
