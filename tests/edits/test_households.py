import numpy as np
import pandas as pd
import pytest
from households import run as run_households

from hotdeck import GateError
from surveys import CATEGORY, NUMBER, picking, refusal, run, table

ONE_HEAD = {
    "name": "one_head",
    "rule": "count(*) filter (role = 'head') = 1",
    "within": "house",
    "on_fail": "blank",
}


def households(count=120):
    random = np.random.default_rng(3)
    house = np.repeat(np.arange(count), random.integers(1, 5, count))
    is_head = np.diff(house, prepend=-1) > 0
    role = pd.Series(np.where(is_head, "head", "other")).mask(random.random(len(house)) < 0.35)
    return pd.DataFrame({"house": house, "role": role})


def test_every_household_has_one_head_in_the_file_and_in_each_replicate(deck):
    """Where it holds in every replicate, the heads vary just as the households do."""
    data = households()
    result = run(
        data.assign(is_first=~data["house"].duplicated()),
        [{"items": ["role"], **picking(deck)}],
        items={"role": CATEGORY},
        edits=[ONE_HEAD],
        design={"weight": "1 + house % 5", "psu": "house", "replicates": {"method": "fay", "fay": 0.5}},
        tables=[table("total", "role = 'head'"), table("total", "is_first") | {"name": "households"}],
    )
    assert (result.completed.query("role == 'head'").groupby("house").size() == 1).sum() == 120
    heads, houses = result.estimates.itertuples()
    assert heads.imputed_share > 0.3 and heads.se == pytest.approx(houses.se, rel=1e-12)


def test_two_heads_fail_whoever_else_is_missing_and_no_head_waits_for_the_missing():
    data = {"house": [1, 1, 1, 2, 2, 3, 3], "role": ["head", "head", None, "other", None, "head", "other"]}
    result = run(data, [{"items": ["role"]}], items={"role": CATEGORY}, edits=[ONE_HEAD])
    assert result.edit_failures["id"].tolist() == ["1", "2", "3"]
    assert result.completed["role"][4] == "head"


def test_a_member_is_compared_with_the_head(deck):
    data = {"house": [1, 1, 2, 2, 3, 3], "head": [1, 0] * 3, "age": [30, None, 70, 45, 50, 8]}
    rule = {
        "name": "younger",
        "rule": "head = 1 or age <= max(age) filter (head = 1) - 15",
        "within": "house",
    }
    result = run(
        data, [{"items": ["age"], **picking(deck)}], items={"age": NUMBER}, edits=[rule | {"on_fail": "stop"}]
    )
    assert result.completed["age"][1] == 8


def test_a_household_that_cannot_be_mended_is_named():
    data = {"house": [1, 1, 2], "role": ["head", None, "head"]}
    message = refusal(data, [{"items": ["role"]}], items={"role": CATEGORY}, edits=[ONE_HEAD])
    assert "id 2" in message and "one_head" in message


def test_stop():
    data = {"house": [1, 1], "role": ["head", "head"]}
    assert "one_head" in refusal(data, kind=GateError, edits=[ONE_HEAD | {"on_fail": "stop"}])


def test_a_sum_is_judged_without_its_rounding():
    data = {"house": [1, 1], "pay": [1100.1, 2200.2], "total": [3300.3] * 2}
    rule = {"name": "adds", "rule": "sum(pay) = total", "within": "house", "on_fail": "warn"}
    assert run(data, edits=[rule]).edit_failures.empty


def test_one_member_is_enough_to_fail_a_rule_for_all():
    rule = {"name": "ages", "rule": "bool_and(age < 100)", "within": "house", "on_fail": "blank"}
    result = run({"house": [1, 1, 2], "age": [140, None, 30]}, [{"items": ["age"]}], edits=[rule])
    assert result.completed["age"].tolist() == [30] * 3


@pytest.mark.parametrize(
    "rule", ["sum(a) + sum(b) = total", "sum(a) + sum(b) <= total", "total - sum(b) >= sum(a)"]
)
def test_a_balance_of_sums_is_judged_without_its_rounding(rule):
    data = pd.DataFrame({"hh": [0, 1], "line": 1, "a": 0.1, "b": 0.2, "total": [0.3, 0.29]})
    edits = [{"name": "balance", "rule": rule, "within": "hh", "on_fail": "warn"}]
    items = {name: {"type": "number"} for name in "ab"}
    assert run_households(data, design={"weight": 1}, items=items, edits=edits).edit_failures[
        "id"
    ].tolist() == ["1|1"]
