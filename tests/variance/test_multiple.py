"""Multiple imputation: the bootstrap of the donors, Rubin's rules, and the exported files."""

from itertools import product

import households
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hotdeck
from hotdeck.decks.bayesian_bootstrap import corrected_sizes
from replicated import COUNT, DESIGN, WEIGHTS, fay_variance, impute, plain_statistics, survey
from surveys import clustered, clustered_spec, refusal, run, table


def test_rubins_rules_on_the_exported_files():
    result = impute("multiple", variance={"multiple": {"imputations": 6}}, design=DESIGN | {"df": COUNT - 1})
    files = [file for number, file in result.imputations.groupby("imputation_number") if number]
    estimates = np.array([plain_statistics(file, "weight") for file in files])
    within = np.mean(
        [
            fay_variance([plain_statistics(file, name) for name in WEIGHTS], full)
            for file, full in zip(files, estimates, strict=True)
        ],
        axis=0,
    )
    between = estimates.var(axis=0, ddof=1)
    total, increase = within + 7 / 6 * between, 7 / 6 * between / within
    large_sample, observed = 5 * (1 + 1 / increase) ** 2, (COUNT - 1) * COUNT / (COUNT + 2) * within / total
    df = large_sample * observed / (large_sample + observed)
    expected = {
        "estimate": estimates.mean(axis=0),
        "se": np.sqrt(total),
        "df": df,
        "ci_high": estimates.mean(axis=0) + stats.t.ppf(0.975, df) * np.sqrt(total),
        "missing_information": (increase + 2 / (df + 3)) / (increase + 1),
    }
    pd.testing.assert_frame_equal(result.estimates[list(expected)], pd.DataFrame(expected), rtol=1e-9)


def test_a_quantile_is_the_mean_of_each_files_own():
    result = impute("multiple", tables=[table("quantile", "y", q=0.3)])
    files = result.imputations.query("imputation_number > 0").groupby("imputation_number")
    own = [
        float(np.quantile(file["y"], 0.3, weights=file["weight"], method="inverted_cdf")) for _, file in files
    ]
    assert result.estimates["estimate"][0] == pytest.approx(np.mean(own)) and len(set(own)) > 1


def test_file_0_has_nulls_wherever_the_other_files_may_differ_as_stata_requires():
    data = clustered().sample(frac=1, random_state=0).reset_index(drop=True)
    data.loc[data["works"].isna(), "pay"] = 5
    spec = clustered_spec("random") | {
        "derived": {"double_pay": "2 * pay"},
        "variance": {"method": "multiple"},
    }
    long = run(data, **spec).imputations
    original, files = long.query("imputation_number == 0"), long.query("imputation_number > 0")
    assert (
        original["input_row"].tolist() == list(range(1, 401))
        and original["id"].tolist() == data["id"].tolist()
    )
    assert original["works"].isna().tolist() == data["works"].isna().tolist()
    kept = original["pay"].dropna()
    assert kept.equals(data["pay"][data["works"] == 1].dropna()) or set(kept[data["works"].isna()]) == {5}
    assert (files.groupby("input_row")["pay"].nunique(dropna=False)[kept.index + 1] == 1).all()
    assert files["works"].notna().all() and (files["pay"].notna() == (files["works"] == 1)).all()
    assert long["double_pay"].equals(2 * long["pay"])


def shares_of_the_heavy_donor(**settings):
    """In each of 4,000 cells with two donors, of weights 1 and 3, and four recipients."""
    data = {
        "cell": np.arange(24_000) // 6,
        "y": [0, 1, None, None, None, None] * 4000,
        "w": [1, 3, 1, 1, 1, 1] * 4000,
    }
    spec = {
        "design": {"weight": "w", "psu": "cell % 2"},
        "tables": [],
        "variance": {
            "method": "multiple",
            "multiple": {"imputations": 2, "small_sample_correction": False, **settings},
        },
    }
    long = run(data, [{"items": ["y"], "cells": ["cell"], "deck": "random"}], **spec).imputations
    return (
        long.query("imputation_number > 0 and input_row % 6 not in (1, 2)")["y"]
        .to_numpy(float)
        .reshape(-1, 4)
        .mean(axis=1)
    )


_BAYESIAN = 3 * (_grid := (np.arange(10_000) + 0.5) / 10_000) / (1 + 2 * _grid)


