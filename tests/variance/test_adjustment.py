"""The methods that impute nothing again, each against its formula written out record by record or pair by pair."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from replicated import (
    DESIGN,
    TABLES,
    WEIGHTS,
    donor_rows,
    fay_variance,
    impute,
    outcomes,
    plain_statistics,
    statistics,
    survey,
)
from surveys import CATEGORY, NUMBER, clustered, clustered_spec, picking, refusal, run, table

METHODS = ["rao-shao", "linearised", "model-assisted"]


def assert_adjusted(result, added):
    """`added` gives what a replicate adds to a recipient's weight × outcomes."""
    data, source = result.completed, donor_rows(result)
    replicated = []
    for name in WEIGHTS:
        weighted = outcomes(data["y"]) * data[name].to_numpy()
        for row in np.flatnonzero(source != data.index):
            donors = data[(data["cell"] == data["cell"][row]) & (source == data.index)]
            weighted[:, row] += added(data.loc[row], data.loc[source[row]], donors, name)
        replicated.append(statistics(data, data[name], weighted))
    expected = fay_variance(replicated, plain_statistics(data, "weight"))
    np.testing.assert_allclose(result.estimates["se"] ** 2, expected, rtol=1e-9)


def mean_of(donors, weights=None):
    return np.average(outcomes(donors["y"]), axis=1, weights=weights)


@pytest.mark.parametrize("weighted", [True, False])
def test_rao_shao(weighted):
    def added(recipient, donor, donors, name):
        scale = 1 if weighted else donors["weight"]
        return recipient[name] * (
            mean_of(donors, donors[name] / scale) - mean_of(donors, donors["weight"] / scale)
        )

    result = impute("rao-shao", weighted=weighted)
    assert_adjusted(result, added)
    assert not result.warnings


@pytest.mark.parametrize(
    "step", [{}, {"deck": "nearest", "match": ["x"], "metric": "gower"}], ids=["cell mean", "predicted mean"]
)
def test_linearised(step):
    def added(recipient, donor, donors, name):
        if step:
            donors = donors.loc[(donors["x"] - recipient["x"]).abs().nsmallest(9).index]
        residual = outcomes(recipient["y"]) - mean_of(donors, None if step else donors["weight"])
        gap = recipient["weight"] * donor[name] / donor["weight"] - recipient[name]
        return gap * residual * np.sqrt(len(donors) / (len(donors) - 1))

    assert_adjusted(impute("linearised", **step), added)


def test_kaufman_where_each_cell_has_one_other_recipient_to_draw():
    data = survey().assign(
        cell=lambda frame: frame.index // 6, y=lambda frame: frame["y"].fillna(9 * frame["x"] + 1)
    )
    data.loc[data.index % 3 == 1, "y"] = None

    def added(recipient, donor, donors, name):
        other = recipient.name + (3 if recipient.name % 6 == 1 else -3)
        before, after = (outcomes(donors["y"][other + side]) for side in (-1, 1))
        return (
            (recipient[name] - recipient["weight"])
            * (after - before)
            * (1 if donor.name < recipient.name else -1)
        )

    result = impute("kaufman", data, deck="sequential", neighbour="either")
    assert_adjusted(result, added)
    assert set(donor_rows(result) - data.index) == {-1, 0, 1}


def test_kaufman_says_how_far_off_it_is_when_donors_give_often():
    """One donor gives to 9 of 20 records: the total's variance is 10² + 10, and the method sees 20."""
    data = {"y": [1.0] + [None] * 9 + list(range(10)), "cell": [0] * 10 + [1] * 10}
    design = {"weight": 1, "replicates": {"method": "sdr", "count": 24}}
    steps = [{"items": ["y"], "cells": ["cell"], "neighbour": "either"}]
    result = run(data, steps, design=design, variance={"method": "kaufman"})
    # Neighbours' successive-difference factors are correlated by −½, which takes off 9 more.
    assert f"gives about {(20 - 9) / 110:.2f} of the variance" in result.estimates["note"][0]


