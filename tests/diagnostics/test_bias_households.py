"""The bias check on households, against the same tables made from the values before nonresponse."""

import numpy as np
import pandas as pd
import pytest
from household_samples import DESIGN, blanked, checked, sample

import hotdeck

pytestmark = pytest.mark.long

PERSONS = {"items": ["income"], "cells": ["job", "region"], "deck": "random"}
IN_ORDER = {"items": ["income"], "cells": ["region"], "deck": "sequential"}
PAIRED = {"items": ["income"], "cells": ["region"], "deck": "random", "within": "hh", "members": ["adult"]}
RENT = {"items": ["rent"], "cells": ["region"], "deck": "random"}


def study(effects, odds, step, tables, derived=None, samples=8):
    """The rows of several samples, with `error` and `bias` in standard errors."""
    found = []
    for seed in range(samples):
        data, random = sample(seed, 2500, **effects)
        found.append(checked(blanked(data, random, **odds(data)), step, tables, derived))
    rows = pd.concat(found)
    return rows.assign(error=rows["error"] / rows["se"], bias=rows["bias"] / rows["se"])


def assert_sound(rows):
    assert rows[["error", "bias"]].groupby(level=0).mean().abs().max(axis=None) < 1
    assert rows["is_flagged"].mean() <= 0.25 and not rows["note"].str.contains("unchecked").any()


def assert_found(rows, remedy):
    for _, each in rows.groupby(level=0):
        assert abs(each["error"].mean()) > 1.5
        assert each["bias"].mean() == pytest.approx(each["error"].mean(), rel=0.35)
        assert each["is_flagged"].mean() >= 0.75
    assert rows["note"][rows["is_flagged"]].str.contains(remedy, regex=False).mean() >= 0.75


def second_follows_first(data):
    first = data.groupby("hh")["true_income"].transform("first")
    return {"person": np.where(data.line == 2, 1.5 * np.log(first) - 1, -30)}


@pytest.mark.parametrize(
    "odds", [lambda data: {"person": 0.8 * data.job - 2}, second_follows_first], ids=["cells", "other member"]
)
def test_sound_person_values_in_aggregates_and_pointers(odds):
    assert_sound(study({}, odds, PERSONS, ["poverty", "family", "spouse"]))


@pytest.mark.parametrize(
    ("step", "tables"), [(PAIRED, ["poverty", "income"]), (RENT, ["rent", "rent_of_persons"])]
)
def test_sound_household_steps(step, tables):
    assert_sound(study({"related": 0.45}, lambda data: {"household": 0.4 * data.region - 1.5}, step, tables))


def test_a_column_that_the_members_cells_omit():
    case, tables = (
        ({"school": 0.6}, lambda data: {"person": 1.8 * data.school - 2.2}),
        ["poverty", "family", "spouse"],
    )
    assert_found(study(*case, PERSONS, tables), "add school to the cells of income")
    assert_sound(study(*case, PERSONS | {"cells": ["job", "region", "school"]}, tables))


def test_whole_households_under_a_sequential_deck_of_persons():
    case, tables = ({"rank": 0.4}, lambda data: {"household": -0.8}), ["poverty", "income"]
    assert_found(study(*case, IN_ORDER, tables), "set `within: hh` in the step of income")
    assert_sound(study(*case, IN_ORDER | {"within": "hh"}, tables))


def test_no_remedy_names_a_condition_that_every_donor_meets():
    """The edit rejects the richer donors, which no column explains."""
    data, random = sample(0, 2500)
    asked = {"name": "t", "statistic": "mean", "of": "income", "where": "school >= 0"}
    data = data.assign(income=data.true_income.mask(random.random(len(data)) < 0.5))
    spec = {
        "input": {"id": ["hh", "line"]},
        "design": DESIGN,
        "items": {"income": {"type": "number", "universe": "adult"}},
        "edits": [{"name": "low", "rule": "not is_gone or income < 1", "on_fail": "blank"}],
        "imputation": {"steps": [PERSONS]},
        "tables": [asked],
        "diagnostics": {"ignore": ["true_*", "is_gone"]},
    }
    data = data.assign(is_gone=data.income.isna(), income=data.income / data.income.median())
    [note] = hotdeck.run(hotdeck.load_spec(spec), data).estimates["note"]
    assert "may bias" in note and "add what the edits compare income with" in note


def test_members_whose_values_are_related():
    case = ({"related": 0.55}, lambda data: {"person": -0.8})
    assert_found(study(*case, PERSONS, ["poverty"]), "`by_pattern: true` and bands of sum(income)")
    step = PAIRED | {
        "by_pattern": True,
        "cells": ["region", "floor(2 * ln(family + 0.01))"],
        "collapse": ["region"],
    }
    assert_sound(study(*case, step | {"min_donors": 1}, ["poverty"]))


def test_a_household_item_is_advised_a_value_that_its_members_share():
    case = ({"school": 1}, lambda data: {"household": (data.head_age - 49) / 20 - 1})
    tables, head = (
        ["rent", "rent_of_persons"],
        {"head": {"value": "max(age) filter (line = 1)", "within": "hh"}},
    )
    assert_found(study(*case, RENT, tables), "the first member's age (a derived column with `within: hh`)")
    assert_sound(study(*case, RENT | {"cells": ["region", "head // 10"]}, tables, head))


def test_so_is_a_step_that_pairs_members():
    case = ({"school": 0.8}, lambda data: {"person": 1.8 * data.school - 2.2})
    assert_found(study(*case, PAIRED, ["family", "income"]), "the household's mean or count of school")
    step = PAIRED | {"cells": ["schooled"], "members": ["adult", "school"]}
    schooled = {"schooled": {"value": "count_if(school = 1 and adult)", "within": "hh"}}
    assert_sound(study(*case, step, ["family", "income"], schooled))


def test_an_aggregate_is_unchecked_if_few_households_answered_in_full():
    data, random = sample(0, 600)
    data = blanked(data, random, person=np.where((data.line == 1) & (data.hh >= 20), 30, -30))
    rows = checked(data, PERSONS, ["family"])
    assert rows["bias"].isna().all() and rows["note"].str.contains("its bias is unchecked").all()


def test_neither_another_weight_nor_the_households_number_is_a_predictor():
    data, random = sample(0)
    data = blanked(data, random, household=np.where(data.true_rent > 5.5, 0, -2))
    # Each of the two gives the value away, and would show the bias.
    data = data.assign(
        visit=np.exp(data.true_rent / 3), hh=data["true_rent"].rank(method="dense").astype(int)
    )
    data["person"] = np.arange(len(data))
    keys = {"input": {"id": ["person"]}}
    assert checked(data, RENT, ["rent"], **keys)["note"].str.contains("bands of visit").all()
    rows = checked(data, RENT, ["rent"], design=DESIGN | {"weights": {"other": {"weight": "visit"}}}, **keys)
    assert (rows["bias"].abs() < rows["error"].abs() / 3).all() and not rows["is_flagged"].any()
