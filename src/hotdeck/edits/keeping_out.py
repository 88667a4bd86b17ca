"""The values that stay in the file and give nothing to other records: outliers, and an analyst's overrides."""

from collections.abc import Mapping

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.edits.answers import has_failed, verdicts
from hotdeck.edits.solving import with_balances_solved
from hotdeck.records.wave import Records

# For each item that has any, of the shape (the wave's own records,).
Marks = dict[str, Bools]


def kept_out(edited: Records) -> Marks:
    """The values of records that fail an edit with `keep-out`, and those that a balance gives from them."""

    def make() -> Marks:
        found = Marks()
        if edits := [edit for edit in edited.wave.plan.edits if edit.on_fail == "keep-out"]:
            answers = with_balances_solved(edited)
            for edit in edits:
                failed = has_failed(verdicts(edit, answers))
                found |= {name: failed | found.get(name, False) for name in edit.targets}
        return _with_what_follows(edited, found)

    return edited.wave.once("kept out", make)


def from_overrides(edited: Records) -> Marks:
    """The overridden values, and those that a balance gives from them."""
    wave = edited.wave
    return wave.once(
        "from overrides",
        lambda: _with_what_follows(edited, {name: wave.is_overridden(name) for name in wave.plan.items}),
    )


def never_donated(edited: Records) -> Marks:
    def make() -> Marks:
        first, second = kept_out(edited), from_overrides(edited)
        return first | {name: marked | first.get(name, False) for name, marked in second.items()}

    return edited.wave.once("never donated", make)


def _with_what_follows(edited: Records, marks: Mapping[str, Bools]) -> Marks:
    """A household's value is also marked in all of its members."""
    wave, found = edited.wave, {name: marked for name, marked in marks.items() if marked.any()}
    if not found:
        return found
    hidden = edited.replacing(
        {name: np.where(marked, np.nan, edited.items[name]) for name, marked in found.items()}
    )
    with_them, without = with_balances_solved(edited), with_balances_solved(hidden)
    for name, item in wave.plan.items.items():
        marked = (np.isnan(without.items[name]) & ~np.isnan(with_them.items[name])) | found.get(name, False)
        if marked.any():
            found[name] = wave.households(item.within).any(marked) if item.within else marked
    return found
