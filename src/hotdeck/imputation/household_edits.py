"""Holding a step's donors to the rules across a household.

Two members who are served in the same round could each pass, and fail together. So they are checked in turn, each
with the values that those before it are about to get.

A member's choice can still leave a later one without any donor. The household's values are then noted as a dead end,
the member who has had its donor longest gives it up, and both search again. No choice may lead to a known dead end,
so each return tries something new. Going back to the latest choice would never reach the first, if values are many.
For the same reason, a member takes a value that it once gave up only if no other passes.
"""

import numpy as np
import pandas as pd

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.decks.deck import Choices
from hotdeck.edits.households import household_outcome
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.masks import lowest_replicates, mask_of, one_by_one, replicates_in
from hotdeck.records import column_types as types
from hotdeck.records.households import Households, linked
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.steps import StepPlan

MOST_RETURNS = 100
DEAD_END = "leaves another member of the household without a donor"
_PAIRS_AT_ONCE = 200_000


class HouseholdEditCheck:
    def __init__(self, step: StepPlan, block: ReplicateBlock, start: ByReplicate) -> None:
        """`start` has the step's values before the search, in the shape (records, items)."""
        self._step, self._block, self._values = step, block, start
        self._start = start
        kinds = [
            block.wave.households(edit.household.within) for edit in step.household_edits if edit.household
        ]
        self._linked = block.cache.root.get(("households", step.names), lambda: linked(kinds))
        # The `_states` in which some member found no donor.
        self._dead_ends = np.empty(0, np.uint64)
        # The `_hashes` of the values that members have given up, and whether they must now take others.
        self._given_up = np.empty(0, np.uint64)
        self.wants_new_values = False

    def add(self, recipients: Entries, values: Floats) -> None:
        """Take note of values that members have been given."""
        self._values = self._values.overwritten(recipients, values)

    def failures(self, pairs: Pairs, offered: Floats, eligible: Bools) -> dict[str, Bools]:
        """For each rule, which of the `eligible` pairs fail it. Each pair has one replicate, and a row of `offered`."""
        values, edits = self._values, self._step.household_edits
        failures = {edit.name: np.zeros(len(pairs), bool) for edit in edits}
        turns, recipient = self._turns(pairs.recipients)
        with_turns = np.bitwise_or.reduce(pairs.recipients.masks[turns > 0])
        is_spare, is_dead_end = np.zeros((2, len(pairs)), bool)
        for turn in range(turns.max(initial=-1) + 1):
            here = np.flatnonzero(eligible & (turns == turn))
            for edit in edits:
                for start in range(0, len(here), _PAIRS_AT_ONCE):
                    some = here[start : start + _PAIRS_AT_ONCE]
                    failures[edit.name][some] = self._fails(
                        edit, pairs.recipients.take(some), offered[some], values
                    )
            passed = here[~np.any([fails[here] for fails in failures.values()], axis=0)]
            if self._dead_ends.size:
                states = self._states(pairs.recipients.take(passed), values, offered[passed])
                is_dead_end[passed] = np.isin(states, self._dead_ends)
                if self.wants_new_values:
                    is_dead_end[passed] |= np.isin(
                        _hashes(pairs.recipients.take(passed), offered[passed]), self._given_up
                    )
                passed = passed[~is_dead_end[passed]]
            first = passed[np.unique(recipient[passed], return_index=True)[1]]
            values = values.overwritten(pairs.recipients.take(first), offered[first])
            # The others rely on this value, so a limit on its donor must not lead to the recipient's next choice.
            later = np.setdiff1d(passed, first)
            is_spare[later] = (pairs.recipients.masks[later] & with_turns) != 0
        reasons = {f"fails the edit `{name}`": fails for name, fails in failures.items()}
        return reasons | {"was not needed": is_spare, DEAD_END: is_dead_end}

    def _turns(self, recipients: Entries) -> tuple[Integers, Integers]:
        """For each: its place among the recipients of its household and replicate, and a number for it."""
        size = self._block.wave.size
        keys, recipient = np.unique(
            lowest_replicates(recipients.masks) * size + recipients.rows, return_inverse=True
        )
        home = keys // size * size + self._linked.of_record[keys % size]
        order = np.argsort(home, kind="stable")
        turns = np.empty(len(keys), np.int64)
        turns[order] = np.arange(len(keys)) - np.searchsorted(home[order], home[order])
        return turns[recipient], recipient

    def go_back(self, rows: Integers, served: Choices, stuck: Keys) -> tuple[Keys, Keys]:
        """Note the dead ends of the `stuck` recipients. In each, the member who was `served` first loses its values.

        The arrays have the shape (recipients,). The results are the masks in which a recipient lost its values,
        and in which it is stuck in a household where that happened.
        """
        released, waiting = np.zeros((2, len(rows)), np.uint64)
        source, masks = one_by_one(stuck)
        states = self._states(Entries(rows[source], masks), self._values)
        self._dead_ends = np.union1d(self._dead_ends, states)
        home = self._linked.of_record[rows]
        for replicate in replicates_in(stuck):
            bit = mask_of(replicate)
            is_stuck = (stuck & bit) != 0
            others = served.recipients[
                ((served.masks & bit) != 0) & np.isin(home[served.recipients], home[is_stuck])
            ]
            first = others[np.unique(home[others], return_index=True)[1]]
            released[first] |= bit
            waiting[is_stuck & np.isin(home, home[first])] |= bit
        source, masks = one_by_one(released)
        entries = Entries(rows[source], masks)
        self._given_up = np.union1d(self._given_up, _hashes(entries, self._values.at(entries)))
        self._values = self._values.overwritten(entries, self._start.at(entries))
        return released, waiting

    def _states(self, recipients: Entries, values: ByReplicate, offered: Floats | None = None) -> Keys:
        """A hash of the step's values in each recipient's household and replicate."""
        who, members, of_step = _household_values(self._linked, recipients, values, offered)
        states = np.zeros(len(recipients), np.uint64)
        np.add.at(states, who, _hashes(members, of_step))
        return states

    def _fails(self, edit: EditPlan, recipients: Entries, offered: Floats, values: ByReplicate) -> Bools:
        """Whether each recipient's household fails the rule, if the recipient has the `offered` values."""
        assert edit.household is not None
        households = self._block.wave.households(edit.household.within)
        who, members, of_step = _household_values(households, recipients, values, offered)
        return np.bincount(who, failing_members(edit, self._step, self._block, members, of_step, who)) > 0


