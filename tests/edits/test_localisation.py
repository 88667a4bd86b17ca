"""`localise` and `nim`, against searches that try every set of values."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from hotdeck import GateError
from surveys import CATEGORY, NUMBER, refusal, run


def edits(action, *rules):
    return [{"name": f"rule{number}", "rule": rule, "on_fail": action} for number, rule in enumerate(rules)]


def blanked(result):
    rows = result.audit.query("action == 'localised'")
    return {int(id) - 1: set(own["item"]) for id, own in rows.groupby("id")}


def subsets(names):
    return (set(each) for size in range(len(names) + 1) for each in combinations(names, size))


RULES = (
    "a + b = c",
    "a >= 0 and b >= 0 and c <= 4",
    "if(married = 1, adult = 1, true)",
    "adult = 1 or a = 0",
    "married = 1 or b <= 2",
)
VALUES = {"a": range(5), "b": range(5), "c": range(5), "married": (0, 1), "adult": (0, 1)}


def passes(a, b, c, married, adult):
    return a + b == c <= 4 and adult >= married and (adult or not a) and (married or b <= 2)


@pytest.mark.parametrize("action", ["localise", "nim"])
@pytest.mark.parametrize("costs", [(1, 1, 1, 1, 1), (1, 1.5, 4, 2, 0.5)])
def test_the_least_costly_set_is_found_for_every_possible_record(action, costs):
    """Every record that can pass is in the file, so the best donor is as good as the best values."""
    everyone = pd.DataFrame(product(*VALUES.values()), columns=list(VALUES))
    good = everyone[[bool(passes(*row)) for row in everyone.to_numpy()]]
    cost = dict(zip(VALUES, costs, strict=True))
    items = {name: (NUMBER if len(name) == 1 else CATEGORY) | {"reliability": cost[name]} for name in VALUES}
    result = run(
        everyone,
        [{"items": list(VALUES)}],
        items=items,
        edits=edits(action, *RULES),
        localisation={"donors": 100},
    )
    found = blanked(result)
    assert set(found) == set(everyone.index) - set(good.index)
    for row, names in found.items():
        least = ((good != everyone.iloc[row]) @ np.array(costs)).min()
        assert sum(map(cost.get, names)) == least
    assert all(passes(*row) for row in result.completed[list(VALUES)].to_numpy())


PARTS = ["WAGP", "SEMP", "INTP", "RETP", "SSP", "SSIP", "PAP", "OIP"]
SIGNED = ("SEMP", "INTP")


@pytest.fixture(scope="module")
def adults(real_data):
    return pd.read_parquet(real_data / "acs2011_person.parquet").query("AGEP >= 15").reset_index(drop=True)


def income_spec(action, allocated):
    items = {name: NUMBER | ({} if name in SIGNED else {"range": [0, None]}) for name in PARTS}
    if allocated:
        items = {name: item | {"missing_when": f"F{name} = 1"} for name, item in items.items()}
    return {
        "items": items | {"PINCP": NUMBER},
        "edits": edits(action, f"PINCP = {' + '.join(PARTS)}"),
        "design": {"replicates": {"preset": "acs-person"}},
        "tables": [{"name": "wages", "statistic": "mean", "of": "WAGP"}],
    }


def can_pass(record, free):
    """Whether some values of the free items meet the identity and the signs."""
    gap = record["PINCP"] - sum(record[name] for name in PARTS if name not in free)
    if any(record[name] < 0 for name in PARTS if name not in (*free, *SIGNED)):
        return False
    return gap == 0 or bool(free & {"PINCP", *SIGNED}) or (gap > 0 and bool(free))


def test_errors_planted_in_the_acs_are_localised_in_sets_as_small_as_brute_force_finds(adults):
    random, data = np.random.default_rng(0), adults[:1500].copy()
    for row in random.choice(len(data), 150, replace=False):
        for name in random.choice([*PARTS, "PINCP"], random.integers(1, 4), replace=False):
            data.loc[row, name] = random.choice([1000 * data.loc[row, name] + 7, -50, 12_345])
    spec = income_spec("localise", allocated=False)
    signs = [f"{name} >= 0" for name in PARTS if name not in SIGNED]
    cost = dict.fromkeys(PARTS, 1) | dict.fromkeys(SIGNED, 2.5) | {"PINCP": 2}
    spec["items"] = {name: NUMBER | {"reliability": each} for name, each in cost.items()}
    spec["edits"] = edits("localise", spec["edits"][0]["rule"], *signs)
    steps = [{"items": ["PINCP"]}, {"items": PARTS, "shares_of": "PINCP"}]
    found = blanked(run(data, steps, **spec))
    failing = [row for row in data.index if not can_pass(data.loc[row], set())]
    assert sorted(found) == failing and len(failing) > 140
    for row in failing:
        record = data.loc[row, list(cost)].to_dict()
        least = min(sum(map(cost.get, free)) for free in subsets(list(cost)) if can_pass(record, free))
        assert can_pass(record, found[row]) and sum(map(cost.get, found[row])) == least


@pytest.mark.parametrize("is_total_known", [False, True])
def test_with_the_allocated_parts_blanked_every_acs_record_meets_the_income_identity(adults, is_total_known):
    spec, step = income_spec("stop", allocated=True), {"items": PARTS, "cells": ["SEX"], "collapse": ["SEX"]}
    if not is_total_known:
        spec["items"]["PINCP"] = NUMBER | {"missing_when": " or ".join(f"F{name} = 1" for name in PARTS)}
    steps = [step | {"shares_of": "PINCP"}] if is_total_known else [step, {"items": ["PINCP"]}]
    result = run(adults, steps, **spec)
    assert len(result.donors) > 3000
    assert result.completed[PARTS].sum(axis=1).equals(result.completed["PINCP"])
    assert is_total_known == result.completed["PINCP"].equals(adults["PINCP"].astype(int))


def test_a_lone_missing_part_is_deduced():
    data = {"a": [1, None, 0.1], "b": [2, 5, None], "total": [3, 12, 0.3]}
    completed = run(data, [{"items": ["a", "b"]}], edits=edits("stop", "a + b = total")).completed
    assert completed[["a", "b", "a_flag", "b_flag"]][1:].to_numpy().tolist() == [
        [7, 5, "deduced", "reported"],
        [0.1, 0.2, "reported", "deduced"],
    ]


def test_nim_takes_a_rule_that_is_not_linear():
    data, steps = {"kg": [60, 80, 70, 700], "m": [1.6, 1.8, 1.7, 1.7]}, [{"items": ["kg", "m"]}]
    assert "use `on_fail: nim`" in refusal(data, steps, edits=edits("localise", "kg / (m * m) < 60"))
    result = run(data, steps, edits=edits("nim", "kg / (m * m) < 60"))
    assert result.audit.to_numpy().tolist() == [["4", "kg", "700", "localised", "edit rule0"]]


def test_a_search_that_runs_out_of_time_is_reported():
    data = {"a": [1, 2, 3], "b": [1, 2, 3], "c": [2, 4, 9]}
    rules = edits("localise", "a + b = c", "a <= b or c = 1")
    result = run(data, [{"items": list("abc")}], edits=rules, localisation={"seconds": 1e-9})
    assert result.edit_failures["action"].tolist() == ["localise, cut short"]
    assert any("reached its limit in 1 record" in warning for warning in result.warnings)
    assert result.completed.eval("a + b == c").all()


def test_rules_that_contradict_each_other_are_named():
    message = refusal({"a": [1, 9]}, [{"items": ["a"]}], GateError, edits=edits("localise", "a > 5", "a < 3"))
    assert "`rule0` (a > 5) and `rule1` (a < 3) contradict each other" in message


def test_an_items_codes_and_range():
    items = {"x": CATEGORY | {"codes": [1, {"min": 3, "max": 4}]}, "y": NUMBER | {"range": [0, None]}}
    result = run({"x": [1, 2, 4], "y": [0, 5, -1]}, [{"items": ["x"]}, {"items": ["y"]}], items=items)
    assert sorted(result.audit.to_numpy().tolist()) == [
        ["2", "x", "2", "blanked", "edit x_codes"],
        ["3", "y", "-1", "blanked", "edit y_range"],
    ]


def test_a_thousandfold_error_among_large_amounts_with_cents():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1e5, 1e7, (40, 3)).round(2), columns=list("abc"))
    data = data.eval("s = a + b").eval("t = s + c").round(2)
    spoilt = data.assign(s=(data["s"] * np.where(data.index < 30, 1000, 1)).round(2))
    result = run(
        spoilt, [{"items": [name]} for name in data], edits=edits("localise", "a + b = s", "s + c = t")
    )
    assert blanked(result) == {row: {"s"} for row in range(30)}
    assert result.completed["s"].tolist() == data["s"].tolist()


def test_a_deduced_zero_is_zero():
    data = {"a": [5, None], "b": [1, 100000.1], "c": [1, 200000.2], "t": [7, 300000.3]}
    assert (
        run(data, [{"items": list("abct")}], edits=edits("stop", "a + b + c = t", "a >= 0")).completed["a"][1]
        == 0
    )


@pytest.mark.parametrize(
    "rule", ["b = t", "coalesce(b, 0) = t", "t <= coalesce(b, 0)", "abs(coalesce(b, 0) - t) <= 1"]
)
def test_a_missing_value_is_not_taken_for_zero(rule):
    result = run(
        {"b": [15, None], "t": [15, 15]}, [{"items": ["b"]}, {"items": ["t"]}], edits=edits("blank", rule)
    )
    assert result.audit.empty and result.completed["b"][1] == 15


@pytest.mark.parametrize("action", ["localise", "nim"])
def test_rules_that_fail_only_together_through_a_gap(action):
    data = {"married": [1, 0, None, None], "spouse": [1, 0, 1, 1], "age": [30, 5, 5, 40]}
    items = {"married": CATEGORY, "spouse": CATEGORY, "age": NUMBER | {"reliability": 2}}
    rules = edits(action, "married = 0 or age >= 16", "spouse = 0 or married = 1")
    result = run(data, [{"items": list(data)}], items=items, edits=rules)
    assert blanked(result) == {2: {"spouse"}} and result.edit_failures["id"].tolist() == ["3"]


@pytest.mark.parametrize("action", ["localise", "nim"])
def test_an_answer_outside_its_universe_gets_no_other_changed(action):
    items = {"age": NUMBER, "hours": NUMBER | {"universe": "works = 1", "reliability": 2}}
    data = {"works": [1, 0], "age": [100, 30], "hours": [9, 99]}
    result = run(
        data, [{"items": ["age"]}, {"items": ["hours"]}], items=items, edits=edits(action, "hours <= age")
    )
    assert result.audit[["item", "action"]].to_numpy().tolist() == [["hours", "erased"]]
