"""Rules that share items, and so must be localised together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.edits import EditPlan


@dataclass(frozen=True)
class EditGroup:
    """Edits that are connected through the items that they share."""

    edits: tuple[EditPlan, ...]
    items: tuple[str, ...]
    # (items,): the cost of changing each item.
    reliability: Floats


@dataclass(frozen=True)
class Changes:
    """Which of an edit group's items to blank in some records."""

    # (records, items)
    blanked: Bools
    # (records,): whether the search was cut short, so that fewer changes might do.
    is_cut_short: Bools


def edit_groups(wave: Wave, edits: Sequence[EditPlan]) -> list[EditGroup]:
    groups: list[tuple[set[str], list[EditPlan]]] = []
    for edit in edits:
        touching = [group for group in groups if group[0] & edit.items]
        groups = [group for group in groups if not group[0] & edit.items]
        items = set(edit.items).union(*(items for items, _ in touching))
        groups.append((items, [*(each for _, group_edits in touching for each in group_edits), edit]))
    return [
        EditGroup(
            tuple(group_edits),
            tuple(sorted(items)),
            np.array([wave.plan.items[name].reliability for name in sorted(items)]),
        )
        for items, group_edits in groups
    ]


def failures(edit: EditPlan, records: Records) -> Bools:
    """Whether each record fails the edit.

    A rule such as `hours is not null` cannot fail while an item in it awaits imputation.
    """
    failed = records.fails(edit.rule)
    if edit.is_open is not None and (positions := np.flatnonzero(failed)).size:
        failed[positions] = ~records.take(positions).holds(edit.is_open)
    return failed
