"""Rules across a household in which several members are missing."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from households import run

from hotdeck import HotdeckError

DESIGN = {"weight": "weight", "psu": "hh", "replicates": {"method": "bootstrap", "count": 6}}
MEAN = [{"name": "x", "statistic": "percent", "of": "x"}]


def people(households):
    rows = [(hh, line, x) for hh, members in enumerate(households) for line, x in enumerate(members)]
    return pd.DataFrame(rows, columns=["hh", "line", "x"]).assign(weight=1.0)


def impute(data, rule, deck="random", kind="number", edits=(), derived=None, **step):
    edit = {"name": "rule", "rule": rule, "on_fail": "blank"} | ({} if derived else {"within": "hh"})
    steps = [{"items": ["x"], "deck": deck, **step}]
    keys = {"items": {"x": {"type": kind}}, "edits": [edit, *edits], "derived": derived or {}}
    return run(data, design=DESIGN, imputation={"steps": steps}, tables=MEAN, **keys)


@pytest.mark.parametrize("deck", ["sequential", "random"])
@pytest.mark.parametrize("rule", ["min(x) = max(x)", "max(x) - min(x) = 0", "max(x) - min(x) < 1"])
@pytest.mark.long
def test_the_missing_members_get_the_one_value_that_the_rule_leaves(rule, deck):
    homes = [[hh % 3] * 2 + [None if hh % 4 == 0 else hh % 3] * 6 for hh in range(24)] + [[None] * 8]
    completed = impute(people(homes), rule, deck).completed
    assert (completed["x"] == completed["hh"] % 3)[:-8].all()
    assert completed["x"][-8:].nunique() == 1


def test_reported_words_that_differ_fail_although_a_member_is_missing():
    result = impute(people([["a", "a"], ["b", "b"], ["a", "b", None]]), "min(x) = max(x)", kind="category")
    assert result.edit_failures["id"].tolist() == ["2|0", "2|1", "2|2"]
    assert result.completed.groupby("hh")["x"].nunique().max() == 1


@pytest.mark.parametrize(
    "step", [{"deck": "sequential"}, {"deck": "random"}, {"deck": "random", "max_uses": 30}]
)
@pytest.mark.long
def test_an_earlier_choice_is_taken_back_whenever_some_combination_passes(step):
    """Only one or two of the 16 or 64 combinations pass, and nothing shows that before the last member's turn."""
    values = (1, 2, 4, 8)
    wanted = [(8, 8), (1, 1), (2, 8), (1, 1, 1), (8, 8, 8), (8, 8, 1)]
    data = people([[value] for value in values] * 6 + [[None] * len(each) for each in wanted])
    data["mean"] = data["x"].fillna(
        data["hh"].map({24 + hh: np.mean(each) for hh, each in enumerate(wanted)})
    )
    completed = impute(data, "abs(avg(x) - mean) < 0.01", **step).completed
    for _, members in completed.groupby("hh"):
        passing = [
            each
            for each in product(values, repeat=len(members))
            if np.isclose(np.mean(each), members["mean"].iloc[0])
        ]
        assert tuple(members["x"]) in passing


def test_a_rule_through_derived_columns_binds_the_imputed_values():
    derived = {
        "partner": {"value": "x", "within": "hh", "pointer": {"1 - line": "line"}},
        "total": {"value": "sum(x)", "within": "hh"},
    }
    data = people([[1, 2], [5, 4], [9, 8], [None, 9], [4, None], *[[None, None]] * 12])
    result = impute(data, "abs(x - partner) = 1 and total > 4", derived=derived)
    completed = result.completed
    assert result.edit_failures["id"].tolist() == ["0|0", "0|1"]
    assert ((completed["x"] - completed["partner"]).abs() == 1).all()
    assert completed["total"].min() > 4


@pytest.mark.parametrize(("members", "blames"), [([None, None], False), ([3, None, None], True)])
def test_reported_values_are_blamed_only_where_there_are_some(members, blames):
    data = people([[1], [2], members])
    with pytest.raises(HotdeckError, match="can satisfy `rule` together") as raised:
        impute(data, "count(*) = 1 or avg(x) > 100")
    assert ("reported values" in str(raised.value)) == blames


def test_the_first_members_choice_is_taken_back_too():
    """The sequential deck first offers 1, and no values for the other two make up for that."""
    data = people([*([value] for value in range(300, 600)), [1], [None] * 3])
    completed = impute(
        data, "x / sum(x) > 0.12 and max(x) > 1.5 * (count(*) > 1)::int", "sequential"
    ).completed
    assert completed["x"][-3:].min() >= 300
