"""Finding missing values and applying the edits to the incoming wave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.answers import (
    FIRST_EDIT,
    SKIP_CODE,
    answers_after,
    corrections,
    has_failed,
    kept_code,
    mark,
    nonresponse,
    verdicts,
    without_skips,
)
from hotdeck.edits.localisation import search
from hotdeck.edits.solving import with_balances_solved
from hotdeck.errors import GateError, HotdeckError, counted, listing
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import Households
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import SEARCHING_ACTIONS, EditPlan
from hotdeck.threads import in_threads

_FAILURES = pa.schema([("id", pa.string()), ("edit", pa.string()), ("action", pa.string())])
_COUNTS = pa.schema(
    [("edit", pa.string()), ("checked", pa.int64()), ("failed", pa.int64()), ("cut_short", pa.int64())]
)


@dataclass(frozen=True)
class Edited:
    # A column for each item, without the producer's imputed values. No universe has been applied: that follows the
    # imputed values.
    items: pa.Table
    # A column for each item, with one of the codes of answers.py for each record.
    reasons: pa.Table
    # A row for each record and edit that it failed.
    failures: pa.Table
    # A row for each edit.
    counts: pa.Table


def edit(wave: Wave) -> Edited:
    """The wave's items after the edits, with the failures.

    Wrong units are corrected first. The rules of one action all see the same values, so their order does not matter.
    `localise` comes after `blank`, and `nim` after that: a value that is out of range should not get others changed.
    For the same reason, members are checked for agreement on their household's items only after the other `blank`
    rules. The rules see the values that the producer imputed, and may not blank them. `keep-out` sees what is left.
    """
    reasons = {name: nonresponse(wave, name) for name in wave.plan.items}
    edits = wave.plan.edits
    outcomes = dict(corrections(wave).outcomes)
    is_cut_short = {rule.name: np.zeros(wave.size, bool) for rule in edits}
    stages = [
        (("blank", "warn", "stop"), False),
        (("blank", "stop"), True),
        (("localise",), False),
        (("nim",), False),
    ]
    for actions, is_agreement in stages:
        if rules := [rule for rule in edits if rule.on_fail in actions and rule.is_agreement == is_agreement]:
            answers = answers_after(wave, reasons)
            if actions[0] in SEARCHING_ACTIONS:
                answers = without_skips(answers)
            outcomes |= zip(
                (rule.name for rule in rules),
                in_threads(partial(verdicts, answers=answers), rules),
                strict=True,
            )
            failed = {rule.name: has_failed(outcomes[rule.name]) for rule in rules}
            for rule in rules:
                for name in sorted(rule.items.intersection(rule.blanks or rule.items)):
                    _refuse_overrides(wave, rule, name, failed[rule.name])
                for name in rule.blanks:
                    _blank(answers, name, reasons[name], failed[rule.name], FIRST_EDIT + edits.index(rule))
            for finding in search(actions[0], answers, failed) if actions[0] in SEARCHING_ACTIONS else ():
                is_cut_short[finding.edit.name] |= finding.is_cut_short
                outcomes[finding.edit.name] = pc.if_else(finding.failed, False, outcomes[finding.edit.name])
                for name, blanked in finding.blanked.items():
                    _refuse_overrides(wave, finding.edit, name, blanked, finding.group)
                    _blank(answers, name, reasons[name], blanked, FIRST_EDIT + edits.index(finding.edit))
    edited = answers_after(wave, reasons)
    _check_skips(edited, reasons)
    if wave.kept:
        for name in wave.kept:
            _refuse_blanking(wave, name, reasons[name])
            mark(reasons[name], wave.is_kept(name), kept_code(wave.plan))
        edited = answers_after(wave, reasons)
    if rules := [rule for rule in edits if rule.on_fail == "keep-out"]:
        answers = with_balances_solved(edited)
        outcomes |= {rule.name: verdicts(rule, answers) for rule in rules}
    failures, counts = [_FAILURES.empty_table()], []
    for rule in edits:
        rows = has_failed(outcomes[rule.name])
        ids = wave.ids.filter(rows)
        short = is_cut_short[rule.name][rows]
        actions_taken = pa.array([rule.on_fail, f"{rule.on_fail}, cut short"]).take(short.astype(int))
        failures.append(pa.table([ids, pa.repeat(rule.name, len(ids)), actions_taken], _FAILURES))
        row = (rule.name, wave.size - outcomes[rule.name].null_count, len(ids), int(short.sum()))
        counts.append(dict(zip(_COUNTS.names, row, strict=True)))
    return Edited(
        items=pa.table({name: edited.column(name) for name in reasons}),
        reasons=pa.table(reasons),
        failures=pa.concat_tables(failures),
        counts=pa.Table.from_pylist(counts, _COUNTS),
    )


def _refuse_overrides(
    wave: Wave, rule: EditPlan, name: str, failed: Bools, group: Sequence[EditPlan] = ()
) -> None:
    """To blank an analyst's value, or another in its place, would overrule the analyst."""
    if rule.binds_imputation and (rows := np.flatnonzero(failed & wave.is_overridden(name))).size:
        fault = f"the edit `{rule.name}` ({rule.rule.text}) fails"
        if len(group) > 1:
            names = listing((f"`{each.name}`" for each in group), most=12)
            fault = f"no values of the other items can pass the edits {names} together"
        raise HotdeckError(
            f"{wave.plan.spec.place('input.overrides')}: with the override of `{name}`, {fault} in "
            f"{counted(rows.size, 'record')} (id {listing(wave.ids.take(rows).to_pylist())}). Correct the override"
            + (
                "."
                if group
                else ", or override the rule's other values too. The value `impute` has one imputed."
            )
        )


