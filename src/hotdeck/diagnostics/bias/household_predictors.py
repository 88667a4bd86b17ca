"""Predictors that are the same for all members: the household's size, and summaries of the members' columns."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.diagnostics.bias.models import FOLDS
from hotdeck.diagnostics.bias.predictors import Predictor, Predictors, Rows
from hotdeck.estimators.statistic import quotient
from hotdeck.records.households import Households
from hotdeck.spec.expressions import Within, names_of

PLACE = "the member's place in the household"

_MOST_FITTED = 5000
_LAST_PLACE = 3


@dataclass(frozen=True)
class HouseholdPredictors:
    # The columns in which members agree, and the summaries of the others.
    shared: Predictors
    # Every column, the member's place, and those summaries.
    with_own: Predictors


def household_predictors(
    predictors: Predictors, within: Within, households: Households
) -> HouseholdPredictors:
    sample, first = predictors.sample, households.first[households.of_record]
    size = households.sizes[households.of_record].astype(np.float64)
    agreed, summaries = [], [of_values(f"count(*) {derived(within)}", size, sample)]
    for each in predictors.all:
        if np.array_equal(each.read(sample), each.read(first[sample]), equal_nan=True):
            agreed.append(each)
            continue
        readers = {f"the first member's {each.column}": partial(_of_first, each, first)}
        if each.has_order or each.sampled.max() == 2:
            name = f"avg({each.column})" if each.has_order else f"the members' share in each {each.column}"
            readers[name] = partial(_mean, each, households)
        for name, read in readers.items():
            is_category = not each.has_order and read.func is _of_first
            summaries.append(
                Predictor(f"{name} {derived(within)}", read, sample, is_category, False, each.column)
            )
    summaries = [each for each in summaries if each.varies]
    # The ids are no predictors, and they may be all that tells a head from the others.
    position = households.position.clip(max=_LAST_PLACE).astype(np.float64)
    own = [*predictors.all, *filter(lambda each: each.varies, [of_values(PLACE, position, sample)])]
    return HouseholdPredictors(predictors.only([*agreed, *summaries]), predictors.only([*own, *summaries]))


def of_values(name: str, values: Floats, sample: Integers) -> Predictor:
    """The predictor for numbers of the shape (records,). Null is a value of its own."""
    return Predictor(name, lambda rows: values[rows], sample, False, True)


def written(within: Within) -> str:
    names = names_of(within)
    return names[0] if len(names) == 1 else f"[{', '.join(names)}]"


def derived(within: Within) -> str:
    """What follows a summary's name in a remedy."""
    return f"(a derived column with `within: {written(within)}`)"


def fitted_records(
    sample: Integers, rows: Integers, size: int, households: Households | None
) -> tuple[Integers, Integers, Integers]:
    """The records that the models are fitted to, as places in `sample` and in `rows`. Then each row's fold.

    Members are not independent. So one of them is fitted, and the others are predicted without that one's fold.
    """
    place = np.full(size, -1)
    place[rows] = np.arange(len(rows))
    members = np.flatnonzero(place[sample] >= 0)
    unit = np.arange(size) if households is None else households.of_record
    if households is not None:
        members = members[np.sort(np.unique(unit[sample[members]], return_index=True)[1])]
    members = members[:_MOST_FITTED]
    fold = np.full(size, FOLDS)
    fold[unit[sample[members]]] = members % FOLDS
    return members, place[sample[members]], fold[unit[rows]]


def _of_first(predictor: Predictor, first: Integers, rows: Rows) -> Floats:
    return predictor.read(first[rows])


def _mean(predictor: Predictor, households: Households, rows: Rows) -> Floats:
    wanted, of_row = np.unique(households.of_record[rows], return_inverse=True)
    who, members = households.around(households.first[wanted])
    values = predictor.read(members)
    return quotient(np.bincount(who, np.nan_to_num(values)), np.bincount(who, ~np.isnan(values)))[of_row]
