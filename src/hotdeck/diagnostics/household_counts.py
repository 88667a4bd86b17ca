"""Counts in which a household stands once, however many members carry its value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.edits.answers import PRESENT
from hotdeck.edits.apply import Edited
from hotdeck.imputation.full_sample import FLAGS, REPORTED, SKIP, Imputed
from hotdeck.records.households import Households
from hotdeck.records.wave import Wave
from hotdeck.spec.steps import StepPlan

HOUSEHOLD, PERSON = "household", "person"


def household_flags(households: Households, imputed: Imputed, item: str) -> Integers:
    """(households,) A household has reported if any member has. The others' `deduced` is no nonresponse."""
    flags = imputed.flags[item].to_numpy()
    found = np.maximum.reduceat(flags[households.members], households.starts[:-1])
    found[households.of_record[flags == REPORTED]] = REPORTED
    return found


def household_counts(wave: Wave, edited: Edited, imputed: Imputed, item: str) -> dict[str, Any]:
    """For an item with `within`, what `item_counts` has for records. It is empty for another item."""
    if not (within := wave.plan.items[item].within):
        return {}
    households = wave.households(within)
    flags = household_flags(households, imputed, item)
    answered = households.any(edited.reasons[item].to_numpy() == PRESENT)[households.first]
    kept = int(households.first_of_any(wave.is_kept(item)).sum())
    by_flag = dict(zip(FLAGS, np.bincount(flags, minlength=len(FLAGS)).tolist(), strict=True))
    if not wave.plan.spec.settings.input.overrides:
        del by_flag["overridden"]
    return {
        **({"kept": kept} if wave.plan.items[item].imputed_when else {}),
        "within": [each.text for each in within],
        **by_flag,
        "erased": int(np.sum(answered & (flags == SKIP))),
    }


def one_for_each_household(wave: Wave, step: StepPlan, donors: pa.Table) -> pa.Table:
    """Of one item's rows of the donor table, the first of each household."""
    rows = pc.index_in(donors["id"], wave.ids).to_numpy()
    return donors.take(np.unique(wave.households(step.within).of_record[rows], return_index=True)[1])


def imputed_as(step: StepPlan, level: Mapping[str, Any]) -> str:
    """Whether a row of `Imputed.levels` counts households or persons."""
    if step.household_size is None:
        return HOUSEHOLD if step.within else PERSON
    return HOUSEHOLD if step.household_size.text in level["variables"] else PERSON
