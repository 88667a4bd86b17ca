"""Successive differences in a systematic panel whose units also miss waves by chance.

    python -m validity.panels.ordered

The order explains three quarters of the values' variance, which is far more than in most surveys.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.pipeline import impute_full_sample
from hotdeck.release.restore import as_restored
from hotdeck.series.comparison import Comparison, Source

_SIZE, _WAVES, _MONTHS_IN_SAMPLE, _TRUE_SAMPLES = 400, 8, 4, 4000
_SPEC = {
    "input": {"id": "id"},
    "design": {"weight": "1", "replicates": {"method": "sdr", "sort": "place"}},
    "items": {},
    "diagnostics": {"bias": False},
}


def ratios(rotates: bool, absent: float, samples: int) -> np.ndarray:
    """The estimated over the true variance: of a change, and of the average of eight waves."""
    random, spec, found = np.random.default_rng(0), hotdeck.load_spec(_SPEC), []
    for _ in range(samples):
        sources = []
        for wave, columns in enumerate(_waves(rotates, absent, random)):
            restored = as_restored(impute_full_sample(spec, pd.DataFrame(columns), str(wave))[0])
            sources.append(Source(str(wave), spec.settings, lambda restored=restored: restored))
        comparison = Comparison([{"name": "y", "statistic": "mean", "of": "y"}], spec.settings, False)
        rows = comparison.change(*sources[:2]), comparison.average(sources)
        found.append([each["se"][0].as_py() ** 2 for each in rows])
    means = np.array(
        [[each["y"].mean() for each in _waves(rotates, absent, random)] for _ in range(_TRUE_SAMPLES)]
    )
    return np.mean(found, axis=0) / [np.var(means[:, 1] - means[:, 0]), np.var(means.mean(axis=1))]


def _waves(rotates: bool, absent: float, random: np.random.Generator) -> Iterator[dict[str, np.ndarray]]:
    place = np.arange(_SIZE)
    # It ends where it began, since successive differences also compare the last record with the first.
    trend = np.sqrt(6) * np.sin(2 * np.pi * place / _SIZE)
    own = random.normal(scale=np.sqrt(0.85), size=(_WAVES, _SIZE))
    for wave in range(_WAVES):
        generation = (wave + place % _MONTHS_IN_SAMPLE) // _MONTHS_IN_SAMPLE * rotates
        y = trend + own[generation, place] + random.normal(scale=np.sqrt(0.15), size=_SIZE)
        is_in = random.random(_SIZE) >= absent
        yield {"id": (10 * place + generation)[is_in], "place": place[is_in], "y": y[is_in]}


if __name__ == "__main__":
    for rotates in (False, True):
        for absent in (0, 0.03, 0.1, 0.3):
            print(f"rotates={rotates} absent={absent}", ratios(rotates, absent, 100).round(2), flush=True)
