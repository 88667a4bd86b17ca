"""Strata and PSUs as the variance sees them, with each stratum's sampling fraction.

A PSU taken with certainty was not sampled. It becomes a stratum, whose PSUs are the units that were
sampled within it. If it has none, its records were all taken: each is a PSU of a stratum whose
sampling fraction is 1. They then add no sampling variance, while their imputed values still count.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.columns import base_weight, design_labels, design_numbers
from hotdeck.errors import HotdeckError, listing
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Expression

# In place of a PSU, for a sample's only certainty record, which has no other to be compared with.
FIXED = -1

_SAMPLED, _SUBSAMPLED, _ALL_TAKEN = range(3)
_SEPARATOR = "\x1f"
_NOTICEABLE_FRACTION = 0.05
_WEIGHT_THAT_SHOWS_SUBSAMPLING = 1.25
# A certainty record has no other variance, so a little nonresponse already matters.
_WEIGHT_THAT_SHOWS_NONRESPONSE = 1.05


@dataclass(frozen=True)
class Units:
    """PSUs are numbered stratum by stratum, so a stratum's PSUs are consecutive."""

    # (records,)
    psu_of_record: Integers
    # (strata,)
    psus_in_stratum: Integers
    stratum_labels: list[str]
    # (strata,) The sampling fractions.
    fractions: Floats
    # (strata,) How each came about, if certainty units were rearranged.
    kinds: Integers | None = None

    @property
    def count(self) -> int:
        return int(self.psus_in_stratum.sum())

    @property
    def strata(self) -> list[slice]:
        ends = np.cumsum(self.psus_in_stratum).tolist()
        return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]

    @property
    def stratum_of_psu(self) -> Integers:
        return np.repeat(np.arange(len(self.psus_in_stratum)), self.psus_in_stratum)

    @property
    def are_clusters(self) -> bool:
        return self.count < int(np.count_nonzero(self.psu_of_record != FIXED))

    def by_record(self, factors: Floats) -> Floats:
        """From a row for each PSU."""
        record_factors = factors[self.psu_of_record]
        record_factors[self.psu_of_record == FIXED] = 1
        return record_factors


def sampling_units(wave: Wave) -> tuple[Units, list[str]]:
    """The units, and any warning about them."""
    design, declared = wave.plan.design, _declared(wave)
    if not (design.population_size or design.certainty):
        return declared, []
    is_certain = _marked_certain(wave, declared)
    fractions = _fractions(wave, declared, is_certain)
    is_certain |= fractions[declared.stratum_of_psu] == 1
    units = _rearranged(wave, replace(declared, fractions=fractions), is_certain)
    return units, _doubts(wave, declared, units)


def lasting_names(wave: Wave, units: Units) -> tuple[pa.Array, pa.Array]:
    """Texts that name each stratum, and each PSU within its stratum, alike in every wave."""
    design = wave.plan.design
    psus, rows = np.unique(units.psu_of_record, return_index=True)
    rows = rows[psus != FIXED]
    kind = (np.full(len(units.fractions), _SAMPLED) if units.kinds is None else units.kinds)[
        units.stratum_of_psu
    ]

    def names(expression: Expression | None) -> pa.Array:
        if expression is None:
            return pa.array([""] * len(rows), pa.string())
        return wave.incoming.values(expression).take(rows).cast(pa.string())

    ids, is_subsampled = wave.ids.take(rows), pa.array(kind == _SUBSAMPLED)
    psu = names(design.psu) if design.psu else ids
    parts = (pa.array(kind).cast(pa.string()), names(design.strata), pc.if_else(is_subsampled, psu, ""))
    strata = pc.binary_join_element_wise(*parts, _SEPARATOR).take([each.start for each in units.strata])
    own = pc.if_else(is_subsampled, names(design.ssu), psu)
    return strata, pc.if_else(pa.array(kind == _ALL_TAKEN), ids, own)


def _declared(wave: Wave) -> Units:
    """Without `psu` each record is a PSU; without `strata` there is one stratum."""
    design = wave.plan.design
    everyone = np.ones(wave.size, bool)
    stratum = [design_labels(wave, design.strata)] if design.strata else []
    psu = design_labels(wave, design.psu) if design.psu else pa.array(np.arange(wave.size))
    strata, psus = Groups(stratum, everyone), Groups([*stratum, psu], everyone)
    psu_of_record = psus.numbers([*stratum, psu], wave.size)
    stratum_of_psu = np.empty(psus.count, np.int64)
    stratum_of_psu[psu_of_record] = strata.numbers(stratum, wave.size)
    labels = [f"{design.strata.text}={value}" for (value,) in strata.labels()] if design.strata else ["all"]
    return Units(psu_of_record, np.bincount(stratum_of_psu), labels, np.zeros(len(labels)))


def _marked_certain(wave: Wave, units: Units) -> Bools:
    is_certain, condition = np.zeros(units.count, bool), wave.plan.design.certainty
    if condition is not None:
        marked = wave.incoming.holds(condition)
        is_certain[units.psu_of_record[marked]] = True
        if (unmarked := np.flatnonzero(is_certain[units.psu_of_record] & ~marked)).size:
            raise HotdeckError(
                f"{condition.place}: `{condition.text}` holds for a part of a PSU only, and not for the row with "
                f"id {wave.ids[unmarked[0]]}. Make it true for all of a PSU's records, or for none."
            )
    return is_certain


