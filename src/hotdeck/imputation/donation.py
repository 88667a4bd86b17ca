"""Making recipients' values from their donors', and applying the edits to the records that result."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.decks.deck import COLD, NO_DONOR, NOTHING
from hotdeck.edits.edit_groups import failures
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donor_adjustment import DonatedValues, plan_adjustment
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.finishing import Finishing
from hotdeck.imputation.household_edits import HouseholdEditCheck
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.prorating import HOLDS
from hotdeck.masks import NONE
from hotdeck.records.column_types import from_floats
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import Expression, items_of, varying_in
from hotdeck.spec.hidden_columns import is_mark


class Donation:
    def __init__(self, group: PatternGroup, completed: ByReplicate) -> None:
        """`completed` has the step's values so far, in the shape (records, items). Earlier groups add to them."""
        self._step, self._block, self._values = group.step, group.state.view, group.state.values
        self._pools = group.pools
        self._adjustment = plan_adjustment(group)
        self._finishing = Finishing(self._step, self._block) if self._step.is_finished else None
        self._households = None
        if self._step.household_edits:
            self._households = HouseholdEditCheck(self._step, self._block, completed)
        # A value copied within the wave has passed any rule that looks at nothing else.
        is_edited = not self._step.settings.change and self._block.wave.donor_file is None
        self._edits = [
            edit for edit in self._step.edits if not is_edited or edit.rule.columns or len(edit.inputs) > 1
        ]

    def pairs(self, recipients: Entries, need: Integers, donors: Integers) -> Pairs:
        """From donors that are entries of the step's pools, or COLD."""
        rows, values = self._by_donor
        return Pairs(recipients, need, rows[donors], values.take(donors, axis=0))

    def rows_of(self, donors: Integers) -> Integers:
        """Each donor's row, or COLD."""
        return self._by_donor[0][donors]

    @property
    def copies_categories(self) -> bool:
        """Whether the edits see nothing of a donor but its categories, of which there are usually few."""
        return not self.links_recipients and not any(item.is_number for item in self._step.items)

    @cached_property
    def kinds(self) -> tuple[Integers, Integers]:
        """A number from 0 for each donor, as in `pairs`, that is the same for equal values. And one donor for each."""
        _, values = self._by_donor
        kinds = np.zeros(len(values), np.int64)
        for column in values.T:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            kinds = pd.factorize(kinds * len(distinct) + codes)[0] if kinds.any() else codes
        examples = np.full(kinds.max() + 1, COLD)
        examples[kinds[:COLD]] = np.arange(len(kinds[:COLD]))
        return kinds, examples

    @cached_property
    def _by_donor(self) -> tuple[Integers, Floats]:
        """The row and the values of each entry of the pools. Two more follow, so that COLD can be an index too."""
        cold = [self._block.wave.cold[name] for name in self._step.names]
        rows = np.concatenate([self._pools.entries.rows, [COLD, NO_DONOR]])
        return rows, np.concatenate([self._pools.on_entries(self._values), [cold, cold]])

    @property
    def can_reject(self) -> bool:
        step = self._step
        return (
            bool(self._edits or step.household_edits)
            or step.has_inner_skips
            or step.settings.carry == "shares"
            or bool(step.balances)
        )

    def passing(self, pairs: Pairs, edits: Sequence[EditPlan] | None = None) -> Keys:
        """For each pair, the mask in which the completed record passes the edits: by default those it can fail."""
        edits = self._edits if edits is None else edits
        pieces, source = self._split(pairs, edits) if self._households is None else pairs.one_by_one()
        fails = np.zeros(len(pieces), bool)
        for where in self._failures(pieces, edits).values():
            fails |= where
        masks = np.where(fails, NONE, pieces.recipients.masks)
        if source is None or len(pieces) == len(pairs):
            return masks
        passing = np.zeros(len(pairs), np.uint64)
        # The pieces of a pair do not overlap, so their sum is their union.
        np.add.at(passing, source, masks)
        return passing

    def failures(self, pairs: Pairs, edits: Sequence[EditPlan]) -> dict[str, Bools]:
        """For each thing that can be wrong with a completed record, where it is. Nothing may vary within a pair."""
        reasons = self._failures(pairs, edits)
        if self._finishing is None:
            return reasons
        _, blocked = self._finishing.apply(pairs.recipients, self._carried(pairs), pairs.need != NOTHING)
        reasons = {text: where & (blocked == HOLDS) for text, where in reasons.items()}
        for place, balance in enumerate(self._step.balances):
            text = f"cannot be scaled to meet {balance.name}"
            reasons[text] = (blocked == place) | reasons.get(text, False)
        return reasons

    def _failures(self, pairs: Pairs, edits: Sequence[EditPlan]) -> dict[str, Bools]:
        records, holes = self._completed(pairs, edits)
        reasons = {
            **{f"leaves `{name}` without a value": hole for name, hole in holes.items()},
            **{f"fails the edit `{edit.name}`": failures(edit, records) for edit in edits},
        }
        if self._households is not None:
            offered = np.column_stack([records.items[name] for name in self._step.names])
            reasons |= self._households.failures(pairs, offered, ~np.any(list(reasons.values()), axis=0))
        return reasons

    @property
    def can_screen(self) -> bool:
        """Whether `kinds` and `seen_by_edits` decide which donors pass."""
        return not self._step.settings.change

    @property
    def avoided(self) -> Integers | None:
        """(records,) A donor that each recipient takes only if its cell has no other, or NO_DONOR."""
        return self._block.setup.avoided.get(self._step.number)

    @property
    def record_edits(self) -> Sequence[EditPlan]:
        return self._step.edits

    @property
    def household_check(self) -> HouseholdEditCheck | None:
        return self._households

    @property
    def links_recipients(self) -> bool:
        """Whether one recipient's donor bears on which donors pass for another. Then `add` must be told of each."""
        return self._households is not None

    def add(self, taken: Pairs) -> None:
        if self._households is not None:
            self._households.add(*self.values(taken.take(np.flatnonzero(taken.donors != COLD))))

    def values(self, pairs: Pairs) -> tuple[Entries, Floats]:
        """The recipients' entries, and their completed values in the shape (entries, items).

        A pair has one entry, or more if its values differ between its replicates.
        """
        pairs, _ = self._split(pairs, ())
        if not self._step.has_inner_skips:
            return pairs.recipients, self._donated(pairs)
        records, _ = self._completed(pairs, ())
        return pairs.recipients, np.column_stack([records.items[name] for name in self._step.names])

    def seen_by_edits(self, recipients: Entries) -> tuple[Entries, Integers | None, list[pa.Array]]:
        """All that the edits read of these recipients, as columns, if values are copied as they are.

        The recipients are first cut where that varies, so this returns the two results of `Entries.split_by` too.
        """
        items = self._other_items(self._edits)
        recipients, source = recipients.split_by(self._block.layouts(items))
        records = self._block.at(items, recipients)
        names = items.union(*(each.columns for each in self._conditions(self._edits)))
        columns = [
            records.column(name)
            for name in sorted(names)
            if not is_mark(name) or name in records.wave.columns
        ]
        columns += [
            records.aggregate(each) for rule in self._conditions(self._edits) for each in rule.aggregates
        ]
        return recipients, source, columns + [from_floats(values) for values in self._values.at(recipients).T]

    def _conditions(self, edits: Sequence[EditPlan]) -> list[Expression]:
        """What checking a completed record evaluates: these edits, and the universes that use this step's items."""
        step = self._step
        inner = [item.universe for item in step.items if not items_of([item.universe]).isdisjoint(step.names)]
        rules = [part for edit in edits for part in (edit.rule, edit.is_open)]
        return [each for each in (*inner, *rules) if each is not None]

    def _other_items(self, edits: Sequence[EditPlan]) -> frozenset[str]:
        """The aggregates and the items of other steps that checking a record against these edits reads."""
        return varying_in(self._conditions(edits)) - set(self._step.names)

    def _split(self, pairs: Pairs, edits: Sequence[EditPlan]) -> tuple[Pairs, Integers | None]:
        """The pairs come from entries within which the step's own values do not vary, but other items may."""
        quantities: list[ByReplicate] = [] if self._adjustment is None else [self._adjustment.quantity]
        of_both = [quantity.layout for quantity in quantities]
        of_rests = [] if self._finishing is None else self._finishing.layouts
        return pairs.split_by([*of_both, *of_rests, *self._block.layouts(self._other_items(edits))], of_both)

    def _donated(self, pairs: Pairs) -> Floats:
        """(pairs, items) The recipient's completed values."""
        if self._finishing is None:
            return self._carried(pairs)
        return self._finishing.apply(pairs.recipients, self._carried(pairs), pairs.need != NOTHING)[0]

    def _carried(self, pairs: Pairs) -> Floats:
        """(pairs, items) The donor's values where the recipient needs one, and else its own."""
        donated = pairs.given
        if self._adjustment is not None:
            quantity = self._adjustment.quantity
            of_recipient, of_donor = quantity.at(pairs.recipients), quantity.at(pairs.donor_entries)
            donated = self._adjustment.formula(
                DonatedValues(donated, pairs.need != NOTHING, pairs.donors == COLD, of_recipient, of_donor)
            )
        if len(self._step.items) == 1:
            return donated
        return np.where(pairs.need == NOTHING, self._values.at(pairs.recipients), donated)

    def _completed(self, pairs: Pairs, edits: Sequence[EditPlan]) -> tuple[Records, dict[str, Bools]]:
        """The recipients with their new values, and for each item where they are in its universe and have none."""
        step, holes = self._step, {}
        records = self._block.at(self._other_items(edits), pairs.recipients)
        for item, values, need in zip(step.items, self._donated(pairs).T, pairs.need.T, strict=True):
            is_inner = not items_of([item.universe]).isdisjoint(step.names)
            inside = records.holds(item.universe) if is_inner else need != NOTHING
            holes[item.name] = inside & np.isnan(values)
            records = records.replacing({item.name: np.where(inside, values, np.nan) if is_inner else values})
        return records, holes
