from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from hotdeck.imputation import donor_search, screening
from surveys import CATEGORY, NUMBER, run


@pytest.mark.parametrize("deck", ["sequential", "random", "weighted-sequential"])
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

    def noting(*arguments, **keywords):
        for request in screening.screened_requests(*arguments, **keywords):
            requests.append(request)
            yield request

    with (
        patch.multiple(screening, _REQUEST_COST=1, _ENTRY_COST=0, _PAIR_COST=1),
        patch.object(donor_search, "screened_requests", noting),
    ):
        screened = run(data, **spec)
    assert len(requests) > 10
    for name in ("donors", "estimates"):
        pd.testing.assert_frame_equal(getattr(plain, name), getattr(screened, name), check_exact=True)


def test_a_donor_that_the_search_never_reaches_need_not_be_fit_for_the_edit():
    """The logarithm is undefined for a recipient with the first donor's value, which lies far before them all."""
    row = np.arange(200)
    data = {"y": np.where(row >= 190, np.nan, np.where(row == 0, 1, 10 + row % 7)), "floor": 5 * (row >= 190)}
    edits = [{"name": "log", "rule": "ln(y - floor) < 9", "on_fail": "stop"}]
    checked, plain = (run(data, [{"items": ["y"]}], edits=each).estimates for each in (edits, []))
    pd.testing.assert_frame_equal(checked, plain)
