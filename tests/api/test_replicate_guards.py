"""Functions that would give a plausible wrong standard error, and sound ones that look like them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hotdeck
from hotdeck.api import progress
from surveys import clustered, clustered_spec, run

QUICK = {"tables": [], "diagnostics": {"bias": False}}


def result_under(scheme):
    return run(clustered(), **clustered_spec("random", {"method": scheme}) | QUICK)


@pytest.fixture(scope="module")
def result():
    return result_under("brr")


def mean(frame, weights):
    return np.average(frame["pay"].to_numpy(), weights=weights.to_numpy())


def median(frame, weights):
    return np.quantile(frame["pay"], 0.5, weights=weights, method="inverted_cdf")


def interpolated_median(frame, weights):
    order = np.argsort(frame["pay"].to_numpy(), kind="stable")
    return np.interp(
        0.5, np.cumsum(weights.to_numpy()[order]) / weights.sum(), frame["pay"].to_numpy()[order]
    )


def asked(result, function):
    """The rows by name, and the warnings about the function."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = result.replicate(function, where="works = 1").set_index("name")
    assert all(each.filename == __file__ for each in caught)
    return rows, [text for each in caught if (text := str(each.message)).startswith("the function")]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("mean", "needs a function of"),
        (lambda frame, weights: frame["pay"].mean(), "does not depend on `weights`"),
        (lambda frame, weights: mean(frame, frame["weight"]), "does not depend on `weights`"),
        (
            lambda frame, weights: mean(frame, weights) + np.random.default_rng().random() / 1e6,
            "called again",
        ),
        (lambda frame, weights: frame[["pay"]], "returns a DataFrame"),
        (lambda frame, weights: {"mean": "high"}, "returns a str where"),
        (lambda frame, weights: np.eye(2), "returns a list where"),
        (lambda frame, weights: pd.Series([1, 2], ["a", "a"]), "under the same name"),
        (lambda frame, weights: None, "no finite number"),
        (lambda frame, weights: {}, "no finite number"),
        (lambda frame, weights: weights[weights > 0].tolist(), "cannot be matched"),
        (
            lambda frame, weights: 1 / float(weights.min()),
            "fails in a replicate with ZeroDivisionError.*no weight to",
        ),
    ],
)
def test_refusals(result, function, message):
    with pytest.raises(hotdeck.HotdeckError, match=message):
        asked(result, function)


def test_bad_keys_and_the_functions_own_errors(result):
    for keys, message in [
        ({}, "null outside its universe"),
        ({"where": "wrks = 1"}, "Did you mean `works`"),
        ({"where": "works = 7"}, "no record"),
        ({"weights": "other"}, "not under `design.weights`"),
    ]:
        with pytest.raises(hotdeck.HotdeckError, match=message):
            result.replicate(mean, **keys)
    with pytest.raises(KeyError, match="pya"):
        result.replicate(lambda frame, weights: frame["pya"])


def test_a_function_may_change_its_arguments(result):
    before = result.completed.copy()

    def careless(frame, weights):
        frame["pay"] *= 2
        frame.loc[frame.index[:9], "pay"] = frame["pay"].iloc[:9] + 0.0
        frame.drop(columns="id", inplace=True)
        weights /= weights.sum()
        return frame["pay"] @ weights / 2

    pd.testing.assert_frame_equal(asked(result, careless)[0], asked(result, mean)[0], rtol=1e-9)
    pd.testing.assert_frame_equal(result.completed, before)


def test_writing_into_a_columns_memory_is_refused_and_harms_nothing(result):
    before = asked(result, mean)[0]

    def writing(frame, weights):
        frame["pay"].array[:] = frame["pay"].to_numpy() * 2
        return frame["pay"].fillna(0) @ weights

    with pytest.raises((hotdeck.HotdeckError, ValueError), match=r"called again|read-only"):
        result.replicate(writing)
    pd.testing.assert_frame_equal(asked(result, mean)[0], before)


