"""Amounts that were reported in the wrong unit, such as in euros where thousands of euros were asked for."""

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools
from hotdeck.edits.outliers import amounts_of
from hotdeck.records.wave import Records
from hotdeck.spec.edits import EditPlan
from hotdeck.spec.ratio_tests import UnitTest

# Once corrected, an amount must be within this factor of what it is held against.
_GROWTH = 3


def has_right_unit(test: UnitTest, records: Records, *, reversed_error: bool = False) -> pa.Array:
    """True or false for each record. It is null if either amount is null or zero."""
    amount, against = np.abs(records.items[test.item]), np.abs(amounts_of(test.against, records))
    corrected = amount * test.factor if reversed_error else amount / test.factor
    is_wrong = (corrected >= against / _GROWTH) & (corrected <= against * _GROWTH)
    return pa.array(~is_wrong, mask=~((amount > 0) & (against > 0)))


def wrong_amounts(edit: EditPlan, failed: Bools, records: Records) -> dict[str, Bools]:
    """For each of the edit's targets, the records in which it has the wrong unit.

    Another item has it if its size is nearer to that of the amount as reported than to the corrected one. A small part
    does not show that by itself, so all have it if most are larger than the corrected amount allows. A total that alone
    was mistyped leaves its parts as they are. An amount that is too small shows only in the largest part.
    """
    assert isinstance(edit.test, UnitTest)
    factor, item = edit.test.factor, edit.test.item
    names, amount = [name for name in edit.targets if name != item], np.abs(records.items[item])
    others = np.abs(np.reshape([records.items[name] for name in names], (-1, len(failed))))
    is_given, is_large = others > 0, others > amount / np.sqrt(factor)
    if factor < 1:
        is_wrong = is_given & ~is_large.any(axis=0)
    else:
        are_most = 2 * (others > _GROWTH * amount / factor).sum(axis=0) > is_given.sum(axis=0)
        is_wrong = is_large | (is_given & are_most & is_large.any(axis=0))
    return {item: failed} | dict(zip(names, is_wrong & failed, strict=True))
