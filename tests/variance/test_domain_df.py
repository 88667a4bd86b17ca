"""Each estimate's degrees of freedom, and the estimates that get no standard error."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hotdeck
from hotdeck.design.degrees_of_freedom import group_spread
from hotdeck.design.replicates import Replicates
from surveys import NUMBER, run, table
from validity.promise.households import SCHEMES, people, under_scheme

MADE = ["BRR", "Fay", "jackknife"]


def survey(scheme, seed=0):
    """24 strata of two PSUs, with equal weights. `area` is the stratum, which a public file would not show."""
    random = np.random.default_rng(seed)
    frame = people(random).assign(weight=100.0)
    frame = frame.assign(y=random.normal(size=len(frame)), area=frame["stratum"], county=frame["psu"])
    return under_scheme(frame, scheme, random)


@pytest.mark.parametrize("scheme", MADE)
@pytest.mark.parametrize("strata", [1, 2, 7, 24])
def test_a_domain_in_some_equal_strata_has_one_for_each(scheme, strata):
    frame, design = survey(scheme)
    tables = [table(name, "y", where=f"area < {strata}") for name in ("mean", "total")]
    rows = run(frame, design=design, tables=tables).estimates
    assert rows["df"].tolist() == [strata, strata]
    np.testing.assert_allclose(rows["ci_high"] - rows["estimate"], stats.t.ppf(0.975, strata) * rows["se"])


@pytest.mark.parametrize("strata", [2, 4, 16])
def test_noisy_supplied_weights_give_about_the_same(strata):
    frame, design = survey("supplied Fay weights")
    [df] = run(frame, design=design, tables=[table("mean", "y", where=f"area < {strata}")]).estimates["df"]
    assert strata <= df <= 1.2 * strata


def test_korn_and_graubards_interval_uses_them():
    frame, design = survey("BRR")
    row = run(
        frame, design=design, tables=[table("mean", "y + county % 2 > 0.5", where="area < 3")]
    ).estimates.iloc[0]
    p, n = row["estimate"], row["n"]
    size = min(n, p * (1 - p) / row["se"] ** 2 * (stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, 3)) ** 2)
    assert size < n
    assert row["ci_low"] == pytest.approx(stats.beta.ppf(0.025, size * p, size * (1 - p) + 1))


def test_a_difference_has_those_of_its_smaller_group_unless_the_spec_says_otherwise():
    frame, design = survey("BRR")
    tables = [table("difference", "y", between=["area < 2", "area >= 2"])]
    assert run(frame, design=design, tables=tables).estimates["df"].tolist() == [2]
    assert run(frame, design=design | {"df": 30}, tables=tables).estimates["df"].tolist() == [30]


def test_an_item_that_is_zero_outside_two_strata_has_theirs():
    frame, design = survey("BRR")
    frame["oil"] = np.exp(frame["y"]) * (frame["area"] < 2)
    tables = [table("total", "oil"), table("mean", "oil = 0"), table("ratio", "oil", over="oil + 1")]
    rows = run(frame, design=design, tables=[*tables, table("percent", "area < 2")]).estimates
    assert rows["df"].tolist() == [2] * 5


def test_a_proportion_of_few_scattered_cases_keeps_the_whole_files():
    frame, design = survey("BRR")
    assert run(frame, design=design, tables=[table("mean", "y > 2.5")]).estimates["df"].tolist() == [24]


def test_against_the_formula_written_out():
    """The last group is so large that it is sampled."""
    random, sizes = np.random.default_rng(0), [2, 9, 40, 300, 9000]
    group = np.repeat(np.arange(len(sizes)), sizes)
    weight, multipliers = random.lognormal(0, 0.5, len(group)), random.uniform(0.05, 0.15, 20)
    weights = weight[:, None] * random.uniform(0, 2, (30, 20))[random.integers(30, size=len(group))]
    found = group_spread(Replicates("bootstrap", weight, weights, multipliers), group, len(sizes))
    for number in range(len(sizes)):
        own, full = weights[group == number], weight[group == number, None]
        for df, centre in ((found.total_df, full), (found.mean_df, full * own.sum(axis=0) / full.sum())):
            g = (own - centre) * np.sqrt(multipliers)
            m = g.T @ g
            expected = np.trace(m) ** 2 / np.trace(m @ m)
            assert df[number] == pytest.approx(expected, rel=1e-9 if sizes[number] < 2000 else 0.05)


def test_a_dominant_stratum_is_noted_and_the_advice_ends_the_note():
    frame, design = survey("BRR")
    frame.loc[frame["stratum"] == 0, "weight"] *= 10
    row = run(frame, design=design, tables=[table("total", "y")]).estimates.iloc[0]
    # (100 + 23)² / (100² + 23) = 1.5
    assert row["df"] == 24 and "set `design.df: 2`" in row["note"]
    assert (
        "degrees"
        not in run(frame, design=design | {"df": 2}, tables=[table("total", "y")]).estimates["note"][0]
    )


@pytest.mark.parametrize(("sites", "most"), [(1, None), (4, 3.2)])
def test_a_donor_file_of_few_psus_limits_them(tmp_path, sites, most):
    frame, design = survey("BRR")
    donors = pd.DataFrame({"site": np.arange(200) % sites, "y": frame["y"][:200], "weight": 1.0})
    donors.to_parquet(tmp_path / "donors.parquet")
    row = run(
        frame.drop(columns="y"),
        [{"items": ["y"], "deck": "random", "donors_from": "file"}],
        design=design,
        input={"donor_file": {"path": str(tmp_path / "donors.parquet"), "psu": "site", "weight": "weight"}},
    ).estimates.iloc[0]
    if most is None:
        assert pd.isna(row["se"]) and "only one PSU" in row["note"]
    else:
        assert 3 <= row["df"] <= most


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_mean_inside_one_psu_has_no_standard_error_and_the_rules_suppress_it(scheme):
    frame, design = survey(scheme)
    frame.loc[::4, "y"] = np.nan
    tables = [table("mean", "y", where="county = 5"), table("percent", "sex", where="county = 5")]
    spec = {"design": design, "tables": tables, "items": {"y": NUMBER}}
    rows = run(frame, [{"items": ["y"]}], **spec).estimates
    assert rows["estimate"].notna().all() and rows["note"].str.contains("lies in one PSU").all()
    assert rows[["se", "se_naive", "se_ratio", "ci_low", "ci_high"]].isna().all(axis=None)
    rows = run(frame, [{"items": ["y"]}], publication={"rules": ["nces"]}, **spec).estimates
    assert set(rows["note"]) == {"suppressed: there is no standard error"}


def test_a_calibrated_total_keeps_its_zero():
    frame, design = survey("BRR")
    design = design | {"calibration": [{"by": ["sex"], "totals": {0: 50_000, 1: 70_000}}]}
    rows = run(
        frame, design=design, tables=[table("count", "sex")], publication={"rules": ["nces"]}
    ).estimates
    assert rows[["se", "note", "status"]].to_numpy().tolist() == [[0, "", "published"]] * 2


def test_a_file_whose_weight_lies_in_one_psu_has_no_standard_error():
    data = pd.DataFrame({"w": [6.5, 4.2, 0], "psu": [0, 0, 1], "y": [89, 52, 56]})
    spec = {
        "design": {"weight": "w", "psu": "psu"},
        "tables": [{"name": "y", "statistic": "percent", "of": "y"}],
    }
    estimates = hotdeck.run(hotdeck.load_spec(spec), data).estimates
    assert estimates["se"].isna().all() and estimates["note"].str.contains("one PSU").all()