def _fractions(wave: Wave, units: Units, is_certain: Bools) -> Floats:
    """Of the PSUs that were left to chance."""
    expression = wave.plan.design.population_size
    if expression is None:
        return units.fractions
    given, stratum = design_numbers(wave, expression), units.stratum_of_psu[units.psu_of_record]
    sizes = np.empty(len(units.psus_in_stratum))
    sizes[stratum] = given
    for strata, fault in (
        (np.unique(stratum[given != sizes[stratum]]), "differs between the records of"),
        (np.flatnonzero(sizes < units.psus_in_stratum), "is less than the number of PSUs sampled in"),
    ):
        if strata.size:
            raise HotdeckError(
                f"{expression.place}: `{expression.text}` {fault} the stratum "
                f"{listing(units.stratum_labels[each] for each in strata)}. Give the number of PSUs in each "
                "stratum of the population, not a sampling fraction."
            )
    certain = np.bincount(units.stratum_of_psu, is_certain)
    return np.where(
        sizes > certain, (units.psus_in_stratum - certain) / (sizes - certain).clip(min=1e-9), 1.0
    )


def _rearranged(wave: Wave, declared: Units, is_certain: Bools) -> Units:
    psu = declared.psu_of_record
    stratum, certain = declared.stratum_of_psu[psu], is_certain[psu]
    ssu = _second_stage(wave, certain)
    has_several = np.bincount(np.unique([psu, ssu], axis=1)[0]) > 1
    kind = np.where(certain, np.where(has_several[psu], _SUBSAMPLED, _ALL_TAKEN), _SAMPLED)
    # A stratum needs two PSUs, so those that have one such record share a stratum.
    is_lone = (kind == _ALL_TAKEN) & (np.bincount(stratum, kind == _ALL_TAKEN)[stratum] == 1)
    moves = ~is_lone | (is_lone.sum() > 1)
    if not moves.any():
        return declared
    home = np.where(is_lone, -1, np.where(kind == _SUBSAMPLED, psu, stratum))
    unit = np.choose(kind, [psu, ssu, np.arange(wave.size)])
    keys, numbers = np.unique(np.array([kind, home, unit])[:, moves], axis=1, return_inverse=True)
    (kinds, homes), sizes = np.unique(keys[:2], axis=1, return_counts=True)
    psu_of_record = np.full(wave.size, FIXED)
    psu_of_record[moves] = numbers.ravel()
    origins = np.where(kinds == _SUBSAMPLED, declared.stratum_of_psu[homes], homes)
    labels = [
        declared.stratum_labels[origin] if kind == _SAMPLED else "of certainty units"
        for kind, origin in zip(kinds, origins, strict=True)
    ]
    fractions = np.choose(kinds, [declared.fractions[origins], 0.0, 1.0])
    return Units(psu_of_record, sizes, labels, fractions, kinds)


def _second_stage(wave: Wave, certain: Bools) -> Integers:
    expression = wave.plan.design.ssu
    if expression is None:
        return np.zeros(wave.size, np.int64)
    column = wave.incoming.values(expression)
    if (absent := np.flatnonzero(certain & ~types.present(column))).size:
        raise HotdeckError(
            f"{expression.place}: `{expression.text}` is missing in the row with id {wave.ids[absent[0]]}, whose "
            "PSU was taken with certainty. Fill it in."
        )
    return Groups([column], certain).numbers([column], wave.size)


def _doubts(wave: Wave, declared: Units, units: Units) -> list[str]:
    """Where whole PSUs were taken, weight × sampling fraction is about 1."""
    fraction = units.by_record(units.fractions[units.stratum_of_psu])
    in_cluster = np.bincount(declared.psu_of_record)[declared.psu_of_record] > 1
    weight = base_weight(wave)
    for chosen, most, remedy in (
        (
            fraction == 1,
            _WEIGHT_THAT_SHOWS_NONRESPONSE,
            "name the units sampled within certainty PSUs in `design.ssu`",
        ),
        (
            (fraction > _NOTICEABLE_FRACTION) & (fraction < 1),
            _WEIGHT_THAT_SHOWS_SUBSAMPLING,
            "remove `design.population_size`",
        ),
    ):
        rows = chosen & ~in_cluster & (weight > 0)
        if rows.any() and (times := np.mean((weight * fraction)[rows])) > most:
            return [
                f"the weights add up to {times:.2f} times the population that the design states, so the standard "
                "error is too small: give `design.population_size` the number of all units in each stratum, "
                "nonrespondents too, and keep `design.certainty` for units that stand only for themselves"
            ]
        rows = chosen & in_cluster & (weight > 0)
        if rows.any() and np.mean((weight * fraction)[rows]) > _WEIGHT_THAT_SHOWS_SUBSAMPLING:
            return [
                "the weights suggest that records were sampled within PSUs, and the design leaves out some or all "
                f"of that stage's variance, so the standard error is too small: {remedy}"
            ]
    return []
