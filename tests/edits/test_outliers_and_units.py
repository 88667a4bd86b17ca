"""`outlier`, `keep-out` and `thousands`."""

import numpy as np
import pandas as pd
import pytest

from hotdeck import GateError
from surveys import NUMBER, listed, picking, refusal, run

GROWTH = {"name": "growth", "outlier": "y / before", "on_fail": "keep-out"}
FIRMS = {"before": [100] * 99, "y": [98, 99, 100, 101, 102, 103, 104, 97, 900, *[None] * 90]}


def test_an_outlier_stays_and_is_donated_by_no_deck(deck):
    step = {"items": ["y"], **picking(deck)}
    assert (run(FIRMS, [step]).completed["y"][9:] == 900).any()
    result = run(FIRMS, [step], edits=[GROWTH])
    assert result.edit_failures.to_numpy().tolist() == [["9", "growth", "keep-out"]] and result.audit.empty
    assert result.completed.loc[8, ["y", "y_flag"]].tolist() == [900, "reported"]
    assert result.completed["y"][9:].max() <= 104
    # In the replicates too, or one of its copies would add to the variance.
    assert result.estimates["se"][0] < 1.1 * result.estimates["se_naive"][0]


def test_an_outlier_enters_no_estimator_and_no_ratio_to_it_is_donated():
    assert run(FIRMS, [{"items": ["y"], "estimator": "mean"}], edits=[GROWTH]).completed["y"][9] == 100.5
    data = {"before": [100] * 10, "y": [*FIRMS["y"][:9], 100], "part": [50] * 8 + [9, None]}
    result = run(data, [{"items": ["y"]}, {"items": ["part"], "scale_by": "y"}], edits=[GROWTH])
    assert result.donors["donor_id"].tolist() == ["8"]


def test_an_outlier_that_a_balance_gives_is_kept_out_too():
    data = {
        "before": [100] * 10,
        "y": [*FIRMS["y"][:8], None, None],
        "a": [*FIRMS["y"][:9], None],
        "b": [0] * 10,
    }
    edits = [GROWTH, {"name": "sum", "rule": "a + b = y", "on_fail": "stop"}]
    assert run(data, [{"items": ["y"]}, {"items": ["a"]}], edits=edits).completed["y"].tolist()[-2:] == [
        900,
        97,
    ]


def test_any_rule_can_keep_out_and_binds_no_imputed_value():
    data = {"y": [1, 50, None], "size": [1, 1, 100]}
    edits = [{"name": "small", "rule": "y < 10", "on_fail": "keep-out"}]
    result = run(data, [{"items": ["y"], "scale_by": "size"}], edits=edits)
    assert result.completed["y"].tolist() == [1, 50, 100]
    assert any("`keep-out` bars 50% of the answers to y" in each for each in result.warnings)


def test_a_donor_files_records_are_kept_out_by_a_rule(tmp_path):
    pd.DataFrame({"y": [1, 50, 50, 50]}).to_csv(tmp_path / "donors.csv", index=False)
    result = run(
        {"y": [None] * 9, "x": range(9)},
        [{"items": ["y"], "donors_from": "file", "deck": "random"}],
        input={"donor_file": {"path": str(tmp_path / "donors.csv"), "weight": 1}},
        edits=[{"name": "small", "rule": "y < 10", "on_fail": "keep-out"}],
    )
    assert set(result.completed["y"]) == {1}


def test_an_outlier_can_be_blanked_or_stop_the_run():
    result = run(FIRMS, [{"items": ["y"]}], edits=[GROWTH | {"on_fail": "blank"}])
    assert result.audit.to_numpy().tolist() == [["9", "y", "900", "blanked", "edit growth"]]
    assert "id 9" in refusal(FIRMS, [{"items": ["y"]}], GateError, edits=[GROWTH | {"on_fail": "stop"}])


def test_records_that_repeat_last_years_figure_do_not_make_outliers_of_all_others():
    data = {"before": [100] * 40, "y": [100] * 32 + [95, 97, 102, 104, 106, 110, 91, 2000]}
    assert run(data, [{"items": ["y"]}], edits=[GROWTH]).edit_failures["id"].tolist() == ["40"]


