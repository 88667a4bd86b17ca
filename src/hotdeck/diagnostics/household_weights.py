"""A table that has a household's weight and reads only what is the household's, but counts its members."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.design.columns import base_weight
from hotdeck.design.recognition import is_household_weight, possible_weights
from hotdeck.diagnostics.counting import Counting
from hotdeck.diagnostics.groupings import Grouping, Groupings
from hotdeck.errors import in_words
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.tables import TablePlan

# Of the households with several members.
_SHARE_WITH_OWN_WEIGHTS = 0.1


def household_weight_warnings(
    records: Records, groupings: Groupings, tables: Sequence[TablePlan]
) -> Iterator[str]:
    for name in dict.fromkeys(table.weights for table in tables if not table.within):
        if name is not None:
            wave, shown = records.wave.under(name), name
            of_persons, otherwise = base_weight(records.wave), "remove `weights`"
        elif column := _unused_person_weight(records.wave):
            wave, shown = records.wave, records.wave.plan.design.weight.text
            of_persons, otherwise = types.floats(wave.columns[column]), f"use a weight such as {column}"
        else:
            continue
        kinds = [each for each in groupings.possible() if _is_weight_of(each, base_weight(wave), of_persons)]
        # What is the same in a household is the same in each of its families.
        kinds.sort(key=lambda each: (not each.is_declared, len(each.households.sizes), len(each.keys)))
        if not kinds:
            continue
        found = [
            table.name
            for table in tables
            if table.weights == name and not table.within and _counts_members(table, wave, records, kinds[0])
        ]
        if found:
            word = "the table" + "s" * (len(found) > 1)
            yield (
                f"the weight {shown} has one value for each {kinds[0].in_words}, as has all that is read in {word} "
                f"{in_words(found)}, and a household counts there once for each member: to count households, "
                f"{kinds[0].remedy(word)}. To count persons, {otherwise}"
            )


def _unused_person_weight(wave: Wave) -> str | None:
    """Only its name can tell that the main weight is the household's, and only if the file has another."""
    design, labels = wave.plan.design, wave.descriptions
    if not (design.weight.name and is_household_weight(design.weight.name, labels)):
        return None
    replicates = {name.lower() for name in design.all_columns}
    names = [name for name in wave.columns if name.lower() not in replicates and not is_mark(name)]
    for name in possible_weights(names, labels):
        if not is_household_weight(name, labels) and types.is_numeric(wave.columns[name]):
            return name
    return None


def _is_weight_of(grouping: Grouping, weight: Floats, of_persons: Floats) -> bool:
    """Where the members share their own weights too, a weight that they share may well be one for persons."""
    households = grouping.households
    if (
        not grouping.is_small
        or grouping.is_parted_by(pa.array(weight))
        or len(np.unique(weight[weight > 0])) < 2
    ):
        return False
    has_own = of_persons > 0
    differs = has_own & ~np.isclose(of_persons, of_persons[households.first_where(has_own)])
    parted = len(np.unique(households.of_record[differs]))
    return bool(parted > _SHARE_WITH_OWN_WEIGHTS * np.sum(households.sizes > 1))


def _counts_members(table: TablePlan, wave: Wave, records: Records, grouping: Grouping) -> bool:
    """`wave` has the table's weight."""
    households = grouping.households
    rows = records.holds(table.where) & (base_weight(wave) > 0)
    if grouping.is_parted_by(pa.array(rows)) or not np.any(rows & ~households.is_first):
        return False
    read = [records.values(each) for each in (*table.measures, *table.by, *table.between)]
    if any(households.differs(each)[rows].any() for each in read):
        return False
    # The members' shares add up to the household, whether they are shares of the weight or of the amounts.
    counting = Counting(records, rows)
    if counting.is_share(wave.plan.design.weight, households.of_record):
        return False
    is_sum = table.statistic in ("total", "ratio")
    return not (is_sum and all(counting.is_share(each, households.of_record) for each in table.measures))
