"""`replicate` gives a built-in statistic its own standard error, whatever the design."""

import shutil
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from households import DERIVED, HOUSING, PERSONS, household_spec, household_survey
from output_folders import KEPT

import hotdeck
from hotdeck.variance import reimputation, reimputed_files
from surveys import NUMBER, clustered, clustered_spec, run

pytestmark = pytest.mark.filterwarnings("error:the function:hotdeck.HotdeckWarning")

COLUMNS = ["estimate", "se", "se_naive", "ci_low", "ci_high", "df"]
QUICK = {"tables": [], "diagnostics": {"bias": False}}
MADE = {
    "brr": {},
    "fay": {"fay": 0.3},
    "bootstrap": {"count": 10},
    "sdr": {"count": 12},
    "jackknife": {},
}


def mean_of(column):
    def mean(frame, weights):
        values = frame[column].to_numpy(float, na_value=np.nan)
        return np.average(np.nan_to_num(values), weights=weights.to_numpy() * ~np.isnan(values))

    return mean


def assert_same(found, built_in, columns=COLUMNS):
    np.testing.assert_allclose(found[columns], built_in[columns], rtol=1e-9, equal_nan=False)


def assert_same_mean(result, column="pay", columns=COLUMNS[:3], **keys):
    found = result.replicate(mean_of(column), **keys)
    assert_same(found, result.estimate("mean", column, **keys), columns)
    assert abs(found["se_ratio"][0] - 1) > 1e-3
    return found


@pytest.mark.parametrize(
    ("scheme", "is_calibrated"), [*((each, False) for each in MADE), ("sdr", True), ("jackknife", True)]
)
def test_a_mean_in_a_chain_under_replicates_that_are_made(scheme, is_calibrated):
    spec = clustered_spec("random", {"method": scheme, **MADE[scheme]}) | QUICK
    if is_calibrated:
        spec["design"]["calibration"] = {"by": "group", "totals": {0: 250, 1: 300, 2: 280}}
    result = run(clustered().sample(frac=1, random_state=0), **spec)
    assert_same_mean(result, columns=COLUMNS, where="works = 1")


@pytest.mark.parametrize("scheme", MADE)
def test_a_mean_under_supplied_replicates_and_another_weight(scheme):
    data, random = clustered(), np.random.default_rng(1)
    unit = (data["id"] % 16).to_numpy()
    factors = {
        "brr": random.choice([0.0, 2.0], (16, 16)),
        "fay": random.choice([0.3, 1.7], (16, 16)),
        "bootstrap": random.poisson(size=(16, 16)),
        "sdr": random.choice([1 - 0.5**0.5, 1, 1, 1 + 0.5**0.5], (16, 16)),
        "jackknife": (1 - np.eye(16)) * 16 / 15,
    }[scheme]
    data["other"] = random.uniform(1, 5, len(data))
    designs = {}
    for name, own in (("weight", factors[unit]), ("other", factors[unit][:, ::-1])):
        data[[f"{name}{number}" for number in range(16)]] = data[[name]].to_numpy() * own
        replicates = {"method": scheme, "columns": f"{name}{{0..15}}"}
        replicates |= {"fay": {"fay": 0.3}, "jackknife": {"multiplier": 15 / 16}}.get(scheme, {})
        designs[name] = {"weight": name, "replicates": replicates}
    design = designs["weight"] | {"weights": {"other": designs["other"]}}
    result = run(data, **clustered_spec() | QUICK | {"design": design})
    assert assert_same_mean(result)["se"][0] != assert_same_mean(result, weights="other")["se"][0]


@pytest.mark.parametrize(
    "keys", [{}, {"deck": "nearest", "match": ["weight"], "metric": "predictive-mean", "k": 3}]
)
def test_cycles_and_models_that_the_full_sample_fits(keys):
    data = clustered().assign(group=lambda each: each["group"].mask(each["id"] % 7 == 0))
    steps = [{"items": ["group"], "cells": ["works"]}, {"items": ["works"], "cells": ["group"]} | keys]
    result = run(data, steps, imputation={"cycles": 2, "steps": steps}, **QUICK)
    assert_same_mean(result, "works")


