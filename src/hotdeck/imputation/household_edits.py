"""Holding a step's donors to the rules across a household.

Two members who are served in the same round could each pass, and fail together. So they are judged in turn, each
with the values that those before it are about to get.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.households import household_outcome, households_of
from hotdeck.imputation.donor_search import BlockPairs, Search
from hotdeck.imputation.replicate_block import ByReplicate, ReplicateBlock
from hotdeck.records import column_types as types
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.steps import StepPlan

_PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True)
class _Households:
    of_record: Integers
    # The records household by household, and where each household starts among them.
    members: Integers
    starts: Integers

    def around(self, rows: Integers) -> tuple[Integers, Integers]:
        """The members of each row's household: which row they are there for, and their own rows."""
        first = self.starts[self.of_record[rows]]
        sizes = self.starts[self.of_record[rows] + 1] - first
        who = np.repeat(np.arange(len(rows)), sizes)
        return who, self.members[first[who] + np.arange(len(who)) - (np.cumsum(sizes) - sizes)[who]]


class HouseholdEditCheck:
    def __init__(
        self, step: StepPlan, block: ReplicateBlock, start: ByReplicate, searches: Mapping[int, Search]
    ) -> None:
        """`start` has the step's values before these searches."""
        self._step, self._block, self._start, self._searches = step, block, start, searches
        self._rows = block.union([start.rows, *(search.recipients.rows for search in searches.values())])
        self._households, self._linked = block.cache.root.get(
            ("households", step.names), self._find_households
        )

    def faults(
        self, pairs: BlockPairs, eligible: Bools, values_of: Callable[[BlockPairs], Floats]
    ) -> dict[str, Bools]:
        values = self._start.varying_in(self._rows)
        served = BlockPairs.of({replicate: search.pairs() for replicate, search in self._searches.items()})
        served = served.take(np.flatnonzero(served.donors >= 0))
        values.put(served.replicates, served.rows, values_of(served))
        faults = {edit.name: np.zeros(len(eligible), bool) for edit in self._step.household_edits}
        turns, recipient = self._turns(pairs)
        is_spare = np.zeros(len(eligible), bool)
        for turn in range(turns.max(initial=-1) + 1):
            here = np.flatnonzero(eligible & (turns == turn))
            offered = values_of(pairs.take(here))
            for edit in self._step.household_edits:
                for start in range(0, len(here), _PAIRS_AT_ONCE):
                    part = slice(start, start + _PAIRS_AT_ONCE)
                    faults[edit.name][here[part]] = self._fails(
                        edit, pairs.take(here[part]), offered[part], values
                    )
            passed = np.flatnonzero(~np.any([found[here] for found in faults.values()], axis=0))
            first = passed[np.unique(recipient[here[passed]], return_index=True)[1]]
            values.put(pairs.replicates[here[first]], pairs.rows[here[first]], offered[first])
            # The others rely on this value, so a limit on its donor must not lead to the recipient's next choice.
            is_spare[here[np.setdiff1d(passed, first)]] = turns.max() > 0
        return {f"fails the edit `{name}`": found for name, found in faults.items()} | {
            "was not needed": is_spare
        }

    def _turns(self, pairs: BlockPairs) -> tuple[Integers, Integers]:
        """For each pair: its recipient's place among those of its household and replicate, and a number for it."""
        size = self._block.wave.size
        keys, recipient = np.unique(
            pairs.replicates.astype(np.int64) * size + pairs.rows, return_inverse=True
        )
        home = keys // size * size + self._linked[keys % size]
        order = np.argsort(home, kind="stable")
        turns = np.empty(len(keys), np.int64)
        turns[order] = np.arange(len(keys)) - np.searchsorted(home[order], home[order])
        return turns[recipient], recipient

    def _fails(self, edit: EditPlan, pairs: BlockPairs, offered: Floats, values: ByReplicate) -> Bools:
        assert edit.household is not None
        who, rows = self._households[edit.name].around(pairs.rows)
        own = values.take(pairs.replicates[who], rows)
        own[rows == pairs.rows[who]] = offered
        members = self._block.take(edit.inputs - set(self._step.names), pairs.replicates[who], rows)
        members = members.replacing(dict(zip(self._step.names, own.T, strict=True)))
        passes = types.trues(household_outcome(edit.household, members, who).fill_null(True))
        return np.bincount(who, ~passes) > 0

    def _find_households(self) -> tuple[dict[str, _Households], Integers]:
        """For each rule; and a number for each set of records that any of the rules links."""
        wave, found = self._block.wave, {}
        for edit in self._step.household_edits:
            assert edit.household is not None
            household = households_of(edit.household, wave)
            starts = np.concatenate(([0], np.cumsum(np.bincount(household))))
            found[edit.name] = _Households(household, np.argsort(household, kind="stable"), starts)
        heads = np.concatenate([each.members[each.starts[each.of_record]] for each in found.values()])
        links = coo_array(
            (np.ones(len(heads)), (np.tile(np.arange(wave.size), len(found)), heads)), shape=(wave.size,) * 2
        )
        return found, connected_components(links, directed=False)[1]
