"""Error localisation over a whole wave: the actions `localise` and `nim`, which choose the values to blank."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.edits.edit_groups import EditGroup, edit_groups, failures
from hotdeck.edits.record_facts import is_linear
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan

_DONORS_TO_TRY = 40


@dataclass(frozen=True)
class Finding:
    """The values to blank that are put down to one edit. Each array has the shape (records,)."""

    edit: EditPlan
    # The records that fail it, or that no values in their gaps could make pass it and the others.
    failed: Bools
    # By item.
    blanked: dict[str, Bools]
    is_cut_short: Bools
    # The edits that were localised together with it.
    group: tuple[EditPlan, ...]


def search(action: str, answers: Records, failed: Mapping[str, Bools]) -> Iterator[Finding]:
    """The findings of one action. A value's first finding is the one that counts.

    `failed` has an array of the shape (records,) for each edit with this action, by the edit's name.
    """
    # scipy's solver and statistics take a while to import, which most runs need not pay.
    from hotdeck.edits.fellegi_holt import localise
    from hotdeck.edits.nim import smallest_changes

    wave = answers.wave
    find = localise if action == "localise" else smallest_changes
    binding = [
        edit for edit in wave.plan.edits if edit.binds_imputation and edit.items and not edit.household
    ]
    for group in edit_groups(wave, [edit for edit in binding if edit.logic or action == "nim"]):
        with_action = [edit for edit in group.edits if edit.name in failed]
        if not with_action:
            continue
        fails = np.any([failed[edit.name] for edit in with_action], axis=0)
        donors = 0 if action == "localise" and is_linear(group) else _DONORS_TO_TRY
        rows = np.union1d(np.flatnonzero(fails), _with_shared_gaps(group, answers, ~fails, donors))
        if not rows.size:
            continue
        keys = [
            [wave.plan.spec.settings.seed, zlib.crc32(each.encode())]
            for each in wave.ids.take(rows).to_pylist()
        ]
        draws = np.array([np.random.default_rng(key).random(len(group.items)) for key in keys])
        changes = find(group, answers, answers.take(rows), draws)
        blanked, is_cut_short = np.zeros((len(group.items), wave.size), bool), np.zeros(wave.size, bool)
        blanked[:, rows] = changes.blanked.T
        is_cut_short[rows] = changes.is_cut_short
        is_implied = blanked.any(axis=0) & ~fails
        failing = {
            edit.name: failed[edit.name]
            | (is_implied & blanked[np.isin(group.items, list(edit.items))].any(axis=0))
            for edit in with_action
        }
        failing[with_action[0].name] = failing[with_action[0].name] | (
            is_implied & ~np.any(list(failing.values()), axis=0)
        )
        # A value goes to a failed edit that names it, or else to any that the record failed.
        for must_name in (True, False):
            for edit in with_action:
                values = zip(group.items, blanked & failing[edit.name], strict=True)
                named = {name: each for name, each in values if name in edit.items or not must_name}
                yield Finding(edit, failing[edit.name], named, is_cut_short, group.edits)


def _with_shared_gaps(group: EditGroup, answers: Records, among: Bools, donors: int) -> Integers:
    """Records with a gap that two rules share, which may then ask for values that exclude each other.

    So many complete records are tried in the gaps first. That clears most, and is quicker than an integer program.
    """
    plan = answers.wave.plan
    spanning = [edit for edit in group.edits if len(edit.items) + len(edit.rule.columns) > 1]
    uses = Counter(name for edit in group.edits for name in edit.items)
    shared = Counter(name for edit in spanning for name in edit.items)
    # A number's own range is seen by the balance that it is in.
    links = [
        name for name in shared if shared[name] > 1 or (uses[name] > 1 and not plan.items[name].deductions)
    ]
    gaps = {
        name: np.isnan(answers.items[name]) & answers.holds(plan.items[name].universe) for name in group.items
    }
    rows = (
        np.flatnonzero(np.any([gaps[name] for name in links], axis=0) & among)
        if links
        else np.empty(0, np.int64)
    )
    complete = np.flatnonzero(among & ~np.any(list(gaps.values()), axis=0))
    random = np.random.default_rng(plan.spec.settings.seed)
    for donor in random.permutation(complete)[:donors]:
        if rows.size:
            tried = {
                name: np.where(gaps[name][rows], answers.items[name][donor], answers.items[name][rows])
                for name in group.items
            }
            filled = answers.take(rows).replacing(tried)
            is_open = np.any([gaps[name][rows] & np.isnan(tried[name]) for name in links], axis=0)
            rows = rows[is_open | np.any([failures(edit, filled) for edit in group.edits], axis=0)]
    return rows
