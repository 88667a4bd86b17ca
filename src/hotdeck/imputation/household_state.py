"""A step whose recipients and donors are households.

A household's first member stands for it, and the others need and offer nothing. So cells, collapsing, lending and the
decks work as they do for persons. household_donation.py then turns a pair of households into pairs of members.

For an item of the household, the first member has the household's own need and offer. Where members are paired, they
are put in order, and the first member has the needs and offers of all of them side by side: those of the member in
place 0, then those of the member in place 1, and so on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.decks.deck import NOTHING, VALUE
from hotdeck.errors import HotdeckError, counted
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.household_entries import Versions, versions_of
from hotdeck.imputation.patterns import PatternGroup, one_group, pattern_groups
from hotdeck.imputation.step_state import StepState
from hotdeck.records import column_types as types
from hotdeck.records.grouping import sort_order
from hotdeck.records.households import NOBODY, Households
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import Expression, items_of, varying_in
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class HouseholdGroup:
    """Recipient households that share their pools."""

    group: PatternGroup
    # The step as its members find it.
    of_members: StepState
    households: Households
    # (records, places) At a household's first member: the row in each place, or NOBODY. None for a household's items.
    places: ByReplicate | None


def household_groups(step: StepPlan, state: StepState) -> Iterator[HouseholdGroup]:
    households = state.view.wave.households(step.within)
    _check_constant(step, state, households)
    weights = (households.mean_weight(each) for each in (state.weight, state.donor_weight))
    whole = replace(
        state.scoped((step.names, "households")), weight=next(weights), donor_weight=next(weights)
    )
    if step.household_size is not None:
        yield from _Pairing(step, state, whole, households).groups()
        return
    is_first = households.is_first[np.concatenate([np.arange(len(state.weight)), state.need.layout.rows])]
    offer, need = (_only(each, is_first) for each in (state.offer, state.need))
    for group in pattern_groups(step, replace(whole, offer=offer, need=need)):
        yield HouseholdGroup(group, state, households, None)


def _only(table: ByReplicate, keep: Bools) -> ByReplicate:
    return replace(table, values=np.where(keep[:, np.newaxis], table.values, NOTHING))


class _Pairing:
    """The members of each household in order. Its arrays have a row for each record and then for each entry."""

    def __init__(self, step: StepPlan, state: StepState, whole: StepState, households: Households) -> None:
        self._state, self._whole, self._households = state, whole, households
        self._step = step.with_size()
        view = state.view
        own = state.need.layout.joined_with(view.layouts(varying_in(step.members)))
        self._versions = versions = versions_of(households, own)
        self._place = _places(versions, [view.evaluated(each, versions.layout) for each in step.members])
        # A household of a size that no other has can neither give nor take, so it needs no room.
        self._width = int(np.flatnonzero(np.bincount(households.sizes) > 1).max(initial=1))
        self._fits = (households.sizes <= self._width)[households.of_record[versions.rows]]
        self._is_first = households.is_first[versions.rows]
        positions = np.flatnonzero(self._is_first[len(households.of_record) :])
        self._layout = own.with_entries(versions.layout.rows[positions], versions.layout.masks[positions])
        self._standing = np.concatenate([np.arange(own.records), own.records + positions])

    def groups(self) -> Iterator[HouseholdGroup]:
        step, state, layout = self._step, self._state, self._versions.layout
        may_donate = (state.donor_weight > 0)[self._versions.rows, np.newaxis]
        offer = self._side_by_side(np.where(may_donate, state.offer.with_layout(layout), NOTHING), NOTHING)
        need = self._side_by_side(state.need.with_layout(layout), NOTHING)
        places = self._side_by_side(self._versions.rows[:, np.newaxis].astype(np.int32), NOBODY)
        whole = replace(self._whole, offer=offer, need=need)
        is_used = np.isin(step.names, list(items_of(step.variables)))
        if not is_used.any():
            yield HouseholdGroup(one_group(step, whole, need), state, self._households, places)
            return
        # Under `by_pattern`, the variables see only those members of a donor household whose partners reported.
        known = self._side_by_side((state.offer.with_layout(layout) == VALUE) & is_used, False)
        for pattern in np.unique(known.at(whole.recipients), axis=0):
            alike = replace(
                whole,
                view=whole.view.seeing(self._seen(pattern), pattern.tobytes()),
                offer=_only(offer, np.all(known.values | ~pattern, axis=1)),
                need=_only(need, np.all(known.values == pattern, axis=1)),
            )
            unknown = np.compress(~pattern.reshape(self._width, -1).any(axis=0), step.names).tolist()
            yield HouseholdGroup(
                one_group(step.without(unknown), alike, need), state, self._households, places
            )

    def _side_by_side(self, values: np.ndarray, nothing: int) -> ByReplicate:
        """From (records + entries, columns) by member, to (records + entries, places × columns) by household."""
        household, fits = self._versions.household, self._fits
        table = np.full((household.max() + 2, self._width, values.shape[1]), nothing, values.dtype)
        table[household[fits], self._place[fits]] = values[fits]
        rows = np.where(self._is_first, household, -1)[self._standing]
        return ByReplicate(table.reshape(len(table), -1).take(rows, axis=0), self._layout)

    def _seen(self, pattern: Bools) -> dict[str, ByReplicate]:
        """The step's items, null in the places in which the pattern has no value."""
        layout, place = self._versions.layout, self._place.clip(max=self._width - 1)
        values: Floats = np.where(
            pattern.reshape(self._width, -1)[place], self._state.values.with_layout(layout), np.nan
        )
        return {
            name: ByReplicate(values, layout).column(column) for column, name in enumerate(self._step.names)
        }


