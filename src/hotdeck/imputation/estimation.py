"""`estimator`: a recipient's values from the respondents of its cell, with no donor.

With w the weight, x the size (1 for a mean) and the sums over the respondents who have all that the recipient needs:

    value = b x,   where b = Σ w y / Σ w x

A replicate adds two terms. With z a record's replicate factor − 1, the leverage h = w x / Σ w x and the residual
e = (y − b x) / √(1 − h):

    x × (Σ z w e / Σ w x) × sign(z) / mean |z|     the error of b. A deviation multiplies each value by its z, and so
                                                   gets the change in b under the replicate's weights.
    ± √f × a like respondent's e                   the recipient's own error, where its sampling fraction f is not 0.
                                                   The variance gains Σ f w² σ², which a fitted value would leave out.

docs/business.md has the reasons and the evidence.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.compiled import kernel
from hotdeck.decks.deck import COLD, NO_DONOR, NOTHING, VALUE, Draws, Pool
from hotdeck.decks.keyed_random import mixed, uniform
from hotdeck.imputation.assignments import Assignment
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_pools import make_pool
from hotdeck.imputation.eligibility import in_any_item
from hotdeck.imputation.entries import Entries
from hotdeck.imputation.pairs import Pairs
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.masks import NONE, lowest_replicates, one_by_one

# A like respondent is one of so many on each side, in order of size.
_NEIGHBOURS = 5
# A residual grows with a power of the size, between 0.5 and 1. A small cell's estimate of it stays near the middle.
_MIDDLE_POWER, _WEIGHT_OF_THE_MIDDLE = 0.75, 5.0


class _Sample(NamedTuple):
    """The first axis of each array is that of the pools' entries."""

    rows: Integers
    masks: Keys
    # (entries, items)
    offers: Bools
    values: Floats
    weight: Floats
    size: Floats
    # What makes respondents alike: the size, or for a mean the weight.
    likeness: Floats


class _Fits(NamedTuple):
    """For each recipient in each of its replicates. The last three have the shape (recipients, items)."""

    respondents: Integers
    values: Floats
    changes: Floats
    residuals: Floats


