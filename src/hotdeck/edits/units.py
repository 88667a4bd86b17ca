"""Amounts that were reported in the wrong unit, such as in euros where thousands of euros were asked for."""

from collections.abc import Iterator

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

    Another item has it if it is too large for the corrected amount. A small part does not show that by itself. So it
    follows the others if it adds up with them, or if most of them are wrong.
    """
    test = edit.test
    assert isinstance(test, UnitTest)
    reported, by_parts = _amounts(edit, records)
    is_wrong = _fits(reported / test.factor, np.abs(amounts_of(test.against, records)))
    amount, names = np.where(is_wrong, reported, by_parts), edit.targets[1:]
    others = np.abs(np.reshape([records.items[name] for name in names], (-1, len(failed))))
    balances, between = list(_balances(edit, records)), amount / np.sqrt(test.factor)
    if test.factor < 1:
        are_wrong = np.broadcast_to(~(others > between).any(axis=0), others.shape)
    else:
        is_part = np.isin(names, [name for terms, _ in balances for name in terms])[:, np.newaxis]
        exceeds = others > _GROWTH * amount / test.factor
        are_wrong = np.where(is_part, exceeds, others > between)
        are_wrong |= are_wrong.any(axis=0) & (2 * exceeds.sum(axis=0) > (others > 0).sum(axis=0))
    found = {test.item: is_wrong} | dict(zip(names, are_wrong & (others > 0), strict=True))
    for terms, holds in balances * len(balances):
        shared = holds & np.any([found[name] for name in terms], axis=0)
        found |= {name: found[name] | (shared & (np.abs(records.items[name]) > 0)) for name in terms}
    return {name: wrong & failed for name, wrong in found.items()}


def _amounts(edit: EditPlan, records: Records) -> Floats:
    """(2, records) The size of the amount as it was reported, and as a balance gives it from the edit's other items."""
    name = edit.targets[0]
    unknown = np.full(len(records), np.nan)
    by_parts = (
        with_balances_solved(records.replacing({name: unknown})).items[name] if edit.targets[1:] else unknown
    )
    return np.abs([records.items[name], by_parts])


def _fits(corrected: Floats, against: Floats) -> Bools:
    return np.asarray((corrected >= against / _GROWTH) & (corrected <= against * _GROWTH) & (against > 0))


def _balances(edit: EditPlan, records: Records) -> Iterator[tuple[list[str], Bools]]:
    """Each equality among the edit's targets: its items, and where it holds as they were reported."""
    for other in records.wave.plan.edits:
        for part in conjuncts(other.logic) if other.logic else ():
            if (
                isinstance(part, Linear)
                and part.relation == "="
                and not (part.sum.others or part.sum.constant)
            ):
                terms = part.sum.terms
                if all(term.item in edit.targets for term in terms):
                    values = [records.items[term.item] * float(term.coefficient) for term in terms]
                    parts = [
                        np.nan_to_num(each) if term.skip_is_zero else each
                        for term, each in zip(terms, values, strict=True)
                    ]
                    yield [term.item for term in terms], np.abs(sum(parts)) <= 1e-12 * sum(map(np.abs, parts))
