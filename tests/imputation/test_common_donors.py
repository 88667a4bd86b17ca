from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from hotdeck import GateError
from surveys import CATEGORY, NUMBER, listed, picking, refusal, run


def test_overlapping_gaps_get_one_donor_and_reported_values_stay(deck):
    random = np.random.default_rng(1)
    whole = pd.DataFrame(np.arange(600.0).reshape(200, 3), columns=list("abc"))
    data = whole.mask(random.random(whole.shape) < 0.3)
    result = run(data, [{"items": list("abc"), **picking(deck)}])
    pd.testing.assert_frame_equal(result.completed[list("abc")].where(data.notna()).astype(float), data)
    assert len(result.donors) == data.isna().sum().sum()
    assert result.donors.groupby("id")["donor_id"].nunique().max() == 1
    for row in result.donors.itertuples():
        assert result.completed[row.item][int(row.id) - 1] == data[row.item][int(row.donor_id) - 1]


@pytest.mark.parametrize("order", list(permutations("abc")))
def test_shares_sum_to_100_whatever_their_order(deck, order):
    data = {"a": [50, 20, 10, 20], "b": [25, 30, 60, None], "c": [25, 50, 30, None]}
    edits = [{"name": "whole", "rule": "a + b + c = 100", "on_fail": "stop"}]
    completed = run(data, [{"items": list(order), **picking(deck)}], edits=edits).completed
    assert completed.iloc[3][list("abc")].tolist() == [20, 30, 50]


def balance(action):
    return [
        {"name": "balance", "rule": "a + b + c = d", "on_fail": action},
        {"name": "signs", "rule": "a >= 0 and b >= 0", "on_fail": "blank"},
    ]


def test_a_record_that_no_imputation_can_mend_stops_the_run_and_says_why(deck):
    data = {"a": [1, 0, None], "b": [2, 0, None], "c": [3, 4, 10], "d": [6, 4, 19]}
    message = refusal(data, [{"items": list("abcd"), **picking(deck)}], edits=balance("blank"))
    assert "id 3" in message and "fails the edit `balance`" in message and "reported values" in message


def test_parts_that_already_pass_their_total_fail_before_any_imputation(deck):
    data = {"a": [1, 0, None], "b": [2, 0, None], "c": [3, 4, 10], "d": [6, 4, 9]}
    steps = [{"items": list("abcd"), **picking(deck)}]
    assert "(id 3)" in refusal(data, steps, GateError, edits=balance("stop"))
    steps = [{"items": list("abc"), **picking(deck)}, {"items": ["d"]}]
    items = dict.fromkeys("abd", NUMBER) | {"c": NUMBER | {"reliability": 2}}
    result = run(data, steps, items=items, edits=balance("localise"))
    assert result.audit[["id", "item", "action"]].to_numpy().tolist() == [["3", "d", "localised"]]
    assert result.completed.eval("a + b + c == d").all()


def test_the_donors_skip_carries_over_within_a_step(deck):
    data = {"cell": list("aabbb"), "often": [0, None, 3, None, 2], "unit": [None, None, "week", None, None]}
    items = {"often": NUMBER, "unit": CATEGORY | {"universe": "often > 0"}}
    completed = run(
        data, [{"items": ["often", "unit"], "cells": ["cell"], **picking(deck)}], items=items
    ).completed
    assert completed["often"].tolist() == [0, 0, 3, 3, 2]
    assert listed(completed["unit"]) == [None, None, "week", "week", "week"]
    assert completed["unit_flag"].tolist() == ["skip", "skip", "reported", "imputed", "imputed"]
