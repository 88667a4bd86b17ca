"""Naming the edits that no record could pass together. It is asked only of a run that has to stop."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hotdeck.arrays import Integers
from hotdeck.edits.answers import corrected_answers
from hotdeck.edits.edit_groups import EditGroup, edit_groups, failures
from hotdeck.edits.record_facts import Domains
from hotdeck.errors import in_words
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import EditPlan

_RECORDS_TO_TRY = _FEWEST_RECORDS = 10


def contradiction(wave: Wave, rows: Integers) -> str | None:
    """The error's text, if some edits allow no values at all in one of these records. None of them can be left out."""
    # scipy's solver takes a while to import.
    from hotdeck.edits.fellegi_holt import can_pass

    edits = [edit for edit in wave.plan.edits if edit.binds_imputation and edit.items and edit.logic]
    for group in edit_groups(wave, edits):
        domains = Domains(group, wave.incoming)
        # Of a category that nobody reported, the possible values are not known.
        if any(len(choices) < 2 for choices in domains.choices.values()):
            continue
        for row in rows[:: max(1, len(rows) // _RECORDS_TO_TRY)]:
            record = _emptied(group, wave.incoming.take(np.array([row])))
            if not can_pass(group, record, domains):
                needed = group.edits
                for edit in group.edits:
                    fewer = tuple(each for each in needed if each is not edit)
                    needed = needed if can_pass(replace(group, edits=fewer), record, domains) else fewer
                return _message(needed, record)
    return None


def _emptied(group: EditGroup, record: Records) -> Records:
    """Every value of the group is missing, except a filter's, without which its follow-up need not pass."""
    items = record.wave.plan.items
    universes = [items[name].universe for name in group.items]
    filters = {name for each in universes if each for name in each.items}
    return record.replacing({name: np.array([np.nan]) for name in group.items if name not in filters})


def _message(edits: tuple[EditPlan, ...], record: Records) -> str:
    rules = in_words([f"`{edit.name}` ({edit.rule.text})" for edit in edits])
    columns = sorted({name for edit in edits for name in edit.rule.columns})
    where = f" in a record with the {in_words(columns)} of the id {record.id(0)}" if columns else ""
    if len(edits) == 1:
        return f"{edits[0].place}: no values can pass the edit {rules}{where}. Correct the rule or the input."
    return (
        f"{edits[0].place}: the edits {rules} contradict each other: no values can pass them all{where}. Correct one "
        "of them, or give it `on_fail: warn`."
    )


def passed_by_nobody(wave: Wave, items: Collection[str]) -> str | None:
    """The same for edits on these items that no complete record passes, although zeros, say, would."""
    edits = [edit for edit in wave.plan.edits if edit.binds_imputation and edit.items and not edit.household]
    answers = corrected_answers(wave)
    for group in (group for group in edit_groups(wave, edits) if set(group.items) & set(items)):
        complete = answers.take(np.flatnonzero(~answers.holds(wave.plan.awaiting(group.items))))
        needed = {edit.name: failures(edit, complete) for edit in group.edits}
        if len(complete) < _FEWEST_RECORDS or not np.any(list(needed.values()), axis=0).all():
            continue
        for name in list(needed):
            others = [failed for other, failed in needed.items() if other != name]
            if others and np.any(others, axis=0).all():
                del needed[name]
        failing = [edit for edit in group.edits if edit.name in needed]
        return (
            f"{failing[0].place}: each of the {len(complete):,} complete records fails "
            f"{' or '.join(f'`{edit.name}` ({edit.rule.text})' for edit in failing)}, so none can be a donor. Check "
            "these rules against each other and the input."
        )
    return None
