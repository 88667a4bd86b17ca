"""The values that stay in the file and give nothing to other records: outliers, and an analyst's overrides."""

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.edits.answers import has_failed, verdicts
from hotdeck.records.wave import Records


def with_balances_solved(edited: Records) -> Records:
    """What `keep-out` sees. A value that a balance gives is donated like a reported one, so it is tested like one."""
    wave = edited.wave
    written = wave.plan.spec.settings.items
    while True:
        before = edited
        for name, item in wave.plan.items.items():
            for when, value in item.deductions[len(written[name].deduce) :]:
                rows = np.flatnonzero(np.isnan(edited.items[name]) & edited.holds(item.universe))
                rows = rows[edited.take(rows).holds(when)]
                found = wave.encode(name, edited.take(rows).values(value), value.place)
                if np.isfinite(found).any():
                    values = edited.items[name].copy()
                    values[rows] = np.where(np.isfinite(found), found, np.nan)
                    edited = edited.replacing({name: values})
        if edited is before:
            return edited


def kept_out(edited: Records) -> dict[str, Bools]:
    """For each item that has any, the records that fail an edit with `keep-out`. The shape is (the wave's records,)."""

    def make() -> dict[str, Bools]:
        found: dict[str, Bools] = {}
        if edits := [edit for edit in edited.wave.plan.edits if edit.on_fail == "keep-out"]:
            answers = with_balances_solved(edited)
            for edit in edits:
                failed = has_failed(verdicts(edit, answers))
                found |= {name: failed | found.get(name, False) for name in edit.targets}
        return found

    return edited.wave.once("kept out", make)


def never_donated(edited: Records) -> dict[str, Bools]:
    """As `kept_out`, with the overridden values too. A household's value is barred in all of its members."""
    wave = edited.wave

    def make() -> dict[str, Bools]:
        found, failing = {}, kept_out(edited)
        for name, item in wave.plan.items.items():
            if (barred := wave.is_overridden(name) | failing.get(name, False)).any():
                found[name] = wave.households(item.within).any(barred) if item.within else barred
        return found

    return wave.once("never donated", make)
