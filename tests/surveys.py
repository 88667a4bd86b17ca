"""Short ways to write a small survey in a test."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hotdeck

NUMBER, CATEGORY = {"type": "number"}, {"type": "category"}
FEW_REPLICATES = {"weight": "1", "replicates": {"method": "bootstrap", "count": 8}}


def run(data, steps=(), **spec):
    """By default the sample is unweighted, and the items are those of the steps, as numbers."""
    spec.setdefault("design", FEW_REPLICATES)
    spec.setdefault("items", {name: NUMBER for step in steps for name in step["items"]})
    spec.setdefault("imputation", {"steps": list(steps)})
    return hotdeck.run(hotdeck.load_spec(spec), None if data is None else pd.DataFrame(data))


def refusal(data, steps=(), kind=hotdeck.HotdeckError, **spec):
    with pytest.raises(hotdeck.HotdeckError) as caught:
        run(data, steps, **spec)
    assert type(caught.value) is kind
    return str(caught.value)


def listed(column):
    return [None if pd.isna(value) else value for value in column]


def table(statistic, of=None, **options):
    return {"name": statistic, "statistic": statistic, **({"of": of} if of else {}), **options}


def picking(deck, match="1"):
    """A step's keys for any deck. Matched on a constant, all of the nearest deck's donors tie."""
    return {"deck": deck} | ({"match": [match], "metric": "gower"} if deck == "nearest" else {})


def clustered(records=400, seed=0):
    """Eight strata of two PSUs, with a filter question and a follow-up that both have gaps."""
    random = np.random.default_rng(seed)
    works = pd.Series(random.integers(2, size=records)).mask(random.random(records) < 0.2)
    return pd.DataFrame(
        {
            "id": np.arange(records),
            "stratum": np.arange(records) % 16 // 2,
            "psu": np.arange(records) % 2,
            "weight": random.uniform(1, 3, records),
            "group": random.integers(3, size=records),
            "area": random.integers(12, size=records),
            "works": works,
            "pay": pd.Series(random.lognormal(size=records)).where(
                (works == 1) & (random.random(records) < 0.7)
            ),
        }
    )


def clustered_spec(deck="sequential", replicates=None):
    return {
        "input": {"id": "id"},
        "design": {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": replicates or {}},
        "items": {"works": CATEGORY, "pay": NUMBER | {"universe": "works = 1"}},
        "imputation": {
            "defaults": picking(deck, "weight")
            | {"sort": ["stratum"], "cells": ["group", "area"], "collapse": ["area"]},
            "steps": [{"items": ["works"]}, {"items": ["pay"]}],
        },
    }


def example_spec(name, folder, data):
    """An example's spec in `folder`, with its files in `data`. A link would need an administrator on Windows."""
    text = (Path(__file__).parents[1] / "examples" / name / "survey.yaml").read_text("utf-8")
    text = re.sub(r"path: data/([\w.]+)", lambda found: f"path: {json.dumps(str(data / found[1]))}", text)
    (folder / "survey.yaml").write_text(text, "utf-8")
    return folder / "survey.yaml"
