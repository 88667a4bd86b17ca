"""Amounts that were reported in the wrong unit, such as in euros where thousands of euros were asked for."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats
from hotdeck.edits.outliers import amounts_of
from hotdeck.edits.solving import with_balances_solved
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.logic import Linear, conjuncts
from hotdeck.spec.ratio_tests import UnitTest

# Once corrected, an amount must be within this factor of what it is held against.
_GROWTH = 3
_ROUNDING = 1e-12


def has_right_unit(edit: EditPlan, records: Records, *, reversed_error: bool = False) -> pa.Array:
    """True or false for each record. It is null if either amount is null or zero."""
    test = edit.test
    assert isinstance(test, UnitTest)
    against = np.abs(amounts_of(test.against, records))
    amounts, factor = _amounts(edit, records), 1 / test.factor if reversed_error else test.factor
    is_wrong = _fits(amounts / factor, against).any(axis=0)
    return pa.array(~is_wrong, mask=~((amounts > 0).any(axis=0) & (against > 0)))


def wrong_amounts(edit: EditPlan, failed: Bools, records: Records) -> dict[str, Bools]:
    """For each of the edit's targets, the records in which it has the wrong unit.

    1. Parts stay as they are if they fit the corrected total.
    2. Otherwise an item is wrong if it is too large for the corrected amount.
    3. A small item does not show that by itself. It follows the others if most of them are wrong, or if it passed a
       rule with them that would now fail.
    """
    test = edit.test
    assert isinstance(test, UnitTest)
    reported, by_parts = _amounts(edit, records)
    is_wrong = _fits(reported / test.factor, np.abs(amounts_of(test.against, records)))
    amount, names, rules = (
        np.where(is_wrong, reported, by_parts),
        edit.targets[1:],
        _rules_among(edit, records),
    )
    others = np.abs(np.reshape([records.items[name] for name in names], (-1, len(failed))))
    between, is_part = amount / np.sqrt(test.factor), np.isin(names, _parts(rules))[:, np.newaxis]

    def passes(rule: Linear, wrong: Mapping[str, Bools]) -> Bools:
        parts = []
        for term in rule.sum.terms:
            values = records.items[term.item] / np.where(wrong.get(term.item, False), test.factor, 1)
            parts.append(float(term.coefficient) * (np.nan_to_num(values) if term.skip_is_zero else values))
        gap = np.abs(sum(parts)) if rule.relation == "=" else sum(parts)
        return np.asarray(gap <= _ROUNDING * sum(map(np.abs, parts)))

    if test.factor < 1:
        are_wrong = np.broadcast_to(~(others > between).any(axis=0), others.shape)
    else:
        exceeds = others > _GROWTH * amount / test.factor
        are_wrong = np.where(is_part, exceeds, others > between)
        are_wrong |= are_wrong.any(axis=0) & (2 * exceeds.sum(axis=0) > (others > 0).sum(axis=0))
    fit_now, fitted = (
        np.all([passes(rule, each) for rule in rules], axis=0) for each in ({test.item: is_wrong}, {})
    )
    are_wrong = are_wrong & (others > 0) & ~(is_part & is_wrong & fit_now & ~fitted)
    found = {test.item: is_wrong} | dict(zip(names, are_wrong, strict=True))
    for rule in rules * len(rules):
        is_broken = passes(rule, {}) & ~passes(rule, found)
        for name in (term.item for term in rule.sum.terms):
            found[name] = found[name] | (is_broken & (np.abs(records.items[name]) > 0))
    return {name: wrong & failed for name, wrong in found.items()}


def _amounts(edit: EditPlan, records: Records) -> Floats:
    """(2, records) The size of the amount as it was reported, and as the edit's other items show it.

    That is what a balance gives from them, or else the largest part.
    """
    name, by_parts = edit.targets[0], np.full(len(records), np.nan)
    if parts := [each for each in _parts(_rules_among(edit, records)) if each != name]:
        by_parts = with_balances_solved(records.replacing({name: by_parts})).items[name]
        # A part may well be a thousandth of its total.
        if isinstance(edit.test, UnitTest) and edit.test.factor > 1:
            largest = np.fmax.reduce([np.abs(records.items[each]) for each in parts])
            by_parts = np.where(np.isnan(by_parts), largest, by_parts)
    return np.abs([records.items[name], by_parts])


def _fits(corrected: Floats, against: Floats) -> Bools:
    return np.asarray((corrected >= against / _GROWTH) & (corrected <= against * _GROWTH) & (against > 0))


def _rules_among(edit: EditPlan, records: Records) -> list[Linear]:
    """The linear rules that relate the edit's targets to each other, and hold in any unit."""
    return [
        rule
        for other in records.wave.plan.edits
        for rule in (conjuncts(other.logic) if other.logic else ())
        if isinstance(rule, Linear) and len(rule.sum.terms) > 1 and not (rule.sum.others or rule.sum.constant)
        if all(term.item in edit.targets for term in rule.sum.terms)
    ]


def _parts(rules: Sequence[Linear]) -> list[str]:
    """The items that are added up. A limit on a ratio of two says nothing of which is the larger."""
    sums = (rule for rule in rules if len(rule.sum.terms) > 2 or rule.relation == "=")
    return sorted({term.item for rule in sums for term in rule.sum.terms})
