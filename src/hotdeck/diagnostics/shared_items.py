"""An item that belongs to the household, and is imputed for each member apart because it has no `within`."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.diagnostics.agreement import members_agree, one_member_answers
from hotdeck.diagnostics.groupings import Grouping, Groupings, lists_column
from hotdeck.errors import counted, in_words
from hotdeck.imputation.full_sample import REPORTED, SKIP, Imputed
from hotdeck.imputation.provenance import resting_on
from hotdeck.records.wave import Records
from hotdeck.spec.items import ItemPlan


def shared_item_warnings(records: Records, imputed: Imputed, groupings: Groupings) -> Iterator[str]:
    """`records` are the completed ones. The fields of a hierarchical file have their warning in repeated_fields.py."""
    fields = {name.lower() for _, names, _ in groupings.record_types() for name in names}
    items = [
        _Item(item, records, imputed)
        for name, item in records.wave.plan.items.items()
        if not item.within and name.lower() not in fields and imputed.filled(name).any()
    ]
    if not items:
        return
    possible, joins = groupings.possible(), list(groupings.joins())
    for item in items:
        found = {each: evidence for each in possible if (evidence := item.evidence(each))}
        found |= {
            each: f"comes from a joined file that has one row for each {each.in_words}"
            for join, each in joins
            if lists_column(join, item.name) and each.can_be_named and each not in found
        }
        # What is the same in a household is the same in each of its families.
        ranked = sorted(found, key=lambda each: (each.spans_psus, len(each.households.sizes), len(each.keys)))
        if ranked and (parted := item.parted(ranked[0])):
            yield item.warning(ranked[0], found[ranked[0]], parted)


class _Item:
    def __init__(self, item: ItemPlan, records: Records, imputed: Imputed) -> None:
        self.name, self._item, self._records, self._imputed = item.name, item, records, imputed
        self._flags = imputed.flags[item.name].to_numpy()
        self._asked_alone: set[Grouping] = set()

    @cached_property
    def _is_certain_skip(self) -> Bools:
        """(records,) A filter that was imputed for each member may part a household too."""
        universe = [self._item.universe] if self._item.universe else []
        return np.asarray((self._flags == SKIP) & ~resting_on(universe, self._records, self._imputed.filled))

    def evidence(self, grouping: Grouping) -> str | None:
        rows, household = grouping.sample
        flags = self._flags[rows]
        values: Floats = np.where(flags == REPORTED, self._records.items[self.name][rows], np.nan)
        looked_at = "" if len(rows) == len(self._flags) else " that were looked at"
        keys = in_words(f"`{each.text}`" for each in grouping.keys)
        has_own_skips = bool(
            np.isin(household[self._is_certain_skip[rows]], household[flags == REPORTED]).any()
        )
        if counts := members_agree(
            household, values, is_number=self._item.is_number, has_own_skips=has_own_skips
        ):
            return (
                f"is the same for all members who reported it in {counts[0]:,} of the {counts[1]:,} households of "
                f"{keys} with several answers{looked_at}"
            )
        if counts := one_member_answers(household[flags != SKIP], values[flags != SKIP]):
            self._asked_alone.add(grouping)
            return (
                f"was reported by one member alone, mostly the first, in {counts[0]:,} of the {counts[1]:,} "
                f"households of {keys} with several members and an answer{looked_at}"
            )
        return None

    def parted(self, grouping: Grouping) -> int:
        """The households that have an imputed value, and whose members then differ: if it is kept, in a replicate."""
        households, values = grouping.households, self._records.items[self.name]
        is_known = ~np.isnan(values)
        first = households.first_where(is_known)
        differs = is_known & (values != values[first])
        is_other = np.arange(len(values)) != first
        differs |= is_known & is_other & households.any(self._records.wave.is_kept(self.name))
        is_filled = households.any(self._imputed.filled(self.name))
        return int(np.sum(households.first_of_any(differs) & is_filled))

    def warning(self, grouping: Grouping, evidence: str, parted: int) -> str:
        has_value = grouping.households.any(self._flags == REPORTED)
        needs = "a universe that holds for whole households, and " * bool(
            np.any(has_value & self._is_certain_skip)
        )
        where = " in the replicates" * (self.name in self._records.wave.kept)
        return (
            f"{self.name} {evidence}, and it is imputed for each member apart, which gives the members of "
            f"{counted(parted, 'household')} different values{where}: {grouping.remedy('the item')}. It then needs "
            f"{needs}a step whose cells describe the household"
            + (". If it is that member's own, give it a `universe`" if grouping in self._asked_alone else "")
        )