def test_only_the_rows_that_misuse_the_weights_are_marked(result):
    def several(frame, weights):
        positive = frame["weight"] > 0
        return {
            "sound": mean(frame[positive], weights[positive]),
            "mixed": frame["pay"] @ weights / frame["weight"].sum(),
            "unsorted": mean(frame.sort_values("pay"), weights),
            ("a", "count"): len(frame),
            "undefined": np.inf,
        }

    rows, texts = asked(result, several)
    assert rows["note"]["sound"] == "" and len(texts) == 2
    assert rows["note"]["mixed"] == texts[0] and "reads a column of weights" in texts[0]
    assert rows["note"]["unsorted"] == texts[1] and "order of the rows" in texts[1]
    assert "does not depend on the weights" in rows["note"]["a, count"]
    assert rows["se"].isna().tolist() == [False, False, False, True, True]


def test_data_from_outside_the_frame(result):
    pay = result.completed["pay"].fillna(0)
    with pytest.warns(hotdeck.HotdeckWarning, match="takes data from outside the frame"):
        result.replicate(lambda frame, weights: np.average(pay, weights=weights))
    assert not asked(result, lambda frame, weights: weights.sum())[1]


def test_numbers_that_some_replicates_lack_or_add(result):
    def by_stratum(frame, weights):
        frame = frame[weights > 0]
        means = {"all": mean(frame, weights[frame.index])}
        if ((frame["stratum"] == 0) & (frame["psu"] == 0)).any() or (frame["id"] % 16 == 2).any():
            means["often"] = means["all"]
        else:
            means["other"] = 1
        return means

    rows, texts = asked(result, by_stratum)
    assert rows.index.tolist() == ["all", "often"] and rows["se"].notna().all()
    assert ["in some replicates, and the others" in note for note in rows["note"]] == [False, True]
    assert "other names" in texts[1]
    rows, _ = asked(result, lambda frame, weights: mean(frame, weights) if weights.all() else np.nan)
    assert rows["se"].isna().all() and "in most replicates" in rows["note"]["value"]


@pytest.mark.parametrize("is_supplied", [False, True])
def test_a_domain_that_the_function_picks_itself_gets_fewer_degrees_of_freedom(is_supplied):
    data, spec = clustered(), clustered_spec("random", {"method": "fay", "fay": 0.5}) | QUICK
    if is_supplied:
        factors = np.random.default_rng(0).choice([0.5, 1.5], (16, 16))[data["id"] % 16]
        data[[f"w{number}" for number in range(16)]] = data[["weight"]].to_numpy() * factors
        spec["design"] = {
            "weight": "weight",
            "replicates": {"method": "fay", "fay": 0.5, "columns": "w{0..15}"},
        }

    def means(frame, weights):
        pay, group, unit = (frame[name].to_numpy() for name in ("pay", "group", "id"))
        domains = {"all": unit >= 0, "wide": group == 1, "narrow": unit % 16 < 4, "one": unit % 16 == 3}
        return {name: np.average(pay, weights=weights.to_numpy() * each) for name, each in domains.items()}

    result = run(data, **spec)
    rows, _ = asked(result, means)
    built_in = result.estimate("mean", "pay", where="stratum < 2")
    assert rows["note"]["all"] == rows["note"]["wide"] == ""
    assert (
        rows["df"]["narrow"] == pytest.approx(built_in["df"][0], abs=1)
        and "`where`" in rows["note"]["narrow"]
    )
    assert np.isnan(rows["se"]["one"]) and "one PSU" in rows["note"]["one"]


def test_the_jackknife_is_warned_of_only_where_the_function_is_not_smooth(result):
    def several(frame, weights):
        share = np.average(frame["pay"] > 1, weights=weights)
        return {
            "mean": mean(frame, weights),
            "log odds": np.log(share / (1 - share)),
            "correlation": np.cov(frame["pay"], frame["area"], aweights=weights)[0, 1]
            / np.sqrt(np.cov(frame["pay"], aweights=weights)),
            "median": median(frame, weights),
            "interpolated": interpolated_median(frame, weights),
            "poverty": np.average(frame["pay"] < 0.6 * median(frame, weights), weights=weights),
        }

    rows, [text] = asked(result_under("jackknife"), several)
    assert "jackknife" in text and rows["note"].tolist() == ["", "", "", text, text, text]
    rows, texts = asked(result, several)
    assert not texts and not rows["note"].any()


