from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveys import CATEGORY, NUMBER, clustered, clustered_spec, picking, refusal, run, table


def test_a_ratio_to_a_size(deck):
    data = {"y": [30, 8, 9, None, None], "kind": ["p", "q", "r", None, None], "staff": [4, 0, None, 5, 0]}
    step = {"items": ["y", "kind"], "scale_by": "staff", **picking(deck)}
    completed = run(data, [step], items={"y": NUMBER, "kind": CATEGORY}).completed
    assert completed["y"].tolist() == [30, 8, 9, 37.5, 0]
    assert completed["kind"].tolist() == list("pqrpp")


def test_the_size_may_be_imputed_earlier_and_the_scaled_value_must_pass_the_edits(deck):
    data = {"staff": [1, 2, 4, None], "y": [30, 20, 80, None], "cell": list("abcc")}
    steps = [{"items": ["staff"], "cells": ["cell"]}, {"items": ["y"], "scale_by": "staff", **picking(deck)}]
    edits = [
        {
            "name": "range",
            "rule": "y not between 41 and 79 and y <= 80 and (y != 80 or staff = 4)",
            "on_fail": "blank",
        }
    ]
    assert run(data, steps, edits=edits).completed["y"][3] in (40, 80)
    data["y"] = [30, 20, 100, None]
    assert run(data, steps, edits=[edits[0] | {"rule": "y < 100"}]).completed["y"][2:].tolist() == [40, 40]


@pytest.mark.parametrize(("size", "words"), [(None, "null or infinite"), (-1, "is negative")])
def test_a_recipient_without_a_size_is_refused(size, words):
    message = refusal({"y": [1, None], "staff": [1, size]}, [{"items": ["y"], "scale_by": "staff"}])
    assert words in message and "steps[0].scale_by" in message and "id 2" in message


@pytest.mark.parametrize("order", list(permutations("abc")))
def test_whole_shares_add_up_whatever_their_order(deck, order):
    data = {"a": [10, None, None, None, 0], "b": [10, None, None, 7, None], "c": [20, 5, None, None, None]}
    data["total"] = [40, 12, 10, 9, 0]
    edits = [{"name": "sum", "rule": "a + b + c = total", "on_fail": "stop"}]
    step = {"items": list(order), "shares_of": "total", "cells": ["total > 0"], "collapse": ["total > 0"]}
    result = run(data, [step | picking(deck)], edits=edits)
    assert result.completed[list("abc")].to_numpy().tolist() == [
        [10, 10, 20],
        [4, 3, 5],
        [3, 2, 5],
        [1, 7, 1],
        [0, 0, 0],
    ]


def test_shares_of_a_total_with_decimals_are_not_rounded_and_a_donor_with_nothing_in_them_is_passed_over(
    deck,
):
    data = {"a": [1, 0, None], "b": [3, 0, None], "c": [0, 5, 1], "total": [4, 5, 2.5]}
    completed = run(data, [{"items": list("abc"), "shares_of": "total", **picking(deck)}]).completed
    assert completed.loc[2, list("abc")].tolist() == [0.375, 1.125, 1]


def test_cold_values_are_shares_too():
    items = {"a": NUMBER | {"cold": 1}, "b": NUMBER | {"cold": 3}}
    data = {"a": [None, None], "b": [None, None], "total": [8, 20]}
    assert run(data, [{"items": ["a", "b"], "shares_of": "total"}], items=items).completed["b"].tolist() == [
        6,
        15,
    ]


def test_reported_parts_above_the_total_stop_the_run():
    data = {"a": [1, None], "b": [1, None], "c": [1, 10], "d": [3, 9]}
    assert "is less than the reported or deduced parts" in refusal(
        data, [{"items": list("abc"), "shares_of": "d"}]
    )


def test_the_sum_of_shares_has_the_standard_error_of_their_total(deck):
    data = clustered().assign(total=lambda frame: frame["area"] + 5)
    data = data.assign(a=(data["pay"] * 2).clip(upper=5).round()).eval("b = total - a")
    spec = clustered_spec(deck) | {"items": {"a": NUMBER, "b": NUMBER}}
    spec["imputation"]["steps"] = [{"items": ["a", "b"], "shares_of": "total"}]
    tables = [table("mean", of) | {"name": of} for of in ("a + b", "total", "a")]
    both, total, part = run(data, **spec, tables=tables).estimates.itertuples()
    assert (both.estimate, both.se) == pytest.approx((total.estimate, total.se), rel=1e-12)
    assert part.se > part.se_naive


def test_the_ratio_of_weights_keeps_the_donors_weighted_value():
    data = {"y": [6, None, None], "w": [2, 8, 0]}
    completed = run(data, [{"items": ["y"], "carry": "weight-ratio"}], design={"weight": "w"}).completed
    assert completed["y"].tolist() == [6, 1.5, 6]


def test_a_prediction_plus_the_donors_residual(deck):
    data = clustered().assign(y=lambda frame: frame["pay"] + frame["area"])
    step = {
        "items": ["y"],
        "carry": "residual",
        "predictors": ["area", '"group"::text'],
        **picking(deck, "id"),
    }
    result = run(data, [step], input={"id": "id"}, design=clustered_spec()["design"])
    design, donors = (
        pd.get_dummies(data["group"], dtype=float).assign(area=data["area"]).to_numpy(),
        data["y"].notna(),
    )
    root = np.sqrt(data["weight"][donors].to_numpy())
    predicted = design @ np.linalg.lstsq(design[donors] * root[:, np.newaxis], data["y"][donors] * root)[0]
    recipient, donor = result.donors[["id", "donor_id"]].astype(int).to_numpy().T
    np.testing.assert_allclose(
        result.completed["y"][recipient], predicted[recipient] + (data["y"] - predicted)[donor]
    )


def test_a_perfect_prediction_adds_no_variance(deck):
    data = clustered().assign(y=lambda frame: (3 * frame["area"] + 1).where(frame["pay"].notna()))
    step = {"items": ["y"], "carry": "residual", "predictors": ["area"], **picking(deck)}
    [row] = run(data, [step], design=clustered_spec()["design"]).estimates.itertuples()
    assert row.estimate == pytest.approx(3 * np.average(data["area"], weights=data["weight"]) + 1)
    assert row.se_ratio == pytest.approx(1)


def test_the_variance_of_a_carried_prediction_includes_that_of_its_coefficients():
    """Recipients lie far from the donors, so the slope's error dominates. Its variance is the textbook one."""
    random = np.random.default_rng(0)
    x = random.normal(size=1000)
    y = x + random.normal(size=1000)
    data = {"x": [*x, *[30] * 1000], "y": [*y, *[None] * 1000]}
    step = {"items": ["y"], "deck": "random", "carry": "residual", "predictors": ["x"]}
    design = {"weight": 1, "replicates": {"method": "bootstrap", "count": 1000}}
    [row] = run(
        data, [step], design=design, tables=[table("mean", "y", where="x = 30")]
    ).estimates.itertuples()
    # 1,000 replicates estimate a standard error to about 2%.
    assert row.se == pytest.approx(30 * stats.linregress(x, y).stderr, rel=0.1) and row.se > 20 * row.se_naive
