"""An item with `within` whose members' answers do not make one: they disagree, or undo `missing_when`."""

from collections.abc import Iterator

import numpy as np

from hotdeck.diagnostics.agreement import members_disagree
from hotdeck.edits.answers import FIRST_EDIT, MISSING_WHEN, PRESENT
from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.imputation.full_sample import SKIP, Imputed
from hotdeck.records.households import NOBODY
from hotdeck.records.wave import Wave
from hotdeck.spec.items import ItemPlan

_NEARLY_ALL = 0.9


def disputed_item_warnings(wave: Wave, edited: Edited, imputed: Imputed) -> Iterator[str]:
    for item in wave.plan.items.values():
        if item.within and item.missing_when and (count := _given_back(wave, edited, item)):
            yield (
                f"in {counted(count, 'household')}, the `missing_when` of {item.name} holds for some members only, and "
                "the others have the same value, so it stays and is not imputed. If the condition marks the "
                f"household's value, derive `bool_or({item.missing_when.text})` with the item's `within`, and use that "
                "column in its place. Otherwise remove it"
            )
    for number, edit in enumerate(wave.plan.edits):
        for name in edit.blanks if edit.is_agreement else ():
            is_answer = np.isin(edited.reasons[name].to_numpy(), (PRESENT, FIRST_EDIT + number))
            is_answer &= imputed.flags[name].to_numpy() != SKIP
            household = wave.households(wave.plan.items[name].within).of_record
            if counts := members_disagree(household, np.where(is_answer, wave.incoming.items[name], np.nan)):
                yield (
                    f"the members disagree on {name} in {counts[0]:,} of the {counts[1]:,} households with several "
                    f"answers, so the edit {edit.name} blanked those answers. If it is each person's own, remove "
                    "`within` from the item and its tables. If one member answers and the others hold a filler, list "
                    "the filler under `missing`. If the filler can be a real answer too, as 0 can, write "
                    "`missing_when: line <> 1` instead, with your own condition for the other members"
                )


def _given_back(wave: Wave, edited: Edited, item: ItemPlan) -> int:
    """The households in which another member gives back the value that `missing_when` blanked.

    That is sound where the condition says who answers: it then applies in nearly every household, or to a filler.
    """
    households, values = wave.households(item.within), wave.incoming.items[item.name]
    reasons = edited.reasons[item.name].to_numpy()
    reporter = households.first_where(reasons == PRESENT)
    is_marked = (reasons == MISSING_WHEN) & (reporter != NOBODY)
    several = np.bincount(households.of_record, np.isin(reasons, (PRESENT, MISSING_WHEN))) > 1
    mixed = int(households.first_of_any(is_marked).sum())
    if not mixed or mixed >= _NEARLY_ALL * several.sum():
        return 0
    is_same = is_marked & (values == values[reporter])
    distinct, counts = np.unique(values[is_marked], return_counts=True)
    is_filler = is_marked & (values == distinct[counts.argmax()])
    if counts.max() >= _NEARLY_ALL * counts.sum() and np.any(is_filler & ~is_same):
        is_same &= ~is_filler
    return int(households.first_of_any(is_same).sum())