@pytest.mark.parametrize(
    ("bootstrap", "chances", "probabilities"),
    [
        ("none", [0.75], [1]),
        ("approximate", [0, 0.75, 1], [1, 2, 1]),
        # Drawing by weight a second time would give the heavy donor 84% where its share is 75%.
        ("weighted", [0, 0.5, 1], [1, 6, 9]),
        ("bayesian", _BAYESIAN, np.ones(10_000)),
    ],
)
def test_each_bootstrap_gives_its_own_distribution_of_donors(bootstrap, chances, probabilities):
    expected = np.average(
        stats.binom.pmf(np.arange(5)[:, np.newaxis], 4, chances), axis=1, weights=probabilities
    )
    found = np.bincount((4 * shares_of_the_heavy_donor(bootstrap=bootstrap)).round().astype(int))
    assert stats.chisquare(found, found.sum() * expected).pvalue > 0.001


def test_kims_size_makes_rubins_variance_unbiased():
    """Every outcome for 3 donors and 3 recipients. For independent values, the expectation is a trace."""

    def expected_variance(size):
        files = np.array(
            [
                np.eye(3)[[0, 1, 2, *np.take(pool, picks)]]
                for pool in product(range(3), repeat=size)
                for picks in product(range(size), repeat=3)
            ]
        )
        return np.sum(files.var(axis=1, ddof=1).mean(axis=0) / 6 + files.mean(axis=1).var(axis=0))

    # The variance is linear in 1 / size, and the true one is 1 / 3.
    size = 1 / np.interp(1 / 3, [expected_variance(3), expected_variance(1)], [1 / 3, 1])
    assert expected_variance(3) < 0.8 / 3
    assert corrected_sizes(np.array([3]), np.array([3])) == pytest.approx(size)
    assert corrected_sizes(np.array([6000]), np.array([4000])) == pytest.approx(6000, rel=0.01)


def test_donors_that_the_bootstrap_left_out_still_serve_where_the_edits_reject_the_rest():
    data = {"y": [1, 2, 3, 50, None, None], "least": [0, 0, 0, 0, 40, 40]}
    edits = [{"name": "enough", "rule": "y >= least", "on_fail": "stop"}]
    long = run(
        data, [{"items": ["y"], "deck": "random"}], edits=edits, variance={"method": "multiple"}
    ).imputations
    assert set(long.query("imputation_number > 0 and least > 0")["y"]) == {50}


def test_improper_imputation_and_clusters_are_warned_of():
    warnings = impute("multiple", variance={"multiple": {"bootstrap": "none"}}).warnings
    assert "improper" in warnings[0] and "alike within a PSU" in warnings[1]


@pytest.mark.parametrize(
    ("step", "keys", "words"),
    [
        ({}, {}, "proper only for `deck: random`"),
        ({"deck": "random", "max_uses": 3}, {}, "with replacement"),
        ({"deck": "random", "carry": "residual", "predictors": ["x"]}, {}, "coefficients"),
        ({"deck": "random"}, {"derived": {"Input_Row": "1"}}, "Rename that column"),
        ({"deck": "random"}, {"variance": {"multiple": {"imputations": 5}}}, "no table uses `multiple`"),
        ({"deck": "random"}, {"variance": {"method": "multiply"}}, "'multiple'"),
    ],
)
def test_refusals(step, keys, words):
    spec = {"design": DESIGN, "variance": {"method": "multiple"}} | keys
    assert words in refusal(survey(), [{"items": ["y"], **step}], **spec)


def test_the_files_are_only_there_if_the_method_was_used():
    with pytest.raises(hotdeck.HotdeckError, match=r"Add it to `variance\.method`"):
        _ = impute("split").imputations


@pytest.mark.parametrize("recipients", [1, 2])
def test_the_correction_keeps_the_weights_where_it_leaves_few_draws(recipients):
    """Half of a cell's donors weigh 5 and have y = 1, and the others weigh 1."""
    cell = {"y": [1, 0] * 5 + [None] * recipients, "w": [5, 1] * 5 + [1] * recipients}
    data = {name: values * 300 for name, values in cell.items()}
    data |= {"cell": np.repeat(range(300), 10 + recipients), "filled": [each is None for each in data["y"]]}
    spec = {
        "design": {"weight": "w", "replicates": {"method": "bootstrap", "count": 8}},
        "tables": [table("mean", "y", where="filled", method="multiple")],
    }
    result = run(data, [{"items": ["y"], "cells": ["cell"], "deck": "random"}], **spec)
    assert result.estimates["estimate"][0] == pytest.approx(5 / 6, abs=0.02)


def test_the_first_file_has_no_sum_of_a_household_with_an_imputed_member():
    data = households.household_survey(60)
    files = households.run(
        data,
        derived={"total": households.DERIVED["family_income"]},
        items={"income": households.PERSONS["income"]},
        imputation={"steps": [{"items": ["income"], "deck": "random"}]},
        variance={"method": "multiple", "multiple": {"imputations": 2}},
    ).imputations
    is_open = (data["income"].isna() & (data["age"] >= 16)).groupby(data["hh"]).transform("any")
    assert files.query("imputation_number == 0")["total"].isna().tolist() == is_open.tolist()
