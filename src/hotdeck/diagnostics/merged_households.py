"""A `within` that takes different households for one, because their numbers recur."""

import re
from collections.abc import Iterator

import numpy as np

from hotdeck.diagnostics.groupings import Grouping, Groupings, names_in
from hotdeck.diagnostics.members import written_aggregates
from hotdeck.errors import counted, in_words
from hotdeck.records.households import Households
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.plan import aggregates_in

# In records. A mean or a cell variable over larger groups is taken to describe an area or a class of people.
_LARGE = 50
# Another `within` with fewer groups is no evidence. Most households have both sexes.
_FEWEST_GROUPS = 20
_NEARLY_ALL = 0.8
_PERIOD = re.compile(r"(?i)year|month|quarter|wave|round|period")


def merged_household_warnings(wave: Wave, *, tables_only: bool = False) -> Iterator[str]:
    plan, groupings = wave.plan, Groupings(wave)
    ids = plan.spec.settings.input.id
    marks = aggregates_in(plan.tables)
    aggregates = [each for _, each in written_aggregates(plan)]
    read = [each for each in aggregates if each.mark in marks]
    of_tables = [each.within for each in plan.tables]
    in_tables = set(map(names_in, of_tables + [each.within for each in read]))
    units = [each.within for each in plan.items.values()] + [each.within for each in plan.steps] + of_tables
    units += [each.household.within for each in plan.edits if each.household]
    units += [each.within for each in aggregates if each.pointer]
    units += [each.within for each in read if each.function != "avg"]
    as_units = set(map(names_in, units))
    declared = [
        each
        for each in groupings.declared
        if each.names in as_units or each.households.sizes.mean() <= _LARGE
    ]
    others = [groupings.of(ids[:-1])] if len(ids) > 1 else []
    others += [each for each in declared if len(each.households.sizes) >= _FEWEST_GROUPS]
    for grouping in declared:
        if (tables_only and grouping.names not in in_tables) or _is_meant(grouping):
            continue
        options = [_left_out_of_id(grouping)]
        options += [each.keys for each in others if _restarts_in(grouping.households, each.households)]
        for keys in options:
            parted = {each: grouping.households.differs(wave.incoming.values(each)) for each in keys}
            if wanted := [each for each in keys if parted[each].any()]:
                merged = grouping.households.of_record[np.any(list(parted.values()), axis=0)]
                yield _warning(grouping, wanted, len(np.unique(merged)))
                break


def _is_meant(grouping: Grouping) -> bool:
    """Whether it follows a member through a panel, or goes by a derived copy of a column."""
    settings = grouping.wave.plan.spec.settings
    columns = {name.lower() for name in grouping.wave.columns}
    return any(name.lower() in grouping.names for name in settings.input.id[-1:]) or any(
        settings.definitions.get(each.text, "").strip('" \n').lower() in columns
        for each in grouping.keys
        if each.derived and not each.aggregates and len(grouping.keys) == 1
    )


def _left_out_of_id(grouping: Grouping) -> tuple[Expression, ...]:
    """The id's columns before its own, and any period before the member's number."""
    plan = grouping.wave.plan
    ids = plan.spec.settings.input.id[:-1]
    used = {name.lower() for each in grouping.keys for name in each.columns}
    own = [place for place, name in enumerate(ids) if name.lower() in used]
    return tuple(
        plan.catalog.named(name, "")
        for place, name in enumerate(ids)
        if own and place not in own and (place < own[-1] or _PERIOD.search(name))
    )


def _restarts_in(inner: Households, outer: Households) -> bool:
    """Whether the inner groups cut across the outer ones, and are numbered anew in each.

    Then one number occurs in nearly all outer groups, also in those that have no other. Schools that cut across
    households have no such number.
    """
    count = len(inner.sizes)
    of_outer, of_inner = np.divmod(
        np.unique(outer.of_record.astype(np.int64) * count + inner.of_record), count
    )
    if len(of_outer) in (len(outer.sizes), count):
        return False
    has_commonest = np.zeros(len(outer.sizes), bool)
    has_commonest[of_outer[of_inner == np.bincount(of_inner).argmax()]] = True
    has_one = np.bincount(of_outer) == 1
    return bool(
        has_commonest.mean() >= _NEARLY_ALL and has_commonest[has_one].sum() >= _NEARLY_ALL * has_one.sum()
    )


def _warning(grouping: Grouping, wanted: list[Expression], merged: int) -> str:
    own, added = (in_words(f"`{each.text}`" for each in keys) for keys in (grouping.keys, wanted))
    whole = Grouping(grouping.wave, (*wanted, *grouping.keys))
    return (
        f"the `within` of {own} seems to merge different households, since {added} "
        f"{'differ' if len(wanted) > 1 else 'differs'} in {merged:,} of its "
        f"{counted(len(grouping.households.sizes), 'group')}: {whole.remedy('all that use it')}. If such groups are "
        "meant, name them by a derived column that only copies their number"
    )
