"""Codes and nulls that reach a table or a rule through another member of the household."""

import re

import numpy as np
import pandas as pd
import pytest
from households import DESIGN, household_survey, run

from surveys import CATEGORY, NUMBER, table

pytestmark = pytest.mark.long

HH = {"within": "hh"}
SPOUSE = {"pointer": {"spouse_line": "line"}} | HH
PEOPLE = household_survey(missing=0)
# No first member has a code, and a table with `within` reads only those.
HAS_CODE = (PEOPLE.line == 2) & (PEOPLE.hh % 5 == 0)


def result_of(column, *tables, code=9999999, label="Refused", **keys):
    data = PEOPLE.assign(pay=PEOPLE.income.fillna(0).round().mask(HAS_CODE, code))
    column = {"value": column} | HH if isinstance(column, str) else column
    derived = {"x": column, "has_code": {"value": f"bool_or(pay = {code})"} | HH}
    return run(
        data,
        derived=derived,
        labels={"pay": {"values": {code: label}}} if label else {},
        tables=list(tables),
        **keys,
    )


def about_pay(result):
    return [text for text in result.warnings if "pay holds" in text]


@pytest.mark.parametrize("code", [9999999, -9])
@pytest.mark.parametrize(
    ("column", "keys"),
    [
        ("sum(pay)", table("mean", "x") | HH),
        ("sum(pay)", table("mean", "x < 1500", where="role = 'head'")),
        ("avg(12 * pay)", table("mean", "age", where="line = 1", by=["x > 9000"])),
        ("count_if(pay > 1000)", table("mean", "x + 0") | HH),
        ("max(pay) filter (line = 2)", table("mean", "x") | HH),
        ({"value": "pay"} | SPOUSE, table("mean", "x", where="line = 1")),
        ({"value": "pay"} | SPOUSE, table("mean", "x > 1000", where="line = 1")),
        ({"value": "pay / 2"} | SPOUSE, table("total", "x * 12", where="line = 1")),
    ],
    ids=str,
)
def test_a_members_code_counts_as_an_answer(column, keys, code):
    # A condition that leaves out a negative code passes here as it does in `where`.
    expected = code > 0 or "count_if" not in column
    assert len(about_pay(result_of(column, keys, code=code))) == expected


@pytest.mark.parametrize(
    ("column", "keys"),
    [
        ("sum(nullif(pay, 9999999))", table("mean", "x") | HH),
        ("sum(pay) filter (pay < 9999999)", table("mean", "x") | HH),
        ("sum(pay) filter (line = 1)", table("mean", "x")),
        ("min(pay)", table("mean", "x") | HH),
        ("count(pay)", table("mean", "x") | HH),
        ("sum(pay)", table("mean", "x", where="not has_code") | HH),
        ("sum(pay)", table("mean", "x", where="x < 9999999") | HH),
        ("sum(pay)", table("mean", "case when has_code then 0 else x end") | HH),
        ({"value": "pay"} | SPOUSE, table("mean", "x", where="line = 2")),
        ({"value": "pay"} | SPOUSE, table("mean", "nullif(x, 9999999)")),
        ({"value": "pay"} | SPOUSE, table("mean", "case when x < 9000000 then x else 0 end")),
        ({"value": "pay"} | SPOUSE, table("mean", "age", by=["x"], where="hh < 48")),
    ],
    ids=str,
)
def test_a_members_code_that_is_kept_out(column, keys):
    assert not about_pay(result_of(column, keys))


def test_the_advice_takes_the_code_out_of_the_sum():
    keys = table("total", "x") | HH
    [warning] = about_pay(result_of("sum(pay)", keys))
    result = result_of(f"sum({re.search('`(case .+?)`', warning)[1]})", keys)
    assert result.estimates.estimate[0] == pytest.approx(
        (PEOPLE.income.round() * PEOPLE.weight)[~HAS_CODE].sum()
    )
    assert not result.warnings


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"items": {"pay": NUMBER}}, "give the item `missing: [9999999]`"),
        (
            {"items": {"pay": NUMBER | {"missing": [999999]}}, "label": None},
            "the table",
        ),
        ({"label": "Varies"}, "counts as an amount in the table"),
    ],
    ids=str,
)
def test_the_other_kinds_of_code(keys, words):
    [warning] = about_pay(result_of("sum(pay)", table("mean", "x") | HH, **keys))
    assert words in warning and "in the table" in warning


