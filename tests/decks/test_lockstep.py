from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hotdeck.imputation import step
from surveys import NUMBER, run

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
def test_replicates_in_lockstep_give_what_they_give_one_by_one(deck, seed, records, min_donors, replicates):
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
    outcomes, in_lockstep = [], step.in_lockstep
    with patch.object(
        step, "in_lockstep", lambda *given: outcomes.append(in_lockstep(*given)) or outcomes[-1]
    ):
        together = run(data, **spec).estimates
    assert any(outcomes)
    with patch.object(step, "in_lockstep", return_value=None):
        pd.testing.assert_frame_equal(together, run(data, **spec).estimates, check_exact=True)
