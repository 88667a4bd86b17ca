"""Monthly panels, as stacks of independent samples. A quarter of each sample is replaced every month."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

MONTHS = 13
PSUS, PERSONS_IN_A_PSU = 64, 6
_MONTHS_IN_SAMPLE = 4
# From one month to the next: of a person's own value, of a PSU's effect, and of the wish to answer.
_PERSON, _PSU, _RELUCTANCE = 0.85, 0.9, 0.7
_PSU_SHARE = 0.1
_MONTHLY_GROWTH = 0.03
# On a standard normal scale, by cell: 21%, 31% and 38% do not answer.
_REFUSES_ABOVE = np.array([0.8, 0.5, 0.3])


@dataclass(frozen=True)
class Panel:
    # "persons" within lasting PSUs, whole "PSUs", or "nothing".
    rotates: str
    psus_in_a_stratum: int
    is_clustered: bool = True
    # Whether a stratum's last PSU is left out in some months, so that the number of PSUs varies.
    has_gaps: bool = False

    def draw(self, samples: int, random: np.random.Generator) -> Iterator[pd.DataFrame]:
        """A frame for each month. `answer` is what `y` would be with full response."""
        size = samples * PSUS * PERSONS_IN_A_PSU
        place = np.arange(size)
        sample, slot = np.divmod(place // PERSONS_IN_A_PSU, PSUS)
        stratum, in_stratum = np.divmod(slot, self.psus_in_a_stratum)
        cohort = (slot if self.rotates == "PSUs" else place) % _MONTHS_IN_SAMPLE
        own, reluctance, effect = (random.normal(size=each) for each in (size, size, samples * PSUS))
        cell, weight = random.integers(3, size=size), random.uniform(0.7, 1.3, size)
        for month in range(MONTHS):
            is_new = ((month + cohort) % _MONTHS_IN_SAMPLE == 0) & (self.rotates != "nothing")
            generation = (month + cohort) // _MONTHS_IN_SAMPLE * (self.rotates != "nothing")
            own = _next(own, _PERSON * ~is_new, random)
            reluctance = _next(reluctance, _RELUCTANCE * ~is_new, random)
            is_new_psu = is_new[::PERSONS_IN_A_PSU] & (self.rotates == "PSUs")
            effect = _next(effect, _PSU * ~is_new_psu, random)
            cell = np.where(is_new, random.integers(3, size=size), cell)
            weight = np.where(is_new, random.uniform(0.7, 1.3, size), weight)
            share = _PSU_SHARE * self.is_clustered
            answer = 10 + 0.5 * cell + _MONTHLY_GROWTH * month
            answer = answer + np.sqrt(share) * effect.repeat(PERSONS_IN_A_PSU) + np.sqrt(1 - share) * own
            is_short = self.has_gaps & ((month + stratum) % 3 == 0)
            frame = pd.DataFrame(
                {
                    "id": 10 * place + generation,
                    "sample": sample,
                    "stratum": stratum,
                    "psu": 10 * slot + generation * (self.rotates == "PSUs"),
                    "cell": cell,
                    "weight": weight * self.psus_in_a_stratum / (self.psus_in_a_stratum - is_short),
                    "answer": answer,
                    "y": np.where(reluctance > _REFUSES_ABOVE[cell], np.nan, answer),
                }
            )
            frame = frame if self.is_clustered else frame.drop(columns=["stratum", "psu"])
            yield frame[~(is_short & (in_stratum == self.psus_in_a_stratum - 1))].reset_index(drop=True)


def _next(values: np.ndarray, correlation: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return correlation * values + np.sqrt(1 - correlation**2) * random.normal(size=len(values))
