"""Mean and ratio imputation, against sums that are written out here and the variances that theory gives."""

import numpy as np
import pandas as pd
import pytest

from surveys import NUMBER, clustered, run, table

BRR = {"weight": "weight", "strata": "stratum", "psu": "psu", "replicates": {"method": "brr"}}


def firms(records=400):
    random = np.random.default_rng(1)
    data = clustered(records).assign(size=random.lognormal(size=records))
    costs = data["size"] * (3 + data["group"]) * random.lognormal(0, 0.3, records)
    return data.assign(y=costs.mask(random.random(records) < 0.3), one=1.0)


def fitted(data, size, weight):
    answers = data.dropna(subset="y")
    sums = answers[["y", size]].mul(weight[answers.index], axis=0).groupby(answers["group"]).sum()
    return data["y"].fillna(data["group"].map(sums["y"] / sums[size]) * data[size])


@pytest.mark.parametrize("step", [{"estimator": "mean"}, {"estimator": "ratio", "scale_by": "size"}])
def test_the_variance_is_that_of_fitting_again_under_each_replicates_weights(step):
    """Rao and Shao's adjusted replicates, which the product matches to first order."""
    data, size = firms(2000), step.get("scale_by", "one")
    signs = np.kron(
        np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]), np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])
    )
    factors = 1 + 0.5 * signs[:, 1:9][:, data["stratum"]].T * (2 * data[["psu"]].to_numpy() - 1)
    weights = pd.DataFrame(factors * data[["weight"]].to_numpy()).add_prefix("w")
    design = {"weight": "weight", "replicates": {"method": "fay", "fay": 0.5, "columns": list(weights)}}
    result = run(
        data.join(weights),
        [{"items": ["y"], "cells": ["group"]} | step],
        design=design,
        tables=[table("total", "y")],
    )
    completed = fitted(data, size, data["weight"])
    assert result.completed["y"].tolist() == pytest.approx(completed.tolist())
    totals = np.array([fitted(data, size, each) @ each for _, each in weights.items()])
    [row] = result.estimates.itertuples()
    assert row.se**2 == pytest.approx(np.sum((totals - row.estimate) ** 2) / 4, rel=0.02)
    assert row.imputed_share == pytest.approx(0.3, abs=0.03)


