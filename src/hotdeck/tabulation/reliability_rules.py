"""Which estimates are flagged or suppressed. The arrays have the shape (domains, categories, methods)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.design.units import FIXED, Units
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.tabulation.korn_graubard import Proportions

_NCES_FLAGGED, _NCES_SUPPRESSED = 0.3, 0.5
_NCHS_FEWEST, _NCHS_FEWEST_DF = 30, 8
_NCHS_WIDE, _NCHS_NARROW, _NCHS_RELATIVE = 0.3, 0.05, 1.3


@dataclass(frozen=True)
class Ruling:
    """A reason to suppress estimates or to flag them, with the estimates to which it applies."""

    reason: str
    applies: Bools
    suppresses: bool = True


def no_standard_error(estimate: Floats, se: Floats) -> Ruling:
    return Ruling("there is no standard error", np.isnan(se) & ~np.isnan(estimate))


def nces(estimate: Floats, se: Floats) -> Iterator[Ruling]:
    size = np.abs(estimate)
    yield Ruling("the coefficient of variation is 50% or more", (se > 0) & (se >= _NCES_SUPPRESSED * size))
    yield Ruling("the coefficient of variation is 30 to 50%", (se > 0) & (se >= _NCES_FLAGGED * size), False)


def nchs(proportions: Proportions, df: Floats) -> Iterator[Ruling]:
    width = proportions.high - proportions.low
    is_defined = ~np.isnan(proportions.estimate)
    yield Ruling(
        "the effective sample size is under 30", is_defined & ~(proportions.effective_size >= _NCHS_FEWEST)
    )
    yield Ruling("the interval is 30 percentage points wide or more", width >= _NCHS_WIDE)
    yield Ruling(
        "the interval is wider than 5 percentage points and than 130% of the estimate",
        (width > _NCHS_NARROW) & (width > _NCHS_RELATIVE * proportions.estimate),
    )
    yield Ruling("there are fewer than 8 degrees of freedom", is_defined & (df < _NCHS_FEWEST_DF), False)


def too_few(records: Floats, fewest: int) -> Ruling:
    return Ruling(f"it rests on fewer than {fewest} records", records < fewest)


def domain_df(domain_sums: DomainSums, units: Units, weight: Floats) -> Floats:
    """The number of PSUs that have records in each domain, less their strata. The shape is (domains,)."""
    domain = domain_sums.domain_of_record.astype(np.int64)
    psu = units.psu_of_record
    counts = (domain >= 0) & (weight > 0) & (psu != FIXED)
    domain, psu = np.divmod(np.unique(domain[counts] * units.count + psu[counts]), units.count)
    strata = np.unique(domain * units.count + units.stratum_of_psu[psu]) // units.count
    size = domain_sums.shape[0]
    return np.asarray(np.bincount(domain, minlength=size) - np.bincount(strata, minlength=size), np.float64)