class Estimation:
    """It has a row for each recipient in each of its replicates."""

    def __init__(self, group: PatternGroup, donation: Donation, draws: Draws) -> None:
        self._group, self._donation, self._draws = group, donation, draws
        pools, state = group.pools, group.state
        rows, weight = pools.entries.rows, state.donor_weight[pools.entries.rows]
        size = np.ones(len(rows)) if state.size is None else pools.on_entries(state.size)[:, 0]
        self._sample = _Sample(
            rows,
            pools.entries.masks,
            (pools.donors.offer == VALUE) & (weight > 0)[:, np.newaxis],
            np.require(pools.on_entries(state.values), None, ["C", "W"]),
            weight if group.step.settings.weighted else np.ones(len(rows)),
            size.copy(),
            state.weight[rows] if state.size is None else size.copy(),
        )
        need = pools.on_entries(group.need)
        needing = np.flatnonzero(in_any_item(need != NOTHING))
        source, masks = one_by_one(pools.entries.masks[needing])
        self._entries, self._need = needing[source], need[needing[source]]
        self._pattern = np.unique(need[needing], axis=0, return_inverse=True)[1][source]
        self.recipients = Entries(rows[self._entries], masks)
        self._replicates = lowest_replicates(masks)
        self._levels = np.full(len(masks), len(group.step.levels))
        # The values that were taken, or else the last that the edits rejected.
        self._given = np.full(self._need.shape, np.nan)
        # Over all replicates, the recipients whose value rests on one respondent, and so has no residual.
        self.on_one_respondent = 0

    def run(self) -> None:
        step, sample = self._group.step, self._sample
        order, responds = np.argsort(sample.likeness, kind="stable"), in_any_item(sample.offers)
        never_negative = ~np.any((sample.values < 0) & sample.offers, axis=0)
        for level in range(len(step.levels)):
            if not (waiting := np.flatnonzero(self._levels > level)).size:
                break
            pool = make_pool(self._group.pools.pool(level).cell, order, responds)
            keys = (self._replicates, self._pattern, pool.cell[self._entries])
            waiting = waiting[np.lexsort([key[waiting] for key in keys])]
            starts = np.flatnonzero(np.any([np.diff(key[waiting], prepend=-1) for key in keys], axis=0))
            fits = self._fits(pool, waiting, np.append(starts, len(waiting)))
            is_open = fits.respondents >= step.min_donors(level)
            for values in self._candidates(waiting, fits):
                # A variation must not leave a later step with a negative size.
                is_sound = ~((values < 0) & never_negative).any(axis=1)
                tried = np.flatnonzero(is_open & is_sound)
                self._given[waiting[tried]] = values[tried]
                passed = tried[self._donation.passing(self._pairs(waiting[tried])) != NONE]
                self._levels[waiting[passed]], is_open[passed] = level, False
                self.on_one_respondent += int(np.sum(fits.respondents[passed] == 1))

    def pairs(self) -> Pairs:
        """The recipients that were served."""
        return self._pairs(np.flatnonzero(self._levels < len(self._group.step.levels)))

    def in_replicate(self, replicate: int) -> Assignment:
        here = np.flatnonzero(self._replicates == replicate)
        donors = np.where(self._levels[here] < len(self._group.step.levels), NO_DONOR, COLD)
        nobody = np.full(len(here), NO_DONOR)
        return Assignment(self.recipients.rows[here], self._need[here], donors, self._levels[here], nobody)

    def rejected(self, replicate: int, rows: Integers) -> Pairs:
        """Those of these unserved recipients that had a fitted value, with the last."""
        has_fit = ~np.isnan(self._given).all(axis=1) & (self._replicates == replicate)
        return self._pairs(np.flatnonzero(has_fit & np.isin(self.recipients.rows, rows)))

    def _pairs(self, positions: Integers) -> Pairs:
        nobody = np.full(len(positions), NO_DONOR)
        return Pairs(self.recipients.take(positions), self._need[positions], nobody, self._given[positions])

    def _fits(self, pool: Pool, waiting: Integers, bounds: Integers) -> _Fits:
        setup, shape = self._group.state.view.setup, self._need[waiting].shape
        fits = _Fits(
            np.zeros(len(waiting), np.int64), np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
        )
        offsets = np.zeros((0, 0)) if setup.factors is None else setup.factors.offsets
        is_finite = setup.factors is not None and bool(setup.factors.fractions.any())
        recipients = (self._entries[waiting], self._replicates[waiting], self._need[waiting] != NOTHING)
        _fit(pool, self._sample, recipients, bounds, offsets, is_finite, self._draws, fits)
        return fits

    def _candidates(self, waiting: Integers, fits: _Fits) -> list[Floats]:
        """A replicate's varied values, and then those to fall back on if the edits reject them."""
        if (factors := self._group.state.view.setup.factors) is None:
            return [fits.values]
        rows = self.recipients.rows[waiting]
        gain = np.sign(factors.offsets[self._replicates[waiting], rows]) / factors.mean_offset[rows].clip(
            min=1e-9
        )
        refitted = fits.values + gain[:, np.newaxis] * fits.changes
        if not factors.fractions.any():
            return [refitted, fits.values]
        own_error = np.sqrt(factors.fractions[rows, np.newaxis]) * fits.residuals
        return [refitted + own_error, refitted - own_error, refitted, fits.values]