def test_in_a_census_the_variance_has_the_recipients_own_errors():
    """With r respondents and m recipients of variance s², a total's error has the variance s² (m + m² / r)."""
    y = pd.Series(np.random.default_rng(2).normal(50, 4, 600)).mask(np.arange(600) < 200)
    design = {"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 2000}}
    result = run(
        {"y": y}, [{"items": ["y"], "estimator": "mean"}], design=design, tables=[table("total", "y")]
    )
    assert result.estimates["se"][0] ** 2 == pytest.approx(y.var() * (200 + 200**2 / 400), rel=0.1)


def test_cells_collapse_until_they_have_enough_respondents_and_pass_the_edits():
    data = {
        "cell": list("aaabbcc"),
        "y": [1, 3, None, 8, None, 100, None],
        "cap": [9, 9, 1.5, 9, 99, 100, 99],
    }
    step = {"items": ["y"], "estimator": "mean", "cells": ["cell"], "collapse": ["cell"], "min_donors": 2}
    assert run(data, [step]).completed["y"].tolist() == [1, 3, 2, 8, 28, 100, 28]
    data["cap"][2] = 30
    edits = [{"name": "cap", "rule": "y <= cap", "on_fail": "stop"}]
    assert run(data, [step | {"min_donors": 1}], edits=edits).completed["y"].tolist() == [
        1,
        3,
        2,
        8,
        8,
        100,
        28,
    ]


def test_a_respondent_of_size_zero_counts_and_weights_can_be_left_out():
    data = {"w": [1, 3, 1, 1], "size": [0, 10, 5, 0], "y": [4, 20, None, None]}
    step, design = (
        {"items": ["y"], "estimator": "ratio", "scale_by": "size"},
        {"weight": "w", "replicates": {"method": "jackknife"}},
    )
    assert run(data, [step], design=design).completed["y"].tolist()[2:] == pytest.approx([5 * 64 / 30, 0])
    assert run(data, [step | {"weighted": False}], design=design).completed["y"][2] == pytest.approx(12)


def test_the_error_of_an_estimate_reaches_what_is_scaled_by_it():
    data = firms().assign(part=lambda each: each["y"] / 4)
    steps = [{"items": ["y"], "estimator": "ratio", "scale_by": "size"}, {"items": ["part"], "scale_by": "y"}]
    tables = [table("total", "y"), table("total", "part") | {"name": "part"}]
    errors = run(data, steps, design=BRR, tables=tables).estimates["se"]
    assert errors[1] == pytest.approx(errors[0] / 4)


def test_cells_of_one_respondent_are_warned_of():
    data = {"cell": np.arange(40) // 2, "y": [each if each % 2 else None for each in range(40)]}
    [note] = run(data, [{"items": ["y"], "estimator": "mean", "cells": ["cell"]}]).estimates["note"]
    assert "may be too small" in note


def test_the_bias_check_says_that_fitted_values_lack_spread():
    tables = [table("total", "y"), table("quantile", "y", q=0.25)]
    result = run(
        firms(2000), [{"items": ["y"], "estimator": "mean", "cells": ["group"]}], design=BRR, tables=tables
    )
    assert ["no spread around the fitted values" in note for note in result.estimates["note"]] == [
        False,
        True,
    ]


def test_no_result_depends_on_the_blocks_of_replicates(monkeypatch):
    design = BRR | {"population_size": 5, "replicates": {"method": "bootstrap", "count": 20}}
    items = {"works": NUMBER, "y": NUMBER}
    steps = [
        {"items": ["works"]},
        {"items": ["y"], "estimator": "ratio", "scale_by": "size", "cells": ["works"]},
    ]
    together = run(firms(), steps, design=design, items=items).estimates
    monkeypatch.setattr("hotdeck.variance.reimputation.MOST_REPLICATES", 3)
    pd.testing.assert_frame_equal(run(firms(), steps, design=design, items=items).estimates, together)


@pytest.mark.parametrize("power", [0.5, 1])
def test_small_cells_of_unequal_sizes_have_the_variance_of_the_model(power):
    """Given the sizes, the error is Σ over cells of (missing size / reported size) × Σ e − the recipients' Σ e."""
    random = np.random.default_rng(5)
    data = pd.DataFrame({"size": random.lognormal(3, 0.7, 6000), "cell": np.arange(6000) // 6})
    spread, is_missing = 0.1 * data["size"] ** power, np.arange(6000) % 6 < 2
    data["y"] = (data["size"] + spread * random.normal(size=6000)).mask(is_missing)
    missing, reported = (
        data["size"].where(each).groupby(data["cell"]).transform("sum") for each in (is_missing, ~is_missing)
    )
    truth = np.sum((np.where(is_missing, 1, missing / reported) * spread) ** 2)
    design = {"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 640}}
    step = {"items": ["y"], "estimator": "ratio", "scale_by": "size", "cells": ["cell"]}
    result = run(data, [step], design=design, tables=[table("total", "y")], diagnostics={"bias": False})
    # The replicates leave a relative error of 6%, and the residuals one of about 5%.
    assert result.estimates["se"][0] ** 2 == pytest.approx(truth, rel=0.2)


def test_two_steps_keep_the_correlation_of_their_errors_in_a_census():
    data = firms().assign(twice=lambda each: 2 * each["y"])
    design = {"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 20}}
    steps = [{"items": [name], "estimator": "ratio", "scale_by": "size"} for name in ("y", "twice")]
    errors = run(
        data, steps, design=design, tables=[table("total", "y"), table("mean", "twice + y")]
    ).estimates["se"]
    assert errors[1] * len(data) == pytest.approx(3 * errors[0])


def test_a_median_among_cell_means_is_warned_of():
    tables = [table("mean", "y"), table("quantile", "y", q=0.5)]
    result = run(firms(), [{"items": ["y"], "estimator": "mean"}], design=BRR, tables=tables)
    assert ["are a cell's mean" in note for note in result.estimates["note"]] == [False, True]


@pytest.mark.parametrize(("answer", "is_warned"), [(0, False), (7, True)])
def test_a_size_of_zero_is_warned_of_where_respondents_of_that_size_have_a_value(answer, is_warned):
    data, step = {"size": [0, 0, 5, 0], "y": [answer, answer, 10, None]}, {"items": ["y"], "scale_by": "size"}
    assert any("nullif(size, 0)" in each for each in run(data, [step]).warnings) == is_warned
    result = run(
        data, [step | {"scale_by": "nullif(size, 0)", "fallback": [{"scale_by": None, "cells": ["size"]}]}]
    )
    assert result.completed["y"][3] == answer and not any("nullif" in each for each in result.warnings)


@pytest.mark.parametrize("kind", ["mostly zero", "counts"])
def test_zeros_do_not_upset_the_variance_of_a_census(kind):
    random, is_missing = np.random.default_rng(6), np.arange(6000) % 3 == 0
    size = random.lognormal(3, 0.5, 6000)
    y, variance = {
        "mostly zero": (size * (random.random(6000) < 0.3), 0.21 * size**2),
        "counts": (random.poisson(size / 50), size / 50),
    }[kind]
    truth = np.where(is_missing, 1, size[is_missing].sum() / size[~is_missing].sum()) ** 2 @ variance
    design = {"weight": 1, "certainty": True, "replicates": {"method": "bootstrap", "count": 640}}
    step, data = (
        {"items": ["y"], "estimator": "ratio", "scale_by": "size"},
        {"size": size, "y": np.where(is_missing, np.nan, y)},
    )
    result = run(data, [step], design=design, tables=[table("total", "y")], diagnostics={"bias": False})
    assert result.estimates["se"][0] ** 2 == pytest.approx(truth, rel=0.2)


def test_a_respondent_whose_size_was_imputed_is_left_out():
    data = {"size": [10, 20, None, 30], "y": [20, 40, 900, None]}
    steps = [{"items": ["size"]}, {"items": ["y"], "estimator": "ratio", "scale_by": "size"}]
    assert run(data, steps).completed["y"][3] == 60