@pytest.fixture(scope="module")
def in_households():
    """The members of a household have replicate factors of their own, so each table has its own classes."""
    data, random = household_survey(120), np.random.default_rng(2)
    for number in range(8):
        own = random.choice([0.5, 1.5], 120)[data["hh"]] + random.choice([-0.4, 0.4], len(data))
        data[f"w{number}"] = data["weight"] * own
    spec = household_spec(
        design={"weight": "weight", "replicates": {"method": "fay", "fay": 0.5, "columns": "w{0..7}"}},
        derived={name: DERIVED[name] for name in ("family_income", "spouse_income")}
        | {"rich": "income > 1200"},
        items=PERSONS | HOUSING,
        imputation={
            "steps": [
                {"items": ["status", "income"]},
                {"items": ["tenure"], "within": "hh"},
                {"items": ["rent"], "within": "hh"},
            ]
        },
    )
    return hotdeck.run(spec, data)


@pytest.mark.parametrize("column", ["income", "family_income", "spouse_income", "rent"])
def test_the_classes_are_those_of_the_columns_that_the_function_uses(in_households, column):
    assert_same_mean(in_households, column)


def test_a_function_that_adds_up_a_households_members_gets_the_households_classes(in_households):
    def family_income(frame, weights):
        return np.average(frame.groupby("hh")["income"].transform("sum"), weights=weights)

    built_in = in_households.estimate("mean", "family_income")
    assert_same(in_households.replicate(family_income), built_in)
    outside = in_households.completed["hh"]
    with pytest.warns(hotdeck.HotdeckWarning, match="from outside the frame"):
        told = in_households.replicate(
            lambda frame, weights: np.average(
                frame["income"].groupby(outside).transform("sum"), weights=weights
            ),
            within="hh",
        )
    assert_same(told, built_in)


def test_each_frame_is_like_the_completed_one_and_follows_its_own_imputed_values(in_households):
    completed, frames = in_households.completed, {}

    def keeping(frame, weights):
        assert weights.index.equals(frame.index)
        if frame.shape == completed.shape and frame["weight"].equals(completed["weight"]):
            frames[frame["income"].sum(), frame["rent"].sum()] = frame
        return np.average(frame["age"], weights=weights)

    # The test that shuffles the rows is told apart by its index.
    in_households.replicate(lambda frame, weights: keeping(frame.sort_index(), weights.sort_index()))
    assert len(frames) == 1 + 8
    varying = ["status", "income", "tenure", "rent", "rent_flag", "family_income", "spouse_income", "rich"]
    for frame in frames.values():
        pd.testing.assert_series_equal(frame.dtypes, completed.dtypes)
        pd.testing.assert_frame_equal(frame.drop(columns=varying), completed.drop(columns=varying))
        np.testing.assert_allclose(frame["family_income"], frame.groupby("hh")["income"].transform("sum"))
        assert frame["rich"].dropna().tolist() == (frame["income"].dropna() > 1200).tolist()
        assert (frame["rent_flag"] == "skip").equals(frame["tenure"] == "owns")
        for flag in ("reported", "deduced"):
            assert frame["rent"][frame["rent_flag"] == flag].equals(
                completed["rent"][completed["rent_flag"] == flag]
            )
    assert any(not frame["rent_flag"].equals(completed["rent_flag"]) for frame in frames.values())


def test_a_statsmodels_fit_has_the_built_in_regressions_standard_errors():
    from statsmodels.regression.linear_model import WLS

    def fit(frame, weights):
        return (
            WLS(frame["pay"], frame[["area", "psu"]].assign(one=1.0), weights)
            .fit()
            .params[["one", "area", "psu"]]
        )

    result = run(clustered(), **clustered_spec("random", {"method": "fay", "fay": 0.5}) | QUICK)
    found = result.replicate(fit, where="works = 1")
    assert found["name"].tolist() == ["one", "area", "psu"] and not found["note"].any()
    assert_same(found, result.estimate("regression", "pay", predictors=["area", "psu"]), COLUMNS[:3])


def test_a_small_domain_has_its_own_degrees_of_freedom_and_the_specs_level():
    result = run(
        clustered(), **clustered_spec() | QUICK | {"publication": {"confidence": 0.9, "min_records": 999}}
    )
    unsuppressed = run(clustered(), **clustered_spec() | QUICK | {"publication": {"confidence": 0.9}})
    keys = {"where": "works = 1 and stratum < 3"}
    found = result.replicate(mean_of("pay"), **keys)
    assert_same(found, unsuppressed.estimate("mean", "pay", **keys))
    assert found["df"][0] < 4


