from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from hotdeck.imputation import donor_search, screening
from surveys import CATEGORY, NUMBER, run


@pytest.mark.parametrize("deck", ["random", "weighted-sequential"])
@pytest.mark.parametrize("items", [["y"], ["y", "z"]])
def test_screening_a_cell_changes_no_donor(deck, items):
    """The edit reads a column, an imputed item and the step's other item. One cap admits no donor."""
    random, size = np.random.default_rng(0), 1500
    data = pd.DataFrame({"y": random.integers(200, size=size), "kind": random.integers(2, size=size)})
    data["z"] = random.integers(3, size=size)
    data = data.mask(random.random((size, 3)) < 0.2)
    data["cap"] = np.where(data["y"].isna(), random.choice([-9, 0, 2], size), 999)
    data["cell"], data["weight"] = random.integers(2, size=size), random.uniform(1, 3, size)
    spec = {
        "steps": [
            {"items": ["kind", *{"z"} - set(items)]},
            {"items": items, "deck": deck, "cells": ["cell"]},
        ],
        "items": {"kind": CATEGORY, "z": NUMBER | {"cold": 0}, "y": NUMBER | {"cold": -99}},
        "edits": [{"name": "capped", "rule": "y <= cap + kind + z", "on_fail": "stop"}],
        "design": {"weight": "weight", "replicates": {"method": "bootstrap", "count": 8}},
    }
    with patch.object(donor_search, "screened_requests", return_value=[]):
        plain = run(data, **spec)
    requests = []

    def noting(*arguments):
        for request in screening.screened_requests(*arguments):
            requests.append(request)
            yield request

    with (
        patch.multiple(screening, _FIXED_COST=1, _COST_FOR_AN_ENTRY=0),
        patch.object(donor_search, "screened_requests", noting),
    ):
        screened = run(data, **spec)
    assert len(requests) > 20
    for name in ("donors", "estimates"):
        pd.testing.assert_frame_equal(getattr(plain, name), getattr(screened, name), check_exact=True)
