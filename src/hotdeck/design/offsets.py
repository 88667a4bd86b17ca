"""A warning that the full weight is out of scale with its supplied replicate weights.

A variance is centred on the full-sample estimate. If the full weight was scaled, raked or trimmed after the
replicates were made, or is the wrong one of two, then all replicates miss that estimate by a common `offset`:

    Σ multiplier × deviation² = Σ multiplier × (deviation − offset)² + offset² × Σ multiplier

The first term on the right is the variance, and the second is an error. The check compares the two for several
trial estimates. Sound replicates have an offset too, since their mean is random or holds one stratum's share of
the variance. It is then one of R similar parts, so (R − 1) × second term / first term is about Fisher's F.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.special import fdtri

from hotdeck.arrays import Bools, Floats
from hotdeck.design.replicates import Replicates
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.plan import expressions_in
from hotdeck.threads import in_threads

_HARMLESS_INFLATION = 1.1
# A calibrated total has no variance, so rounding alone would inflate it. This is a share of the total.
_HARMLESS_OFFSET = 0.0025
_ROUNDING = 1e-4
_FALSE_ALARM_RATE = 0.001
_MOST_CATEGORIES, _FEWEST_RECORDS = 60, 30
_FEWEST_PSUS = 4
_ROWS_AT_ONCE, _COLUMNS_AT_ONCE = 4096, 16


@dataclass(frozen=True)
class _Trial:
    estimate: str
    # The two terms above.
    variance: float
    error: float
    # The part of the error that the replication scheme cannot account for.
    unexplained: float
    # The number of independent offsets that the error sums.
    offsets: float = 1

    def is_inflated(self, replicates: int, false_alarm_rate: float) -> bool:
        """Whether the error is large enough to matter, and too large to be chance."""
        freedom = replicates - 1
        by_chance = fdtri(self.offsets, self.offsets * freedom, 1 - false_alarm_rate) / freedom
        return bool(self.unexplained > max(_HARMLESS_INFLATION**2 - 1, by_chance) * self.variance)


def offset_warnings(wave: Wave, replicates: Replicates) -> list[str]:
    """`replicates` are as the estimates use them: a calibration in the spec may have removed the offset."""
    multipliers = replicates.multipliers
    centre = replicates.weights @ multipliers / multipliers.sum()
    offset = centre - replicates.full_weight
    if np.all(np.abs(offset) <= _HARMLESS_OFFSET * replicates.full_weight):
        return []
    trials = list(_trials(wave, replicates, offset, _spreads(replicates, centre)))
    rate = 1.0 if _is_exactly_balanced(replicates, offset) else _FALSE_ALARM_RATE / len(trials)
    first = next((each for each in trials if each.is_inflated(replicates.count, rate)), None)
    if first is None:
        return []
    size = "over 100"
    if first.error < 100**2 * first.variance:
        size = f"{np.sqrt(1 + first.error / first.variance):.1f}"
    return [
        f"the full weight ({wave.plan.design.weight.text}) is out of scale with its replicates, which makes the "
        f"standard error of {first.estimate} {size} times as large as it should be: set `design.weight` to the "
        "weight that the replicates were made from, and make any later adjustment with `design.calibration`, "
        "which adjusts the replicates too"
    ]


def _spreads(replicates: Replicates, centre: Floats) -> Floats:
    """Each record's Σ multiplier × (replicate weight − centre)²."""
    return np.concatenate(
        [
            (replicates.weights[rows] - centre[rows, np.newaxis]) ** 2 @ replicates.multipliers
            for rows in _batches(len(centre))
        ]
    )


def _batches(size: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, size, _ROWS_AT_ONCE))