def _refuse_blanking(wave: Wave, name: str, reason: Integers) -> None:
    """Another value in the place of the producer's would change the official estimates."""
    if (rows := np.flatnonzero(wave.is_kept(name) & (reason >= FIRST_EDIT))).size:
        rule = wave.plan.edits[reason[rows[0]] - FIRST_EDIT]
        count = int(np.sum(reason[rows] == reason[rows[0]]))
        remedy = "Correct the flags or the item's `within`" if rule.is_agreement else "Use `on_fail: warn`"
        raise GateError(
            f"{rule.place}: it would blank {counted(count, 'value')} of `{name}` that the producer imputed (the first "
            f"has id {wave.ids[rows[0]]}), and `imputed_when` keeps those. {remedy}. Or, to replace these values and "
            "depart from the producer's estimates, describe them in the item's `missing_when`."
        )


def _check_skips(edited: Records, reasons: dict[str, Integers]) -> None:
    """Refuse a skip code inside the universe, unless it may be an imputed answer that brings the record into it."""
    wave = edited.wave
    for name, item in wave.plan.items.items():
        skips = np.flatnonzero(reasons[name] == SKIP_CODE)
        if skips.size and item.universe is not None:
            records = edited.take(skips)
            inside = skips[records.holds(item.universe) & ~records.holds(wave.plan.undecided(item.universe))]
            if inside.size:
                raise HotdeckError(
                    f"{item.place}: the universe holds for {counted(inside.size, 'record')} with a skip code, "
                    f"or with a "
                    f"special missing value that is not listed. The first has id {wave.ids[inside[0]]} and the value "
                    f"{wave.columns[name][inside[0]]}. Correct `universe`, or list the code under `missing` to "
                    f"impute it."
                )


def edit_donor_file(both: Wave) -> dict[str, Floats]:
    """The items in the donor file's rows, under those rules, other than `warn`, for which it has the columns."""
    file = both.donor_file
    rows = np.arange(both.first_donor_row, both.size)
    assert file is not None
    reasons = {name: nonresponse(both, name) for name in both.incoming.items}
    answers = answers_after(both, reasons).take(rows)
    for item in (
        item for step in both.plan.steps if step.settings.donors_from == "file" for item in step.items
    ):
        if item.imputed_when:
            reasons[item.name][rows[both.incoming.take(rows).holds(item.imputed_when)]] = kept_code(both.plan)
    for rule in both.plan.edits:
        is_of_record = not (rule.household or rule.rule.aggregates)
        bars_donors = rule.binds_imputation or (rule.on_fail == "keep-out" and not rule.test)
        if bars_donors and rule.items and is_of_record and file.has_all_of(rule.rule):
            failed = rows[answers.fails(rule.rule)]
            if failed.size and rule.on_fail == "stop":
                raise GateError(
                    f"{rule.place}: `{rule.rule.text}` fails in {counted(failed.size, 'record')} of the donor file "
                    f"(the first has id {both.ids[failed[0]]}). Correct the file, or change `on_fail` to `blank`."
                )
            # There are donors enough without these, so nothing is localised.
            for name in reasons.keys() & (rule.targets if rule.on_fail != "stop" else rule.items):
                reasons[name][failed] = FIRST_EDIT
    return dict(answers_after(both, reasons).take(rows).items)


def _blank(answers: Records, name: str, reason: Integers, where: Bools, code: int) -> None:
    """A household's value goes in all members that have it, or they would give it back."""
    if (within := answers.wave.plan.items[name].within) and answers.wave.donor_file is None:
        columns = [pa.array(answers.wave.households(within).of_record), answers.column(name)]
        where = Households(group_numbers(columns, len(answers))).any(where)
    mark(reason, where & ~answers.wave.is_overridden(name), code)
