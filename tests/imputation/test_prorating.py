"""`prorate`, `round` and `adjust`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from business.files import AMOUNTS, BALANCES, businesses
from surveys import NUMBER, refusal, run


def rules(*texts, action="stop"):
    return [{"name": f"rule{number}", "rule": text, "on_fail": action} for number, text in enumerate(texts)]


def last(data, step, **spec):
    names = step.get("items", list(data))
    return run(data, [{"items": names} | step], **spec).completed[names].iloc[-1].tolist()


def test_only_the_imputed_parts_are_scaled():
    data = {"a": [1, 40], "b": [1, None], "c": [3, None], "total": [5, 50]}
    assert last(data, {"items": list("abc"), "prorate": "total", "round": 1}) == [40, 2.5, 7.5]
    assert last(data, {"prorate": True, "round": 1}, edits=rules("a + b + c = total")) == [40, 2.5, 7.5, 50]


def test_prorating_a_plain_copy_is_shares_of(deck):
    data = businesses(200, np.random.default_rng(0))
    parts = ["wages", "materials", "other"]
    data[parts] = data[parts].mask(np.random.default_rng(1).random((200, 3)) < 0.3)
    step = {"items": parts, "deck": deck} | (
        {"match": ["costs"], "metric": "ranks"} if deck == "nearest" else {}
    )
    shared, prorated = (run(data, [step | {key: "costs"}]) for key in ("shares_of", "prorate"))
    pd.testing.assert_frame_equal(prorated.completed, shared.completed)
    pd.testing.assert_frame_equal(prorated.estimates, shared.estimates)


def test_a_donor_is_judged_after_scaling():
    """The first donor's `a` is within the limit only before scaling, and the second's only after."""
    data = {"a": [10, 9, None], "b": [90, 1, None], "total": [100, 10, 50], "cap": [99, 99, 9]}
    assert last(data, {"items": ["a", "b"], "prorate": "total"}, edits=rules("a <= cap")) == [5, 45]


def test_a_missing_subtotal_follows_from_its_parts():
    data = {"total": [10, 100], "sub": [4, None], "c": [6, None], "a": [2, 60], "b": [2, None]}
    assert last(data, {"prorate": True}, edits=rules("sub + c = total", "a + b = sub")) == [
        100,
        70,
        30,
        60,
        10,
    ]


def test_a_loss_is_left_to_the_item_that_can_be_negative():
    data = {"sales": [10, 10, 20], "wages": [9, 5, 30], "other": [3, 3, None], "profit": [-2, 2, None]}
    assert last(data, {"prorate": True}, edits=rules("sales - wages - other = profit")) == [20, 30, 3, -13]


def test_every_pattern_of_gaps_in_three_linked_balances_is_completed():
    random = np.random.default_rng(3)
    gaps = np.array(list(product([False, True], repeat=len(AMOUNTS))))
    data = businesses(2 * len(gaps), random)
    data[AMOUNTS] = data[AMOUNTS].mask(np.vstack([gaps, np.zeros_like(gaps)]))
    step = {"items": AMOUNTS, "estimator": "ratio", "scale_by": "employees", "prorate": True, "round": 0}
    done = run(data, [step], edits=rules(*BALANCES.values())).completed[AMOUNTS]
    assert all(map(pd.api.types.is_integer_dtype, done.dtypes)) and (done[AMOUNTS[:-1]] >= 0).all(axis=None)
    assert all(done.eval(rule.replace("=", "==")).all() for rule in BALANCES.values())
    assert done.where(data[AMOUNTS].notna()).astype(float).equals(data[AMOUNTS])


def test_a_total_of_a_later_step_binds_only_where_it_was_reported():
    data = {"a": [1, None, None], "b": [3, None, None], "total": [4, 8, None]}
    steps = [{"items": ["a", "b"], "prorate": True}, {"items": ["total"]}]
    done = run(data, steps, edits=rules("a + b = total")).completed
    assert done[list(data)].to_numpy().tolist() == [[1, 3, 4], [2, 6, 8], [1, 3, 4]]


def test_a_skipped_part_counts_as_zero_where_the_rule_says_so():
    data = {"a": [1, None], "b": [3, None], "c": [4, None], "total": [8, 20], "asked": [True, False]}
    items = {"a": NUMBER, "b": NUMBER, "c": NUMBER | {"universe": "asked"}}
    found = last(
        data,
        {"items": list("abc"), "prorate": True},
        items=items,
        edits=rules("a + b + coalesce(c, 0) = total"),
    )
    assert found[:2] == [5, 15] and pd.isna(found[2])


def test_rounding_keeps_counts_whole_and_yields_to_a_total_with_decimals():
    done = run(
        {"visits": [7, None], "size": [3, 10]}, [{"items": ["visits"], "scale_by": "size", "round": 0}]
    ).completed
    assert done["visits"].tolist() == [7, 23] and pd.api.types.is_integer_dtype(done["visits"])
    data = {"a": [1, None], "b": [2, None], "total": [3, 10.25]}
    assert last(data, {"items": ["a", "b"], "prorate": "total", "round": 0}) == [3, 7.25]


def test_parts_that_exceed_their_total_are_never_made_up_by_negative_ones():
    data = {"a": [1, 9], "b": [1, None], "c": [1, None], "total": [3, 5]}
    assert "cannot be scaled to meet `total`" in refusal(data, [{"items": list("abc"), "prorate": "total"}])
    data["total"][1] = None
    assert "`total` is null" in refusal(data, [{"items": list("abc"), "prorate": "total"}])


def test_adjust_moves_the_imputed_values_to_the_nearest_that_pass():
    data = {"a": [50, None], "b": [45, None], "total": [100, 200]}
    band = rules("a + b between 0.9 * total and 1.1 * total", "a <= 0.6 * total")
    step = {"items": ["a", "b"]}
    assert "Every donor was ruled out" in refusal(data, [step], edits=band)
    assert last(data, step | {"fallback": [{"adjust": True}]}, edits=band) == [95, 85]
    data["total"][1], data["a"][0], data["b"][0] = 1000, 60, 30
    assert last(
        data, step | {"adjust": True}, edits=rules("a + b >= 0.9 * total", "a <= 0.6 * total", "a <= 500")
    ) == [500, 400]


@pytest.mark.parametrize("decimals", [None, 0, 2])
def test_after_localisation_adjust_completes_any_record(decimals):
    random = np.random.default_rng(4)
    data = pd.DataFrame(random.integers(100, size=(40, 4)), columns=list("abcd")).mask(
        random.random((40, 4)) < 0.2
    )
    data.loc[:2] = [[10, 20, 30, 5], [20, 20, 40, 9], [3, 3, 6, 1]]
    edits = rules("a + b = c", "d < 0.5 * c", "2 * a >= b", "a <= 3 * b + 1", "d >= 0", action="localise")
    done = run(
        data, [{"items": list("abcd"), "estimator": "mean", "adjust": True, "round": decimals}], edits=edits
    )
    assert done.completed.eval("abs(a + b - c) < 1e-9 and 0 <= d < 0.5 * c and 2 * a >= b - 1e-9").all()


def test_adjust_does_not_depend_on_the_unit():
    def adjusted(unit):
        data = pd.DataFrame({"a": [70, None], "b": [30, None], "total": [100, 346]}) * (unit + 1e-3 * unit)
        return (
            np.array(last(data, {"items": ["a", "b"], "adjust": True}, edits=rules("a + b = total"))) / unit
        )

    assert adjusted(1e-6) == pytest.approx(adjusted(1)) and adjusted(1e6) == pytest.approx(
        [242.4, 103.9], rel=0.01
    )
