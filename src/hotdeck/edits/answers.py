"""The wave's answers as the edits see them, and the reasons for which a value is absent."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.households import outcome
from hotdeck.edits.outliers import passes_outlier_test
from hotdeck.edits.solving import with_balances_solved
from hotdeck.edits.units import has_right_unit, wrong_amounts
from hotdeck.records import column_types as types
from hotdeck.records.households import NOBODY
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.hidden_columns import reason_of, skip_of
from hotdeck.spec.plan import Plan
from hotdeck.spec.ratio_tests import OutlierTest, UnitTest

# Why a value is absent after editing. Edit number i has the code FIRST_EDIT + i. Releases store these codes, so
# later ones come after the edits': see `kept_code`.
PRESENT, NULL, MISSING_CODE, MISSING_WHEN, SKIP_CODE, FIRST_EDIT = range(6)


def kept_code(plan: Plan) -> int:
    """The reason of a value that is no answer, because the file's producer imputed it."""
    return FIRST_EDIT + len(plan.edits)


def override_code(plan: Plan) -> int:
    """The reason of a value that an analyst sent to be imputed."""
    return kept_code(plan) + 1


def reason_labels(plan: Plan) -> pa.Array:
    edits = (f"edit {edit.name}" for edit in plan.edits)
    return pa.array(
        [None, "null", "missing code", "missing_when", "skip code", *edits, "imputed_when", "override"]
    )


def nonresponse(wave: Wave, name: str) -> Integers:
    """(records,) The item's reasons before any edit."""
    reason = np.full(wave.size, PRESENT, np.int16)
    mark(reason, wave.has_missing_code[name], MISSING_CODE)
    if skip_of(name) in wave.columns:
        mark(reason, types.trues(wave.columns[skip_of(name)]), SKIP_CODE)
    mark(reason, np.isnan(wave.incoming.items[name]), NULL)
    condition = wave.plan.items[name].missing_when
    # A donor file has no columns for the items that it does not give.
    if condition and condition.columns | condition.items <= wave.columns.keys():
        mark(reason, wave.incoming.holds(condition), MISSING_WHEN)
    if wave.donor_file is None and reason_of(name) in wave.columns:
        reason[types.present(wave.columns[reason_of(name)])] = override_code(wave.plan)
        reason[wave.is_overridden(name)] = PRESENT
    return reason


def mark(reason: Integers, where: Bools, code: int) -> None:
    reason[where & (reason == PRESENT)] = code


@dataclass(frozen=True)
class Corrections:
    """What the edits with `on_fail: correct` did. They come before all others."""

    incoming: Records
    # By the edit's name: true, false or null for each record.
    outcomes: dict[str, pa.Array]
    # By item, (records,): the number of the edit that corrected the value, or -1.
    by_edit: dict[str, Integers]

    def is_corrected(self, item: str) -> Bools:
        return self.by_edit[item] >= 0 if item in self.by_edit else np.zeros(len(self.incoming), bool)


def corrections(wave: Wave) -> Corrections:
    """They follow from the wave alone, so a release need not store them."""

    def make() -> tuple[dict[str, Floats], dict[str, pa.Array], dict[str, Integers]]:
        values, outcomes, by_edit = dict(wave.incoming.items), {}, dict[str, Integers]()
        for number, edit in enumerate(wave.plan.edits):
            if isinstance(edit.test, UnitTest) and edit.on_fail == "correct":
                answers = _without_absent(
                    Records(wave, values), {name: nonresponse(wave, name) for name in values}
                )
                outcomes[edit.name] = verdicts(edit, answers)
                for name, wrong in wrong_amounts(edit, has_failed(outcomes[edit.name]), answers).items():
                    earlier = by_edit.setdefault(name, np.full(wave.size, -1))
                    wrong = wrong & (earlier < 0) & ~wave.is_overridden(name) & ~wave.is_kept(name)
                    values[name] = np.where(wrong, values[name] / edit.test.factor, values[name])
                    earlier[wrong] = number
        return values, outcomes, by_edit

    if wave.donor_file is not None:
        return Corrections(wave.incoming, {}, {})
    values, outcomes, by_edit = wave.once("corrections", make)
    return Corrections(Records(wave, values), outcomes, by_edit)


def answers_after(wave: Wave, reasons: dict[str, Integers]) -> Records:
    """The corrected values that have no reason to be absent. A household's item goes to the members who lack it."""
    return _without_absent(corrections(wave).incoming, reasons)


def corrected_answers(wave: Wave) -> Records:
    """The same before any edit has blanked a value."""
    return answers_after(wave, {name: nonresponse(wave, name) for name in wave.plan.items})


def _without_absent(incoming: Records, reasons: dict[str, Integers]) -> Records:
    wave = incoming.wave

    def kept(values: Floats, reason: Integers) -> Floats:
        return np.where(reason == PRESENT, values, np.nan) if np.any(reason > NULL) else values

    def shared(name: str) -> Floats:
        values = kept(incoming.items[name], reasons[name])
        if not (within := wave.plan.items[name].within) or wave.donor_file is not None:
            return values
        reporter = wave.households(within).first_where(reasons[name] == PRESENT)
        takes = (reporter != NOBODY) & (reasons[name] != PRESENT) & (reasons[name] != SKIP_CODE)
        return np.where(takes, values[reporter], values)

    return Records(wave, {name: shared(name) for name in reasons})


def without_skips(answers: Records) -> Records:
    """The answers without those that a universe will erase, which must not count against another value."""
    plan = answers.wave.plan
    for item in (item for step in plan.steps for item in step.items):
        if item.universe is not None:
            stays = answers.holds(item.universe) | answers.holds(plan.undecided(item.universe))
            answers = answers.replacing({item.name: np.where(stays, answers.items[item.name], np.nan)})
    return answers


def verdicts(edit: EditPlan, answers: Records) -> pa.Array:
    """True, false or null for each record of the wave, under an edit of any kind."""
    if edit.test is None:
        return outcome(edit, answers)
    found = (
        passes_outlier_test(edit.rule, edit.test, with_balances_solved(without_skips(answers)))
        if isinstance(edit.test, OutlierTest)
        else has_right_unit(edit, answers)
    )
    # An analyst who gives an unusual value has looked at it. Its parts should still be kept out.
    for name in edit.items if edit.on_fail != "keep-out" else ():
        found = types.nulled(found, answers.wave.is_overridden(name))
    return found


def has_failed(verdict: pa.Array) -> Bools:
    return ~types.trues(verdict.fill_null(True))
