"""The values that the file's producer imputed, which `imputed_when` marks and the completed file keeps."""

from typing import TYPE_CHECKING

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.errors import HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.households import NOBODY
from hotdeck.spec.hidden_columns import skip_of
from hotdeck.spec.items import ItemPlan

if TYPE_CHECKING:
    from hotdeck.records.wave import Wave


def kept_values(wave: "Wave") -> dict[str, Floats]:
    """For each item that has any, its kept values, of the shape (records,). The other records have NaN.

    A flag on a null, a skip or a value that the spec calls missing keeps nothing.
    """
    found = {}
    for name, item in wave.plan.items.items():
        if item.imputed_when is None:
            continue
        values = wave.incoming.items[name]
        is_given = ~np.isnan(values) & ~wave.has_missing_code[name]
        if item.missing_when:
            is_given &= ~wave.incoming.holds(item.missing_when)
        is_kept = is_given & wave.incoming.holds(item.imputed_when) & ~wave.is_overridden(name)
        if is_kept.any():
            kept = np.where(is_kept, values, np.nan)
            found[name] = _for_all_members(wave, item, kept, is_given) if item.within else kept
    return found


def _for_all_members(wave: "Wave", item: ItemPlan, kept: Floats, is_given: Bools) -> Floats:
    """A household's kept value also goes to the members who lack it, as a reported one does."""
    assert item.imputed_when is not None
    households = wave.households(item.within)
    holder = households.first_where(~np.isnan(kept))
    is_unflagged = is_given & np.isnan(kept) & (holder != NOBODY)
    if is_unflagged.any():
        count = int(households.first_of_any(is_unflagged).sum())
        raise HotdeckError(
            f"{item.imputed_when.place}: in {counted(count, 'household')} it holds for only some of the members who "
            f"have a value (not for the id {wave.ids[int(is_unflagged.argmax())]}), and the household has one value. "
            f"If one flag marks that value as imputed, derive `bool_or({item.imputed_when.text})` with the item's "
            "`within`, and use that column. If the unflagged member reported it, use `bool_and`."
        )
    takes = (holder != NOBODY) & ~is_given
    if skip_of(item.name) in wave.columns:
        takes &= ~types.trues(wave.columns[skip_of(item.name)])
    return np.where(takes, kept[holder], kept)
