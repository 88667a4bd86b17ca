"""The values that stay in the file and give nothing to other records: outliers, and an analyst's overrides."""

from collections.abc import Mapping

import numpy as np

from hotdeck.arrays import Bools, any_of
from hotdeck.edits.answers import has_failed, verdicts
from hotdeck.edits.solving import with_balances_solved
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression, items_of

# For each item that has any, of the shape (the wave's own records,).
Marks = dict[str, Bools]


def kept_out(edited: Records) -> Marks:
    """The values of records that fail an edit with `keep-out`, and those that are deduced from them."""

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
    """The overridden values, and those that are deduced from them."""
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
    """With each gap that a deduction could fill from a marked value, and with all members of a household's item."""
    wave, found = edited.wave, {name: marked for name, marked in marks.items() if marked.any()}
    while True:
        before = sum(map(np.count_nonzero, found.values()))
        for name, item in wave.plan.items.items():
            sources = [
                found[each] for each in items_of(value for _, value in item.deductions) if each in found
            ]
            if sources or name in found:
                marked = (np.isnan(edited.items[name]) & any_of(sources, wave.size)) | found.get(name, False)
                found[name] = wave.households(item.within).any(marked) if item.within else marked
        if sum(map(np.count_nonzero, found.values())) == before:
            return found


def rests_on_imputation(edited: Records, amount: Expression) -> Bools:
    """(records,) Whether it needs an item that neither an answer nor a balance gives."""
    wave = edited.wave
    return wave.once(
        f"imputed {amount.text}",
        lambda: with_balances_solved(edited).holds(wave.plan.awaiting(amount.own_items)),
    )
