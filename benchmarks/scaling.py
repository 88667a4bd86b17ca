"""How each deck's time grows from 100,000 to 1,000,000 records.

    python benchmarks/scaling.py

One item is 30% missing, and the whole file is one cell, which is the hardest case. The time is the
least of several runs of the impute stage: fitting, choosing donors, and making the donor table.
"""

import math
from collections.abc import Callable
from functools import partial
from timeit import repeat
from typing import Any

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.edits.apply import edit
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.full_sample import impute
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave

SMALL, LARGE = 100_000, 1_000_000
_X = ["a", "b", "c"]
_NEAREST = {"deck": "nearest", "match": _X}
STEPS: dict[str, dict[str, Any]] = {
    "sequential": {"sort": ["a"]},
    "sequential, `max_uses: 1`": {"sort": ["a"], "max_uses": 1},
    "random": {"deck": "random"},
    "random, without replacement": {"deck": "random", "replacement": False},
    "weighted sequential": {"deck": "weighted-sequential", "sort": ["a"]},
    "nearest, ranks": _NEAREST | {"metric": "ranks"},
    "nearest, Mahalanobis, `k: 5`": _NEAREST | {"metric": "mahalanobis", "k": 5},
    "nearest, Mahalanobis, `caliper: 2`": _NEAREST | {"metric": "mahalanobis", "caliper": 2},
    "nearest, Gower, with many ties": _NEAREST | {"metric": "gower", "match": ["round(a)", "kind"]},
    "predictive mean matching": _NEAREST | {"metric": "predictive-mean"},
    "predictive mean matching, `max_uses: 1`": _NEAREST | {"metric": "predictive-mean", "max_uses": 1},
    "random, in `predicted_mean(20)`": {"deck": "random", "cells": ["predicted_mean(20)"], "predictors": _X},
    "random, in `tree(12)`": {"deck": "random", "cells": ["tree(12)"], "predictors": _X},
}


def survey(records: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(records, len(_X))), columns=_X)
    y = (data["a"] + data["b"] + random.normal(size=records)).mask(random.random(records) < 0.3)
    return data.assign(y=y, kind=random.choice(list("pqrst"), records), weight=random.uniform(1, 3, records))


def imputing(step: dict[str, Any], data: pd.DataFrame) -> Callable[[], object]:
    spec = hotdeck.load_spec(
        {
            "design": {"weight": "weight"},
            "items": {"y": {"type": "number"}},
            "imputation": {"steps": [{"items": ["y"], **step}]},
        }
    )
    wave = Wave(spec, ingest(spec, "main", data))
    edited, weight = edit(wave), data["weight"].to_numpy(copy=True)
    return lambda: impute(wave, edited, weight, Cache())


def main() -> None:
    small, large = survey(SMALL), survey(LARGE)
    print(f"n log n grows {LARGE * math.log(LARGE) / (SMALL * math.log(SMALL)):.0f} times.\n")
    print(f"| deck | {SMALL:,} records | {LARGE:,} records | growth |\n|---|---|---|---|")
    jobs = {"for scale: pandas sorts the file": lambda data: lambda: data.sort_values("a")}
    for name, job in (jobs | {name: partial(imputing, step) for name, step in STEPS.items()}).items():
        short, long = min(repeat(job(small), number=1, repeat=5)), min(repeat(job(large), number=1, repeat=3))
        print(f"| {name} | {short:.3f} s | {long:.2f} s | {long / short:.1f} |", flush=True)


if __name__ == "__main__":
    main()