def test_a_households_code_that_a_later_member_reported():
    data = PEOPLE.assign(rooms=(PEOPLE.hh % 4 + 1).mask(PEOPLE.hh.isin(PEOPLE.hh[HAS_CODE]), 99))
    data["rooms"] = data.rooms.where((data.rooms < 99) | HAS_CODE)
    keys = {"items": {"rooms": NUMBER | HH}, "labels": {"rooms": {"values": {99: "Refused"}}}}
    [warning] = run(data, tables=[table("mean", "rooms") | HH], **keys).warnings
    assert "counts as an answer in the table" in warning


def test_a_code_counts_under_the_tables_own_weight():
    design = DESIGN | {"weights": {"part": {"weight": "weight * (hh % 5 > 0)::int"}}}
    keys = table("mean", "x") | HH
    assert about_pay(result_of("sum(pay)", keys, design=design))
    assert not about_pay(result_of("sum(pay)", keys | {"weights": "part"}, design=design))


@pytest.mark.parametrize(
    ("column", "item", "place"),
    [
        ("sum(pay)", {"deduce": [{"when": "line = 1", "value": "x / 4"}]}, "the deduced values of rent"),
        (
            {"value": "pay"} | SPOUSE,
            {"deduce": [{"when": "line = 1 and x > 0", "value": 1}]},
            "deduced values",
        ),
        ({"value": "pay"} | SPOUSE, {"missing_when": "line = 1 and x > 2000"}, "the `missing_when` of rent"),
        ("sum(pay)", {"universe": "line = 1 and x > 1000"}, "the universe of rent"),
        ({"value": "pay"} | SPOUSE, {"missing_when": "x = 9999999"}, None),
        ("sum(nullif(pay, 9999999))", {"deduce": [{"when": "line = 1", "value": "x / 4"}]}, None),
    ],
    ids=str,
)
def test_a_members_code_in_a_rule(column, item, place):
    keys = {
        "items": {"rent": NUMBER | item},
        "imputation": {"steps": [{"items": ["rent"], "deck": "random"}]},
    }
    assert [place in text for text in about_pay(result_of(column, **keys))] == [True] * bool(place)


@pytest.mark.parametrize(
    ("column", "of", "is_warned"),
    [
        ({"value": "born"} | SPOUSE, "2020 - year(x)", True),
        ({"value": "min(born)"} | HH, "2020 - year(x)", True),
        ({"value": "avg(year(born))"} | HH, "x", True),
        ({"value": "max(born)"} | HH, "2020 - year(x)", False),
        ({"value": "count(born)"} | HH, "x", False),
    ],
    ids=str,
)
def test_a_members_placeholder_date(column, of, is_warned):
    born = pd.to_datetime((2020 - PEOPLE.age).mask(HAS_CODE, 1900).astype(str) + "-01-01").dt.date
    result = run(
        PEOPLE.assign(born=born), derived={"x": column}, tables=[table("mean", of, where="line = 1")]
    )
    assert ["holds 1900-01-01" in text for text in result.warnings] == [True] * is_warned


def unknown(data, column):
    items = {"tenure": CATEGORY | {"universe": "x >= 25"}}
    return [text for text in run(data, derived={"x": column}, items=items).warnings if "is unknown" in text]


def test_a_universe_is_unknown_for_those_who_depend_on_a_members_null():
    data = PEOPLE.assign(age=PEOPLE.age.mask(HAS_CODE))
    [warning] = unknown(data, {"value": "age"} | SPOUSE)
    assert f"unknown in {HAS_CODE.sum()} records" in warning and "because age is null" in warning
    [warning] = unknown(data, {"value": "max(age) filter (line = 2)"} | HH)
    assert f"unknown in {PEOPLE.hh.isin(PEOPLE.hh[HAS_CODE]).sum()} records" in warning


def test_to_have_no_spouse_is_no_unknown_universe():
    assert not unknown(PEOPLE, {"value": "age"} | SPOUSE)
    children = PEOPLE.assign(age=PEOPLE.age.where(PEOPLE.line < 3))
    assert not unknown(children, {"value": "max(age) filter (line = 2)"} | HH)


@pytest.mark.parametrize(
    ("value", "count"),
    [
        ("max(level)", 1),
        ("max(level) filter (line = 1) >= 'medium'", 1),
        ("max(level) filter (line = 1)", 0),
        ("max(cast(level as varchar))", 0),
    ],
)
def test_the_largest_of_words_that_have_no_order(value, count):
    data = PEOPLE.assign(level=np.array(["low", "medium", "high"])[PEOPLE.age % 3])
    keys = {"derived": {"x": {"value": value} | HH}, "tables": [table("percent", "x") | HH]}
    warnings = run(data, **keys).warnings
    assert [text.startswith("`level` has no order") for text in warnings] == [True] * count
    assert not run(data, labels={"level": {"order": ["low", "medium", "high"]}}, **keys).warnings
