"""A table that has a household's weight and reads only what is the household's, but counts its members."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from hotdeck.design.columns import base_weight
from hotdeck.diagnostics.counting import Counting
from hotdeck.diagnostics.groupings import Grouping, Groupings
from hotdeck.errors import in_words
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.tables import TablePlan

# Of the households with several members.
_SHARE_WITH_OWN_WEIGHTS = 0.1


def household_weight_warnings(
    records: Records, groupings: Groupings, tables: Sequence[TablePlan]
) -> Iterator[str]:
    for name in dict.fromkeys(table.weights for table in tables if table.weights and not table.within):
        kinds = [each for each in groupings.possible() if _is_weight_of(each, records.wave, name)]
        # What is the same in a household is the same in each of its families.
        kinds.sort(key=lambda each: (not each.is_declared, len(each.households.sizes), len(each.keys)))
        if not kinds:
            continue
        found = [
            table.name
            for table in tables
            if table.weights == name and not table.within and _counts_members(table, name, records, kinds[0])
        ]
        if found:
            word = "the table" + "s" * (len(found) > 1)
            yield (
                f"the weight {name} has one value for each {kinds[0].in_words}, as has all that is read in {word} "
                f"{in_words(found)}, and a household counts there once for each member: to count households, "
                f"{kinds[0].remedy(word)}. To count persons, remove `weights`"
            )


def _is_weight_of(grouping: Grouping, wave: Wave, name: str) -> bool:
    """Where the members share the main weight too, a weight that they share may well be one for persons."""
    weight, households = base_weight(wave.under(name)), grouping.households
    if (
        not grouping.is_small
        or grouping.is_parted_by(pa.array(weight))
        or len(np.unique(weight[weight > 0])) < 2
    ):
        return False
    main = base_weight(wave)
    differs = (main > 0) & ~np.isclose(main, main[households.first_where(main > 0)])
    parted = len(np.unique(households.of_record[differs]))
    return bool(parted > _SHARE_WITH_OWN_WEIGHTS * np.sum(households.sizes > 1))


def _counts_members(table: TablePlan, weights: str, records: Records, grouping: Grouping) -> bool:
    wave, households = records.wave.under(weights), grouping.households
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
