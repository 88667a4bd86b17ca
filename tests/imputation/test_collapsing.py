"""Cells, collapsing and cold values, for every deck."""

import pytest

from surveys import CATEGORY, NUMBER, listed, picking, refusal, run


def test_a_lone_donor_serves_its_whole_cell(deck):
    data = {"cell": list("aaabb"), "y": [None, 50, None, 1, 2]}
    completed = run(data, [{"items": ["y"], "cells": ["cell"], **picking(deck)}]).completed
    assert completed["y"].tolist() == [50, 50, 50, 1, 2]


def test_collapsing_is_cumulative_and_stops_at_the_first_cell_with_enough_donors(deck):
    data = {
        "sex": [1, 1, 1, 1, 1, 1, 1, 1, 2, 2],
        "age": [20, 20, 20, 30, 30, 60, 60, 70, 20, 60],
        "y": [1, 2, None, 3, None, 4, None, None, 9, None],
    }
    step = {
        "items": ["y"],
        "cells": ["sex", "age"],
        "collapse": [{"age": "old"}, "old"],
        "min_donors": 2,
        **picking(deck),
    }
    result = run(data, [step], derived={"old": "age >= 50"})
    assert result.donors["level"].tolist() == [0, 1, 2, 2, 2]
    assert result.donors["cell"].tolist() == ["sex=1, age=20", "sex=1, old=false", "sex=1", "sex=1", "sex=2"]
    assert result.completed["y"][9] == 9


def test_a_null_cell_variable_is_a_category_of_its_own(deck):
    data = {"cell": [1, None, None, 1], "y": [1, 2, None, None]}
    result = run(data, [{"items": ["y"], "cells": ["cell"], **picking(deck)}])
    assert result.completed["y"].tolist() == [1, 2, 2, 1]
    assert result.donors["cell"].tolist() == ["cell=null", "cell=1"]


LONELY = {"sex": [1, 1, 2, 2], "age": [1, 2, 1, 2], "y": [5, 6, None, None]}


def test_without_a_donor_the_cold_value_is_used(deck):
    step = {"items": ["y"], "cells": ["sex", "age"], "collapse": ["age"], **picking(deck)}
    result = run(LONELY, [step], items={"y": NUMBER | {"cold": 1.5}})
    assert result.completed["y"].tolist() == [5, 6, 1.5, 1.5]
    assert listed(result.donors["level"]) == [None, None]


def test_without_a_cold_value_the_run_names_the_step_and_the_cell(deck):
    message = refusal(
        LONELY, [{"items": ["y"], "cells": ["sex", "age"], "collapse": ["age"], **picking(deck)}]
    )
    assert message == (
        "spec, imputation.steps[0] (y): 2 records (id 3, 4) have no donor in the cell sex=2, even after "
        "collapsing age. Add sex to `collapse`, or give the items a `cold` value, or give the step a `fallback`. "
        "To fill in the values by hand, `hotdeck run` lists all 2 records in unresolved.csv, which can be returned as "
        "`input.overrides`."
    )


@pytest.mark.parametrize(
    ("collapse", "cold", "expected"), [(["cell"], 0, 2), ([], 0, 0), ([], 5, None), ([], None, None)]
)
def test_when_edits_rule_out_every_donor(deck, collapse, cold, expected):
    data = {"cell": list("aaab"), "y": [8, 9, None, 2], "cap": [9, 9, 3, 9]}
    spec = {
        "steps": [
            {"items": ["y"], "cells": ["cell"], "collapse": collapse, "min_donors": 1, **picking(deck)}
        ],
        "items": {"y": NUMBER | {"cold": cold}},
        "edits": [{"name": "capped", "rule": "y <= cap", "on_fail": "blank"}],
    }
    if expected is None:
        message = refusal(data, **spec)
        assert "cell=a" in message and "fails the edit `capped`" in message
    else:
        assert run(data, **spec).completed["y"][2] == expected


def test_later_cells_use_earlier_imputations_through_derived_columns(deck):
    data = {"area": list("aabb"), "job": ["x", "x", "y", None], "pay": [1, 1, 7, None]}
    steps = [
        {"items": ["job"], "cells": ["area"], **picking(deck)},
        {"items": ["pay"], "cells": ["is_y"], **picking(deck)},
    ]
    result = run(data, steps, items={"job": CATEGORY, "pay": NUMBER}, derived={"is_y": "job = 'y'"})
    assert result.completed.iloc[3][["job", "pay", "is_y"]].tolist() == ["y", 7, True]


def test_a_record_without_weight_is_imputed_and_does_not_donate(deck):
    data = {"y": [1, 2, None, None], "w": [1, 0, 0, 1]}
    completed = run(data, [{"items": ["y"], **picking(deck)}], design={"weight": "w"}).completed
    assert completed["y"].tolist() == [1, 2, 1, 1]


def test_a_missing_item_in_no_step_is_an_error():
    assert "no step imputes it" in refusal({"y": [1, None]}, items={"y": NUMBER})


@pytest.mark.parametrize(("max_ratio", "level"), [(1.5, 0), (1.4, 1)])
def test_a_cell_is_collapsed_when_recipients_outnumber_donors_by_more_than_the_ratio(deck, max_ratio, level):
    data = {"y": [1, 2, None, None, None, None, 3], "cell": list("aaaaaab"), "w": [1, 1, 1, 1, 1, 0, 1]}
    step = {"items": ["y"], "cells": ["cell"], "collapse": ["cell"], "min_donors": 1, "max_ratio": max_ratio}
    assert set(run(data, [step | picking(deck)], design={"weight": "w"}).donors["level"]) == {level}