def test_cells_too_small_to_test_are_warned_of():
    data = FIRMS | {"cell": np.arange(99) // 3}
    result = run(data, [{"items": ["y"]}], edits=[GROWTH | {"cells": ["cell"]}])
    assert any("did not test 9 records" in each for each in result.warnings)


UNITS = {"name": "units", "thousands": "y", "against": "before"}


def test_an_amount_in_the_wrong_unit_is_corrected_before_the_other_edits():
    data = {"before": [100, 100, 100, None, 100, 100], "y": [120, 90_500, 20_000, 80_000, 0, 299_000]}
    result = run(
        data, [{"items": ["y"]}], edits=[{"name": "cap", "rule": "y < 85000", "on_fail": "stop"}, UNITS]
    )
    assert result.completed["y"].tolist() == [120, 90.5, 20_000, 80_000, 0, 299]
    assert result.completed["y_flag"].tolist() == ["reported", "deduced", *["reported"] * 3, "deduced"]
    assert result.audit.to_numpy().tolist()[0] == ["2", "y", "90500", "corrected", "edit units"]
    assert result.estimates["se"][0] == result.estimates["se_naive"][0]


def test_the_parts_are_corrected_only_where_they_share_the_error():
    rows = [
        [100_000, 60_000, 39_000, 1000],
        [100_000, 60, 39, 1],
        [100_000, 60_000, 39, 1],
        [100_000, None, 39_000, 0],
    ]
    data = pd.DataFrame(rows, columns=list("yabc")).assign(before=110)
    edits = [UNITS | {"items": list("abc")}, {"name": "sum", "rule": "a + b + c = y", "on_fail": "stop"}]
    done = run(data, [{"items": list("yabc")}], edits=edits).completed
    assert done[list("yabc")].to_numpy().tolist() == [[100, 60, 39, 1]] * 3 + [[100, 61, 39, 0]]


def test_an_amount_that_is_too_small_is_corrected_only_on_request():
    """It may as well be the last wave that was wrong."""
    data = {"before": [100, 100_000], "y": [100, 120]}
    result = run(data, [{"items": ["y"]}], edits=[UNITS])
    assert listed(result.completed["y"]) == [100, 120] and "`factor: 0.001`" in result.warnings[0]
    result = run(data, [{"items": ["y"]}], edits=[UNITS | {"factor": 0.001}])
    assert listed(result.completed["y"]) == [100, 120_000] and not result.warnings


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"outlier": "y"}, "on_fail: this is required"),
        ({"on_fail": "warn"}, "rule: this is required"),
        (GROWTH | {"rule": "y > 0"}, "two edits"),
        (GROWTH | {"on_fail": "localise"}, "needs a `rule`"),
        (GROWTH | {"outlier": "before"}, "nothing to keep out"),
        (GROWTH | {"outlier": "y > 1"}, "must be a number"),
        ({"rule": "y > 0", "on_fail": "warn", "width": 3}, "belongs to an edit with `outlier`"),
        ({"rule": "y > 0", "on_fail": "correct"}, "only an edit with `thousands`"),
        ({"thousands": "y"}, "against: this is required"),
        (UNITS | {"thousands": "before"}, "Give an item"),
        (UNITS | {"factor": 10}, "growth could pass for it"),
    ],
)
def test_what_makes_no_sense_is_refused(edit, words):
    assert words in refusal(FIRMS, [{"items": ["y"]}], items={"y": NUMBER}, edits=[{"name": "it"} | edit])


@pytest.mark.parametrize(
    ("reported", "right"),
    [
        ([1e6, None, 20_000], [1000, 980, 20]),
        ([1e6, 999_000, 1000], [1000, 999, 1]),
        ([1000, 700_000, 300_000], [1000, 700, 300]),
        ([None, 700_000, 300_000], [1000, 700, 300]),
        ([1000, 700_000, 300], [1000, 700, 300]),
        ([1e6, 5000, -4000], [1000, 5000, -4000]),
        ([1000, 900_000, None], [1000, 900, 100]),
    ],
)
def test_a_balance_shows_which_amounts_have_the_wrong_unit(reported, right):
    data = pd.DataFrame([reported], columns=list("yab"), dtype=float).assign(before=1000)
    edits = [UNITS | {"items": ["a", "b"]}, {"name": "sum", "rule": "a + b = y", "on_fail": "stop"}]
    data = pd.concat([data, data], ignore_index=True)
    assert run(data, [{"items": list("yab")}], edits=edits).completed.loc[0, list("yab")].tolist() == right


def test_an_outlier_that_a_balance_gives_back_is_warned_of():
    data = {"before": [100] * 9, "y": FIRMS["y"][:9], "a": FIRMS["y"][:9], "b": [0] * 9}
    edits = [GROWTH | {"on_fail": "blank"}, {"name": "sum", "rule": "a + b = y", "on_fail": "stop"}]
    steps = [{"items": list("yab"), "prorate": True}]
    assert "gives back the y that the edit growth blanked" in run(data, steps, edits=edits).warnings[0]
    edits[0]["items"] = list("yab")
    result = run(data, steps, edits=edits)
    assert result.completed["y"][8] == 97 and not any("gives back" in each for each in result.warnings)


def test_a_lone_outlier_among_repeated_figures_is_found():
    data = {"before": [100] * 20, "y": [100] * 19 + [10_000]}
    assert run(data, [{"items": ["y"]}], edits=[GROWTH]).edit_failures["id"].tolist() == ["20"]


def test_a_small_part_follows_its_total_under_an_inequality():
    data = {"before": [88_000], "y": [60_517_000], "a": [60_438_000], "b": [79_000]}
    edits = [
        UNITS | {"items": ["a", "b"]},
        {"name": "sum", "rule": "a + b between 0.9 * y and 1.1 * y", "on_fail": "stop"},
    ]
    data = pd.concat([pd.DataFrame(data)] * 2, ignore_index=True)
    result = run(data, [{"items": list("yab")}], edits=edits)
    assert result.completed.loc[0, list("yab")].tolist() == [60_517, 60_438, 79]


def test_correcting_most_records_is_warned_of():
    result = run(
        {"y": np.arange(1, 21) * 1000, "before": np.arange(1, 21)}, [{"items": ["y"]}], edits=[UNITS]
    )
    assert "corrected the unit in 100% of the records" in result.warnings[0]


def test_a_value_that_a_rule_deduces_from_an_outlier_is_kept_out():
    data = {"before": [100] * 10, "y": FIRMS["y"][:10], "twice": [200] * 8 + [None, None]}
    items = {"y": NUMBER, "twice": NUMBER | {"deduce": [{"when": "y > 500", "value": "2 * y"}]}}
    steps = [{"items": ["y"]}, {"items": ["twice"], "estimator": "mean"}]
    assert run(data, steps, items=items, edits=[GROWTH]).completed["twice"].tolist()[-2:] == [1800, 200]


def test_fillers_outside_the_universe_take_no_part_in_the_test():
    data = {"before": [100] * 50, "y": [*FIRMS["y"][:9], *[1] * 41], "asked": [True] * 9 + [False] * 41}
    result = run(data, [{"items": ["y"]}], items={"y": NUMBER | {"universe": "asked"}}, edits=[GROWTH])
    assert result.edit_failures["id"].tolist() == ["9"]
