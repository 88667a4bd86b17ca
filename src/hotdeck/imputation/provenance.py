"""Which completed values rest on an imputed one, through deductions too. It is read from the stored flags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers, any_of
from hotdeck.decks.deck import NO_DONOR
from hotdeck.imputation.full_sample import DEDUCED, REPORTED, Imputed
from hotdeck.imputation.kept_rows import STAND_IN
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression, items_of
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.steps import StepPlan

# Respondents make slips, so even a logical rule does not give all of their answers.
_MOST_SLIPS = 0.05


@dataclass(frozen=True)
class Origin:
    """For one item. Each array has the shape (records,)."""

    # Imputed, cold, or deduced from such a value.
    is_imputed: Bools
    # Deduced without any of those.
    is_deduced: Bools
    # Not given by the record's own answers. A value that a balance gives from them is its own.
    is_assumed: Bools


def origins(edited: Records, completed: Records, imputed: Imputed) -> dict[str, Origin]:
    """A deduction rests on imputed values if it does not give the same value without them."""
    plan, found = edited.wave.plan, dict[str, Origin]()

    def follows(
        name: str, rules: Sequence[tuple[Expression, Expression]], rows: Integers, own: bool
    ) -> Bools:
        """Whether a rule gives these rows their values when the imputed, or all assumed, values are hidden."""

        def hidden(item: str) -> Bools:
            if item not in found:
                return np.zeros(len(completed), bool)
            return found[item].is_assumed if own else found[item].is_imputed

        seen = {}
        for other in items_of(part for rule in rules for part in rule):
            if other in found:
                seen[other] = np.where(hidden(other), np.nan, completed.items[other])
            else:
                seen[other] = edited.items[other]
        records, same = Records(edited.wave, seen).take(rows), np.zeros(len(rows), bool)
        for when, value in rules:
            # An aggregate passes over a hidden value, and a sum is the same without an imputed 0.
            of_others = _through_members([when, value], completed, hidden)
            holding = np.flatnonzero(records.holds(when) & ~of_others[rows])
            given = edited.wave.encode(name, records.take(holding).values(value), value.place)
            same[holding] |= given == completed.items[name][rows[holding]]
        return same

    for item in (item for step in plan.steps for item in step.items):
        is_imputed, is_deduced = imputed.filled(item.name), np.zeros(len(completed), bool)
        is_assumed = is_imputed
        if (rows := np.flatnonzero(imputed.flags[item.name].to_numpy() == DEDUCED)).size:
            is_imputed, is_assumed = is_imputed.copy(), is_imputed.copy()
            # What another member reported for the household is the record's own answer.
            rows = rows[np.isnan(edited.items[item.name][rows])]
            is_deduced[rows] = follows(item.name, item.deductions, rows, own=False)
            is_imputed[rows] = ~is_deduced[rows]
            balances = item.deductions[len(written_rules(edited.wave, item)) :]
            is_assumed[rows] = ~follows(item.name, balances, rows, own=True)
        found[item.name] = Origin(is_imputed, is_deduced, is_assumed)
    return found


def written_rules(wave: Wave, item: ItemPlan) -> Sequence[tuple[Expression, Expression]]:
    """The item's `deduce` rules. The rest of its deductions come from balances."""
    return item.deductions[: len(wave.plan.spec.settings.items[item.name].deduce)]


def has_inexact_rules(completed: Records, imputed: Imputed, name: str) -> bool:
    """Whether a `deduce` rule, tried on the respondents, often gives another value than they reported."""
    wave = completed.wave
    waiting = np.flatnonzero(imputed.flags[name].to_numpy() == REPORTED)
    for when, value in written_rules(wave, wave.plan.items[name]):
        holds = completed.take(waiting).holds(when)
        rows, waiting = waiting[holds], waiting[~holds]
        given = wave.encode(name, completed.take(rows).values(value), value.place)
        differs = ~np.isnan(given) & ~np.isclose(given, completed.items[name][rows], rtol=1e-9)
        if differs.sum() > _MOST_SLIPS * len(rows):
            return True
    return False


def resting_on(
    expressions: Sequence[Expression], completed: Records, marked: Callable[[str], Bools]
) -> Bools:
    """(records,) Whether any of these uses a value that is `marked` for its item: the record's own, or a member's."""
    own = any_of((marked(item) for each in expressions for item in each.own_items), len(completed))
    return own | _through_members(expressions, completed, marked)


def _through_members(
    expressions: Sequence[Expression], completed: Records, marked: Callable[[str], Bools]
) -> Bools:
    wave, found = completed.wave, np.zeros(len(completed), bool)

    def or_skipped(item: str) -> Bools:
        """A member whose marked filter made the item a skip is still in the sum, with nothing."""
        if (universe := wave.plan.items[item].universe) is None:
            return marked(item)
        return marked(item) | (
            np.isnan(completed.items[item]) & resting_on([universe], completed, or_skipped)
        )

    for each in (each for expression in expressions for each in expression.item_aggregates):
        members = resting_on([each.argument], completed, or_skipped) & completed.holds(each.chosen)
        found |= wave.reached_by(each, members | resting_on([each.chosen], completed, marked))
    return found


def donor_rows(wave: Wave, imputed: Imputed, step: StepPlan) -> Integers:
    """Each record's donor in a step, or NO_DONOR. The rows of a donor file follow the wave's.

    The producer's donors are not known, so a kept value has the one that the step chose as their stand-in.
    """
    own = imputed.donors.filter(pc.field("step") == step.number)
    if STAND_IN in own.column_names:
        # A record that has both keeps its real donor, which comes last.
        own = own.take(np.argsort(types.present(types.plain(own["donor_id"])), kind="stable"))
        own = pa.table({"id": own["id"], "donor_id": pc.coalesce(own["donor_id"], own[STAND_IN])})
    own = own.filter(pc.field("donor_id").is_valid())

    def rows_of(column: str, ids: pa.Array) -> Integers:
        return np.asarray(pc.index_in(own[column], ids).fill_null(NO_DONOR).to_numpy())

    given = rows_of("donor_id", wave.ids)
    if (file := wave.donor_files.get(step.number)) is not None:
        in_file = rows_of("donor_id", file.ids)
        given = np.where(in_file >= 0, wave.size + in_file, given)
    donors = np.full(wave.size, NO_DONOR, np.int32)
    donors[rows_of("id", wave.ids)] = given
    return donors
