"""Small surveys with specs drawn at random from every deck, carry, limit, scheme and variance method.

    python tests/varied_specs.py FILE [CASES]

writes their results to FILE. tests/recorded/results.json has those that every version must give.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import hotdeck
from hotdeck.pipeline import estimates_of, impute_full_sample
from hotdeck.readers.previous import PreviousWave

RECORDED_CASES = 240

SCHEMES = [
    {"method": "brr"},
    {"method": "fay", "fay": 0.5, "count": 72},
    {"method": "sdr", "count": 24},
    {"method": "bootstrap", "count": 9},
    {"method": "jackknife"},
]
DECKS = [
    {"sort": ["x"]},
    {"sort": ["status", "x"]},
    {"sort": ["area"], "neighbour": "either"},
    {"sort": ["x"], "start": "cold"},
    {"sort": ["x"], "start": "cold", "neighbour": "either"},
    {"sort": ["x"], "start": "previous-wave"},
    {"deck": "random"},
    {"deck": "random", "weighted": False},
    {"deck": "random", "donor_weight": "weight * (1 + area % 3)"},
    {"deck": "weighted-sequential", "sort": ["x"]},
    {"deck": "weighted-sequential", "sort": ["hours"]},
    {"deck": "nearest", "metric": "predictive-mean", "match": ["x", "size"]},
    {"deck": "nearest", "metric": "gower", "match": ["area"]},
    {"deck": "nearest", "metric": "ranks", "match": ["x", "hours"], "k": 3},
    {"deck": "nearest", "metric": "mahalanobis", "match": ["x", "size"], "caliper": 0.8},
    {"deck": "nearest", "metric": "gower", "match": ["hours"], "inverse_distance": 1},
]
PREDICTORS = {"predictors": ["x", "hours"]}
POOLS = [
    {},
    {"cells": ["region", "area"], "collapse": ["area"]},
    {"cells": ["region", "area", "status"], "collapse": ["area", "region"], "min_donors": 3},
    {"cells": ["status", "area", "hours > 30"], "collapse": ["hours > 30", "area"], "min_donors": 1},
    {"cells": ["status", "area"]},
    {"cells": ["status", "area"], "collapse": ["area"], "max_ratio": 0.7, "min_donors": 2},
    {"cells": ["status", "area", "region"], "collapse": "auto"},
    {"cells": ["status", "predicted_mean(3)"], "collapse": ["predicted_mean(3)"], **PREDICTORS},
    {"cells": ["region", "tree(3)"], "collapse": ["tree(3)"], **PREDICTORS},
    {"cells": ["region", "a > 4", "b > 4"], "collapse": ["a > 4", "b > 4"], "by_pattern": True},
    {"cells": ["region", "status"], "collapse": ["status"], "donors_from": "file"},
]
CARRIES = [
    *[{}] * 5,
    {"scale_by": "size"},
    {"scale_by": "hours"},
    {"shares_of": "size"},
    {"carry": "residual", **PREDICTORS},
    {"carry": "weight-ratio"},
]
LIMITS = [*[{}] * 4, {"max_uses": 1}, {"max_uses": 2}, {"replacement": False}]
EDITS = [
    {"name": "hours", "rule": "a <= hours / 6 + 3", "on_fail": "blank"},
    {"name": "parts", "rule": "a < b + 5", "on_fail": "blank"},
    {"name": "rare", "rule": "b <= cap", "on_fail": "blank"},
    {"name": "asked", "rule": "status = 0 or hours is not null", "on_fail": "blank"},
    {"name": "heads", "rule": "count(*) filter (role = 1) <= 1", "within": "home", "on_fail": "blank"},
]
METHODS = [*["split"] * 8, "shao-sitter", "repeated-half-sample", "multiple", "fractional", "linearised"]
TABLES = [
    {"name": "mean", "statistic": "mean", "of": "a", "by": ["status"]},
    {"name": "total", "statistic": "total", "of": "b"},
    {"name": "percent", "statistic": "percent", "of": "role"},
    {"name": "ratio", "statistic": "ratio", "of": "a", "over": "hours"},
    {"name": "median", "statistic": "quantile", "of": "hours", "q": 0.5},
]


def survey(random, records):
    row = np.arange(records)
    data = pd.DataFrame({"id": row, "home": row // 3, "stratum": row // 3 % 12 // 2, "psu": row // 3 % 2})
    data["weight"] = random.uniform(1, 3, records) * (random.random(records) < 0.96)
    data["region"], data["area"] = random.integers(2, size=records), random.integers(7, size=records)
    data["x"] = random.normal(size=records)
    data["status"] = random.choice(3, records, p=[0.2, 0.5, 0.3])
    data["role"] = np.where(row % 3 == 0, 1, random.integers(2, 4, records))
    data["hours"] = (30 + 5 * data["x"] + random.normal(0, 4, records)).round(1)
    data["a"], data["b"] = random.integers(1, 9, (2, records))
    data["size"] = data["a"] + data["b"]
    data[["a", "b"]] = data[["a", "b"]].mask(data["status"] == 0)
    for item in ("status", "role", "hours", "a", "b"):
        data[item] = data[item].mask(random.random(records) < 0.2)
    data["cap"] = np.where(data["b"].isna() & (row % 2 == 0), 1, 99)
    return data


def case(number, folder):
    """The spec, the data and the previous wave. Some specs are refused, and the refusal is then the result."""
    random = np.random.default_rng([number, 12])

    def one_of(options):
        return options[random.integers(len(options))]

    data, method = survey(random, one_of([90, 240, 600])), one_of(METHODS)
    deck, pool, carry, limit, scheme = map(one_of, (DECKS, POOLS, CARRIES, LIMITS, SCHEMES))
    early = one_of(
        [each for each in DECKS if not {"status", "hours"} & {*each.get("sort", each.get("match", []))}]
    )
    if "start" in early or method != "split":
        early = {}
    if method in ("multiple", "fractional"):
        early, deck, limit = {"deck": "random"}, one_of(DECKS[6:8]), {}
    if method in ("shao-sitter", "repeated-half-sample"):
        scheme, pool = one_of([SCHEMES[0], SCHEMES[3]]), one_of(POOLS[:6])
    if method in ("shao-sitter", "linearised"):
        deck, carry = one_of([*DECKS[:5], *DECKS[6:8], *DECKS[9:11]]), {}
    if deck.get("start") == "previous-wave":
        pool, carry = one_of(POOLS[:6]), one_of(CARRIES[:8])
    if "donor_weight" in deck or carry.get("carry") == "weight-ratio":
        pool = one_of(POOLS[:-1])
    if deck.get("deck") == "weighted-sequential":
        limit = {}
    if carry.get("carry") == "weight-ratio" and "deck" in deck:
        deck = {"deck": "random", "weighted": False}
    early = early | {"cells": ["region", "area"], "collapse": ["area"], "min_donors": one_of([1, 5])}
    amounts = deck | pool | carry | limit
    together = "by_pattern" in pool or "shares_of" in carry or random.random() < 0.5
    steps = [{"items": ["status"], **early}, {"items": ["role"], **early, **one_of([{}, {}, limit])}]
    if steps[1].get("deck") == "weighted-sequential":
        steps[1] = {"items": ["role"], **early}
    steps.append({"items": ["hours"], **early, "cells": ["status", "area"]})
    steps += [{"items": items, **amounts} for items in ([["a", "b"]] if together else [["a"], ["b"]])]
    amount = {"type": "number", "universe": "status > 0"}
    if deck.get("start") == "cold" or random.random() < 0.8:
        amount["cold"] = 1
    items = {"status": {"type": "category", "cold": 1}, "role": {"type": "category", "cold": 2}}
    items |= {"hours": {"type": "number", "cold": 30}, "a": dict(amount), "b": dict(amount)}
    variation = one_of(["", "", "", "deduce", "inner skip", "cycles", "fpc", "fpc"])
    if variation == "deduce":
        items["b"]["deduce"] = [{"when": "hours > 35", "value": "size - a"}]
    if variation == "cycles":
        steps[0] |= {"cells": ["region", "hours > 30"], "collapse": ["hours > 30"]}
    if variation == "inner skip" and "shares_of" not in carry:
        items["b"]["universe"] = "a > 2"
    spec = {
        "seed": number,
        "input": {"id": "id"},
        "design": {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": scheme},
        "items": items,
        "edits": [edit for edit in EDITS if random.random() < 0.35],
        "imputation": {"steps": steps, "cycles": 2 if variation == "cycles" else 1},
        "variance": {"method": method},
        "tables": TABLES[1:2] if method in ("fractional", "linearised") else TABLES,
        "diagnostics": {"bias": False},
    }
    if variation == "fpc":
        spec["design"]["population_size"] = "2 + 3 * stratum"
    if method == "multiple":
        bootstrap = one_of(["approximate", "weighted", "bayesian"])
        spec["variance"]["multiple"] = {"imputations": 3, "bootstrap": bootstrap}
    if method == "fractional":
        spec["variance"]["fractional"] = one_of([{"donors": 3}, {"donors": 70}, {"fully_efficient": True}])
    other, previous = survey(random, 150), None
    if "donors_from" in pool:
        other.to_parquet(folder / "donors.parquet")
        spec["input"]["donor_file"] = {"path": folder / "donors.parquet", "weight": "weight", "psu": "home"}
    if deck.get("start") == "previous-wave":
        previous = PreviousWave(
            name="1",
            ids=pa.array(other["id"].astype(str), pa.string()),
            psus=pa.array(other["stratum"].astype(str) + "|" + other["psu"].astype(str), pa.string()),
            weight=other["weight"].to_numpy(),
            columns={name: pa.array(other[name]) for name in other},
            is_imputed={name: other[name].isna().to_numpy() for name in items},
        )
    return spec, data, previous


def digest(table):
    """Numbers are rounded, since a fitted model's last digits differ between processors."""
    return hashlib.sha256(table.to_pandas().to_csv(float_format="%.7g").encode()).hexdigest()[:16]


def result_of(number, folder):
    spec, data, previous = case(number, folder)
    try:
        sample, methods = impute_full_sample(hotdeck.load_spec(spec), data, "2", previous)
        found = {
            name: digest(getattr(sample.imputed, name)) for name in ("donors", "items", "flags", "levels")
        }
        estimates, notes = estimates_of(sample, methods)
    except hotdeck.HotdeckError as error:
        return {"error": str(error)}
    errors = [
        None if each is None or each != each else float(f"{each:.12g}")
        for each in estimates["se"].to_pylist()
    ]
    return found | {"se": errors, "warnings": len(notes)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        cases = range(int(sys.argv[2]) if sys.argv[2:] else RECORDED_CASES)
        lines = [json.dumps(result_of(number, Path(name))) for number in cases]
    Path(sys.argv[1]).write_text("[\n" + ",\n".join(lines) + "\n]\n")