def failing_members(
    edit: EditPlan,
    step: StepPlan,
    block: ReplicateBlock,
    members: Entries,
    values: Floats,
    household: Integers,
) -> Bools:
    """Who fails the rule with these `values` of the step's items. The members are whole households, each in one
    replicate, and `household` numbers those.
    """
    assert edit.household is not None
    records = block.at(edit.varying - set(step.names), members)
    records = records.replacing(dict(zip(step.names, values.T, strict=True)))
    return ~types.trues(household_outcome(edit.household, records, household).fill_null(True))


def _hashes(members: Entries, values: Floats) -> Keys:
    """One for each member's values in one replicate."""
    columns = pd.DataFrame(np.where(np.isnan(values), np.inf, values + 0.0)).assign(
        row=members.rows, mask=members.masks
    )
    return np.asarray(pd.util.hash_pandas_object(columns, index=False).to_numpy())


def _household_values(
    households: Households, recipients: Entries, values: ByReplicate, offered: Floats | None
) -> tuple[Integers, Entries, Floats]:
    """The members around each recipient, as `Households.around` gives them, and their values."""
    who, rows = households.around(recipients.rows)
    members = Entries(rows, recipients.masks[who])
    of_step = values.at(members)
    if offered is not None:
        of_step[rows == recipients.rows[who]] = offered
    return who, members, of_step