def test_model_assisted_against_the_papers_sums_over_pairs():
    result = impute("model-assisted")
    data, source = result.completed, donor_rows(result)
    w, cell, recipients = data["weight"].to_numpy(), data["cell"], np.flatnonzero(source != data.index)
    weighted, full = outcomes(data["y"]) * w, plain_statistics(data, "weight")
    for row, kind in enumerate([0, 1, 0, 0, 0, 0, 2, 2]):
        # An estimate's coefficients are its derivatives.
        nudges = 1e-4 * np.eye(len(w))[:, np.newaxis] * (np.arange(3) == kind)[:, np.newaxis] * w
        a = (
            np.array(
                [
                    statistics(data, w, weighted + each) - statistics(data, w, weighted - each)
                    for each in nudges
                ]
            )[:, row]
            / 2e-4
        )
        spread = {}
        for number, donors in data[source == data.index].groupby("cell"):
            variance = np.cov(outcomes(donors["y"])[kind], aweights=donors["weight"], ddof=0)
            spread[number] = variance * len(donors) / (len(donors) - 1)
        shared = [(i, j) for i, j in combinations(recipients, 2) if source[i] == source[j]]
        imputation = 2 * (
            sum(a[i] ** 2 * spread[cell[i]] for i in recipients)
            + sum(a[i] * a[j] * spread[cell[i]] for i, j in shared)
        )
        mixed = sum((a[source[j]] * a[j] - a[j] ** 2) * spread[cell[j]] for j in recipients)
        found = result.estimates.iloc[row]
        assert found["estimate"] == pytest.approx(full[row])
        assert found[["variance_imputation", "variance_mixed"]].tolist() == pytest.approx([imputation, mixed])
        assert found["variance_sampling"] == pytest.approx(found["se_naive"] ** 2)
        assert found["se"] ** 2 == pytest.approx(found["se_naive"] ** 2 + imputation + 2 * mixed)


