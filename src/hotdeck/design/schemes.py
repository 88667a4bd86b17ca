"""Replicate factors made from strata and PSUs. Each has a row for each PSU and a column for each replicate.

All treat PSUs as drawn with replacement. For a total with PSU totals t, they aim at the textbook
variance: the sum over strata of n / (n − 1) × Σ (t − mean of t)², where n is the stratum's PSUs.
"""

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.design.hadamard import balanced_columns
from hotdeck.design.units import Units


def brr_columns(units: Units) -> Integers:
    """How many Hadamard columns each stratum takes."""
    return np.where(units.psus_in_stratum == 2, 1, units.psus_in_stratum)


def brr_factors(units: Units, count: int, fay: float) -> Floats:
    """Balanced repeated replication, with Fay's coefficient k (0 for plain BRR).

    A stratum of two PSUs takes one Hadamard column h, and its factors are 1 ± (1 − k) h. A stratum of
    n > 2 takes a column for each PSU, with factors 1 + (1 − k) √(n / (n − 1)) (h − mean of h). Either
    way a total's variance is exactly the textbook one, where pairing PSUs at random would be right
    only on average. With fewer columns than that they are used again, which keeps it unbiased.
    """
    signs = balanced_columns(count).T
    deviations = np.empty((units.count, count))
    used = 0
    for stratum, width in zip(units.strata, brr_columns(units).tolist(), strict=True):
        stratum_signs = signs[np.arange(used, used + width) % len(signs)]
        used += width
        if width == 1:
            deviations[stratum] = [stratum_signs[0], -stratum_signs[0]]
        else:
            deviations[stratum] = np.sqrt(width / (width - 1)) * (stratum_signs - stratum_signs.mean(axis=0))
    return 1 + (1 - fay) * deviations


def sdr_factors(units: Units, count: int, selection_order: Integers) -> Floats:
    """Successive difference replication: factor = 1 + (h_a − h_b) / 2^1.5, with multiplier 4 / R.

    Each PSU's second Hadamard column is the next PSU's first, in a circle within the stratum. While
    the columns last, a total's variance is then ½ Σ (t − previous t)². After that they are used
    again, with a longer stride on each pass, so that few PSUs share a pair of columns.
    """
    signs = balanced_columns(count).T
    strides = 1 + np.arange(units.count) // len(signs) % (len(signs) - 1)
    first = (np.cumsum(strides) - 1) % len(signs)
    second = np.empty_like(first)
    for stratum in units.strata:
        assigned = first[stratum]
        if assigned[-1] == assigned[0]:
            assigned[-1] = next(column for column in range(3) if column not in (assigned[0], assigned[-2]))
        second[stratum] = np.roll(assigned, -1)
    factors = np.empty((units.count, count))
    factors[selection_order] = 1 + (signs[first] - signs[second]) / 2**1.5
    return factors


def bootstrap_factors(units: Units, count: int, seed: int) -> Floats:
    """The Rao-Wu bootstrap: draw n − 1 of a stratum's n PSUs with replacement, and scale by n / (n − 1)."""
    generator = np.random.default_rng(seed)
    factors = np.empty((units.count, count))
    for stratum, size in zip(units.strata, units.psus_in_stratum.tolist(), strict=True):
        draws = generator.integers(size, size=(count, size - 1))
        times = np.bincount((draws * count + np.arange(count)[:, np.newaxis]).ravel(), minlength=size * count)
        factors[stratum] = times.reshape(size, count) * (size / (size - 1))
    return factors


def half_sample_factors(units: Units, count: int, seed: int) -> Floats:
    """The repeated half-sample bootstrap: a random half of each stratum's PSUs, each taken twice.

    Of n = 2m + 1 PSUs, a quarter of the replicates take m, one of them three times. The others take
    m + 1, one of them once. Then Σ (factor − 1)² averages n, as it is for an even n.
    """
    generator = np.random.default_rng(seed)
    factors = np.empty((units.count, count))
    for stratum, size in zip(units.strata, units.psus_in_stratum.tolist(), strict=True):
        times = np.zeros((size, count))
        times[: size // 2] = 2
        if size % 2:
            times[np.where(generator.random(count) < 0.25, 0, size - 1), np.arange(count)] += 1
        factors[stratum] = generator.permuted(times, axis=0)
    return factors


def jackknife_groups(units: Units, most: int | None) -> Integers:
    """How many replicates each stratum has."""
    return np.minimum(units.psus_in_stratum, most or units.count)


def jackknife_factors(units: Units, groups: Integers, order: Integers) -> tuple[Floats, Floats]:
    """A stratum's n PSUs are dealt into its groups in `order`, and each replicate deletes one group.

    If that has m PSUs, the others are scaled by n / (n − m), and the multiplier is (n − m) / n.
    """
    factors, multipliers = np.ones((units.count, groups.sum())), np.empty(groups.sum())
    for stratum, count, end in zip(units.strata, groups.tolist(), np.cumsum(groups).tolist(), strict=True):
        replicates, group = slice(end - count, end), np.arange(stratum.stop - stratum.start) % count
        multipliers[replicates] = (len(group) - np.bincount(group)) / len(group)
        factors[stratum, replicates] = len(group) / (len(group) - np.bincount(group))
        factors[order[stratum], replicates.start + group] = 0
    return factors, multipliers
