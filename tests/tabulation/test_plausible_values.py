"""A table of plausible values is Rubin's combination of the tables of each."""

import numpy as np
import pandas as pd
import pytest
from panels import change, panel, panel_spec

import hotdeck
from surveys import clustered, clustered_spec, run, table

SPEC = clustered_spec() | {"plausible_values": {"score": "pv{1..3}"}}


def pupils():
    data, random = clustered(), np.random.default_rng(1)
    ability = data["group"] + random.normal(size=len(data))
    return data.assign(**{f"pv{k}": ability + random.normal(0, 0.5, len(data)) for k in (1, 2, 3)})


@pytest.mark.parametrize(
    "keys",
    [
        table("mean", "{score}", by="works", totals=True),
        table("mean", "pay", by="{score} > 1"),
        table("quantile", "{score}", q=0.5, where="works = 1"),
        table("logistic", "works", predictors="{score}"),
        table("gini", "{peers} + 5"),
    ],
    ids=lambda keys: keys["statistic"],
)
def test_rubins_rules(keys):
    """`works` and `pay` are imputed, so each variance has the hot deck's too."""

    def using(name, score, peers):
        texts = {
            key: each.format(score=score, peers=peers) for key, each in keys.items() if isinstance(each, str)
        }
        return keys | texts | {"name": name}

    derived = {
        f"peers_{name}": {"value": f"avg({name})", "within": ["stratum", "psu"]}
        for name in ("score", "pv1", "pv2", "pv3")
    }
    tables = [using(name, name, f"peers_{name}") for name in ("score", "pv1", "pv2", "pv3")]
    result = run(pupils(), **SPEC, derived=derived, tables=tables)
    combined, *each = (own for _, own in result.estimates.groupby("table", sort=False))
    estimates = np.array([own["estimate"] for own in each])
    np.testing.assert_allclose(combined["estimate"], estimates.mean(axis=0))
    for column in ("se", "se_naive"):
        within = np.mean([own[column] ** 2 for own in each], axis=0)
        np.testing.assert_allclose(combined[column] ** 2, within + 4 / 3 * estimates.var(axis=0, ddof=1))
    assert {"score", "peers_score"}.isdisjoint(result.completed)


def test_a_category_that_only_one_value_has_counts_as_zero_in_the_others():
    data = pupils().assign(pv1=0, pv2=0, pv3=lambda frame: (frame["id"] < 90).astype(int))
    tables = [
        table("count", "score"),
        table("mean", "weight", by="score"),
        table("count", "pv3", name="third"),
    ]
    rows = run(data, **SPEC, tables=tables).estimates
    assert rows["category"][1] == "1" and rows["estimate"][1] == pytest.approx(rows["estimate"][5] / 3)
    assert (
        np.isnan(rows["estimate"][3]) and "some of the plausible values give no estimate" in rows["note"][3]
    )
    hidden = run(data, **SPEC, tables=tables[:1], publication={"min_records": 5}).estimates
    assert hidden["status"].tolist() == ["suppressed"] * 2


def test_a_test_has_the_variance_between_the_values():
    tables = [table("independence", f"{name} > 1", by="group", name=name) for name in ("score", "pv1")]
    same = run(pupils().eval("pv2 = pv1").eval("pv3 = pv1"), **SPEC, tables=tables).estimates
    assert same["estimate"][0] == pytest.approx(same["estimate"][1])
    # Two values that mirror a third leave the mean table as it is, and only add variance.
    data = pupils().assign(weight=1.0)
    moved = (
        data.index[(data["pv1"] > 1) & (data["group"] == 0)][:12],
        data.index[(data["pv1"] < 1) & (data["group"] == 0)][:12],
    )
    data = data.assign(
        pv2=data["pv1"].mask(data.index.isin(moved[0]), 0), pv3=data["pv1"].mask(data.index.isin(moved[1]), 2)
    )
    apart = run(data, **SPEC, tables=tables).estimates
    assert apart["estimate"][0] < 0.7 * apart["estimate"][1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plausible_values": {"score": "pv1"}}, "expected 2 to 100 different columns"),
        ({"plausible_values": {"score": "pv{1..4}"}}, "there is no column `pv4`"),
        ({"plausible_values": {"works": "pv{1..3}"}}, "a column has this name already"),
        ({"plausible_values": {"a": "pv{1..3}", "b": "pv{1..2}"}}, "Give them the same number"),
        (
            {"imputation": {"steps": [{"items": ["works", "pay"], "cells": ["score"]}]}},
            "only a table can use it",
        ),
        ({"derived": {"low": "score < 0"}, "input": {"where": "low"}}, "`low` has a value for each"),
        ({"derived": {"low": "score < nothing"}}, "there is no column `nothing`"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(hotdeck.HotdeckError, match=words):
        run(pupils(), **SPEC | keys)


def test_waves_are_compared_only_if_independent():
    frames = [each.assign(pv1=each["hours"], pv2=each["hours"] + each["group"]) for each in panel()]
    spec, mean = panel_spec(plausible_values={"score": "pv{1..2}"}), table("mean", "score")
    with pytest.raises(hotdeck.HotdeckError, match="cannot be paired"):
        change(frames, spec, mean)
    levels = pd.concat(run(each, **spec, tables=[mean]).estimates for each in frames)
    assert change(frames, spec, mean, independent=True)["se"][0] == pytest.approx(np.hypot(*levels["se"]))


def test_a_category_that_most_draws_lack_is_not_said_to_have_no_variance():
    data = {f"pv{each}": [0] * 99 + [int(each == 1)] for each in (1, 2, 3)}
    keys = {"plausible_values": {"score": "pv{1..3}"}, "tables": [table("mean", "score = 1")]}
    [row] = run(data, **keys).estimates.itertuples()
    assert row.se > 0 and "same value" not in row.note
