"""Every way to form a pool, with every way to pick a donor and to carry a value, under `split`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from surveys import CATEGORY, NUMBER, clustered, clustered_spec, run, table

pytestmark = pytest.mark.long

PREDICTORS = {"predictors": ["area", "size", "kind"]}
POOLS = {
    "cells": {"cells": ["group", "area"], "collapse": ["area"], "max_ratio": 1},
    "auto": {"cells": ["group", "area", "kind"], "collapse": "auto", "never_collapse": ["group"]},
    "scores": {
        "cells": ["group", "predicted_mean(3)", "propensity(2)"],
        "collapse": ["propensity(2)", "predicted_mean(3)"],
        **PREDICTORS,
    },
    "tree": {
        "cells": ["group", "tree(3)", "weight_quantile(2)"],
        "collapse": "auto",
        "never_collapse": ["group"],
        **PREDICTORS,
    },
    "patterns": {"cells": ["group", "a > 2", "b > 2"], "collapse": ["a > 2", "b > 2"], "by_pattern": True},
    "file": {"cells": ["group", "kind"], "collapse": ["kind"], "donors_from": "file"},
}
PICKS = {
    "sequential": {"sort": ["size"], "neighbour": "either", "max_uses": 3},
    "random": {"deck": "random", "replacement": False},
    "weighted-sequential": {"deck": "weighted-sequential", "sort": ["size"]},
    "gower": {"deck": "nearest", "match": ["size", "kind"], "metric": "gower", "max_uses": 3},
    "predictive-mean": {"deck": "nearest", "match": ["size", "kind"], "metric": "predictive-mean", "k": 5},
}
CARRIES = {
    "copy": {},
    "ratio": {"scale_by": "size"},
    "shares": {"shares_of": "size"},
    "residual": {"carry": "residual", **PREDICTORS},
}


def survey():
    data, random = clustered(480), np.random.default_rng(1)
    parts = pd.DataFrame(random.integers(1, 9, (480, 2)), columns=["a", "b"])
    data["size"] = parts.sum(axis=1)
    data["kind"] = pd.Series(random.choice(["p", "q"], 480)).mask(random.random(480) < 0.1)
    data["weight"] *= data["id"] % 40 > 0
    asked = (data["works"] == 1).to_numpy()[:, np.newaxis]
    return data.join(parts.where(asked & (random.random((480, 2)) < 0.85)))


@pytest.mark.parametrize(("pool", "pick", "carry"), list(product(POOLS, PICKS, CARRIES)))
def test_a_combination(pool, pick, carry, tmp_path):
    data, step = survey(), {"items": ["a", "b"]} | POOLS[pool] | PICKS[pick] | CARRIES[carry]
    spec = clustered_spec() | {
        "items": {"works": CATEGORY, "kind": CATEGORY}
        | dict.fromkeys("ab", NUMBER | {"universe": "works = 1"}),
        "edits": [{"name": "range", "rule": "a > 0 and a < b + 8", "on_fail": "stop"}],
        "imputation": {"steps": [{"items": ["works", "kind"]}, step]},
        "tables": [table("mean", "a")],
    }
    if pool == "file":
        data.to_parquet(tmp_path / "donors.parquet")
        spec["input"]["donor_file"] = {"path": tmp_path / "donors.parquet", "id": "id", "weight": "weight"}
    result = run(data, **spec)
    completed, works = result.completed, result.completed["works"] == 1
    donors = result.donors[result.donors["step"] == 1].astype({"id": int, "donor_id": int})
    for item in "ab":
        assert completed[item].notna().equals(works)
        assert (completed[item] == data[item])[data[item].notna()].all()
        recipient, donor = donors[donors["item"] == item][["id", "donor_id"]].to_numpy().T
        assert set(recipient) == set(data.index[works & data[item].isna()])
        assert data[item][donor].notna().all() and data["weight"][donor].all()
        np.testing.assert_array_equal(data["group"][recipient], data["group"][donor])
        if carry in ("copy", "ratio"):
            scale = data["size"].to_numpy() if carry == "ratio" else np.ones(len(data))
            np.testing.assert_allclose(
                completed[item][recipient] / scale[recipient], data[item][donor] / scale[donor]
            )
    assert donors.groupby("id")["donor_id"].nunique().max() == 1
    assert donors.groupby("donor_id")["id"].nunique().max() <= step.get("max_uses", np.inf)
    assert carry != "shares" or (completed["a"] + completed["b"] == data["size"])[works].all()
    assert result.estimates["se"][0] > 0 and result.estimates["se"][0] != result.estimates["se_naive"][0]
    shuffled = run(data.sample(frac=1, random_state=0), **spec)
    pd.testing.assert_frame_equal(shuffled.donors, result.donors)
    pd.testing.assert_frame_equal(shuffled.estimates, result.estimates, check_exact=True)
