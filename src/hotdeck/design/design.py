"""The whole design of a wave."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.design.calibration import calibrated
from hotdeck.design.generate import Factors, made_replicates
from hotdeck.design.households import check_within_psus, parted_households
from hotdeck.design.ignored import ignored_design
from hotdeck.design.offsets import offset_warnings
from hotdeck.design.replicates import Replicates
from hotdeck.design.supplied import supplied_replicates
from hotdeck.design.units import FIXED, Units, sampling_units
from hotdeck.errors import HotdeckError
from hotdeck.records.wave import Wave

# Of a record's spread. Calibration moves a certainty record's supplied weights a little.
_NEVER_MOVED = 0.02


@dataclass(frozen=True)
class Design:
    # Imputation has no finite population correction, so the methods work with replicates that lack it.
    replicates: Replicates
    # The same with it, for the sampling variance. None where the design has none.
    fpc_replicates: Replicates | None
    # None where the weights are supplied and the spec names no PSUs.
    units: Units | None
    is_supplied: bool
    warnings: list[str]
    # By name, the design under each of `design.weights`.
    others: Mapping[str, "Design"] = field(default_factory=dict)
    # Whether replicate b must mean the same in another wave.
    is_paired: bool = False

    @cached_property
    def fractions(self) -> Floats:
        """Each record's sampling fraction, as far as the design corrects for it."""
        if self.units is None or self.fpc_replicates is None:
            return self.is_never_moved.astype(np.float64)
        return self.units.by_record(self.units.fractions[self.units.stratum_of_psu])

    @cached_property
    def is_never_moved(self) -> Bools:
        """The certainty records of supplied weights, or the sample's only one where the weights are made here."""
        if self.units is not None and not self.is_supplied:
            return np.asarray(self.units.psu_of_record == FIXED)
        is_fixed = self.replicates.full_weight > 0
        is_fixed[is_fixed] = self.replicates.spread < _NEVER_MOVED
        return is_fixed

    @property
    def may_be_clustered(self) -> bool:
        return self.units is None or self.units.are_clusters


@dataclass(frozen=True)
class Paired:
    """A wave's part in replicates that serve several waves. Supplied weights need none of the fields."""

    factors: Factors | None = None
    # (strata,) The sampling fractions for which there is no correction, and otherwise 0.
    uncorrected: Floats | None = None
    # (PSUs,) Whether it is sampled, and not in all the waves.
    is_passing: Bools | None = None


def make_design(wave: Wave, paired: Paired | None = None) -> Design:
    check_within_psus(wave)
    main = _under_one_weight(wave, paired)
    others = {name: _under_one_weight(wave.under(name), paired) for name in wave.plan.design.others}
    for name, other in others.items():
        own, usual = (
            f"{each.replicates.count} {each.replicates.scheme} replicates" for each in (other, main)
        )
        if own != usual:
            raise HotdeckError(
                f"{wave.plan.design.others[name].place}: this weight has {own}, and the main one has {usual}. The "
                "weights of one spec need one scheme. Correct them, or give this weight a spec of its own."
            )
    ignored = ignored_design(wave, None if main.is_supplied else main.units)
    others = {name: replace(each, warnings=[*each.warnings, *ignored]) for name, each in others.items()}
    return replace(main, warnings=[*main.warnings, *ignored], others=others)


def _under_one_weight(wave: Wave, paired: Paired | None) -> Design:
    plan, is_paired = wave.plan.design, paired is not None
    if plan.columns:
        supplied, warnings = supplied_replicates(wave)
        replicates = calibrated(wave, supplied)
        warnings += [*offset_warnings(wave, replicates), *parted_households(wave, supplied)]
        named = sampling_units(wave)[0] if plan.psu else None
        return Design(replicates, None, named, True, warnings, is_paired=is_paired)
    units, warnings = sampling_units(wave)
    if paired and paired.uncorrected is not None:
        units = replace(units, fractions=units.fractions - paired.uncorrected)
    made = made_replicates(wave, units, paired.factors if paired else None)
    return Design(*made, units, False, warnings, is_paired=is_paired)
