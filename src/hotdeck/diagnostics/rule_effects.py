"""The spec's rules that give or remove an item's values, and the records in which each did so."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.errors import HotdeckError, in_words
from hotdeck.imputation.full_sample import DEDUCED, IMPUTED, REPORTED, SKIP, Imputed
from hotdeck.imputation.provenance import donor_rows
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True, eq=False)
class Effect:
    # As a warning names it.
    place: str
    expression: Expression
    is_condition: bool
    # The values that the expression saw.
    records: Records
    # (records,) Where its result changed a completed value. For `scale_by`, that includes the donors.
    rows: Bools
    # The item to which it gave a value, if it is part of a deduction.
    deduced: ItemPlan | None = None


def rule_expressions(plan: Plan) -> list[Expression]:
    """All that `rule_effects` may give."""
    expressions = [step.size for step in plan.steps]
    expressions += [edit.rule for edit in plan.edits if edit.binds_imputation and not edit.household]
    for item in plan.items.values():
        expressions += [item.missing_when, *(part for rule in item.deductions for part in rule)]
    return [each for each in expressions if each]


def rule_effects(wave: Wave, imputed: Imputed) -> Iterator[Effect]:
    completed = wave.records(imputed.items)
    yield from _removals(wave, imputed)
    # A rule sees earlier items completed, and the others as they were reported.
    seen = completed.replacing(
        {
            name: np.where(imputed.flags[name].to_numpy() == REPORTED, values, np.nan)
            for name, values in completed.items.items()
        }
    )
    for step in wave.plan.steps:
        for item in step.items:
            yield from _deductions(item, seen, completed, imputed)
            seen = seen.replacing({item.name: completed.items[item.name]})
        if step.size:
            yield _scaling(step, step.size, completed, imputed)


def _removals(wave: Wave, imputed: Imputed) -> Iterator[Effect]:
    def removed(rule: str, item: str) -> Bools:
        """Outside its universe the value would have gone anyway."""
        ids = imputed.audit.filter((pc.field("rule") == rule) & (pc.field("item") == item))["id"]
        is_inside: Bools = imputed.flags[item].to_numpy() != SKIP
        return types.trues(pc.is_in(wave.ids, ids.combine_chunks())) & is_inside

    for name, item in wave.plan.items.items():
        if item.missing_when:
            rows = removed("missing_when", name)
            yield Effect(f"the `missing_when` of {name}", item.missing_when, True, wave.incoming, rows)
    acted = imputed.audit.group_by(["rule", "item"]).aggregate([]).to_pylist()
    for edit in wave.plan.edits:
        rule = f"edit {edit.name}"
        if not (edit.household or edit.test) and (
            items := [each["item"] for each in acted if each["rule"] == rule]
        ):
            rows = np.logical_or.reduce([removed(rule, name) for name in items])
            with suppress(HotdeckError):
                rows[rows] = wave.incoming.take(np.flatnonzero(rows)).fails(edit.rule)
                yield Effect(f"the {rule}", edit.rule, True, wave.incoming, rows)


def _deductions(item: ItemPlan, seen: Records, completed: Records, imputed: Imputed) -> Iterator[Effect]:
    """A value comes from the first rule that holds and gives it."""
    waiting = np.flatnonzero(imputed.flags[item.name].to_numpy() == DEDUCED)
    for when, value in item.deductions:
        rows = np.zeros(len(seen), bool)
        # A rule may need an answer that a universe has erased since, and a check must not stop the run.
        with suppress(HotdeckError):
            holding = waiting[seen.take(waiting).holds(when)]
            given = seen.wave.encode(item.name, seen.take(holding).values(value), value.place)
            rows[holding] = given == completed.items[item.name][holding]
        waiting = waiting[~rows[waiting]]
        place = f"the deduced values of {item.name}"
        yield Effect(place, when, True, seen, rows, item)
        yield Effect(place, value, False, seen, rows, item)


def _scaling(step: StepPlan, size: Expression, completed: Records, imputed: Imputed) -> Effect:
    """A zero stays zero whatever the size."""
    rows = np.zeros(len(completed), bool)
    for item in step.items:
        if item.is_number:
            rows |= (imputed.flags[item.name].to_numpy() == IMPUTED) & (completed.items[item.name] != 0)
    key = "scale_by" if step.settings.carry == "ratio" else "shares_of"
    if key == "scale_by":
        donors = donor_rows(completed.wave, imputed, step)[rows]
        rows[donors[(donors >= 0) & (donors < len(rows))]] = True
    return Effect(f"the `{key}` of {in_words(step.names)}", size, False, completed, rows)
