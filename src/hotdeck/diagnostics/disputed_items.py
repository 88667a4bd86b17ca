"""An item with `within` on which the members disagree too often for it to be slips."""

from collections.abc import Iterator

import numpy as np

from hotdeck.diagnostics.agreement import members_disagree
from hotdeck.edits.apply import FIRST_EDIT, PRESENT, Edited
from hotdeck.imputation.full_sample import SKIP, Imputed
from hotdeck.records.wave import Wave


def disputed_item_warnings(wave: Wave, edited: Edited, imputed: Imputed) -> Iterator[str]:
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
