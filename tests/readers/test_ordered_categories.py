"""An ordered category keeps its order. pandas gives the expected values."""

import duckdb
import numpy as np
import pandas as pd
import pytest

import hotdeck

DESIGN = {"weight": 1, "replicates": {"method": "bootstrap", "count": 4}}
LEVELS = ["low", "mid", "high", "top"]


def people():
    random = np.random.default_rng(0)
    edu, other = (
        pd.Categorical.from_codes(random.integers(4, size=80), LEVELS, ordered=True) for _ in range(2)
    )
    y = edu.codes + random.normal(size=80)
    return pd.DataFrame({"edu": edu, "other": other, "y": y, "gappy": np.where(np.arange(80) % 5, y, np.nan)})


def run(data, **keys):
    return hotdeck.run(hotdeck.load_spec({"design": DESIGN, "diagnostics": {"bias": False}} | keys), data)


@pytest.fixture(params=["frame", "parquet", "duckdb", "declared"])
def source(request, tmp_path):
    """The same people from each source that can tell an order, as `data` and keys of the spec."""
    data = people()
    if request.param == "parquet":
        data.to_parquet(tmp_path / "a.parquet", row_group_size=3)
    if request.param == "duckdb":
        with duckdb.connect(tmp_path / "a.duckdb") as file:
            file.register("data", data).execute("create table people as from data")
    if request.param == "declared":
        return data.astype({"edu": str, "other": str}), {
            "labels": {name: {"order": LEVELS} for name in ("edu", "other")}
        }
    return (
        (data, {})
        if request.param == "frame"
        else (None, {"input": {"path": tmp_path / f"a.{request.param}"}})
    )


def test_comparisons_tables_and_the_base_level(source):
    data, (given, keys) = people(), source
    expressions = {
        "upper": "edu >= 'high'",
        "inner": "edu between 'mid' and 'high'",
        "above": "edu > other",
        "best": "greatest(edu, other)",
        "best_is_upper": "best >= 'high'",
        "initial": "left(edu, 1)",
    }
    tables = [
        {"name": "p", "statistic": "percent", "of": "edu"},
        {"name": "m", "statistic": "mean", "of": "y", "by": ["best"]},
        {"name": "r", "statistic": "regression", "of": "y", "predictors": ["edu"]},
    ]
    result = run(given, derived=expressions, tables=tables, **keys)
    best = data["edu"].where(data["edu"] > data["other"], data["other"])
    assert result.completed[list(expressions)].to_dict("list") == {
        "upper": (data["edu"] >= "high").tolist(),
        "inner": data["edu"].between("mid", "high").tolist(),
        "above": (data["edu"] > data["other"]).tolist(),
        "best": best.tolist(),
        "best_is_upper": (best >= "high").tolist(),
        "initial": data["edu"].str[0].tolist(),
    }
    rows = dict(list(result.estimates.groupby("table")))
    assert rows["p"]["category"].tolist() == LEVELS
    assert rows["m"]["domain"].tolist() == [f"best={level}" for level in LEVELS]
    assert rows["m"]["estimate"].tolist() == pytest.approx(data["y"].groupby(best).mean().tolist())
    means = data.groupby("edu")["y"].mean()
    assert rows["r"]["category"].tolist() == ["intercept", "edu=mid", "edu=high", "edu=top"]
    assert rows["r"]["estimate"].tolist() == pytest.approx([means["low"], *(means - means["low"])[1:]])


@pytest.mark.parametrize("deck", ["sequential", "weighted-sequential"])
def test_a_sort_on_an_imputed_category_is_that_of_its_codes_in_every_replicate(deck):
    data = people()
    data.loc[::7, "edu"] = None
    items = {"edu": {"type": "category"}, "gappy": {"type": "number"}}
    steps = [{"items": ["edu"]}, {"items": ["gappy"], "sort": ["edu"], "deck": deck}]
    as_words, as_codes = (
        run(each, items=items, imputation={"steps": steps})
        for each in (data, data.assign(edu=data["edu"].cat.codes.replace(-1, None)))
    )
    assert as_words.donors["donor_id"].equals(as_codes.donors["donor_id"])
    pd.testing.assert_frame_equal(
        as_words.estimates[["estimate", "se"]], as_codes.estimates[["estimate", "se"]]
    )


def test_an_order_leaves_the_donors_of_a_cell_as_they_are(deck):
    step = {"items": ["gappy"], "cells": ["edu"], "deck": deck} | (
        {"match": ["y"], "metric": "ranks"} if deck == "nearest" else {}
    )
    ordered, plain = (
        run(each, items={"gappy": {"type": "number"}}, imputation={"steps": [step]})
        for each in (people(), people().astype({"edu": str}))
    )
    pd.testing.assert_frame_equal(ordered.donors, plain.donors)
    pd.testing.assert_frame_equal(ordered.estimates, plain.estimates)


