"""Carrying a donor's numbers over (Andridge and Little 2010, sections 3.3, 4.2 and 5.3).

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
from hotdeck.imputation.eligibility import falls_short
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.imputation.replicate_block import ByReplicate
from hotdeck.records.coding import NumberCoding

_ROUNDING = 1e-9


@dataclass(frozen=True)
class DonatedValues:
    """A row for each pair, and a column for each item."""

    given: Floats
    needed: Bools
    is_cold: Bools
    # A quantity of the recipient, and the same of the donor.
    own: Floats
    donors: Floats


@dataclass(frozen=True)
class Carrying:
    # By record: a size, a weight, predictions, or a total and then its parts.
    quantity: ByReplicate
    formula: Callable[[DonatedValues], Floats]


def plan_carrying(part: PatternGroup, rows: Integers) -> Carrying | None:
    """None for a plain copy. `rows` are the recipients in `part.needs`."""
    step, stance, way = part.step, part.stance, part.step.settings.carry
    is_number = np.array([item.is_number for item in step.items])

    def adjusting(formula: Callable[[DonatedValues], Floats]) -> Callable[[DonatedValues], Floats]:
        return lambda each: np.where(is_number & ~each.is_cold[:, np.newaxis], formula(each), each.given)

    if way == "copy":
        return None
    if way == "residual":
        return Carrying(
            part.models.predictions(), adjusting(lambda each: each.given + (each.own - each.donors))
        )
    if way == "weight-ratio":
        return Carrying(
            ByReplicate.fixed(stance.weight[:, np.newaxis], stance.view.size), adjusting(_by_weight)
        )
    assert stance.size is not None
    _check_sizes(part, stance.size, rows)
    if way == "ratio":
        return Carrying(stance.size, adjusting(lambda each: each.given * each.own / _positive(each.donors)))
    coding = stance.view.wave.codings[step.names[0]]
    is_whole, by_name = isinstance(coding, NumberCoding) and coding.whole, np.argsort(np.argsort(step.names))
    return Carrying(stance.size, lambda each: _shares(each, is_whole, by_name))


def _positive(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, np.nan)


def _by_weight(donation: DonatedValues) -> Floats:
    """A recipient without weight moves no estimate, and takes the value as it is."""
    return np.where(
        donation.own > 0, donation.given * donation.donors / _positive(donation.own), donation.given
    )


def _shares(donation: DonatedValues, is_whole: bool, by_name: Integers) -> Floats:
    """NaN where the donor has nothing in these parts, and so says nothing of how to divide them."""
    needed, total, values = donation.needed, donation.own[:, :1], donation.own[:, 1:]
    left = (total - np.nansum(np.where(needed, 0, values), axis=1, keepdims=True)).clip(min=0)
    is_settled = (needed.sum(axis=1, keepdims=True) == 1) | (left == 0)
    parts = np.where(needed, np.where(is_settled, 1, donation.given), 0)
    exact = left * parts / _positive(parts.sum(axis=1, keepdims=True))
    if not is_whole:
        return np.asarray(exact)
    # The units that rounding down loses go to the largest remainders.
    whole = np.floor(exact + _ROUNDING)
    remainders = np.where(needed, np.round(exact - whole, 9), -1)
    order = np.lexsort([np.broadcast_to(by_name, exact.shape), -remainders], axis=1)
    return np.asarray(whole + (np.argsort(order, axis=1) < left - whole.sum(axis=1, keepdims=True)))


def _check_sizes(part: PatternGroup, size: ByReplicate, rows: Integers) -> None:
    step, view = part.step, part.stance.view
    assert step.size is not None
    sizes, receives = size.at(rows), part.needs.any(axis=2)
    reported = np.nansum(sizes[..., 1:], axis=2)
    null = "is null or infinite", "Impute it in an earlier step, or give it a value with `coalesce`"
    small = ("is negative", "Correct it, or carry the value in another way")
    if step.settings.carry == "shares":
        small = (
            "is less than the reported or deduced parts, so no shares can add up to it",
            "Correct the values, or blank them with an edit",
        )
    for found, (fault, cure) in (
        (np.isnan(sizes[..., 0]), null),
        (falls_short(sizes[..., 0], reported), small),
    ):
        if (failing := np.flatnonzero((found & receives).any(axis=1))).size:
            stuck = rows[(found & receives)[failing[0]]]
            raise HotdeckError(
                f"{step.size.place}: {view.when(failing[0])}`{step.size.text}` {fault}, in "
                f"{counted(len(stuck), 'recipient')} (the first has id {view.wave.ids[stuck[0]]}). {cure}."
            )
