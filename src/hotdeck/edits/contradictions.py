"""Naming the edits that no record could pass together. It is asked only of a run that has to stop."""

from dataclasses import replace

import numpy as np

from hotdeck.arrays import Integers
from hotdeck.edits.edit_groups import EditGroup, edit_groups
from hotdeck.edits.record_facts import Domains
from hotdeck.errors import in_words
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import EditPlan

_RECORDS_TO_TRY = 10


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