def _trials(wave: Wave, replicates: Replicates, offset: Floats, spread: Floats) -> Iterator[_Trial]:
    """`offset` and `spread` have the shape (records,)."""
    weight, multipliers = replicates.full_weight, replicates.multipliers
    scale, unexplained = multipliers.sum(), _unexplained(replicates, offset, spread)

    def of_values(estimates: Iterable[str], values: Any) -> list[_Trial]:
        """The estimates are the weighted totals of `values`, which has the shape (estimates, records)."""
        offsets = values @ offset
        variances = (
            values @ replicates.weights - (values @ weight + offsets)[:, np.newaxis]
        ) ** 2 @ multipliers
        least = np.minimum(np.abs(offsets), np.abs(values @ unexplained))
        least[least <= _HARMLESS_OFFSET * (abs(values) @ weight)] = 0
        # If the scheme accounts for most of an offset, calibration may have spread the rest to other records.
        least[3 * least < np.abs(offsets)] = 0
        return [
            _Trial(estimate, variance, scale * whole**2, scale * part**2)
            for estimate, variance, whole, part in zip(estimates, variances, offsets, least, strict=False)
        ]

    def of_counts(name: str) -> list[_Trial]:
        return of_values(repeat(f"a count by {name}"), _members(wave.incoming.column(name)))

    yield from of_values(["the count of all records"], np.ones((1, wave.size)))
    categories, amounts = _tabulated_columns(wave)
    for trials in in_threads(of_counts, categories):
        yield from trials
    # Several at once, since each product reads all of the replicate weights.
    for start in range(0, len(amounts), _COLUMNS_AT_ONCE):
        names = amounts[start : start + _COLUMNS_AT_ONCE]
        yield from of_values([f"the mean of {name}" for name in names], _centred(wave, names, weight))
    if spread.any():
        # The two terms on average, for a variable that is unrelated to the design. A PSU's records share one
        # offset, and the PSUs are not known, so only a few are counted on.
        independent = min(_FEWEST_PSUS, spread.sum() ** 2 / (spread @ spread))
        error, part = scale * offset @ offset, scale * unexplained @ unexplained
        yield _Trial("a typical mean", spread.sum(), error, min(error, part), independent)


def _tabulated_columns(wave: Wave) -> tuple[list[str], list[str]]:
    """The columns that the tables use: those that hold categories, and those that hold amounts."""
    used = {name for each in expressions_in(wave.plan.tables) for name in each.columns | each.items}
    categories, amounts = [], []
    for name in sorted(used - wave.plan.design.weight.columns):
        column = wave.incoming.column(name)
        # The first rows usually settle it, and are far quicker.
        parts = (column[:_ROWS_AT_ONCE], column)
        if types.is_numeric(column) and any(len(each.unique()) > _MOST_CATEGORIES for each in parts):
            amounts.append(name)
        elif not column.type.num_fields:
            categories.append(name)
    return categories, amounts


def _members(column: pa.Array) -> csr_array:
    """(categories, records) 1 where a record has the category, for the largest categories."""
    category = column.dictionary_encode(null_encoding="encode").indices.to_numpy()
    members = csr_array((np.ones(len(column)), (category, np.arange(len(column)))))
    sizes = np.bincount(category)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_CATEGORIES]
    return members[largest[sizes[largest] >= _FEWEST_RECORDS]]


def _centred(wave: Wave, names: list[str], weight: Floats) -> Floats:
    """(names, records) Each value less its column's mean, or 0 for a null."""
    values = np.array([types.finite(wave.incoming.column(name)) for name in names])
    known = ~np.isnan(values)
    values[~known] = 0
    values -= ((values @ weight) / (known @ weight).clip(min=1e-300))[:, np.newaxis]
    values *= known
    return values


def _is_exactly_balanced(replicates: Replicates, offset: Floats) -> bool:
    """If most records have the same relative offset, then chance has no part in it."""
    relative = (offset * replicates.inverse_weight)[replicates.full_weight > 0]
    agree = np.abs(relative - np.median(relative)) < _ROUNDING
    return replicates.scheme != "bootstrap" and bool(agree.mean() > 0.5)


def _unexplained(replicates: Replicates, offset: Floats, spread: Floats) -> Floats:
    """Each record's offset, without what two sound schemes give it."""
    if replicates.scheme == "jackknife" and np.all(replicates.multipliers >= 1):
        # With one replicate for each pair of PSUs, a record departs from its weight once, in one direction.
        medians = [np.median(replicates.weights[rows], axis=1) for rows in _batches(len(offset))]
        weight = replicates.full_weight
        unexplained = np.concatenate(medians) - weight
        # Calibration takes that departure off everyone else, which leaves no offset in the count of all records.
        if abs(offset.sum()) < abs(unexplained.sum()):
            unexplained -= weight * (unexplained.sum() - offset.sum()) / weight.sum()
        return np.asarray(unexplained)
    return np.where(_on_constant_column(replicates, offset, spread), 0, offset)


def _on_constant_column(replicates: Replicates, offset: Floats, spread: Floats) -> Bools:
    """The records whose factors come from a Hadamard matrix's column of ones, and so do not average 1.

    Their offset is a large part of their Σ multiplier × (factor − 1)², which is still about 1. A full weight that
    was raised can look the same, but then no records have the matching offset above 1.
    """
    error = (offset * replicates.inverse_weight) ** 2 * replicates.multipliers.sum()
    whole = error + spread * replicates.inverse_weight**2
    usual = np.median(whole[replicates.full_weight > 0])
    is_offset = (error > 0.3 * whole) & (whole > 0.5 * usual) & (whole < 2 * usual)
    if 10 * np.sum(is_offset & (offset > 0)) < np.sum(is_offset):
        return np.zeros(len(is_offset), bool)
    return np.asarray(is_offset)
