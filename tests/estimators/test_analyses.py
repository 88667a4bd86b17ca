"""Gini's index, the poverty rate, logistic regression and the test of independence, in their corners."""

import numpy as np
import pandas as pd
import pytest
from panels import change, panel, panel_spec
from scipy import stats
from scipy.special import logit

import hotdeck
from surveys import CATEGORY, clustered, clustered_spec, refusal, run, table

DESIGN = clustered_spec()["design"]
TABLES = [
    table("gini", "pay"),
    table("poverty-rate", "pay"),
    table("logistic", "works", predictors="weight"),
    table("independence", "works", by="group"),
]


@pytest.mark.parametrize("each", TABLES, ids=lambda each: each["name"])
def test_a_method_that_cannot_serve_it_refuses(each):
    message = refusal(clustered(), **clustered_spec("random"), tables=[each | {"method": "rao-shao"}])
    assert "`rao-shao` cannot give the variance" in message and "`method: split`" in message


def test_multiple_imputation_fits_each_file_anew():
    spec = clustered_spec("random") | {"variance": {"method": "multiple", "multiple": {"imputations": 3}}}
    result = run(clustered(), **spec, tables=TABLES[:3])
    files = [own for number, own in result.imputations.groupby("imputation_number") if number]
    each = pd.concat(run(own, design=DESIGN, tables=TABLES[:3]).estimates for own in files).groupby(level=0)
    np.testing.assert_allclose(result.estimates["estimate"], each["estimate"].mean())
    variance = each["se"].agg(lambda se: np.mean(se**2)) + 4 / 3 * each["estimate"].var()
    np.testing.assert_allclose(result.estimates["se"] ** 2, variance)


def test_gini_is_the_mean_distance_over_twice_the_mean():
    data = clustered().assign(y=lambda frame: frame["area"] - 1)
    rows = run(data, design=DESIGN, tables=[table("gini", "y", by="group")]).estimates
    for row, (_, own) in zip(rows.itertuples(), data.groupby("group"), strict=True):
        y, share = own["y"].to_numpy(), own["weight"].to_numpy() / own["weight"].sum()
        assert row.estimate == pytest.approx(50 * share @ np.abs(y - y[:, None]) @ share / (share @ y))


def test_gini_of_equal_values_of_losses_and_of_a_few():
    tables = [table("gini", of, name=of) for of in ("0.1", "-weight")] + [
        table("gini", "weight", where="id < 20")
    ]
    equal, losses, few = run(clustered(), design=DESIGN, tables=tables).estimates.itertuples()
    assert (equal.estimate, equal.se) == (0, 0)
    assert np.isnan(losses.estimate) and losses.note == "the mean is not above zero"
    assert "understate Gini's index" in few.note


def test_imputation_outside_a_domain_moves_its_poverty_rate_through_the_median():
    data = clustered().assign(pay=lambda frame: frame["weight"] ** 3 + frame["area"])
    data["pay"] = data["pay"].mask((data["group"] > 0) & (data["id"] % 3 == 0))
    tables = [table("poverty-rate", "pay", where='"group" = 0')]
    [row] = run(data, [{"items": ["pay"]}], design=DESIGN, tables=tables).estimates.itertuples()
    assert row.imputed_share == 0 and row.se != row.se_naive


def test_the_poverty_line_of_households_counts_each_once():
    data = pd.DataFrame({"home": [*range(40), *[39] * 60]}).assign(income=lambda frame: 1.0 + frame["home"])
    design = {"weight": "1", "psu": "home"}
    rows = run(
        data, design=design, tables=[table("poverty-rate", "income", within="home", where="home < 20")]
    ).estimates
    assert rows[["poverty_line", "estimate", "n"]].to_numpy().tolist() == [pytest.approx([12.3, 60, 20])]


def test_a_median_deep_in_a_heap_does_not_move():
    data = clustered().assign(y=lambda frame: np.where(frame["area"].between(3, 8), 5, frame["area"]))
    tables = [table("poverty-rate", "y"), table("percent", "y < 3")]
    poverty, _, fixed = run(data, design=DESIGN, tables=tables).estimates.itertuples()
    assert (poverty.estimate, poverty.se) == pytest.approx((fixed.estimate, fixed.se))


def test_a_heap_at_the_poverty_line_is_noted():
    data = clustered().assign(y=lambda frame: np.where(frame["id"] % 5 == 0, 1.32, frame["weight"] + 0.25))
    assert (
        "the rate can jump"
        in run(data, design=DESIGN, tables=[table("poverty-rate", "y", line=0.6)]).estimates["note"][0]
    )


def test_a_poverty_rate_needs_a_median_above_zero_and_a_relative_line():
    rows = run(clustered(), design=DESIGN, tables=[table("poverty-rate", "-weight")]).estimates
    assert rows["estimate"].isna().all() and rows["note"].tolist() == ["the median is not above zero"]
    assert "share of the median" in refusal(clustered(), tables=[table("poverty-rate", "weight", line=60)])
    assert "does not use `line`" in refusal(clustered(), tables=[table("mean", "weight", line=0.6)])


@pytest.mark.parametrize("constant", ["b", "a"])
def test_a_group_with_one_outcome_has_no_coefficient_and_leaves_the_others_right(constant):
    data = clustered().assign(kind=lambda frame: np.array(list("abc"))[frame["group"]])
    data["y"] = (data["area"] < 5) & (data["kind"] != constant)
    tables = [table("logistic", "y", predictors=["kind", "weight"])]
    rows, without = (
        run(data, design=DESIGN, tables=[tables[0] | {"where": where}]).estimates.set_index("category")
        for where in ("true", f"kind != '{constant}'")
    )
    finite = ["intercept", "kind=c", "weight"] if constant == "b" else ["weight"]
    assert rows.index[rows["estimate"].notna()].tolist() == finite
    assert rows["note"].drop(finite).str.contains("infinite").all()
    np.testing.assert_allclose(
        rows.loc[finite, ["estimate", "se"]], without.loc[finite, ["estimate", "se"]], rtol=1e-5
    )