def _places(versions: Versions, keys: list[pa.Array]) -> Integers:
    """Each member's place in its household, by these keys and then by id."""
    household = versions.household
    order = sort_order([pa.array(household), *keys], len(household))
    sizes = np.bincount(household)
    places = np.empty(len(household), np.int64)
    places[order] = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[household[order]]
    return places


def _check_constant(step: StepPlan, state: StepState, households: Households) -> None:
    """Refuse what a household must have one value of, if its members differ. The full sample shows that."""
    view = state.view
    if not view.is_full_sample:
        return

    def check(place: str, what: str, column: pa.Array, among: Bools, remedy: str) -> None:
        if (differs := households.first_of_any(households.differs(column)) & among).any():
            raise HotdeckError(
                f"{place}: {what} differs between the members of {counted(int(differs.sum()), 'household')} (the "
                f"first has the member with id {view.wave.ids[int(differs.argmax())]}), and this step needs one "
                f"value for each household. {remedy}."
            )

    remedy = "Use a derived column with `within`, such as the head's value or the largest"
    everyone = np.ones(view.wave.size, bool)
    offer, need = state.offer.whole(0), state.need.whole(0)
    takes_part = households.any(in_any_item((offer == VALUE) | (need != NOTHING)))
    variables: list[Expression | None] = [*(each for level in step.levels for each in level), *step.match]
    if step.household_size is None:
        variables += [*step.predictors, step.size]
        for column, item in enumerate(step.items):
            if item.universe is not None:
                is_outside = np.isnan(state.values.whole(0)[:, column]) & (need[:, column] == NOTHING)
                advice = f"{remedy}. If only one member is asked, list the others' code under `missing`"
                check(item.place, f"the universe of `{item.name}`", pa.array(is_outside), everyone, advice)
            values = types.from_floats(state.values.whole(0)[:, column])
            check(item.place, f"the deduced value of `{item.name}`", values, everyone, remedy)
    for variable in variables:
        if variable is not None and not isinstance(variable, FittedCells):
            column = view.whole(variable.items, 0).values(variable)
            check(variable.place, f"`{variable.text}`", column, takes_part, remedy)