@kernel
def _fit(
    pool: Pool,
    sample: _Sample,
    recipients: tuple[Integers, Integers, Bools],
    bounds: Integers,
    offsets: Floats,
    needs_residuals: bool,
    draws: Draws,
    fits: _Fits,
) -> None:
    """Fill in `fits`. Between two `bounds`, the recipients have one cell, replicate and need.

    `recipients` has their entries, replicates and needs. `offsets` is z by replicate and record, or empty.
    """
    entries, replicates, needs = recipients
    rows, masks, offers, values, weight, size, likeness = sample
    chosen, corrections = np.empty(len(rows), np.int64), np.empty(len(rows))
    places = np.empty(len(entries), np.int64)
    for batch in range(len(bounds) - 1):
        first, end = bounds[batch], bounds[batch + 1]
        cell, replicate, need = pool.cell[entries[first]], replicates[first], needs[first]
        count, total_size = 0, 0.0
        for member in pool.members[pool.start[cell] : pool.start[cell + 1]]:
            suits = (masks[member] >> np.uint64(replicate)) & np.uint64(1) != 0
            for item in range(len(need)):
                suits &= offers[member, item] or not need[item]
            if suits:
                chosen[count] = member
                count += 1
                total_size += weight[member] * size[member]
        if not total_size > 0:
            continue
        for place in range(count):
            unexplained = 1 - weight[chosen[place]] * size[chosen[place]] / total_size
            corrections[place] = 1 / np.sqrt(unexplained) if unexplained > 1e-9 else 0
        for each in range(first, end):
            key = mixed(draws.streams[replicate], draws.keys[rows[entries[each]]])
            own = likeness[entries[each]]
            low = max(_count_below(likeness, chosen, count, own) - _NEIGHBOURS, 0)
            high = min(_count_below(likeness, chosen, count, np.nextafter(own, np.inf)) + _NEIGHBOURS, count)
            # The lowest bit is the sign.
            places[each] = 2 * low + int(uniform(key, 0) * 2 * (high - low))
            fits.respondents[each] = count
        for item in range(len(need)):
            if not need[item]:
                continue
            slope = change = 0.0
            for member in chosen[:count]:
                slope += weight[member] * values[member, item]
            slope /= total_size
            for place in range(count if len(offsets) else 0):
                member = chosen[place]
                residual = (values[member, item] - slope * size[member]) * corrections[place]
                change += offsets[replicate, rows[member]] * weight[member] * residual / total_size
            power = _power(values[:, item], slope, size, chosen[:count]) if needs_residuals else 0.0
            for each in range(first, end):
                place, own = places[each] // 2, size[entries[each]]
                member = chosen[place]
                residual = (values[member, item] - slope * size[member]) * corrections[place]
                spread = (own / size[member]) ** power if own > 0 and size[member] > 0 else 1.0
                fits.values[each, item], fits.changes[each, item] = slope * own, change * own
                fits.residuals[each, item] = (1 - 2 * (places[each] % 2)) * residual * spread


@kernel
def _power(values: Floats, slope: float, size: Floats, members: Integers) -> float:
    """The slope of log |residual| on log size. It matters for the largest recipients, whose neighbours are smaller."""
    count = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for member in members:
        residual = abs(values[member] - slope * size[member])
        if residual > 0 and size[member] > 0:
            x, y = np.log(size[member]), np.log(residual)
            count, sum_x, sum_y, sum_xx, sum_xy = (
                count + 1,
                sum_x + x,
                sum_y + y,
                sum_xx + x * x,
                sum_xy + x * y,
            )
    covariance = sum_xy - sum_x * sum_y / max(count, 1) + _WEIGHT_OF_THE_MIDDLE * _MIDDLE_POWER
    return min(max(covariance / (sum_xx - sum_x**2 / max(count, 1) + _WEIGHT_OF_THE_MIDDLE), 0.5), 1.0)


@kernel
def _count_below(likeness: Floats, chosen: Integers, count: int, value: float) -> int:
    """How many of the first `count` of `chosen`, which are in order of `likeness`, lie below the value."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if likeness[chosen[middle]] < value:
            low = middle + 1
        else:
            high = middle
    return low
