"""Members who disagree on a household's item, and a household's amount or weight that counts for each member."""

import re

import numpy as np
import pytest
import yaml
from households import DESIGN, household_survey, run

from surveys import CATEGORY, NUMBER, table

pytestmark = pytest.mark.long

HH = {"within": "hh"}


def survey():
    """Without nonresponse. The rent and the fuel are the household's, and owners pay no rent."""
    data, random = household_survey(), np.random.default_rng(3)
    size = data.groupby("hh").hh.transform("size")
    data = data.assign(
        income=data.true_income.fillna(0),
        rent=data.true_rent.fillna(0),
        tenure=data.true_tenure,
        fuel=random.integers(50, 400, 240)[data.hh],
        persons=size,
        scale=0.5 + size / 2 + (size > 2) * 0.1,
        adjustment=1_018_237,
        index=random.uniform(0.8, 1.2, 240).round(3)[data.hh],
        minimum=900 + 25 * data.stratum,
        own_weight=data.weight * random.uniform(0.8, 1.2, len(data)),
    )
    adjusted = data.groupby("hh").income.transform("sum").round(2) / data.scale
    return data.assign(adjusted=adjusted, eq_income=adjusted.round(), fuel_each=(data.fuel / size).round(2))


DATA = survey()
HEADS = DATA[DATA.line == 1]
DERIVED = {
    name: {"value": value} | HH
    for name, value in {
        "family": "sum(income)",
        "size": "count(*)",
        "adults": "count_if(age >= 16)",
        "average": "avg(income)",
        "head_age": "max(age) filter (line = 1)",
    }.items()
}


def result_of(data=DATA, derived=None, items=None, **keys):
    items = items or {"rent": NUMBER | HH}
    steps = [{"items": [name], "deck": "random"} for name in items]
    return run(data, derived=DERIVED | (derived or {}), items=items, imputation={"steps": steps}, **keys)


def test_zeros_in_the_other_members_and_the_advice_for_them():
    data = DATA.assign(rent=DATA.rent.mask(DATA.hh % 10 == 0).where(DATA.line == 1, 0))
    [warning] = result_of(data).warnings
    answers = data.groupby("hh").rent
    assert f"in {(answers.nunique() > 1).sum()} of the {(answers.count() > 1).sum()} households" in warning
    keys = yaml.safe_load("\n".join(re.findall(r"`(\w+: [^`]+)`", warning)))
    result = result_of(data, items={"rent": NUMBER | HH | keys})
    done, has_answer = result.completed, DATA.hh % 10 > 0
    assert (DATA.rent[has_answer & (DATA.line == 2)] == 0).any()
    assert np.array_equal(done.rent[has_answer], DATA.rent[has_answer]) and not result.warnings
    assert (done.rent_flag[~has_answer] == "imputed").all()


@pytest.mark.parametrize(
    ("answers", "filler"),
    [
        (DATA.line == 1, 0),
        ((DATA.line == 1) | (DATA.index == DATA.index[DATA.line == 2][0]), 0),
        ((DATA.line == 1) | (DATA.index == DATA.index[DATA.line == 2][0]), DATA.rent),
        (DATA.age >= 16, 0),
    ],
    ids=["the head", "one second head", "a repeated value", "the adults"],
)
def test_a_reported_zero_stays_whoever_answers(answers, filler):
    data = DATA.assign(answers=answers, rent=DATA.rent.where(answers, filler))
    result = result_of(data, items={"rent": NUMBER | HH | {"missing_when": "not answers"}})
    assert np.array_equal(result.completed.rent, DATA.rent) and not result.warnings


@pytest.mark.parametrize(("total", "is_warned"), [("all_parts", True), ("own_parts", False)])
def test_shares_of_a_households_total(total, is_warned):
    data = DATA.assign(a=DATA.age + 1.0, b=DATA.line * 1.0, own_parts=DATA.age + 1.0 + DATA.line)
    data.loc[data.hh % 7 == 0, ["a", "b"]] = np.nan
    result = run(
        data,
        derived={"all_parts": {"value": "sum(own_parts)"} | HH},
        items={"a": NUMBER, "b": NUMBER},
        imputation={"steps": [{"items": ["a", "b"], "shares_of": total}]},
    )
    assert any("every member gets all of it" in text for text in result.warnings) == is_warned


def test_a_filler_that_is_no_answer():
    data = DATA.assign(rent=DATA.rent.where(DATA.line == 1, -2))
    assert any("disagree on rent" in text for text in result_of(data).warnings)
    result = result_of(data, items={"rent": NUMBER | HH | {"missing": [-2]}})
    assert np.array_equal(result.completed.rent, DATA.rent) and not result.warnings


def test_a_persons_rare_amount_where_most_live_alone():
    data = household_survey(1500)
    data = data[(data.line == 1) | (data.hh % 5 == 0)].assign(income=1)
    data = data.assign(grant=np.where(np.random.default_rng(0).random(len(data)) < 0.03, data.age + 1, 0))
    [warning] = result_of(data, items={"grant": NUMBER | HH}).warnings
    assert "remove `within`" in warning


def test_a_few_slips_are_sound():
    data, slips = DATA.copy(), (DATA.line == 2) & (DATA.hh % 20 == 0)
    data.loc[slips, ["rent", "tenure"]] = [123, "other"]
    result = result_of(data, items={"rent": NUMBER | HH, "tenure": CATEGORY | HH})
    assert slips.sum() > 5 and len(result.edit_failures) and not result.warnings