@pytest.mark.parametrize("sizes", [[60] * 4, [30, 30, 60, 300], [30] * 4])
def test_a_finite_population_with_and_without_strata_that_are_taken_whole(sizes):
    data = clustered(120).assign(
        stratum=np.arange(120) % 4, y=lambda each: 5 + each["works"] * each["weight"]
    )
    data = data.assign(size=np.array(sizes)[data["stratum"]], weight=lambda each: each["size"] / 30)
    design = {"weight": "weight", "strata": "stratum", "population_size": "size"}
    design["replicates"] = {"method": "bootstrap", "count": 20}
    result = run(data, [{"items": ["y"], "deck": "random"}], design=design, **QUICK)
    found = result.replicate(lambda frame, weights: [frame["y"] @ weights, mean_of("y")(frame, weights)])
    assert_same(found[:1], result.estimate("total", "y"))
    mean = result.estimate("mean", "y")
    assert_same(found[1:], mean, ["estimate", "se_naive"])
    assert found["se"][1] == pytest.approx(mean["se"][0], rel=0.03)


def test_plausible_values_are_combined_as_in_a_table():
    data, random = clustered(), np.random.default_rng(3)
    data[["pv1", "pv2", "pv3"]] = data[["group"]].to_numpy() + random.normal(size=(len(data), 3))
    result = run(data, **clustered_spec() | QUICK | {"plausible_values": {"score": "pv{1..3}"}})
    assert_same_mean(result, "score", COLUMNS, where="works = 1")
    assert_same_mean(result, "pay", where="score > 0")
    assert_same(result.replicate(mean_of("area")), result.estimate("mean", "area"))
    with pytest.warns(hotdeck.HotdeckWarning, match="column of single plausible values"):
        result.replicate(mean_of("pv1"))


@pytest.mark.parametrize("name", ["low", "per_pay", "of_area", "with_members"])
def test_columns_that_are_derived_from_plausible_values(name, tmp_path):
    data, random = (
        clustered().assign(home=np.arange(400) // 32 * 16 + np.arange(400) % 16),
        np.random.default_rng(3),
    )
    data[["pv1", "pv2"]] = data[["group"]].to_numpy() + random.normal(size=(len(data), 2))
    derived = {
        "low": "score < 0.5",
        "per_pay": "score * pay",
        "of_area": {"value": "avg(score)", "within": "home"},
        "with_members": {"value": "sum(score * works)", "within": "home"},
    }
    keys = {"plausible_values": {"score": "pv{1..2}"}, "derived": derived}
    result = run(data, **clustered_spec() | QUICK | keys)
    assert_same(result.replicate(mean_of(name)), result.estimate("mean", name), COLUMNS[:3])
    assert "of_area is “avg(score)”" in result.report(tmp_path / "report.html").read_text("utf-8")


def test_values_that_the_producer_imputed_are_kept_in_the_estimate_and_imputed_again():
    data = run(clustered(), **clustered_spec("random") | QUICK).completed
    data = data.rename(columns={"works_flag": "how_works", "pay_flag": "how_pay"})
    spec = clustered_spec() | QUICK
    spec["items"] = {
        name: item | {"imputed_when": f"how_{name} = 'imputed'"} for name, item in spec["items"].items()
    }
    found = assert_same_mean(run(data, **spec))
    assert found["estimate"][0] == pytest.approx(mean_of("pay")(data, data["weight"]), rel=1e-12)


def test_with_nothing_imputed_it_is_the_usual_replicate_variance():
    result = run(clustered(), design=clustered_spec()["design"], **QUICK)
    found = result.replicate(mean_of("area"))
    assert_same(found, result.estimate("mean", "area"))
    assert found["se"][0] == found["se_naive"][0]


def test_a_release_of_the_first_version(tmp_path):
    release = hotdeck.open_release(shutil.copytree(KEPT, tmp_path / "main/r001"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_same_mean(release)
    assert sum("written by hotdeck 0.1.0" in str(each.message) for each in caught) == 2


def test_one_block_is_held_at_a_time_and_its_size_changes_nothing(monkeypatch):
    result = run(clustered(), [{"items": ["works"]}], items={"works": NUMBER}, **QUICK)
    whole, blocks, held = result.replicate(mean_of("works")), [], []

    class Counted(reimputed_files.ReplicateBlock):
        def __init__(self, *arguments):
            held.append(sum(each() is not None for each in blocks))
            blocks.append(weakref.ref(self))
            super().__init__(*arguments)

    monkeypatch.setattr(reimputation, "_VALUES_IN_A_BLOCK", 0)
    monkeypatch.setattr(reimputed_files, "ReplicateBlock", Counted)
    pd.testing.assert_frame_equal(result.replicate(mean_of("works")), whole)
    assert held == [0] * 8
