"""Small rotating panels, and their changes and averages without any release."""

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.pipeline import impute_full_sample
from hotdeck.release.restore import as_previous, as_restored
from hotdeck.series.comparison import Comparison, Source
from surveys import NUMBER, table

BY_PSU = {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": {"method": "fay", "fay": 0.5}}
BY_ID = {"weight": "weight", "replicates": {"method": "bootstrap", "count": 40}}


def panel(waves=2, rotates="persons", missing=0.25, seed=0):
    """Eight strata of four PSUs of ten persons. A quarter of the persons, or of the PSUs, is new in each wave."""
    random, place = np.random.default_rng(seed), np.arange(320)
    cohort = (place // 10 if rotates == "PSUs" else place) % 4
    traits = {
        "own": random.normal(size=(waves + 1, 320)),
        "weight": random.uniform(1, 3, (waves + 1, 320)),
        "group": random.integers(3, size=(waves + 1, 320)),
    }
    frames = []
    for wave in range(waves):
        generation = (wave + cohort) // 4 * (rotates != "nothing")
        own, weight, group = (each[generation, place] for each in traits.values())
        pay = 20 + 4 * own + random.normal(size=320) + group
        frames.append(
            pd.DataFrame(
                {
                    "id": 10 * place + generation,
                    "stratum": place // 40,
                    "psu": place // 10 % 4 + 4 * generation * (rotates == "PSUs"),
                    "weight": weight,
                    "group": group,
                    "hours": 30 + 3 * own + random.normal(size=320),
                    "pay": np.where(random.random(320) < missing, np.nan, pay),
                }
            )
        )
    return frames


def panel_spec(design=BY_PSU, **keys):
    return {
        "input": {"id": "id"},
        "design": design,
        "items": {"pay": NUMBER},
        "imputation": {"steps": [{"items": ["pay"], "cells": ["group"], "sort": ["stratum"]}]},
        "diagnostics": {"bias": False},
    } | keys


def sources(frames, specs):
    """`specs` is one spec's keys, or a list with those of each wave."""
    found, previous = [], None
    for number, frame in enumerate(frames):
        spec = hotdeck.load_spec(specs[number] if isinstance(specs, list) else specs)
        restored = as_restored(impute_full_sample(spec, frame, f"w{number}", previous)[0])
        previous = as_previous(restored, f"w{number}")
        found.append(Source(f"w{number}", spec.settings, lambda restored=restored: restored))
    return found


def _ask(kind, frames, spec, tables, independent):
    waves = sources(frames, spec or panel_spec())
    comparison = Comparison(tables or [table("mean", "pay")], waves[-1].settings, independent)
    rows = (
        comparison.change(waves[0], waves[-1], {each.name: each for each in waves[1:-1]})
        if kind == "change"
        else comparison.average(waves)
    )
    return rows.to_pandas()


def change(frames, spec=None, *tables, independent=None):
    """From the first of the frames to the last."""
    return _ask("change", frames, spec, tables, independent)


def average(frames, spec=None, *tables, independent=None):
    return _ask("average", frames, spec, tables, independent)


def levels(frames, spec, *tables):
    spec = hotdeck.load_spec(spec | {"tables": list(tables)})
    return [hotdeck.run(spec, frame).estimates for frame in frames]
