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
from hotdeck.errors import HotdeckError, counted
from hotdeck.imputation.by_replicate import ByReplicate
from hotdeck.imputation.eligibility import falls_short
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.masks import replicates_in
from hotdeck.records.coding import NumberCoding

_ROUNDING = 1e-9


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

    if carry == "copy":
        return None
    if carry == "residual":
        return Adjustment(group.models.predictions(), for_donated_numbers(_by_residual))
    if carry == "weight-ratio":
        weight = ByReplicate(state.weight[:, np.newaxis], state.view.fixed)
        return Adjustment(weight, for_donated_numbers(_by_weight))
    assert state.size is not None
    _check_sizes(group, state.size)
    if carry == "ratio":
        return Adjustment(state.size, for_donated_numbers(_by_ratio))
    coding = state.view.wave.codings[step.names[0]]
    is_whole = isinstance(coding, NumberCoding) and coding.whole
    by_name = np.argsort(np.argsort(step.names))
    return Adjustment(state.size, lambda each: _shares(each, is_whole, by_name))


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


def _shares(donation: DonatedValues, is_whole: bool, by_name: Integers) -> Floats:
    """The total's remainder, divided in the donor's shares. It is NaN where the donor has nothing in these parts."""
    needed, total, values = donation.needed, donation.of_recipient[:, :1], donation.of_recipient[:, 1:]
    left = (total - np.nansum(np.where(needed, 0, values), axis=1, keepdims=True)).clip(min=0)
    is_determined = (needed.sum(axis=1, keepdims=True) == 1) | (left == 0)
    parts = np.where(needed, np.where(is_determined, 1, donation.given), 0)
    exact = left * parts / _positive(parts.sum(axis=1, keepdims=True))
    if not is_whole:
        return np.asarray(exact)
    # The units that rounding down loses go to the largest remainders.
    whole = np.floor(exact + _ROUNDING)
    remainders = np.where(needed, np.round(exact - whole, 9), -1)
    order = np.lexsort([np.broadcast_to(by_name, exact.shape), -remainders], axis=1)
    return np.asarray(whole + (np.argsort(order, axis=1) < left - whole.sum(axis=1, keepdims=True)))


def _check_sizes(group: PatternGroup, size: ByReplicate) -> None:
    step, view, recipients = group.step, group.state.view, group.recipients
    assert step.size is not None
    sizes = size.at(recipients)
    null = "is null or infinite", "Impute it in an earlier step, or give it a value with `coalesce`"
    small = ("is negative", "Correct it, or carry the value in another way")
    if step.settings.carry == "shares":
        small = (
            "is less than the reported or deduced parts, so no shares can add up to it",
            "Correct the values, or blank them with an edit",
        )
    for is_wrong, (fault, remedy) in (
        (np.isnan(sizes[:, 0]), null),
        (falls_short(sizes[:, 0], np.nansum(sizes[:, 1:], axis=1)), small),
    ):
        if is_wrong.any():
            wrong = recipients.take(np.flatnonzero(is_wrong))
            replicate = replicates_in(wrong.masks)[0]
            rows = wrong.rows[wrong.in_replicate(replicate)]
            raise HotdeckError(
                f"{step.size.place}: {view.when(replicate)}`{step.size.text}` {fault}, in "
                f"{counted(len(rows), 'recipient')} (the first has id {view.wave.ids[rows.min()]}). {remedy}."
            )
