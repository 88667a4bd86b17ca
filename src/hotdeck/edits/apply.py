"""Finding missing values and applying the edits to the incoming wave."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.edits.households import outcome
from hotdeck.edits.localisation import search
from hotdeck.errors import GateError, HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import NOBODY, Households
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import SEARCHING_ACTIONS
from hotdeck.spec.hidden_columns import skip_of
from hotdeck.spec.plan import Plan
from hotdeck.threads import in_threads

# Why a value is absent after editing. Edit number i has the code FIRST_EDIT + i. Releases store these codes, so
# that of a value which the producer imputed comes after the edits': see `kept_code`.
PRESENT, NULL, MISSING_CODE, MISSING_WHEN, SKIP_CODE, FIRST_EDIT = range(6)

_FAILURES = pa.schema([("id", pa.string()), ("edit", pa.string()), ("action", pa.string())])
_COUNTS = pa.schema(
    [("edit", pa.string()), ("checked", pa.int64()), ("failed", pa.int64()), ("cut_short", pa.int64())]
)


@dataclass(frozen=True)
class Edited:
    # A column for each item, without the producer's imputed values. No universe has been applied: that follows the
    # imputed values.
    items: pa.Table
    # A column for each item, with one of the codes above for each record.
    reasons: pa.Table
    # A row for each record and edit that it failed.
    failures: pa.Table
    # A row for each edit.
    counts: pa.Table


def kept_code(plan: Plan) -> int:
    """The reason of a value that is no answer, because the file's producer imputed it."""
    return FIRST_EDIT + len(plan.edits)


def reason_labels(plan: Plan) -> pa.Array:
    return pa.array(
        [
            None,
            "null",
            "missing code",
            "missing_when",
            "skip code",
            *(f"edit {edit.name}" for edit in plan.edits),
            "imputed_when",
        ]
    )


