"""Donation between households: a pair of households stands for pairs of members, and passes if all of those do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.decks.deck import COLD, NO_DONOR, NOTHING
from hotdeck.errors import HotdeckError
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.household_edits import failing_members
from hotdeck.imputation.household_state import HouseholdGroup
from hotdeck.imputation.pairs import Pairs
from hotdeck.records.households import NOBODY
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.expressions import names_of

_PAIRS_AT_ONCE = 100_000


class HouseholdDonation(Donation):
    def __init__(self, of: HouseholdGroup, completed: ByReplicate) -> None:
        group = of.group
        # All members are served at once, so no member waits for another's turn.
        step = replace(group.step, household_edits=())
        super().__init__(replace(group, step=step, recipients=of.of_members.recipients), completed)
        self._of, self._rules = of, group.step.household_edits
        for edit in self._rules:
            assert edit.household is not None
            theirs = self._block.wave.households(edit.household.within)
            if np.any(of.households.of_record != of.households.of_record[theirs.first[theirs.of_record]]):
                raise HotdeckError(
                    f"{edit.place}: its groups reach across those of {', '.join(names_of(step.within))}, each of which "
                    f"gets `{step.names[0]}` by itself. Use `on_fail: warn`."
                )

    @property
    def copies_categories(self) -> bool:
        return self._of.places is None and super().copies_categories

    @property
    def can_screen(self) -> bool:
        return False

    @property
    def can_reject(self) -> bool:
        return bool(self._rules) or super().can_reject

    @property
    def avoided(self) -> Integers | None:
        if (donors := super().avoided) is None:
            return None
        households = self._of.households
        member = households.first_where(donors >= 0)
        return np.where(member != NOBODY, households.first[households.of_record[donors[member]]], NO_DONOR)

    def of_members(self, pairs: Pairs) -> tuple[Pairs, Integers]:
        """The pairs of the members who need a value, and the pair of households that each comes from."""
        of = self._of
        if of.places is None:
            source, rows = of.households.around(pairs.recipients.rows)
            members = pairs.take(source, Entries(rows, pairs.recipients.masks[source]))
            members, pieces = members.split_by([self._values.layout], [])
            return members, source if pieces is None else source[pieces]
        need = pairs.need.reshape(-1, len(self._step.items))
        needing = np.flatnonzero(in_any_item(need != NOTHING))
        source, place = np.divmod(needing, of.places.values.shape[1])
        rows, donors = (of.places.at(each)[source, place] for each in (pairs.recipients, pairs.donor_entries))
        donors = np.where(pairs.donors[source] == COLD, COLD, donors).astype(np.int64)
        masks = pairs.recipients.masks[source]
        given = self._values.at(Entries(np.maximum(donors, 0), masks))
        return Pairs(Entries(rows.astype(np.int64), masks), need[needing], donors, given), source

    def in_full_sample(self, rows: Integers, need: Integers, donors: Integers) -> tuple[Pairs, Integers]:
        """`of_members` for the outcome of a search, without those who are left to be served person by person."""
        pairs = Pairs(Entries(rows, np.ones(len(rows), np.uint64)), need, donors, np.empty((len(rows), 0)))
        kept = np.flatnonzero((donors != COLD) | (self._of.places is None))
        members, source = self.of_members(pairs.take(kept))
        return members, kept[source]

    def passing(self, pairs: Pairs, edits: Sequence[EditPlan] | None = None) -> Keys:
        members, source = self.of_members(pairs)
        failing = np.zeros(len(pairs), np.uint64)
        np.bitwise_or.at(failing, source, members.recipients.masks & ~super().passing(members, edits))
        if self._rules:
            left = pairs.take(
                np.arange(len(pairs)), Entries(pairs.recipients.rows, pairs.recipients.masks & ~failing)
            )
            singles, source = left.one_by_one()
            for start in range(0, len(singles), _PAIRS_AT_ONCE):
                some = np.arange(start, min(start + _PAIRS_AT_ONCE, len(singles)))
                fails = some[np.any(list(self._across(singles.take(some)).values()), axis=0)]
                np.bitwise_or.at(failing, source[fails], singles.recipients.masks[fails])
        return pairs.recipients.masks & ~failing

    def failures(self, pairs: Pairs, edits: Sequence[EditPlan]) -> dict[str, Bools]:
        members, source = self.of_members(pairs)
        reasons = super().failures(members, edits)
        return {text: np.bincount(source, where) > 0 for text, where in reasons.items()} | self._across(pairs)

    def values(self, pairs: Pairs) -> tuple[Entries, Floats]:
        return super().values(self.of_members(pairs)[0])

    def _across(self, pairs: Pairs) -> dict[str, Bools]:
        """For each rule across a household, which pairs fail it. Each pair has one replicate."""
        households = self._of.households
        served, source = self.of_members(pairs)
        who, rows = households.around(pairs.recipients.rows)
        members = Entries(rows, pairs.recipients.masks[who])
        values = self._values.at(members)
        values[np.searchsorted(who, source) + households.position[served.recipients.rows]] = super().values(
            served
        )[1]
        reasons = {}
        for edit in self._rules:
            assert edit.household is not None
            part = self._block.wave.households(edit.household.within).of_record[rows]
            numbers = pd.factorize(who * len(households.of_record) + part)[0]
            fails = failing_members(edit, self._step, self._block, members, values, numbers)
            reasons[f"fails the edit `{edit.name}`"] = np.bincount(who, fails) > 0
        return reasons
