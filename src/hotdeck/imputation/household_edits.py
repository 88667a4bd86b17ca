"""Holding a step's donors to the rules across a household.

Two members who are served in the same round could each pass, and fail together. So they are checked in turn, each
with the values that those before it are about to get.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.households import household_outcome, households_of
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.replicate_block import ReplicateBlock
from hotdeck.masks import lowest_replicates
from hotdeck.records import column_types as types
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.steps import StepPlan

_PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True)
class _Households:
    # (records,) Each record's household.
    of_record: Integers
    # (records,) and (households + 1,) The records household by household, and where each household starts among them.
    members: Integers
    starts: Integers

    def around(self, rows: Integers) -> tuple[Integers, Integers]:
        """The members of each row's household: which row they are there for, and their own rows."""
        first = self.starts[self.of_record[rows]]
        sizes = self.starts[self.of_record[rows] + 1] - first
        who = np.repeat(np.arange(len(rows)), sizes)
        return who, self.members[first[who] + np.arange(len(who)) - (np.cumsum(sizes) - sizes)[who]]


class HouseholdEditCheck:
    def __init__(self, step: StepPlan, block: ReplicateBlock, start: ByReplicate) -> None:
        """`start` has the step's values before the search, in the shape (records, items)."""
        self._step, self._block, self._values = step, block, start
        self._households, self._linked = block.cache.root.get(
            ("households", step.names), self._find_households
        )

    def add(self, recipients: Entries, values: Floats) -> None:
        """Take note of values that members have been given."""
        self._values = self._values.overwritten(recipients, values)

    def failures(self, pairs: Pairs, offered: Floats, eligible: Bools) -> dict[str, Bools]:
        """For each rule, which of the `eligible` pairs fail it. Each pair has one replicate, and a row of `offered`."""
        values, edits = self._values, self._step.household_edits
        failures = {edit.name: np.zeros(len(pairs), bool) for edit in edits}
        turns, recipient = self._turns(pairs.recipients)
        with_turns = np.bitwise_or.reduce(pairs.recipients.masks[turns > 0])
        is_spare = np.zeros(len(pairs), bool)
        for turn in range(turns.max(initial=-1) + 1):
            here = np.flatnonzero(eligible & (turns == turn))
            for edit in edits:
                for start in range(0, len(here), _PAIRS_AT_ONCE):
                    some = here[start : start + _PAIRS_AT_ONCE]
                    failures[edit.name][some] = self._fails(
                        edit, pairs.recipients.take(some), offered[some], values
                    )
            passed = here[~np.any([fails[here] for fails in failures.values()], axis=0)]
            first = passed[np.unique(recipient[passed], return_index=True)[1]]
            values = values.overwritten(pairs.recipients.take(first), offered[first])
            # The others rely on this value, so a limit on its donor must not lead to the recipient's next choice.
            later = np.setdiff1d(passed, first)
            is_spare[later] = (pairs.recipients.masks[later] & with_turns) != 0
        reasons = {f"fails the edit `{name}`": fails for name, fails in failures.items()}
        return reasons | {"was not needed": is_spare}

    def _turns(self, recipients: Entries) -> tuple[Integers, Integers]:
        """For each: its place among the recipients of its household and replicate, and a number for it."""
        size = self._block.wave.size
        keys, recipient = np.unique(
            lowest_replicates(recipients.masks) * size + recipients.rows, return_inverse=True
        )
        home = keys // size * size + self._linked[keys % size]
        order = np.argsort(home, kind="stable")
        turns = np.empty(len(keys), np.int64)
        turns[order] = np.arange(len(keys)) - np.searchsorted(home[order], home[order])
        return turns[recipient], recipient

    def _fails(self, edit: EditPlan, recipients: Entries, offered: Floats, values: ByReplicate) -> Bools:
        """Whether each recipient's household fails the rule, if the recipient has the `offered` values."""
        assert edit.household is not None
        who, rows = self._households[edit.name].around(recipients.rows)
        entries = Entries(rows, recipients.masks[who])
        of_step = values.at(entries)
        of_step[rows == recipients.rows[who]] = offered
        members = self._block.at(edit.inputs - set(self._step.names), entries)
        members = members.replacing(dict(zip(self._step.names, of_step.T, strict=True)))
        passes = types.trues(household_outcome(edit.household, members, who).fill_null(True))
        return np.bincount(who, ~passes) > 0

    def _find_households(self) -> tuple[dict[str, _Households], Integers]:
        """The households of each rule, and a number for each set of records that any of the rules links."""
        wave = self._block.wave
        by_rule = {}
        for edit in self._step.household_edits:
            assert edit.household is not None
            household = households_of(edit.household, wave)
            starts = np.concatenate(([0], np.cumsum(np.bincount(household))))
            by_rule[edit.name] = _Households(household, np.argsort(household, kind="stable"), starts)
        heads = np.concatenate([each.members[each.starts[each.of_record]] for each in by_rule.values()])
        links = coo_array(
            (np.ones(len(heads)), (np.tile(np.arange(wave.size), len(by_rule)), heads)),
            shape=(wave.size,) * 2,
        )
        return by_rule, connected_components(links, directed=False)[1]
