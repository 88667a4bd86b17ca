"""Members that an aggregate or a table loses to a null, and households that a `within` merges."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from households import household_survey, run

from hotdeck.diagnostics.bias.advice import UNEXPLAINED, names_remedy
from hotdeck.tabulation.bias_notes import bias_warning
from surveys import NUMBER, table

pytestmark = pytest.mark.long

DATA = household_survey()
HH = {"within": "hh"}
IS_ADULT, IS_HEAD = DATA.age >= 16, DATA.line == 1
IS_GONE = pd.Series(np.random.default_rng(1).random(len(DATA)) < 0.1)
GAPS = DATA.assign(years=DATA.age.mask(IS_GONE), ticked=np.where(IS_HEAD, 1, np.nan))
INCOME = {"true_income": NUMBER | {"universe": "age >= 16"}}
FAMILY = {"family": {"value": "sum(true_income)"} | HH}


def having(words, result):
    return [text for text in result.warnings if words in text]


def over_members(value):
    return run(GAPS, items=INCOME, derived={"x": {"value": value} | HH}).warnings


@pytest.mark.parametrize(
    ("value", "lost"),
    [
        ("count_if({})", IS_GONE),
        ("count(*) filter ({})", IS_GONE),
        ("sum(true_income) filter ({})", IS_GONE & IS_ADULT),
        ("sum(case when {} then 0.5 else 0.3 end)", IS_GONE),
        ("sum(if({}, 0.5, 0.3))", IS_GONE),
        ("count_if({} and true_income > 0)", IS_GONE & IS_ADULT),
    ],
)
def test_a_null_in_a_condition_over_members(value, lost):
    [warning] = over_members(value.format("years >= 14"))
    assert f"in {lost.sum()} members in {DATA.hh[lost].nunique()} households, because years is" in warning
    assert not over_members(value.format("coalesce(years >= 14, false)"))


@pytest.mark.parametrize(
    "value",
    [
        "count_if(true_income > 0)",
        "count_if(years is null)",
        "count_if(ticked = 1)",
        "sum(case when years is null then 0 when years > 14 then 1 else 2 end)",
        "max(age) filter (line = 1 and years > 0)",
    ],
)
def test_conditions_that_hide_nothing(value):
    assert not over_members(value)


AREAS = DATA.assign(
    number=DATA.groupby("region").hh.rank(method="dense").astype(int),
    year=DATA.region,
    fam=np.where(DATA.line > 3, 2, 1),
    building=DATA.hh // 3,
    school=np.random.default_rng(2).integers(25, size=len(DATA)),
    sex=np.random.default_rng(3).integers(2, size=len(DATA)),
    person=np.arange(len(DATA)),
    **{f"w{each}": DATA.weight * (0.8 + 0.1 * each) for each in (1, 3)},
)
# With PSUs, a group that spans them would stop the run.
SUPPLIED = {"method": "bootstrap", "columns": ["w1", "w3"], "multiplier": 50}


def grouped(ids, within, value="sum(age)", **derived):
    derived |= {"x": {"value": value, "within": within}, "size": {"value": "count(*)"} | HH}
    keys = {"input": {"id": ids}, "design": {"weight": "weight", "replicates": SUPPLIED}}
    return run(AREAS, derived=derived, tables=[table("mean", "x")], **keys)


@pytest.mark.parametrize(
    ("ids", "within", "whole"),
    [
        (["region", "number", "line"], "number", ["hh"]),
        (["number", "year", "line"], "number", ["hh"]),
        (["region", "person"], "number", ["hh"]),
        (["hh", "line"], "fam", ["hh", "fam"]),
        (["person"], "fam", ["hh", "fam"]),
    ],
)
def test_a_within_that_merges_households(ids, within, whole):
    [warning] = having("merge", grouped(ids, within))
    mended = grouped(ids, yaml.safe_load(re.search("`within: ([^`]+)`", warning)[1]))
    expected = np.average(AREAS.groupby(whole).age.transform("sum"), weights=AREAS.weight)
    assert not mended.warnings and mended.estimates.estimate[0] == pytest.approx(expected)
    assert not having("merge", grouped(ids, "copied", copied=within))


@pytest.mark.parametrize(
    ("ids", "within", "value"),
    [
        (["hh", "line"], ["hh", "fam"], "sum(age)"),
        (["building", "hh", "line"], "building", "sum(age)"),
        (["region", "hh", "line"], "hh", "sum(age)"),
        (["hh", "line"], "region", "sum(age)"),
        (["fam", "region", "person"], "region", "avg(age)"),
        (["hh", "line"], "school", "sum(age)"),
        (["school", "person"], "school", "sum(age)"),
        (["hh", "line"], "sex", "sum(age)"),
        (["year", "number", "line"], ["number", "line"], "sum(age)"),
    ],
)
def test_groups_that_are_sound(ids, within, value):
    assert not having("merge", grouped(ids, within, value))


HEADS = DATA.assign(benefit=(DATA.hh + 100.0).where(IS_HEAD))


def with_benefit(item, asked, **derived):
    items = INCOME | ({"benefit": NUMBER | item} if item else {})
    return run(HEADS, items=items, derived=FAMILY | derived, tables=[asked])


@pytest.mark.parametrize("item", [None, {"universe": "line = 1"}])
def test_an_amount_that_only_the_head_has(item):
    result = with_benefit(item, table("mean", "family + benefit"))
    [warning] = result.warnings
    assert f"{(~IS_HEAD).sum()} other members drop out" in warning and "`max(benefit)`" in warning
    assert (f"leaves out {(~IS_HEAD).sum()} records" in result.estimates.note[0]) == (item is None)
    assert having("drop out", with_benefit(item, table("count", where="family + benefit > 900")))
    mended = with_benefit(item, table("mean", "family + shared"), shared={"value": "max(benefit)"} | HH)
    assert not mended.warnings and mended.estimates.n[0] == len(DATA)


def test_tables_that_lose_nobody_unawares():
    assert not with_benefit(None, table("mean", "family + benefit", where="line = 1")).warnings
    assert not with_benefit(None, table("mean", "true_income / family")).warnings
    assert not with_benefit({"universe": "line = 1"}, table("mean", "benefit")).warnings


@pytest.mark.parametrize(
    ("asked", "lost"),
    [
        (table("mean", "true_income / (years + 1)"), IS_GONE & IS_ADULT),
        (table("ratio", "true_income", over="years"), IS_GONE & IS_ADULT),
        (table("mean", "true_income + head_years"), IS_ADULT & DATA.hh.isin(DATA.hh[IS_GONE & IS_HEAD])),
        (table("mean", "true_income + coalesce(years, 0)"), IS_GONE & False),
    ],
)
def test_the_note_counts_unknown_values_and_no_skips(asked, lost):
    derived = {"head_years": {"value": "max(years) filter (line = 1)"} | HH}
    note = run(GAPS, items=INCOME, derived=derived, tables=[asked]).estimates.note[0]
    assert re.findall(r"leaves out (\d+)", note) == [str(lost.sum())] * int(lost.any())


def test_the_bias_warning_promises_only_remedies_that_the_notes_have():
    chance = f"{UNEXPLAINED} pay got"
    assert not names_remedy(chance) and not names_remedy(f"{chance}, and {UNEXPLAINED} rent got")
    assert names_remedy(f"{chance}, and add sex to the cells of pay")
    assert "remedy" not in bias_warning({"pay": 2}, 0)
    assert "remedy for 1 of them" in bias_warning({"pay": 2}, 1)
    assert "seed" not in bias_warning({"pay": 2}, 2)


def test_a_joined_files_allocation_flag_is_no_remedy(tmp_path):
    def notes(name):
        random = np.random.default_rng(0)
        flag = random.integers(2, size=2000)
        pay = pd.Series(random.normal(5 * flag)).mask(random.random(2000) < 0.1 + 0.5 * flag)
        homes = pd.DataFrame({"hh": range(2000), "HINCP": random.normal(size=2000), name: flag})
        homes.to_csv(tmp_path / "homes.csv", index=False)
        keys = {
            "input": {
                "id": ["hh"],
                "join": [{"path": str(tmp_path / "homes.csv"), "by": "hh", "prefix": "H_"}],
            },
            "design": {"weight": 1, "replicates": {"method": "bootstrap", "count": 20}},
            "imputation": {"steps": [{"items": ["pay"], "deck": "random"}]},
            "diagnostics": {"bias": True},
        }
        data = pd.DataFrame({"hh": range(2000), "pay": pay})
        return run(data, items={"pay": NUMBER}, tables=[table("mean", "pay")], **keys).estimates.note[0]

    assert "H_OWNS" in notes("OWNS") and "H_FHINCP" not in notes("FHINCP")
