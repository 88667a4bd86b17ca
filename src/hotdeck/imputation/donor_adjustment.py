"""Adjusting a donor's numbers to the recipient, as the step's `carry` says.

See Andridge and Little (2010), sections 3.3, 4.2 and 5.3.

With y the value, r the recipient and d the donor:

    ratio          y_d × size_r / size_d
    weight-ratio   y_d × weight_d / weight_r      (Platek and Gray, as that paper reports them)
    residual       prediction_r + (y_d − prediction_d)
    shares         what the recipient's total leaves over, divided as the donor divides the same parts
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.prorating import divided
from hotdeck.records.coding import NumberCoding
from hotdeck.records.wave import Wave
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class DonatedValues:
    """What a formula knows of each pair of a recipient and a donor."""

    # (pairs, items) The donor's values or the cold values, and whether the recipient needs them.
    given: Floats
    needed: Bools
    # (pairs,)
    is_cold: Bools
    # (pairs, columns) The adjustment's `quantity`.
    of_recipient: Floats
    of_donor: Floats


@dataclass(frozen=True)
class Adjustment:
    # (records, columns) A size, a weight, predictions, or a total and then its parts.
    quantity: ByReplicate
    # Gives the imputed values, in the shape (pairs, items).
    formula: Callable[[DonatedValues], Floats]


def plan_adjustment(group: PatternGroup) -> Adjustment | None:
    """The adjustment that the step's `carry` asks for, or None for a plain copy."""
    step, state, carry = group.step, group.state, group.step.settings.carry
    is_number = np.array([item.is_number for item in step.items])

    def for_donated_numbers(formula: Callable[[DonatedValues], Floats]) -> Callable[[DonatedValues], Floats]:
        return lambda each: np.where(is_number & ~each.is_cold[:, np.newaxis], formula(each), each.given)

    if carry == "copy" or step.settings.estimator:
        return None
    if carry == "residual":
        return Adjustment(group.models.predictions(), for_donated_numbers(_by_residual))
    if carry == "weight-ratio":
        weight = ByReplicate(state.weight[:, np.newaxis], state.view.fixed)
        return Adjustment(weight, for_donated_numbers(_by_weight))
    assert state.size is not None
    if carry == "ratio":
        return Adjustment(state.size, for_donated_numbers(_by_ratio))
    decimals, by_name = decimals_of(step, state.view.wave), np.argsort(np.argsort(step.names))
    return Adjustment(state.size, lambda each: _shares(each, decimals, by_name))


def decimals_of(step: StepPlan, wave: Wave) -> int | None:
    """Those of `round`. Without it, parts stay whole if they and their total are whole in every record."""
    codings = [wave.codings[item.name] for item in step.items if item.is_number]
    are_whole = all(isinstance(each, NumberCoding) and each.whole for each in codings)
    return 0 if step.settings.round is None and are_whole else step.settings.round


def _by_residual(donation: DonatedValues) -> Floats:
    return donation.given + (donation.of_recipient - donation.of_donor)


def _by_ratio(donation: DonatedValues) -> Floats:
    return donation.given * donation.of_recipient / _positive(donation.of_donor)


def _positive(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, np.nan)


def _by_weight(donation: DonatedValues) -> Floats:
    """A recipient without weight moves no estimate, and takes the value as it is."""
    return np.where(
        donation.of_recipient > 0,
        donation.given * donation.of_donor / _positive(donation.of_recipient),
        donation.given,
    )


def _shares(donation: DonatedValues, decimals: int | None, by_name: Integers) -> Floats:
    """The total's remainder, divided in the donor's shares. It is NaN where the donor has nothing in these parts."""
    needed, total, values = donation.needed, donation.of_recipient[:, :1], donation.of_recipient[:, 1:]
    left = (total - np.nansum(np.where(needed, 0, values), axis=1, keepdims=True)).clip(min=0)
    return divided(left, donation.given, needed, decimals, by_name)