def test_the_highest_category_of_a_household():
    data = people().assign(hh=np.arange(80) // 2)
    for rule, holds in {
        "max(edu) >= 'high'": lambda best: best >= 2,
        "max(edu) = 'mid'": lambda best: best == 1,
    }.items():
        result = run(data, edits=[{"name": "e", "rule": rule, "within": ["hh"], "on_fail": "warn"}])
        assert (
            len(result.edit_failures)
            == (~holds(data["edu"].cat.codes.groupby(data["hh"]).transform("max"))).sum()
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"derived": {"z": "edu > 'medium'"}}, "Choose from: low, mid, high, top"),
        ({"derived": {"z": "edu > other"}, "labels": {"other": {"order": LEVELS[::-1]}}}, "different orders"),
        (
            {"derived": {"z": "edu > 'mid'"}, "labels": {"edu": {"order": LEVELS[:3]}}},
            "'top', which is not listed",
        ),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(hotdeck.HotdeckError, match=words):
        run(people(), **keys)


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        (["8", "9", "10", "90+"], True),
        (["$800", "$900", "$1,000", "$2,000"], True),
        (["under 5", "5-9", "10-14", "15 or more"], True),
        (["8", "9", "10", "Refused"], True),
        (["18-24", "25-44", "45-64", "65+"], False),
        (["011", "02", "1", "10"], False),
        (["A1", "A10", "A2", "B1"], False),
        (["north", "east", "south", "west"], False),
    ],
)
def test_numbers_as_text_in_a_sort_key(values, warns):
    def result(key="x", **keys):
        steps = [{"items": ["y"], "sort": [key]}]
        data = pd.DataFrame({"y": [1, 2, None, 4], "x": values})
        return run(data, items={"y": {"type": "number"}}, imputation={"steps": steps}, **keys)

    assert any("labels.x.order" in each for each in result().warnings) == warns
    declared = result(labels={"x": {"order": values}})
    assert declared.completed["y"][2] == 2
    assert not any("`x`" in each for each in (*declared.warnings, *result("cast(x as varchar)").warnings))


def test_ordered_numbers_stay_numbers():
    data = pd.DataFrame({"grade": pd.Categorical([1, 3, 2], [3, 2, 1], ordered=True)})
    completed = run(data, derived={"better": "grade > 2", "double": "2 * grade"}).completed
    assert completed["better"].tolist() == (data["grade"] > 2).tolist() and completed["double"].tolist() == [
        2,
        6,
        4,
    ]


def test_a_text_that_is_no_category_is_warned_of_unless_it_has_their_form():
    data = people().assign(
        q=pd.period_range("2020Q1", periods=80, freq="Q"), band=pd.cut(range(80), [-1, 29, 99])
    )
    for condition in ("edu = 'hihg'", "band in ('(29,99]')", "q >= '2020-07-01'"):
        assert [
            "none of its categories" in each for each in run(data, derived={"z": condition}).warnings
        ] == [True]
    item = {"edu": {"type": "category", "codes": [*LEVELS, "other"]}}
    assert not run(data, derived={"z": "q >= '2019Q4' and trim(edu) > 'mid'"}, items=item, tables=[]).warnings


def test_a_refusal_at_the_top_of_an_order_is_warned_of():
    data = people()
    data["edu"] = data["edu"].cat.rename_categories({"top": "Refused"})
    result = run(data, tables=[{"name": "t", "statistic": "mean", "of": "edu >= 'high'"}])
    assert ['"Refused"' in each for each in result.warnings] == [True]


def test_an_item_has_the_order_of_its_donor_file(tmp_path):
    people()[["edu"]].to_parquet(tmp_path / "donors.parquet")
    result = run(
        people()[["y"]],
        input={"donor_file": {"path": tmp_path / "donors.parquet", "weight": 1}},
        items={"edu": {"type": "category"}},
        imputation={"steps": [{"items": ["edu"], "deck": "random", "donors_from": "file"}]},
    )
    assert result.estimates["category"].tolist() == LEVELS


@pytest.mark.parametrize(
    ("values", "expression", "warns"),
    [
        (LEVELS, "x >= 'mid'", True),
        (LEVELS, "x > y", True),
        (LEVELS, "greatest(x, y)", True),
        (LEVELS, "upper(x) between 'LOW' and 'MID'", True),
        (["wave8", "wave9", "wave10"], "x >= 'wave9'", True),
        (LEVELS, "cast(x as varchar) >= 'mid'", False),
        (LEVELS, "x >= 'm'", False),
        (LEVELS, "x <> 'mid'", False),
        (["wave1", "wave2", "wave3"], "x >= 'wave2'", False),
        (["1. Low", "2. Middle", "3. High"], "x >= '2. Middle'", False),
        (["Grade A", "Grade B", "Grade C"], "x >= 'Grade B'", False),
        (["C18", "C180", "C19"], "x >= 'C19'", False),
        (["AUT", "DEU", "FRA"], "x >= 'DEU'", False),
    ],
)
def test_words_without_an_order_are_warned_of_in_a_comparison(values, expression, warns):
    result = run(pd.DataFrame({"x": values, "y": values[::-1]}), derived={"z": expression})
    assert ["letter by letter" in each for each in result.warnings] == [True] * warns


def test_a_recode_keeps_the_order_of_the_categories_that_it_passes_on_and_needs_one_for_new_words():
    data = people()
    kept = run(data, derived={"part": "case when y > 1 then edu end", "z": "coalesce(part >= 'high', false)"})
    assert kept.completed["z"].tolist() == ((data["y"] > 1) & (data["edu"] >= "high")).tolist()
    recode = {"new": "case when edu <= 'mid' then 'mid' else 'high' end", "z": "new >= 'high'"}
    assert ["labels.new.order" in each for each in run(data, derived=recode).warnings] == [True]
    result = run(data, derived=recode, labels={"new": {"order": ["mid", "high"]}})
    assert result.completed["z"].tolist() == (data["edu"] >= "high").tolist() and not result.warnings
