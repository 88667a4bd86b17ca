import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveys import CATEGORY, NUMBER, clustered, clustered_spec, listed, refusal, run, table

PAIRS = {"weight": "weight", "strata": "stratum", "psu": "psu"}


def test_without_tables_numbers_get_a_mean_and_categories_a_percent():
    estimates = run({"y": [1, 2, 3, 6], "c": list("abbb")}, items={"y": NUMBER, "c": CATEGORY}).estimates
    assert list(estimates) == [
        *("table", "statistic", "item", "category", "domain", "estimate", "se", "se_naive", "se_ratio"),
        *(
            "ci_low",
            "ci_high",
            "df",
            "n",
            "imputed_share",
            "method",
            "note",
            "status",
            "bias",
            "deduced_share",
        ),
        *("deff", "effective_n", "cv", "p_value"),
    ]
    assert estimates["statistic"].tolist() == ["mean", "percent", "percent"]
    assert listed(estimates["category"]) == [None, "a", "b"]
    assert estimates["estimate"].tolist() == [3, 25, 75]


def test_domains_show_whole_doubles_as_integers_and_null_as_its_own():
    data = {"y": [1, 2, 3, 4], "sex": [2.0, 2.0, 1.0, None], "region": ["West"] * 4}
    estimates = run(data, tables=[table("total", "y", by=["sex", "region"])]).estimates
    assert estimates["domain"].tolist() == [
        "sex=1, region=West",
        "sex=2, region=West",
        "sex=null, region=West",
    ]
    assert estimates["estimate"].tolist() == [3, 3, 4]


def test_n_leaves_out_zero_weights_and_the_imputed_share_is_weighted():
    data = {"y": [4, None, None, 8], "w": [1, 3, 0, 4]}
    [row] = run(data, [{"items": ["y"]}], design={"weight": "w"}).estimates.to_dict("records")
    assert (row["n"], row["imputed_share"], row["estimate"]) == (3, 3 / 8, 6)


def test_degrees_of_freedom_can_be_overridden():
    for design, df in [(PAIRS, 8), (PAIRS | {"df": 3}, 3)]:
        row = run(clustered(), design=design, tables=[table("mean", "area")]).estimates.iloc[0]
        assert row["df"] == df
        assert row["ci_high"] - row["estimate"] == pytest.approx(stats.t.ppf(0.975, df) * row["se"])


def test_a_domain_without_weight_in_some_replicates_is_noted():
    tables = [table("mean", "area", where="stratum < 2 and psu = 0")]
    row = run(clustered(), design=PAIRS, tables=tables).estimates.iloc[0]
    assert "no weight" in row["note"] and "3 of 12 replicates" in row["note"]
    assert row["se"] > 0


def test_a_domain_within_one_psu_gets_no_standard_error():
    tables = [table("mean", "area", where="stratum = 0 and psu = 0")]
    row = run(clustered(), design=PAIRS, tables=tables).estimates.iloc[0]
    assert np.isnan(row["se"]) and "lies in one PSU" in row["note"]


@pytest.mark.parametrize(
    ("asked", "note"),
    [
        (table("mean", "area", where="area < 0"), "there are no records"),
        (table("quantile", "area", q=0.5, where="area < 0"), "there are no records"),
        (table("ratio", "area", over="0 * area"), "the denominator is zero"),
        (table("difference", "area", between=["psu = 0", "psu = 7"]), "one of the two groups has no weight"),
        (table("regression", "area", predictors=["stratum", "2 * stratum"]), "collinear"),
    ],
)
def test_an_undefined_estimate_is_null_and_says_why(asked, note):
    estimates = run(clustered(), design=PAIRS, tables=[asked]).estimates
    assert estimates["estimate"].isna().all() and estimates["se"].isna().all()
    assert note in estimates["note"][0]


def test_nulls_that_are_not_imputed_are_left_out_and_noted():
    row = run({"x": [1, None, 3]}, tables=[table("mean", "x")]).estimates.iloc[0]
    assert row["estimate"] == 2 and "leaves out 1 record" in row["note"]


def test_a_division_by_zero_stops_the_run():
    message = refusal({"x": [1, 0], "y": [1, 1]}, tables=[table("mean", "y / x")])
    assert "id 2" in message and "nullif" in message


def test_a_mean_of_words_is_refused():
    assert "needs numbers" in refusal({"x": ["a", "b"]}, tables=[table("mean", "x")])


def test_identities_hold_with_imputation(deck):
    """A percentage is a mean of indicators, and a slope on an indicator is a difference of means."""
    pairs = [
        (table("percent", "works"), table("mean", "100 * works"), 1),
        (table("count", "works"), table("total", "works"), 1),
        (table("ratio", "pay", over="1"), table("mean", "pay"), 0),
        (
            table("regression", "pay", predictors="psu"),
            table("difference", "pay", between=["psu = 1", "psu = 0"]),
            1,
        ),
        (table("mean", "area", by="works"), table("mean", "area", where="works = 1"), 1),
    ]
    spec = clustered_spec(deck, {"method": "fay", "fay": 0.5})
    for first, second, row in pairs:
        estimates = run(clustered(), **spec, tables=[first, second | {"name": "second"}]).estimates
        figures = estimates[["estimate", "se", "se_naive"]]
        pd.testing.assert_series_equal(figures.iloc[row], figures.iloc[-1], check_names=False, rtol=1e-9)
        assert figures["se"][row] != figures["se_naive"][row]


@pytest.mark.parametrize("absent", ["a", "b"])
def test_a_regression_by_domain_drops_a_category_that_the_domain_lacks_as_where_does(absent):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"sex": np.arange(600) % 2, "kind": random.choice(list("abc"), 600)})
    data = data.assign(y=random.normal(size=600)).query("sex == 0 or kind != @absent")
    by, where = (
        run(data, tables=[table("regression", "y", predictors=["kind"], **keys)]).estimates
        for keys in ({"by": "sex"}, {"where": "sex = 1"})
    )
    own = by.query("domain == 'sex=1'")
    assert len(by) == 5 and own["category"].tolist() == where["category"].tolist() == ["intercept", "kind=c"]
    np.testing.assert_allclose(own[["estimate", "se", "df"]], where[["estimate", "se", "df"]])
    assert own["note"].str.contains("its base is kind=b").tolist() == [absent == "a"] * 2


def test_an_estimate_that_a_few_large_values_dominate_is_noted():
    y = np.random.default_rng(0).normal(size=400)
    tables = [table("mean", name) | {"name": name} for name in ("y", "skewed")]
    plain, skewed = run({"y": y, "skewed": np.exp(2.5 * y)}, tables=tables).estimates["note"]
    assert plain == "" and "a few large values" in skewed
