import numpy as np
import pandas as pd

from first_specs import first_spec


def test_cells_follow_table_1_of_andridge_and_little(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.integers(0, 2, (4000, 4)), columns=["neither", "response", "item", "of_both"])
    y = 1.2 * data["item"] + data.of_both + random.normal(size=4000)
    data["y"] = y.mask(random.random(4000) < 0.02 + 0.25 * data.of_both + 0.15 * data.response)
    spec = first_spec(tmp_path, data)
    # `item` predicts y a little better, and `of_both` is the one that removes bias.
    assert spec.step("y") == {"items": ["y"], "cells": ["of_both", "item"], "collapse": ["item", "of_both"]}
    error = spec.result.estimates.estimate[0] - y.mean()
    assert abs(error) < abs(data.y.mean() - y.mean()) / 3


def test_a_number_is_banded_and_the_cells_stay_within_what_the_donors_support(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(0, 100, (300, 4)), columns=list("abcd"))
    data["y"] = (data @ [4, 3, 2, 1]).mask(random.random(300) < 0.1)
    spec = first_spec(tmp_path, data)
    assert spec.step("y")["cells"][0] == "a_band"
    completed, cells = spec.result.completed, spec.step("y")["cells"]
    donors = data.y.notna().groupby([completed[name] for name in cells]).transform("sum")
    assert completed.a_band.nunique() == 5 and np.mean(donors[data.y.isna()] >= 10) >= 0.9


def test_items_that_are_missing_together_share_a_donor_and_a_copy_is_no_cell(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"pay": random.lognormal(size=600)}).mask(lambda _: random.random((600, 1)) < 0.1)
    data["high_pay"] = (data.pay > 1).where(data.pay.notna()).astype(float)
    spec = first_spec(tmp_path, data)
    assert spec.steps == [{"items": ["pay", "high_pay"]}]
    assert first_spec(tmp_path, data, items=["PAY"]).steps == [{"items": ["pay"]}]
