"""Household values that are imputed or added up as if they were persons', and aggregates that hide nulls."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from households import DESIGN, household_survey, run

from surveys import CATEGORY, NUMBER, table

pytestmark = pytest.mark.long

DATA = household_survey()
HH = {"within": "hh"}
INCOME = {"income": NUMBER | {"universe": "age >= 16"}}
RENT = NUMBER | {"universe": "true_tenure = 'rents'"}
SIZES = DATA.groupby("hh").hh.transform("size")


def imputing(data, items, **keys):
    steps = [{"items": [name]} for name in items]
    return run(data, items=items, imputation={"defaults": {"deck": "random"}, "steps": steps}, **keys)


def having(words, result):
    return [text for text in result.warnings if words in text]


def advice(key, warning):
    return yaml.safe_load(re.search(f"`({key}: [^`]+)`", warning)[1])


def apart(data, items, **keys):
    return having("for each member apart", imputing(data, items, **keys))


@pytest.mark.parametrize(("name", "item"), [("tenure", CATEGORY), ("rent", RENT)])
def test_a_households_item_without_within_and_the_advice_for_it(name, item):
    result = imputing(DATA, {name: item})
    [warning] = having("for each member apart", result)
    parted = (result.completed.groupby("hh")[name].nunique() > 1).sum()
    several = (DATA.groupby("hh")[name].count() > 1).sum()
    assert f"of {parted} households different" in warning and f"in {several} of the {several} " in warning
    result = imputing(DATA, {name: item | advice("within", warning)})
    assert result.completed.groupby("hh")[name].nunique().max() == 1 and not result.warnings


def test_a_filter_that_is_imputed_for_each_member_does_not_hide_its_follow_up():
    items = {"tenure": CATEGORY, "rent": NUMBER | {"universe": "tenure = 'rents'"}}
    assert [text.split()[0] for text in apart(DATA, items)] == ["tenure", "rent"]


@pytest.mark.parametrize(("households", "names"), [(240, ["rent"]), (600, ["tenure", "rent"])])
def test_a_few_households_may_disagree(households, names):
    """In the smaller file, a category that two households disagree on could as well be a language."""
    data = household_survey(households)
    data.loc[data.index[(data.line == 2) & data.rent.notna()][:3], "rent"] += 10
    data.loc[data.index[(data.line == 2) & data.tenure.notna()][:2], "tenure"] = "other"
    assert [text.split()[0] for text in apart(data, {"tenure": CATEGORY, "rent": RENT})] == names


@pytest.mark.parametrize("households", [12, 240, 3000])
def test_what_members_often_share_or_nearly_all_have_is_their_own(households):
    data, random = household_survey(households), np.random.default_rng(1)
    size, is_missing = len(data), data.tenure.isna()
    race = np.where(
        random.random(size) < 0.05, random.integers(4, size=size), random.integers(4, size=size)[data.hh]
    )
    moved = np.where(
        random.random(size) < 0.15, random.integers(60, size=size), random.integers(60, size=size)[data.hh]
    )
    columns = {"race": race, "moved": moved, "blind": random.random(size) < 0.01}
    data = data.assign(
        **{name: pd.Series(each, dtype=float).mask(is_missing) for name, each in columns.items()}
    )
    items = {"race": CATEGORY, "moved": NUMBER, "blind": CATEGORY, **INCOME}
    assert not apart(data, items, design={"weight": "weight", "psu": "hh"})


def test_a_few_households_may_agree_by_chance():
    assert not apart(DATA[DATA.hh < 24], {"tenure": CATEGORY}, design={"weight": "weight", "psu": "hh"})


def test_a_value_that_only_the_head_has():
    data = DATA.assign(rent=DATA.rent.where(DATA.line == 1))
    [warning] = apart(data, {"rent": RENT})
    assert "one member alone" in warning
    done = imputing(data, {"rent": RENT | advice("within", warning)}).completed
    assert np.array_equal(done.rent[DATA.rent.notna()], DATA.rent.dropna())
    assert not apart(data, {"rent": NUMBER | {"universe": "true_tenure = 'rents' and line = 1"}})


def test_one_member_drawn_at_random_answers_for_itself():
    drawn = pd.Series(np.random.default_rng(0).random(len(DATA))).groupby(DATA.hh).rank() == 1
    assert not apart(DATA.assign(years=DATA.age.where(drawn)), {"years": NUMBER})


@pytest.mark.parametrize(
    ("keys", "within"),
    [
        ({"input": {"id": ["person"]}, "design": {"weight": "weight", "psu": "hh"}}, "hh"),
        ({"input": {"id": ["person"]}, "derived": {"size": {"value": "count(*)"} | HH}}, "hh"),
        ({"input": {"id": ["psu", "number", "line"]}}, ["psu", "number"]),
        ({"input": {"id": ["hh", "family", "line"]}}, "hh"),
    ],
    ids=str,
)
def test_the_households_are_found(keys, within):
    data = DATA.assign(person=DATA.index, number=DATA.hh // 24, family=DATA.line // 4)
    [warning] = apart(data, {"rent": RENT}, **keys)
    assert advice("within", warning) == {"within": within}


def test_the_advice_names_the_psu_that_within_needs():
    [warning] = apart(DATA, {"rent": RENT}, design={"weight": "weight"})
    design = {"weight": "weight", "psu": advice("design.psu", warning)["design.psu"]}
    assert not apart(DATA, {"rent": RENT | advice("within", warning)}, design=design)


def test_a_large_file_is_judged_by_some_of_its_households():
    [warning] = apart(household_survey(30_000), {"rent": RENT, **INCOME})
    assert warning.startswith("rent ") and "that were looked at" in warning


DERIVED = {
    name: {"value": value} | HH
    for name, value in {
        "family": "sum(income)",
        "size": "count(*)",
        "scale": "sum(case when line = 1 then 1 when age >= 14 then 0.5 else 0.3 end)",
    }.items()
} | {"of_spouse": {"value": "income", "pointer": {"spouse_line": "line"}} | HH}


def tabulating(*tables, **keys):
    return imputing(DATA, {"rent": RENT | HH, **INCOME}, derived=DERIVED, tables=list(tables), **keys)


@pytest.mark.parametrize(
    "keys",
    [
        table("total", "rent"),
        table("total", "family"),
        table("total", "size", by=["region"]),
        table("total", "family - 12 * rent"),
        table("ratio", "income", over="family"),
    ],
    ids=str,
)
def test_a_households_amount_in_a_sum_over_persons(keys):
    [warning] = having("counts once for each", tabulating(keys))
    if keys["statistic"] == "total":
        result = tabulating(keys | advice("within", warning))
        heads = result.completed[DATA.line == 1]
        assert result.estimates.estimate.sum() == pytest.approx((heads.eval(keys["of"]) * heads.weight).sum())
        assert not having("counts once for each", result)


def test_sound_sums_and_averages_over_persons():
    tables = [
        table("mean", "family < 1500"),
        table("total", "(family < 1500)::int"),
        table("mean", "family"),
        table("total", "rent / size"),
        table("total", "1 / size"),
        table("total", "family / scale"),
        table(
            "ratio",
            "case when family / sqrt(size) > 2000 then family / sqrt(size) else 0 end",
            over="family / sqrt(size)",
        ),
        table("total", "rent * income / family"),
        table("total", "of_spouse"),
        table("total", "rent", where="role = 'head'"),
        table("total", "rent", by=["line"]),
        table("total", "income", where="rent > 500"),
    ]
    result = tabulating(*(each | {"name": f"t{number}"} for number, each in enumerate(tables)))
    assert not having("counts once for each", result)


@pytest.mark.parametrize("columns", [{}, {"columns": ["fuel", "rooms"]}], ids=str)
def test_a_joined_file_of_households(tmp_path, columns):
    homes = pd.DataFrame({"hh": range(240), "fuel": np.arange(240) * 3 + 50})
    homes.assign(rooms=(homes.hh % 5 + 1).where(homes.hh % 7 > 0)).to_parquet(tmp_path / "homes.parquet")
    pd.DataFrame({"region": [0, 1], "price": [1.5, 2.5]}).to_parquet(tmp_path / "prices.parquet")
    joins = [{"path": str(tmp_path / "homes.parquet"), "by": ["hh"]} | columns]
    joins.append({"path": str(tmp_path / "prices.parquet"), "by": ["region"]})
    tables = [table("total", name, name=name) for name in ("fuel", "price", "age")]
    result = imputing(DATA, {"rooms": NUMBER}, input={"id": ["hh", "line"], "join": joins}, tables=tables)
    [warning] = having("counts once for each", result)
    assert warning.startswith("`fuel` ") and len(having("for each member apart", result)) == 1


def test_a_hierarchical_file_is_told_to_use_within(tmp_path):
    layout = "name,start,width,record_type\nRECTYPE,1,1,\nSERIAL,2,2,\nRENT,4,3,H\nPERNUM,4,1,P\n"
    (tmp_path / "layout.csv").write_text(layout)
    (tmp_path / "in.dat").write_text("H01500\nP011\nP012\nH02   \nP021\nP022\nH03500\nP031")
    source = {
        "path": str(tmp_path / "in.dat"),
        "layout": str(tmp_path / "layout.csv"),
        "id": ["SERIAL", "PERNUM"],
    }

    def result(within):
        keys = {"input": source, "design": {"weight": 1, "psu": "SERIAL"}}
        return imputing(None, {"RENT": NUMBER | within}, tables=[table("total", "RENT") | within], **keys)

    [warning] = having("within", result({}))
    assert "give the item and the table `within: SERIAL`" in warning
    mended = result(advice("within", warning))
    assert mended.estimates.estimate[0] == 1500 and not having("within", mended)


def summing(value, data=DATA, items=None):
    derived = {"family": {"value": value} | HH}
    return imputing(data, items, derived=derived) if items else run(data, derived=derived)


def test_a_sum_of_a_column_that_is_never_imputed():
    value = "sum(income) filter (age >= 16)"
    [warning] = summing(value).warnings
    gone = DATA[DATA.income.isna() & (DATA.age >= 16)]
    assert f"`family` leaves out {len(gone)} members in {gone.hh.nunique()} households" in warning
    assert not summing(value, items=INCOME).warnings
    zero, condition = re.findall(r"`((?:coalesce|filter)[^`]+)`", warning)
    assert not summing(f"sum({zero})").warnings and not summing(f"sum(income) {condition}").warnings


def test_a_remedy_quotes_a_name_that_is_a_word_of_sql():
    data = DATA.rename(columns={"income": "offset"})
    [warning] = summing('sum("offset")', data).warnings
    [zero] = re.findall(r"`(coalesce[^`]+)`", warning)
    assert not summing(f"sum({zero})", data).warnings


@pytest.mark.parametrize(
    ("value", "is_warned"),
    [
        ("avg(income)", True),
        ("max(income)", True),
        ("bool_or(income > 2000)", True),
        ("sum(12 * income)", True),
        ("count(income)", False),
        ("sum(true_income) filter (age >= 16)", False),
        ("sum(case when age >= 16 then true_income end)", False),
        ("sum(nullif(age, 30))", False),
        ("max(head_rent)", False),
    ],
)
def test_which_aggregates_hide_a_null(value, is_warned):
    data = DATA.assign(head_rent=DATA.rent.where(DATA.line == 1))
    assert bool(summing(value, data).warnings) == is_warned


def test_a_skip_that_takes_the_members_other_amount_with_it():
    data = DATA.assign(pension=(DATA.age * 10.0).where(DATA.age >= 65))
    items = INCOME | {"pension": NUMBER | {"universe": "age >= 65"}}
    [warning] = summing("sum(income + pension)", data, items).warnings
    assert f"of {DATA.age.between(16, 64).sum()} members" in warning and "`coalesce(pension, 0)`" in warning
    for value in (
        "sum(income + coalesce(pension, 0))",
        "sum(income * pension)",
        "sum(pension + 100)",
        "sum(pension)",
    ):
        assert not summing(value, data, items).warnings


def test_the_gate_counts_the_households_that_answered():
    data = DATA.assign(tenure=DATA.tenure.where(DATA.line == 1))
    with pytest.raises(Exception, match=rf"\({data.tenure.count()} of 240 households\)"):
        imputing(data, {"tenure": CATEGORY | HH}, gates={"min_response_rate": 0.99})


def test_a_table_with_another_weight_is_judged_by_that_weight():
    data = DATA.assign(other=DATA.weight, weight=DATA.weight * (SIZES == 1))
    keys = {"design": DESIGN | {"weights": {"all": {"weight": "other"}}}}
    keys["derived"] = {"years": {"value": "sum(age)"} | HH}
    for weights, count in (({}, 0), ({"weights": "all"}, 1)):
        result = run(data, tables=[table("total", "years") | weights], **keys)
        assert len(having("counts once for each", result)) == count


def test_the_acs_has_its_housing_items_warned_of_and_no_race_or_language(real_data):
    own = [
        "RAC1P",
        "RACBLK",
        "HISP",
        "LANX",
        "LANP",
        "POWSP",
        "MIG",
        "MIGSP",
        "NOP",
        "MARHYP",
        "HINS7",
        "CIT",
    ]
    shared = ["TEN", "RNTP", "VALP", "FS", "RMSP"]
    homes = pd.read_parquet(real_data / "acs2011_housing.parquet", columns=["SERIALNO", *shared])
    data = pd.read_parquet(real_data / "acs2011_person.parquet").merge(homes)
    items, is_missing = {}, np.random.default_rng(0).random(len(data)) < 0.15
    for name in (*own, *shared):
        data[f"has_{name}"], data[name] = data[name].notna(), data[name].mask(is_missing)
        items[name] = NUMBER | {"universe": f"has_{name}"}
    keys = {"input": {"id": ["SERIALNO", "SPORDER"]}, "design": {"replicates": {"preset": "acs-person"}}}
    assert [text.split()[0] for text in apart(data, items, **keys)] == shared