@pytest.mark.parametrize(
    ("value", "part"),
    [
        ("sum(rent)", "rent"),
        ("sum(fuel)", "fuel"),
        ("sum(family)", "family"),
        ("(sum(income) + sum(rent)) / scale", "rent"),
        ("sum(income - 12 * rent)", "rent"),
        ("sum((income + fuel) * adjustment / 1e6)", "fuel"),
        ("sum(rent) filter (age >= 16)", "rent"),
        ("sum(income + rent) / 12", "rent"),
    ],
)
def test_a_sum_over_the_members_of_what_is_the_households(value, part):
    [warning] = result_of(derived={"x": {"value": value} | HH}).warnings
    assert warning.startswith(f"`x` sums `{part}` over")


def test_sums_in_edits_and_over_other_groups():
    edits = [{"name": "cap", "rule": "sum(rent) < 1e6", "on_fail": "warn"} | HH]
    edits.append({"name": "mean", "rule": "sum(rent) / count(*) < 1e6", "on_fail": "warn"} | HH)
    derived = {
        "narrow": {"value": "sum(family)", "within": ["hh", "role"]},
        "wide": {"value": "sum(rent)", "within": "psu"},
        "of_heads": {"value": "sum(rent) filter (line = 1)", "within": "psu"},
        "weighted": {"value": "sum(weight * family) / sum(weight)", "within": "psu"},
    }
    warnings = result_of(derived=derived, edits=edits).warnings
    assert [text.split(" sums")[0] for text in warnings] == ["`narrow`", "`wide`", "the edit cap"]
    assert "`filter`" in warnings[1]


SOUND = [
    "rent / size",
    "income + rent / persons",
    "income + fuel / size",
    "income + rent * (line = 1)::int",
    "case when age >= 16 then income + rent / adults end",
    "(income + rent) / scale",
    "rent * income / family",
    "income * adjustment / 1e6",
    "income * index",
    "adjusted",
    "adjusted * index",
    "eq_income",
    "fuel_each",
    "greatest(1500 - family / scale, 0)",
    "greatest(minimum - income, 0)",
    "income + case when family < 2000 then 100 else 0 end",
    "income - average",
    "average",
    "head_age - age",
    "(age >= 65)::int * adjustment",
    "case when fuel > 200 then income end",
]


@pytest.mark.parametrize("value", SOUND)
def test_sound_sums_and_totals(value):
    result = result_of(derived={"x": {"value": f"sum({value})"} | HH}, tables=[table("total", value)])
    assert not result.warnings


@pytest.mark.parametrize("value", ["sum(rent) / count(*)", "sum(rent) filter (line = 1)", "max(rent)"])
def test_sound_ways_to_the_households_amount(value):
    result = result_of(derived={"x": {"value": value} | HH})
    assert np.allclose(result.completed.x, DATA.rent) and not result.warnings


@pytest.mark.parametrize(
    "of", ["fuel", "persons", "rent * adjustment / 1e6", "family * index", "fuel + rent"]
)
def test_a_total_of_a_households_amount(of):
    [warning] = result_of(tables=[table("total", of)]).warnings
    assert "give the table `within: hh`" in warning
    result = result_of(tables=[table("total", of) | HH])
    expected = HEADS.assign(family=DATA.groupby("hh").income.transform("sum")).eval(of, engine="python")
    assert result.estimates.estimate[0] == pytest.approx(expected @ HEADS.weight) and not result.warnings


@pytest.mark.parametrize("of", ["income + rent", "greatest(income - rent, 0)", "rent * (age >= 16)::int"])
def test_a_total_that_has_a_households_amount_as_a_part(of):
    [warning] = result_of(tables=[table("total", of)]).warnings
    assert "holds `rent`" in warning


def weighted(*tables, main="own_weight", second="weight"):
    design = DESIGN | {"weight": main, "weights": {"housing": {"weight": second}}}
    return result_of(design=design, tables=[each | {"weights": "housing"} for each in tables])


@pytest.mark.parametrize(
    "keys",
    [
        {"name": "homes", "statistic": "count"},
        table("percent", "tenure"),
        table("mean", "family", by=["region"]),
        table("quantile", "family", q=0.5),
        table("total", "(rent > 0)::int", where="family > 1000"),
        table("total", "rent"),
    ],
    ids=str,
)
def test_a_households_weight_without_within(keys):
    [warning] = weighted(keys).warnings
    assert "give the table `within: hh`" in warning and not weighted(keys | HH).warnings


@pytest.mark.parametrize(("name", "is_warned"), [("hh_weight", True), ("rb050", False)])
def test_a_households_weight_as_the_main_one(name, is_warned):
    data, design = DATA.rename(columns={"weight": name}), DESIGN | {"weight": name}
    warnings = result_of(data, design=design, tables=[table("count", "tenure")]).warnings
    assert any("use a weight such as own_weight" in each for each in warnings) == is_warned
    assert not result_of(data, design=design, tables=[table("count", "tenure") | HH]).warnings


def test_sound_tables_with_a_second_weight():
    tables = [
        table("mean", "income"),
        table("mean", "family", where="line = 1"),
        table("mean", "family", by=["role"]),
        table("mean", "family", where="age < 16"),
        table("total", "rent / size"),
    ]
    assert not weighted(*(each | {"name": f"t{number}"} for number, each in enumerate(tables))).warnings
    mean = table("mean", "family")
    assert not weighted(mean, second="weight / persons").warnings
    assert not weighted(mean, second="1").warnings
    assert not weighted(mean, main="weight", second="own_weight").warnings
    assert not weighted(mean, main="weight", second="2 * weight * (hh % 5 < 3)::int").warnings
