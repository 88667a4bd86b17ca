"""What one stage's models get: the columns to choose from, those that they must use, and the cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Integers
from hotdeck.diagnostics.bias.household_predictors import household_predictors, written
from hotdeck.diagnostics.bias.members import Members
from hotdeck.diagnostics.bias.predictors import Predictor, Predictors
from hotdeck.diagnostics.bias.reach import Reach
from hotdeck.diagnostics.bias.stages import Stage, numbered
from hotdeck.estimators.statistic import quotient
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample

# The name of the predictor that has the mean of the other members' reported values.
OTHERS = "the other members' values"


@dataclass(frozen=True)
class Setting:
    predictors: Predictors
    required: Sequence[Predictor]
    # Each record's cell at each level, the finest first.
    cells: Sequence[Integers]
    # If the item reaches the table through an aggregate or a pointer.
    members: Members | None = None
    # Then also the few that the model of responding must use. With all, its odds would be mostly noise.
    for_response: Sequence[Predictor] | None = None


def setting_of(
    sample: ImputedSample, table: TablePlan, stage: Stage, predictors: Predictors, cells: Sequence[Integers]
) -> Setting:
    required = [predictor for each in stage.required if (predictor := predictors.of(each))]
    if (reach := stage.reach) is None:
        return Setting(predictors, required, cells)
    households = reach.households
    summarised = predictors.cache.get(
        ("households", written(reach.within), len(households.sizes)),
        lambda: household_predictors(predictors, reach.within, households),
    )
    if not reach.is_shared:
        others = _others(sample, stage.item, reach, predictors.sample)
        return Setting(summarised.with_own.only([*summarised.with_own.all, *others]), required, cells)
    first, measures = households.first[households.of_record], {each.text for each in table.measures}
    required = [
        each for each in required if each.name in measures or np.array_equal(each.codes, each.codes[first])
    ]
    if not reach.aggregates:
        return Setting(summarised.shared, required, cells)
    members = Members(sample, stage, summarised.with_own, cells)
    # Larger households lack a value more often, so their number of members is the last to be collapsed.
    count, everyone = pa.array(members.count), np.arange(len(first))
    levels = [*([count, pa.array(each[members.leader])] for each in cells), [count]]
    for_outcome, for_response = members.predictors(predictors.sample)
    cells = [numbered(each, everyone) for each in levels]
    return Setting(summarised.shared, [*for_outcome, *for_response, *required], cells, members, for_response)


def _others(sample: ImputedSample, item: str, reach: Reach, sampled: Integers) -> list[Predictor]:
    """The mean that the other members reported, on which a step can match. For a category, the commonest's share."""
    values, household = sample.completed.items[item], reach.households.of_record
    is_reported = reach.gives & ~sample.origins[item].is_assumed
    if not sample.wave.plan.items[item].is_number:
        codes, counts = np.unique(values[is_reported], return_counts=True)
        values = values == codes[counts.argmax()]
    own = np.where(is_reported, values, 0.0)
    sums, counts = (np.bincount(household, each)[household] - each for each in (own, is_reported))
    means = quotient(sums, counts)
    means[counts == 0] = np.nan
    predictor = Predictor(OTHERS, lambda rows: means[rows], sampled, False, False)
    return [predictor] if predictor.varies else []
