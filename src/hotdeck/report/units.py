"""The unit in which a table's estimates are given."""

from collections.abc import Sequence

from hotdeck.estimators.registry import STATISTICS
from hotdeck.estimators.statistic import Statistic

PERCENT, PROPORTION = "percent", "proportion"

# These hold whatever the item's own unit is.
_FIXED = {"count": "weighted count", "gini": "Gini points"}
_OF_A_CONDITION = {"mean": PROPORTION, "total": "weighted count", "difference": "difference in proportions"}
_OF_A_CHANGE = {PERCENT: "percentage points", PROPORTION: "difference in proportions"}


def unit_of(statistic: str, is_condition: bool = False, units: Sequence[str | None] = ()) -> str | None:
    """`is_condition` is whether `of` is true or false, and `units` are those that the spec gives the measures."""
    traits = STATISTICS.get(statistic, Statistic)
    if traits.is_test:
        return "F statistic"
    if traits.has_odds_ratios:
        return "log odds"
    if traits.proportion_scale == 100:
        return PERCENT
    if statistic in _FIXED:
        return _FIXED[statistic]
    if is_condition and statistic in _OF_A_CONDITION:
        return _OF_A_CONDITION[statistic]
    if statistic == "ratio":
        # Half of a ratio's unit would mislead, and equal units cancel.
        return f"{units[0]} / {units[1]}" if units and all(units) and units[0] != units[1] else None
    unit = PROPORTION if is_condition else next(iter(units), None)
    return f"{unit} per unit of the term" if unit and traits.has_coefficients else unit


def unit_of_change(unit: str | None) -> str | None:
    return _OF_A_CHANGE.get(unit or "", unit)
