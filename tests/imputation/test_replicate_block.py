"""A block of replicates gives what they give one at a time."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hotdeck.variance import reimputation
from surveys import CATEGORY, NUMBER, run, table

DECKS = {
    "sequential": {"sort": "order"},
    "either": {"sort": "order", "neighbour": "either"},
    "random": {"deck": "random"},
    "unweighted": {"deck": "random", "weighted": False},
    "weighted-sequential": {"deck": "weighted-sequential", "sort": "order"},
    "matching": {"deck": "nearest", "metric": "predictive-mean", "match": ["z"], "items": ["x"]},
    "matching, ties": {"deck": "nearest", "metric": "predictive-mean", "match": ["order"], "items": ["x"]},
}


@pytest.mark.parametrize("deck", DECKS)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    records=st.sampled_from([30, 120, 500]),
    min_donors=st.integers(1, 7),
    replicates=st.sampled_from(
        [
            {"method": "fay", "fay": 0.5, "count": 64},
            {"method": "sdr", "count": 80},
            {"method": "bootstrap", "count": 9},
        ]
    ),
)
def test_replicates_in_a_block_give_what_they_give_one_by_one(deck, seed, records, min_donors, replicates):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(records, 2)), columns=["x", "y"]).mask(
        random.random((records, 2)) < 0.3
    )
    data[["a", "b", "order", "weight"]] = random.integers([2, 6, 9, 5], size=(records, 4))
    data["z"], data["psu"] = random.normal(size=records), np.arange(records) % 30
    cells = {"items": ["x", "y"], "cells": ["a", "b"], "collapse": "b", "min_donors": min_donors}
    first = cells | DECKS[deck]
    spec = {
        "steps": [first],
        "design": {"weight": "weight", "psu": "psu", "replicates": replicates},
        "items": dict.fromkeys(first["items"], NUMBER | {"cold": 0}),
    }
    together = run(data, **spec).estimates
    with patch.object(reimputation, "_VALUES_IN_A_BLOCK", 0):
        pd.testing.assert_frame_equal(together, run(data, **spec).estimates, check_exact=True)


def test_a_limit_with_a_rule_across_a_household_does_not_depend_on_the_block():
    random = np.random.default_rng(3)
    row = np.arange(150)
    role = np.where(row % 3 == 0, 1, random.integers(2, 4, 150))
    data = {"home": row // 3, "role": np.where(random.random(150) < 0.25, np.nan, role)}
    spec = {
        "steps": [{"items": ["role"], "max_uses": 1}],
        "design": {"weight": 1, "psu": "home", "replicates": {"method": "bootstrap", "count": 12}},
        "items": {"role": CATEGORY | {"cold": 2}},
        "edits": [
            {"name": "heads", "rule": "count(*) filter (role = 1) <= 1", "within": "home", "on_fail": "stop"}
        ],
    }
    together = run(data, **spec).estimates
    with patch.object(reimputation, "_VALUES_IN_A_BLOCK", 0):
        pd.testing.assert_frame_equal(together, run(data, **spec).estimates, check_exact=True)


def slow_step(data, item, inside, cells, is_up, passes):
    """The sequential deck for one replicate, a recipient at a time. A class needs its share of the five donors."""
    reported = data[item].to_numpy()
    completed = np.where(inside, reported, np.nan)
    for recipient in np.flatnonzero(inside & np.isnan(reported)):
        for variables, fewest in ((cells, np.ceil(4.5 * np.mean(is_up == is_up[recipient]))), (cells[:1], 1)):
            alike = np.all([each == each[recipient] for each in (*variables, is_up)], axis=0)
            pool = np.flatnonzero(inside & alike & ~np.isnan(reported))
            order = [*pool[pool < recipient][::-1], *pool[pool > recipient]] if len(pool) >= fewest else []
            if passing := [donor for donor in order if passes(recipient, reported[donor])]:
                completed[recipient] = reported[passing[0]]
                break
        assert not np.isnan(completed[recipient])
    return completed


@pytest.mark.parametrize(("seed", "psu_size"), [(0, 1), (1, 1), (2, 1), (3, 30)])
def test_a_chain_with_cells_a_universe_and_an_edit_agrees_with_a_slow_and_obvious_version(seed, psu_size):
    """Large PSUs make long runs of donors with the same class."""
    random, records, count = np.random.default_rng(seed), 600, 70
    data = pd.DataFrame(
        {"region": random.integers(2, size=records), "area": random.integers(12, size=records)}
    )
    data["status"] = random.integers(3, size=records)
    data["pay"] = random.integers(3, 9, records)
    data["tax"] = random.integers(1, 1 + data["pay"])
    data[["pay", "tax"]] = data[["pay", "tax"]].mask(data["status"] == 0)
    for item in ("status", "pay", "tax"):
        data[item] = data[item].mask(random.random(records) < 0.2)
    # Were `status` imputed as 0 there, the universe would erase an answer.
    data.loc[data["status"].isna(), ["pay", "tax"]] = np.nan
    data["tax"] = data["tax"].mask(data["pay"].isna())
    factors = random.choice([0.5, 1.5], (count, records // psu_size)).repeat(psu_size, axis=1)
    region, area, deviations = data["region"].to_numpy(), data["area"].to_numpy(), []
    for weight in factors:
        status = slow_step(
            data, "status", np.ones(records, bool), [region, area], weight > 1, lambda *_: True
        )
        pay = slow_step(data, "pay", status > 0, [status, area], weight > 1, lambda *_: True)
        tax = slow_step(
            data,
            "tax",
            status > 0,
            [status, pay > 5],
            weight > 1,
            lambda row, value, pay=pay: value <= pay[row],
        )
        deviations.append([np.nansum((weight - 1) * values) for values in (pay, tax)])

    amount = NUMBER | {"universe": "status > 0"}
    estimates = run(
        data.join(pd.DataFrame(factors.T).add_prefix("w")),
        [
            {"items": ["status"], "cells": ["region", "area"], "collapse": ["area"]},
            {"items": ["pay"], "cells": ["status", "area"], "collapse": ["area"]},
            {"items": ["tax"], "cells": ["status", "pay > 5"], "collapse": ["pay > 5"]},
        ],
        design={"weight": 1, "replicates": {"method": "fay", "fay": 0.5, "columns": f"w{{0..{count - 1}}}"}},
        items={"status": CATEGORY, "pay": amount, "tax": amount},
        edits=[{"name": "tax", "rule": "tax <= pay", "on_fail": "stop"}],
        tables=[table("total", "pay", name="pay"), table("total", "tax", name="tax")],
    ).estimates
    np.testing.assert_allclose(estimates["se"] ** 2, 4 * np.mean(np.square(deviations), axis=0), rtol=1e-9)
