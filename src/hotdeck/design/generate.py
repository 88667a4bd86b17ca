"""Replicate weights that are made here: the choice of scheme and count, and what the design must allow."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hotdeck import limits
from hotdeck.arrays import Floats, Integers
from hotdeck.design import schemes
from hotdeck.design.calibration import calibrated
from hotdeck.design.columns import base_weight
from hotdeck.design.hadamard import has_hadamard, order_above
from hotdeck.design.replicates import Replicates, standard_multipliers
from hotdeck.design.units import FIXED, Units
from hotdeck.errors import HotdeckError, listing
from hotdeck.records.grouping import sort_order
from hotdeck.records.wave import Wave
from hotdeck.spec.keys import Scheme

_BOOTSTRAP_COUNT = 200
_SDR_COUNT = 80
_LARGEST_FULLY_BALANCED = 1024


def made_replicates(wave: Wave, units: Units) -> tuple[Replicates, Replicates | None]:
    """Without a finite population correction, and with it if the design has one."""
    settings, place = wave.plan.design.replicates, wave.plan.design.place
    _refuse_lone_psus(wave, units)
    scheme = settings.method or ("brr" if np.all(units.psus_in_stratum == 2) else "bootstrap")
    if scheme == "jackknife":
        return _jackknife(wave, units)
    if scheme == "bootstrap":
        count = settings.count or _BOOTSTRAP_COUNT
        factors = schemes.bootstrap_factors(units, count, wave.plan.spec.settings.seed)
    elif scheme == "sdr":
        count = _hadamard_order(settings.count or _SDR_COUNT, place)
        factors = schemes.sdr_factors(units, count, _selection_order(wave, units, np.arange(units.count)))
    else:
        count = _brr_count(units, settings.count, place)
        factors = schemes.brr_factors(units, count, settings.fay or 0)
    multipliers = standard_multipliers(scheme, count, settings.fay)
    replicates = from_factors(wave, units, scheme, factors, multipliers)
    if not units.fractions.any():
        return replicates, None
    shrunk = 1 + np.sqrt(1 - units.fractions[units.stratum_of_psu, np.newaxis]) * (factors - 1)
    return replicates, from_factors(wave, units, scheme, shrunk, multipliers)


def from_factors(
    wave: Wave, units: Units, scheme: Scheme, factors: Floats, multipliers: Floats
) -> Replicates:
    weight = base_weight(wave)
    weights = units.by_record(factors)
    weights *= weight[:, np.newaxis]
    return calibrated(wave, Replicates(scheme, weight, weights, multipliers))


def _jackknife(wave: Wave, units: Units) -> tuple[Replicates, Replicates | None]:
    settings = wave.plan.design.replicates
    groups, order = schemes.jackknife_groups(units, settings.groups), np.arange(units.count)
    if groups.sum() > limits.REPLICATES:
        raise HotdeckError(
            f"{wave.plan.design.place}: a jackknife of {units.count:,} PSUs has more than {limits.REPLICATES:,} "
            "replicates. Name the clusters in `design.psu`, set fewer `groups`, or use `method: bootstrap`."
        )
    if settings.groups:
        # The order of the ids may follow the items, and groups dealt in it would be too much alike.
        order = _selection_order(
            wave, units, np.random.default_rng(wave.plan.spec.settings.seed).permutation(order)
        )
    replicates = from_factors(wave, units, "jackknife", *schemes.jackknife_factors(units, groups, order))
    if not units.fractions.any():
        return replicates, None
    kept = np.repeat(1 - units.fractions, groups)
    return replicates, replace(replicates, multipliers=replicates.multipliers * kept)


def _refuse_lone_psus(wave: Wave, units: Units) -> None:
    if lone := [units.stratum_labels[stratum] for stratum in np.flatnonzero(units.psus_in_stratum == 1)]:
        raise HotdeckError(
            f"{wave.plan.spec.place('design.strata')}: there is only one PSU in the stratum {listing(lone)}, so "
            "its variance cannot be estimated. Collapse it with a similar stratum (`strata` takes an expression); "
            "or, if the PSU was taken with certainty, say so in `design.certainty`."
        )


def _brr_count(units: Units, declared: int | None, place: str) -> int:
    columns = schemes.brr_columns(units)
    count = _hadamard_order(
        declared or order_above(min(int(columns.sum()), _LARGEST_FULLY_BALANCED - 1)), place
    )
    if columns.max() >= count:
        raise HotdeckError(
            f"{place}: the stratum {units.stratum_labels[columns.argmax()]} has {columns.max():,} PSUs, too many "
            f"for {count:,} balanced replicates. Use `method: bootstrap`, or raise `count` above that."
        )
    return count


def _hadamard_order(count: int, place: str) -> int:
    if count < 4 or not has_hadamard(count):
        raise HotdeckError(
            f"{place}.count: there is no Hadamard matrix of order {count} here. Use {order_above(count)}."
        )
    return count


def _selection_order(wave: Wave, units: Units, otherwise: Integers) -> Integers:
    """The PSUs, stratum by stratum, by the `sort` variables of their first records, and then by `otherwise`."""
    if not wave.plan.design.sort:
        return np.lexsort([otherwise, units.stratum_of_psu])
    moving = np.flatnonzero(units.psu_of_record != FIXED)
    columns = [wave.incoming.values(variable).take(moving) for variable in wave.plan.design.sort]
    psus = units.psu_of_record[moving]
    records = sort_order([*columns, pa.array(otherwise[psus])], len(moving))
    return np.lexsort([np.unique(psus[records], return_index=True)[1], units.stratum_of_psu])
