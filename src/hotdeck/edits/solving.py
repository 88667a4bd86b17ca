"""The values that a record's balances give from its other values."""

import numpy as np

from hotdeck.records.wave import Records


def with_balances_solved(answers: Records) -> Records:
    """Such a value will count, and be donated, like a reported one. So a test of values must see it too."""
    wave = answers.wave
    written = wave.plan.spec.settings.items
    while True:
        before = answers
        for name, item in wave.plan.items.items():
            for when, value in item.deductions[len(written[name].deduce) :]:
                rows = np.flatnonzero(np.isnan(answers.items[name]) & answers.holds(item.universe))
                rows = rows[answers.take(rows).holds(when)]
                found = wave.encode(name, answers.take(rows).values(value), value.place)
                if np.isfinite(found).any():
                    values = answers.items[name].copy()
                    values[rows] = np.where(np.isfinite(found), found, np.nan)
                    answers = answers.replacing({name: values})
        if answers is before:
            return answers
