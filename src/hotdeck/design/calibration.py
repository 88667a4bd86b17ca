"""Post-stratification and raking: the weights are scaled to each margin's control totals in turn, until all hold.

Each replicate is calibrated anew, since a total that is known has no variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hotdeck.arrays import Floats, Integers
from hotdeck.design.columns import base_weight
from hotdeck.design.replicates import Replicates
from hotdeck.errors import HotdeckError, listing
from hotdeck.records.grouping import Groups
from hotdeck.records.item_values import as_numbers
from hotdeck.records.wave import Wave
from hotdeck.spec.design import MarginPlan
from hotdeck.spec.expressions import Expression

_MOST_ROUNDS = 1000
_CONVERGED = 1e-11
# Published control totals are rounded, so their margins may differ by this share.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class _Margin:
    place: str
    # Of each record that has weight.
    category: Integers
    labels: list[str]
    # (categories,) What the weights must add up to.
    totals: Floats


def full_weight(wave: Wave) -> Floats:
    """The weight of the estimates and of the weighted decks."""
    weight = base_weight(wave)
    return _raked(wave, weight, weight[:, np.newaxis])[:, 0] if wave.plan.design.margins else weight


def calibrated(wave: Wave, replicates: Replicates) -> Replicates:
    if not wave.plan.design.margins:
        return replicates
    weight = full_weight(wave)
    return replace(
        replicates, full_weight=weight, weights=_raked(wave, replicates.full_weight, replicates.weights)
    )


def _raked(wave: Wave, base: Floats, weights: Floats) -> Floats:
    """Records that share all their categories share a factor, so the rounds work on their sums."""
    rows = np.flatnonzero(base > 0)
    margins = _agreeing([_margin(wave, plan, rows) for plan in wave.plan.design.margins])
    cell = np.zeros(len(rows), np.int64)
    for margin in margins:
        _, examples, cell = np.unique(
            cell * len(margin.totals) + margin.category, return_index=True, return_inverse=True
        )
    sums = _summing(cell, rows, wave.size) @ weights
    adders = [_summing(each.category[examples], np.arange(len(sums)), len(sums)) for each in margins]
    factors = np.ones(sums.shape)
    for _ in range(_MOST_ROUNDS):
        gap = 0.0
        for margin, adder in zip(margins, adders, strict=True):
            achieved = adder @ (sums * factors)
            _refuse_empty(margin, achieved)
            ratios = margin.totals[:, np.newaxis] / achieved
            factors *= ratios[margin.category[examples]]
            gap = max(gap, np.abs(ratios - 1).max())
        if gap < _CONVERGED:
            raked = np.zeros(weights.shape)
            raked[rows] = weights[rows] * factors[cell]
            return raked
        if not 1e-100 < factors.min() <= factors.max() < 1e100:
            break
    raise HotdeckError(
        f"{margins[0].place}: raking finds no weights that meet all the margins"
        f"{' in every replicate' * (weights.shape[1] > 1)}. Check the totals, or merge small categories."
    )


def _summing(groups: Integers, members: Integers, size: int) -> csr_array:
    return csr_array((np.ones(len(groups)), (groups, members)), shape=(groups.max() + 1, size))


def _margin(wave: Wave, plan: MarginPlan, rows: Integers) -> _Margin:
    columns = [wave.incoming.values(variable).take(rows) for variable in plan.by]
    groups = Groups(columns, np.ones(len(rows), bool))
    category, labels = (
        groups.numbers(columns, len(rows)),
        ["|".join(each) or "all" for each in groups.labels()],
    )
    if isinstance(plan.totals, Expression):
        subject = f"{plan.totals.place}: `{plan.totals.text}`"
        given = as_numbers(wave.incoming.values(plan.totals), wave.ids, subject, "Correct the value.")[rows]
        totals = np.empty(groups.count)
        totals[category] = given
        if (bad := np.unique(category[~(given > 0) | (given != totals[category])])).size:
            raise HotdeckError(
                f"{subject} is not one positive number in the category {listing(labels[each] for each in bad)}. "
                "Give each record its category's control total."
            )
        return _Margin(plan.place, category, labels, totals)
    # YAML reads `true` as a truth value, which comes here as `True`.
    listed = {
        key.lower() if key in ("True", "False") and key not in labels else key: total
        for key, total in plan.totals.items()
    }
    if absent := [label for label in labels if label not in listed]:
        raise HotdeckError(
            f"{plan.place}.totals: there is no total for the category {listing(absent)}. Add it, with the values "
            "of several variables joined by `|`."
        )
    if unsampled := sorted(listed.keys() - set(labels)):
        raise HotdeckError(
            f"{plan.place}.totals: no record with weight is in the category {listing(unsampled)}. Merge it with "
            "another, here and in `by`."
        )
    return _Margin(plan.place, category, labels, np.array([listed[label] for label in labels]))


def _agreeing(margins: Sequence[_Margin]) -> list[_Margin]:
    population = margins[0].totals.sum()
    for margin in margins:
        if abs(margin.totals.sum() / population - 1) > _ROUNDING:
            raise HotdeckError(
                f"{margin.place}: the totals add up to {margin.totals.sum():,.10g}, and those of the first margin "
                f"to {population:,.10g}. Make them agree."
            )
    return [replace(each, totals=each.totals * (population / each.totals.sum())) for each in margins]


def _refuse_empty(margin: _Margin, sums: Floats) -> None:
    category, replicate = np.nonzero(sums <= 0)
    if category.size:
        raise HotdeckError(
            f"{margin.place}: the category {margin.labels[category[0]]} has no weight in replicate "
            f"{replicate[0] + 1}, so it cannot be scaled to its total. Merge it with another, or use Fay's "
            "replicates, which drop no record."
        )