def edit(wave: Wave) -> Edited:
    """The wave's items after the edits, with the failures.

    The rules of one action all see the same values, so their order does not matter. `localise` comes after
    `blank`, and `nim` after that: a value that is out of range should not get others changed. For
    the same reason, members are checked for agreement on their household's items only after the other `blank` rules.
    The rules see the values that the producer imputed, and may not blank them.
    """
    reasons = {name: _nonresponse(wave, name) for name in wave.plan.items}
    edits = wave.plan.edits
    outcomes = dict[str, pa.Array]()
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
                answers = _without_skips(answers)
            outcomes |= zip(
                (rule.name for rule in rules),
                in_threads(partial(outcome, records=answers), rules),
                strict=True,
            )
            failed = {rule.name: ~types.trues(outcomes[rule.name].fill_null(True)) for rule in rules}
            for rule in rules:
                for name in rule.blanks:
                    _blank(answers, name, reasons[name], failed[rule.name], FIRST_EDIT + edits.index(rule))
            for finding in search(actions[0], answers, failed) if actions[0] in SEARCHING_ACTIONS else ():
                is_cut_short[finding.edit.name] |= finding.is_cut_short
                outcomes[finding.edit.name] = pc.if_else(finding.failed, False, outcomes[finding.edit.name])
                for name, blanked in finding.blanked.items():
                    _blank(answers, name, reasons[name], blanked, FIRST_EDIT + edits.index(finding.edit))
    failures, counts = [_FAILURES.empty_table()], []
    for rule in edits:
        rows = ~types.trues(outcomes[rule.name].fill_null(True))
        ids = wave.ids.filter(rows)
        short = is_cut_short[rule.name][rows]
        actions_taken = pa.array([rule.on_fail, f"{rule.on_fail}, cut short"]).take(short.astype(int))
        failures.append(pa.table([ids, pa.repeat(rule.name, len(ids)), actions_taken], _FAILURES))
        row = (rule.name, wave.size - outcomes[rule.name].null_count, len(ids), int(short.sum()))
        counts.append(dict(zip(_COUNTS.names, row, strict=True)))
    edited = answers_after(wave, reasons)
    _check_skips(edited, reasons)
    if wave.kept:
        for name in wave.kept:
            _refuse_blanking(wave, name, reasons[name])
            _mark(reasons[name], wave.is_kept(name), kept_code(wave.plan))
        edited = answers_after(wave, reasons)
    return Edited(
        items=pa.table({name: edited.column(name) for name in reasons}),
        reasons=pa.table(reasons),
        failures=pa.concat_tables(failures),
        counts=pa.Table.from_pylist(counts, _COUNTS),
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


def _without_skips(answers: Records) -> Records:
    """The answers without those that a universe will erase, which must not get another value changed."""
    plan = answers.wave.plan
    for item in (item for step in plan.steps for item in step.items):
        if item.universe is not None:
            stays = answers.holds(item.universe) | answers.holds(plan.undecided(item.universe))
            answers = answers.replacing({item.name: np.where(stays, answers.items[item.name], np.nan)})
    return answers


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
    """The items in the donor file's rows, under those `blank` and `stop` edits for which it has the columns."""
    file = both.donor_file
    rows = np.arange(both.first_donor_row, both.size)
    assert file is not None
    reasons = {name: _nonresponse(both, name) for name in both.incoming.items}
    answers = answers_after(both, reasons).take(rows)
    for item in (
        item for step in both.plan.steps if step.settings.donors_from == "file" for item in step.items
    ):
        if item.imputed_when:
            reasons[item.name][rows[both.incoming.take(rows).holds(item.imputed_when)]] = kept_code(both.plan)
    for rule in both.plan.edits:
        is_of_record = not (rule.household or rule.rule.aggregates)
        if rule.binds_imputation and rule.items and is_of_record and file.has_all_of(rule.rule):
            failed = rows[answers.fails(rule.rule)]
            if failed.size and rule.on_fail == "stop":
                raise GateError(
                    f"{rule.place}: `{rule.rule.text}` fails in {counted(failed.size, 'record')} of the donor file "
                    f"(the first has id {both.ids[failed[0]]}). Correct the file, or change `on_fail` to `blank`."
                )
            # There are donors enough without these, so nothing is localised.
            for name in reasons.keys() & (rule.blanks or rule.items):
                reasons[name][failed] = FIRST_EDIT
    return dict(answers_after(both, reasons).take(rows).items)


def _nonresponse(wave: Wave, name: str) -> Integers:
    reason = np.full(wave.size, PRESENT, np.int16)
    _mark(reason, wave.has_missing_code[name], MISSING_CODE)
    if skip_of(name) in wave.columns:
        _mark(reason, types.trues(wave.columns[skip_of(name)]), SKIP_CODE)
    _mark(reason, np.isnan(wave.incoming.items[name]), NULL)
    condition = wave.plan.items[name].missing_when
    # A donor file has no columns for the items that it does not give.
    if condition and condition.columns | condition.items <= wave.columns.keys():
        _mark(reason, wave.incoming.holds(condition), MISSING_WHEN)
    return reason


def _blank(answers: Records, name: str, reason: Integers, where: Bools, code: int) -> None:
    """A household's value goes in all members that have it, or they would give it back."""
    if (within := answers.wave.plan.items[name].within) and answers.wave.donor_file is None:
        columns = [pa.array(answers.wave.households(within).of_record), answers.column(name)]
        where = Households(group_numbers(columns, len(answers))).any(where)
    _mark(reason, where, code)


def _mark(reason: Integers, where: Bools, code: int) -> None:
    reason[where & (reason == PRESENT)] = code


def answers_after(wave: Wave, reasons: dict[str, Integers]) -> Records:
    """The values that have no reason to be absent. A household's item goes to the members who lack it."""

    def kept(values: Floats, reason: Integers) -> Floats:
        return np.where(reason == PRESENT, values, np.nan) if np.any(reason > NULL) else values

    def shared(name: str) -> Floats:
        values = kept(wave.incoming.items[name], reasons[name])
        if not (within := wave.plan.items[name].within) or wave.donor_file is not None:
            return values
        reporter = wave.households(within).first_where(reasons[name] == PRESENT)
        takes = (reporter != NOBODY) & (reasons[name] != PRESENT) & (reasons[name] != SKIP_CODE)
        return np.where(takes, values[reporter], values)

    return Records(wave, {name: shared(name) for name in reasons})