@pytest.mark.parametrize("method", METHODS)
def test_a_ratio_of_two_items_that_are_copied_together_is_their_residual_over_the_denominator(method):
    data = survey().assign(z=lambda frame: frame["y"] + 3 * frame["x"])
    steps = [{"items": ["y", "z", "residual"], "cells": ["cell"], "deck": "random"}]

    def estimates(ratio, own):
        frame = data.assign(residual=data["y"] - ratio * data["z"])
        return run(frame, steps, design=DESIGN, tables=[own], variance={"method": method}).estimates.iloc[0]

    ratio, denominator = estimates(0, table("ratio", "y", over="z")), estimates(0, table("total", "z"))
    linear = estimates(ratio["estimate"], table("total", "residual"))
    if method == "model-assisted":
        assert ratio["variance_imputation"] == pytest.approx(
            linear["variance_imputation"] / denominator["estimate"] ** 2
        )
        assert ratio["variance_mixed"] == pytest.approx(
            linear["variance_mixed"] / denominator["estimate"] ** 2
        )
    assert ratio["se"] == pytest.approx(linear["se"] / denominator["estimate"], rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_quantiles_interval_comes_from_the_share_below_it(method):
    median = impute(method, tables=[table("quantile", "y", q=0.5, where="inside")])
    row, inside = median.estimates.iloc[0], median.completed.query("inside")
    share = impute(
        method,
        tables=[table("mean", f"(y <= {row['estimate'].item()!r}::double + 1e-9)::int", where="inside")],
    ).estimates
    shares = 0.5 + share[["ci_low", "ci_high"]].iloc[0] - share["estimate"][0]
    ends = np.quantile(inside["y"], shares, weights=inside["weight"], method="inverted_cdf")
    assert row[["ci_low", "ci_high"]].tolist() == ends.tolist()


def test_methods_stand_side_by_side_and_do_not_disturb_each_other():
    methods = ["split", "multiple", "fractional", *METHODS]
    tables = [*TABLES, table("mean", "x", name="reported", by="inside")]
    together = impute(methods, tables=tables).estimates
    assert together["method"].tolist() == methods * 10
    for method in methods:
        alone = impute(method, tables=tables).estimates
        pd.testing.assert_frame_equal(
            together.query("method == @method")[alone.columns].reset_index(drop=True), alone
        )
    assert (together.query("table == 'reported'")["se_ratio"] == 1).all()


@pytest.mark.parametrize("method", [*METHODS, "multiple", "fractional", "repeated-half-sample"])
def test_results_do_not_depend_on_the_order_of_the_rows(method):
    data, spec = (
        clustered(),
        clustered_spec("random") | {"tables": [table("percent", "works", method=method)]},
    )
    pd.testing.assert_frame_equal(
        run(data, **spec).estimates, run(data.sample(frac=1, random_state=1), **spec).estimates
    )


@pytest.mark.parametrize("method", [*METHODS, "fractional"])
def test_an_imputed_filter_is_warned_of(method):
    tables = [table("mean", "pay", method=method)]
    note = run(clustered(), **clustered_spec("random"), tables=tables).estimates["note"][0]
    assert f"imputed values of works, which {method} treats as reported" in note


@pytest.mark.parametrize(
    ("method", "step", "words"),
    [
        ("rao-shao", {"deck": "sequential"}, "overstates the variance for the deck of y: prefer linearised"),
        ("rao-shao", {"replacement": False}, "overstates the variance for the deck of y"),
        ("rao-shao", {"cells": ["cell", "floor(4 * x)"]}, "fewer than 5 donors"),
        ("model-assisted", {}, "alike within a PSU"),
        ("model-assisted", {"deck": "sequential", "sort": ["x"]}, "if the sort order predicts y"),
    ],
)
def test_warnings(method, step, words):
    assert impute(method, **step).estimates["note"].str.contains(words).all()


@pytest.mark.parametrize("method", METHODS)
def test_edits_that_reject_donors_are_warned_of(method):
    def note(rule):
        edits = [{"name": "near", "rule": rule, "on_fail": "blank"}]
        steps = [{"items": ["y"], "deck": "random"}]
        return run(survey(), steps, design=DESIGN, edits=edits, variance={"method": method}).estimates[
            "note"
        ][0]

    assert "the edits rejected a donor" in note("y < cell + 3")
    assert "the edits" not in note("y > cell - 3")


@pytest.mark.parametrize(
    ("method", "step", "own", "words"),
    [
        ("rao-shao", picking("nearest", "x"), table("mean", "y"), "Use `method: linearised`"),
        ("model-assisted", picking("nearest", "x"), table("mean", "y"), "Use `method: linearised`"),
        ("kaufman", {}, table("mean", "y"), "`neighbour: either`"),
        ("linearised", {"scale_by": "x"}, table("mean", "y"), "does not hold for `carry: ratio`"),
        ("linearised", {}, table("mean", "x", where="y > 3"), "not imputed, and `y > 3` is"),
        ("linearised", {}, table("regression", "x", predictors="y"), "not imputed, and `y` is"),
        ("linearised", {}, table("mean", "y * x"), "uses more than y"),
        ("linearised", {}, table("mean", "if(y > 3, y, null)"), "null just where y is"),
    ],
)
def test_refusals_name_a_method_that_works(method, step, own, words):
    steps = [{"items": ["y"], **step}]
    message = refusal(survey(), steps, design=DESIGN, tables=[own | {"method": method}])
    assert words in message
    instead = message.rsplit("`method: ", 1)[1].rstrip("`.")
    assert run(survey(), steps, design=DESIGN, tables=[own | {"method": instead}]).estimates["se"].gt(0).all()


@pytest.mark.parametrize("method", METHODS)
def test_cold_values_zero_weights_and_inner_skips_pass_through(method):
    data = clustered().assign(weight=lambda frame: frame["weight"] * (frame["id"] % 9 > 0))
    data.loc[data["area"] == 0, ["works", "pay"]] = None
    spec = clustered_spec("random") | {
        "items": {"works": CATEGORY | {"cold": 0}, "pay": NUMBER | {"universe": "works = 1", "cold": 1}},
        "imputation": {"steps": [{"items": ["works", "pay"], "cells": ["area"], "deck": "random"}]},
    }
    estimates = run(data, **spec, variance={"method": method}).estimates
    without = run(data.query("weight > 0"), **spec, variance={"method": method}).estimates
    np.testing.assert_allclose(estimates["se"], without["se"])
    assert (estimates["se"] > 0).all()


@pytest.mark.parametrize(("rates", "is_warned_of"), [((0.1, 0.7), True), ((0.4, 0.4), False)])
def test_linearised_warns_where_a_cells_donors_lie_mostly_in_one_of_its_psus(rates, is_warned_of):
    random, record = np.random.default_rng(0), np.arange(1200)
    data = pd.DataFrame({"stratum": record // 50, "psu": record % 2, "y": random.normal(size=1200)})
    data["y"] = data["y"].mask(random.random(1200) < np.array(rates)[data["psu"]])
    [note] = run(
        data,
        [{"items": ["y"], "deck": "random", "cells": ["stratum"]}],
        design={"weight": 1, "strata": "stratum", "psu": "psu"},
        tables=[table("mean", "y", method="linearised")],
    ).estimates["note"]
    assert ("response rates differ" in note) == is_warned_of