def test_a_saturated_logistic_regression_gives_the_log_odds():
    tables = [table("logistic", "works", predictors="psu"), table("mean", "works = 1", by="psu")]
    rows = run(clustered(), **clustered_spec(), tables=tables).estimates
    first, second = logit(rows["estimate"][2:])
    np.testing.assert_allclose(rows["estimate"][:2], [first, second - first])


@pytest.mark.parametrize("predictors", [["weight", "2 * weight"], ["area"]])
def test_collinear_or_perfect_predictors_give_no_coefficient(predictors):
    rows = run(
        clustered(), design=DESIGN, tables=[table("logistic", "area > 4", predictors=predictors)]
    ).estimates
    assert rows["estimate"].isna().all()


def test_a_logistic_outcome_must_be_0_or_1():
    assert "`of: area = 1`" in refusal(clustered(), tables=[table("logistic", "area", predictors="weight")])


def test_in_a_simple_random_sample_the_test_is_nearly_pearsons():
    data = clustered().assign(kind=lambda frame: frame["area"] % 3)[["kind", "group"]]
    design = {"weight": "1", "replicates": {"method": "jackknife"}}
    [row] = run(
        data, design=design, tables=[table("independence", "kind", by="group")]
    ).estimates.itertuples()
    assert row.p_value == pytest.approx(
        stats.chi2_contingency(pd.crosstab(data["kind"], data["group"])).pvalue, abs=0.005
    )
    assert (row.item, row.category, row.domain, row.n, row.note) == ("kind", "group", "all", 400, "")


def test_a_two_by_two_test_has_the_imputations_variance_of_its_contrast():
    """With one degree of freedom, F is inversely proportional to the variance of the log odds ratio."""
    tables = [
        table("independence", "works", by="area < 4"),
        table("logistic", "works", predictors="area < 4"),
    ]
    spec = clustered_spec()
    spec["design"] = DESIGN | {"strata": "id // 20", "replicates": {"method": "fay", "fay": 0.5}}
    result = run(clustered(2000), **spec, tables=tables)
    naive = run(result.completed[clustered().columns], design=spec["design"], tables=tables).estimates
    ratio = result.estimates["se_ratio"][2]
    assert abs(ratio - 1) > 0.05
    assert naive["estimate"][0] / result.estimates["estimate"][0] == pytest.approx(ratio**2, rel=0.02)


def test_where_there_is_nothing_to_test():
    def note(design, **keys):
        [row] = run(
            clustered(), design=design, tables=[table("independence", "area % 2", by="group", **keys)]
        ).estimates.itertuples()
        assert np.isnan(row.p_value) and np.isnan(row.estimate)
        return row.note

    assert note(DESIGN, where="area = 1") == "one of the two variables has only one value"
    assert "one PSU" in note(DESIGN, where="stratum = 0 and psu = 0")
    assert "nothing to test" in note({"weight": "1", "population_size": "400"})
    assert "needs `by`" in refusal(clustered(), tables=[table("independence", "area")])
    assert "the limit is 1,000" in refusal(clustered(), tables=[table("independence", "area", by="weight")])
    with pytest.raises(hotdeck.HotdeckError, match="A test has no change"):
        change(panel(), panel_spec(), table("independence", "pay > 20", by="group"))


def test_the_bias_check_sees_an_association_that_imputation_weakened():
    random = np.random.default_rng(0)
    data = clustered(4000)
    data["y"] = pd.Series(random.random(4000) < 0.2 + 0.25 * data["group"], dtype=float).mask(
        random.random(4000) < 0.4
    )

    def note(cells):
        spec = {
            "design": DESIGN,
            "items": {"y": CATEGORY},
            "tables": [table("independence", "y", by="group")],
        }
        return run(data, [{"items": ["y"], "cells": cells}], **spec).estimates["note"][0]

    assert "imputation may bias a cell of its table" in note([]) and "add group to the cells of y" in note([])
    assert note(["group"]) == ""


@pytest.mark.parametrize(("line", "median", "on_line"), [(0.6, 20.6, 12.36), (0.55, 100, 55), (0.4, 3, 1.2)])
def test_a_value_on_the_poverty_line_is_not_under_it(line, median, on_line):
    data = {"y": np.repeat([0.1, on_line, median, 500], [10, 20, 50, 20])}
    assert run(data, tables=[table("poverty-rate", "y", line=line)]).estimates["estimate"][
        0
    ] == pytest.approx(10)


def test_a_median_that_clustering_can_move_out_of_its_heap_is_noted(real_data):
    """The share up to 50,000 is 0.517±0.016, and the next bracket's median would put 11% more under the line."""
    data = pd.read_parquet(real_data / "nhanes_2009_2012.parquet").dropna(subset="HHIncomeMid")
    design = {"weight": "WTINT2YR", "strata": "SDMVSTRA", "psu": "SDMVPSU"}
    rows = run(data, design=design, tables=[table("poverty-rate", "HHIncomeMid")]).estimates
    assert "the rate can jump" in rows["note"][0]


def test_a_text_outcome_is_asked_for_as_a_condition():
    data = clustered().assign(ill=["Yes", "No"] * 200)
    assert "`of: ill = 'Yes'`" in refusal(data, tables=[table("logistic", "ill", predictors="weight")])