def test_negative_weights_are_passed_on_and_named_when_the_function_fails():
    data = clustered()
    factors = np.random.default_rng(0).choice([-0.1, 1, 2.1], (len(data), 8))
    data[[f"w{number}" for number in range(8)]] = data[["weight"]].to_numpy() * factors
    design = {"weight": "weight", "replicates": {"method": "bootstrap", "columns": "w{0..7}"}}
    result = run(data, **clustered_spec() | QUICK | {"design": design})
    assert asked(result, mean)[0]["se"]["value"] == pytest.approx(
        result.estimate("mean", "pay")["se"][0], rel=1e-9
    )
    with pytest.raises(hotdeck.HotdeckError, match=r"That replicate has \d+ negative weights"):
        asked(result, median)


def test_a_column_that_was_imputed_without_flags_is_refused():
    variance = {"method": "chen-shao", "response_rates": {"area": {"rate": "0.8"}}}
    result = run(
        clustered(),
        design=clustered_spec()["design"],
        derived={"twice": "2 * area"},
        variance=variance,
        **QUICK,
    )
    for column in ("area", "twice"):
        with pytest.raises(hotdeck.HotdeckError, match=f"`{column}`, which has imputed values without flags"):
            result.replicate(lambda frame, weights, column=column: frame[column] @ weights)
    assert result.replicate(lambda frame, weights: frame["group"] @ weights)["se"][0] > 0


def test_thin_cells_are_warned_of_as_in_a_table():
    spec = clustered_spec() | QUICK
    spec["imputation"] = {"steps": [{"items": ["y"], "cells": ["id // 2"], "min_donors": 1}]}
    data = clustered(80).assign(y=lambda each: each["weight"].mask(each["id"] % 4 == 0))
    result = run(data, **spec | {"items": {"y": {"type": "number"}}})
    with pytest.warns(hotdeck.HotdeckWarning, match="are so thin"):
        [note] = result.replicate(lambda frame, weights: frame["y"] @ weights)["note"]
    assert note in result.estimate("total", "y")["note"][0] and note
    assert not result.replicate(lambda frame, weights: frame["area"] @ weights)["note"][0]


def test_only_a_long_run_shows_progress(result, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600)
    asked(result, mean)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)
    asked(result, mean)
    out, err = capsys.readouterr()
    *steps, last = err.splitlines()
    shares = [int(line.removeprefix("replicate: ").partition("%")[0]) for line in steps]
    assert shares == sorted(shares) and shares[0] < 5 and 80 < shares[-1] < 100
    assert not out and last.startswith("replicate: finished after")


def test_one_column_from_outside_the_frame(result):
    outside = result.completed["pay"]
    mixed = asked(result, lambda frame, weights: (outside * frame["area"] * weights).sum())[1]
    assert any("outside the frame" in text for text in mixed)
    assert not asked(result, lambda frame, weights: (frame["pay"] * frame["area"] * weights).sum())[1]


def test_where_before_a_households_sum():
    data = clustered().assign(home=np.arange(400) % 80, line=np.arange(400) // 80)
    result = run(data, **clustered_spec() | QUICK | {"input": {"id": ["home", "line"]}})

    def of_household(frame, weights):
        return np.average(frame.groupby("home")["area"].transform("sum"), weights=weights)

    assert any("`where` has already removed" in text for text in asked(result, of_household)[1])
    assert not any(result.replicate(of_household, where="psu = 0")["note"].str.contains("removed"))


def test_a_function_of_one_argument(result):
    with pytest.raises(hotdeck.HotdeckError, match="two arguments"):
        result.replicate(lambda frame: 1)
