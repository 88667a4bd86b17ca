"""Intervals for proportions, and what is flagged or suppressed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hotdeck.tabulation import reliability_rules
from hotdeck.tabulation.korn_graubard import Proportions
from surveys import CATEGORY, clustered, clustered_spec, refusal, run, table

JACKKNIFE = clustered_spec(replicates={"method": "jackknife"})


@pytest.mark.parametrize(
    ("condition", "ends"),
    [
        ('stratum + psu > 6 and "group" > 0', [0.0542663039405, 0.2452021670205]),
        ("id % 16 = 3", [0.000309365566469, 0.357471231660788]),
    ],
)
def test_korn_graubard_against_r(condition, ends):
    """svyciprop(~I(condition), as.svrepdesign(design, type = "JKn", mse = TRUE), method = "beta")"""
    # R gives every estimate the whole file's degrees of freedom, even where two strata have all the cases.
    spec = JACKKNIFE | {"design": JACKKNIFE["design"] | {"df": 8}}
    rows = run(clustered(), **spec, tables=[table("mean", condition), table("percent", condition)]).estimates
    np.testing.assert_allclose(rows[["ci_low", "ci_high"]].iloc[[0, 2]], np.outer([1, 100], ends), rtol=1e-9)


def test_a_proportion_of_nought_gets_clopper_and_pearsons_interval():
    design = {"weight": "1", "replicates": {"method": "jackknife"}}
    [row] = run({"y": [0] * 40}, design=design, tables=[table("mean", "y = 1")]).estimates.itertuples()
    assert (row.ci_low, row.ci_high) == pytest.approx(stats.binomtest(0, 40).proportion_ci())


def verdict(rulings):
    found = [each.suppresses for each in rulings if each.applies]
    return "suppressed" if any(found) else "flagged" if found else "published"


@pytest.mark.parametrize(
    ("estimate", "se", "expected"),
    [(100, 29.9, "published"), (100, 30, "flagged"), (-100, 49.9, "flagged"), (100, 50, "suppressed")],
)
def test_nces(estimate, se, expected):
    assert verdict(reliability_rules.nces(np.array(estimate), np.array(se))) == expected


@pytest.mark.parametrize(
    ("estimate", "size", "low", "high", "df", "expected"),
    [
        (0.5, 30, 0.36, 0.65, 8, "published"),
        (0.5, 29.9, 0.36, 0.65, 8, "suppressed"),
        (0.5, 30, 0.25, 0.55, 8, "suppressed"),
        (0.5, 30, 0.36, 0.65, 7, "flagged"),
        (0.01, 300, 0.0, 0.05, 8, "published"),
        (0.04, 300, 0.01, 0.063, 8, "suppressed"),
        (0.04, 300, 0.01, 0.061, 8, "published"),
    ],
)
def test_nchs(estimate, size, low, high, df, expected):
    proportions = Proportions(*map(np.array, (estimate, size, low, high)))
    assert verdict(reliability_rules.nchs(proportions, np.array(df))) == expected


def test_nchs_counts_the_degrees_of_freedom_of_the_domain():
    tables = [table("mean", "id % 3 = 0", by=["stratum < 1"]), table("percent", "id % 3 = 0")]
    rows = run(clustered(8000), **JACKKNIFE, tables=tables, publication={"rules": "nchs"}).estimates
    assert rows["note"][0] == "flagged: there are fewer than 8 degrees of freedom"
    assert rows["status"].tolist()[2:] == ["published"] * 2


def test_a_small_category_takes_the_next_smallest_with_it():
    data = {"kind": list("a" * 50 + "b" * 20 + "c" * 2)}
    keys = {
        "items": {"kind": CATEGORY},
        "tables": [table("percent", "kind")],
        "publication": {"min_records": 5},
    }
    rows = run(data, **keys).estimates
    assert rows["status"].tolist() == ["published", "suppressed", "suppressed"]
    assert pd.isna(rows.select_dtypes("number")[1:]).all(axis=None)


def test_nchs_needs_korn_graubard():
    assert "Korn-Graubard" in refusal(
        {"y": [1, 2]}, publication={"rules": "nchs", "proportion_interval": "t"}
    )


@pytest.mark.parametrize("statistic", ["regression", "logistic"])
@pytest.mark.parametrize(
    ("kinds", "hidden"),
    [
        ("a" * 40 + "b" * 4 + "c" * 40, ["kind=b"]),
        ("a" * 4 + "b" * 40 + "c" * 40, ["intercept", "kind=b", "kind=c"]),
    ],
)
def test_a_coefficient_needs_enough_records_in_both_categories_that_it_compares(statistic, kinds, hidden):
    data = {"kind": list(kinds), "y": [0, 1] * 42, "x": [each % 7 for each in range(84)]}
    tables = [table(statistic, "y", predictors=["kind", "x"])]
    rows = run(data, tables=tables, publication={"min_records": 5}).estimates
    assert rows["category"][rows["status"] == "suppressed"].tolist() == hidden
