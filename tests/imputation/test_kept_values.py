"""`imputed_when`: the producer's values stay in the file, and are imputed again in the replicates."""

import households
import numpy as np
import pandas as pd
import pytest
from panels import BY_ID, change, panel, panel_spec

import hotdeck
from hotdeck.variance.registry import METHODS
from surveys import CATEGORY, NUMBER, clustered, clustered_spec, listed, refusal, run, table

pytestmark = pytest.mark.filterwarnings("ignore::hotdeck.HotdeckWarning")

KEPT = NUMBER | {"imputed_when": "flag = 1"}
STEP = [{"items": ["y"]}]
TABLES = [table("mean", "pay", by=["group"]), table("percent", "works"), table("quantile", "pay", q=0.5)]


def as_published(result, data, items):
    """The file of a producer who ran hotdeck, and the items of its users."""
    columns = {name: result.completed[name] for name in items}
    flags = {f"{name}_allocated": result.completed[f"{name}_flag"] == "imputed" for name in items}
    kept = {name: item | {"imputed_when": f"{name}_allocated"} for name, item in items.items()}
    return data.assign(**columns, **flags), kept


def assert_same_estimates(found, expected):
    for name in ("estimate", "se", "se_naive", "imputed_share"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
    assert not np.allclose(found["se"], found["se_naive"], rtol=1e-3)


CHAINS = {
    "two steps": {},
    "one donor for both": {"steps": [{"items": ["works", "pay"], "cells": ["group"]}]},
    "fitted cells": {
        "steps": [
            {"items": ["works"], "cells": ["propensity(2)"], "predictors": ["weight"]},
            {"items": ["pay"], "deck": "nearest", "match": ["weight", "area"], "metric": "predictive-mean"},
        ]
    },
}


@pytest.mark.parametrize(
    ("chain", "design"),
    [
        *((name, {}) for name in CHAINS),
        ("two steps", {"replicates": {"method": "jackknife"}}),
        ("two steps", {"population_size": "3"}),
    ],
)
def test_with_the_producers_own_steps_the_user_gets_the_producers_standard_errors(chain, design):
    spec = clustered_spec() | {"tables": TABLES, "diagnostics": {"bias": False}}
    spec["imputation"], spec["design"] = CHAINS[chain] or spec["imputation"], spec["design"] | design
    producer = run(clustered(), **spec)
    data, items = as_published(producer, clustered(), spec["items"])
    user = run(data, **spec | {"items": items})
    assert_same_estimates(user.estimates, producer.estimates)
    columns = ["works", "works_flag", "pay", "pay_flag"]
    pd.testing.assert_frame_equal(user.completed[columns], producer.completed[columns])
    assert listed(user.donors["stand_in_id"]) == listed(producer.donors["donor_id"])
    assert user.donors["donor_id"].isna().all() and set(user.donors["reason"]) == {"imputed_when"}
    assert user.audit.empty


def test_the_same_holds_for_households():
    items = households.PERSONS | households.HOUSING
    steps = [
        {"items": ["status"], "cells": ["region"]},
        {"items": ["income"], "within": "hh", "members": ["line"]},
        {"items": ["tenure", "rent"], "cells": ["family_income > 2000"]},
    ]
    tables = [table("mean", "rent", within="hh"), table("total", "family_income", within="hh")]
    keys = {"derived": households.DERIVED, "imputation": {"steps": steps}, "tables": tables}
    data = households.household_survey()
    producer = households.run(data, items=items, **keys)
    data, kept = as_published(producer, data, items)
    # Only the head carries the household's rent, and its flag.
    data["rent"], data["rent_allocated"] = (
        data["rent"].where(data.line == 1),
        data.rent_allocated & (data.line == 1),
    )
    user = households.run(data, items=kept, **keys)
    assert_same_estimates(user.estimates, producer.estimates)
    assert (user.completed["rent_flag"] == "imputed").equals(producer.completed["rent_flag"] == "imputed")


def test_and_for_a_change_between_waves():
    frames, spec = panel(), panel_spec()
    published = [as_published(run(frame, **spec), frame, spec["items"]) for frame in frames]
    found = change([frame for frame, _ in published], panel_spec(items=published[0][1]))
    expected = change(frames, spec)
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-9)
    assert found["se"][0] > found["se_naive"][0]


@pytest.mark.parametrize("step_keeps_donors", [False, True])
@pytest.mark.parametrize("producer_kept_donors", [False, True])
def test_donors_that_are_kept_between_waves_or_drawn_anew(producer_kept_donors, step_keeps_donors):
    random, flag = np.random.default_rng(0), np.arange(900) % 3 == 0
    own, donors = random.normal(0, 10, 900), random.choice(np.flatnonzero(~flag), (2, 300))
    frames, specs = [], []
    for wave in (0, 1):
        pay = own + random.normal(0, 3, 900)
        pay[flag] = pay[donors[0 if producer_kept_donors else wave]]
        frames.append(pd.DataFrame({"id": range(900), "weight": 1, "own": own, "pay": pay, "flag": flag}))
        keys = {"items": {"pay": NUMBER | {"imputed_when": "flag"}}, "seed": 0 if step_keeps_donors else wave}
        specs.append(panel_spec(BY_ID, **keys, imputation={"steps": [{"items": ["pay"], "deck": "random"}]}))
    [note] = change(frames, specs)["note"]
    assert ("more alike from wave to wave" in note) == (producer_kept_donors > step_keeps_donors)
    assert ("less alike from wave to wave" in note) == (producer_kept_donors < step_keeps_donors)


def test_the_kept_values_move_the_estimate_and_not_its_variance():
    """Each replicate imputes them again, so it is as if they were missing."""
    data = clustered().assign(y=lambda frame: np.sin(frame["id"]), flag=lambda frame: frame["id"] % 3)
    data.loc[data["flag"] == 2, "y"] = np.where(data["id"][data["flag"] == 2] % 2, np.nan, 0.5)
    data.loc[data["flag"] == 1, "y"] += 100
    keys = {"design": clustered_spec()["design"], "tables": [table("mean", "y")]}
    kept = run(data, STEP, items={"y": KEPT}, **keys)
    blanked = run(data, STEP, items={"y": NUMBER | {"missing_when": "flag = 1"}}, **keys)
    assert kept.completed["y"].equals(data["y"].fillna(blanked.completed["y"]))
    row = kept.estimates.iloc[0]
    assert row["estimate"] == pytest.approx(
        np.average(kept.completed["y"], weights=data["weight"]), rel=1e-12
    )
    assert row["se"] == pytest.approx(blanked.estimates["se"][0], rel=1e-9)
    # The bias check judges the kept values, and does not blame the step for them.
    assert row["bias"] == pytest.approx(100 * np.average(data["flag"] == 1, weights=data["weight"]), rel=0.01)
    assert "rest on the producer's imputation" in row["note"]


def test_later_steps_see_the_kept_value():
    data = {
        "kind": [1, 2, 2, 1, 2],
        "flag": [0, 0, 1, 0, 1],
        "y": [10, 20, None, 10, None],
        "z": [1, 1, 1, 1, None],
    }
    items = {
        "kind": CATEGORY | {"imputed_when": "flag = 1"},
        "y": NUMBER,
        "z": NUMBER | {"deduce": [{"when": "true", "value": "7 * kind"}]},
    }
    result = run(data, [{"items": ["kind"]}, {"items": ["y"], "cells": ["kind"]}], items=items, tables=[])
    assert listed(result.completed["y"]) == [10, 20, 20, 10, 20] and result.completed["z"][4] == 14


def test_in_one_step_a_missing_value_must_agree_with_a_kept_one():
    data = {"y": [1, 5, 2, 6], "flag": [0, 0, 0, 1], "top": [2, 9, 3, None]}
    edits = [{"name": "below", "rule": "y < top", "on_fail": "stop"}]
    result = run(data, [{"items": ["y", "top"]}], items={"y": KEPT, "top": NUMBER}, edits=edits)
    assert (result.completed["y"][3], result.completed["top"][3]) == (6, 9)
    assert result.donors[["item", "reason"]].to_numpy().tolist() == [["y", "imputed_when"], ["top", "null"]]


def test_a_flag_on_no_value_keeps_nothing():
    data = {"y": [4, None, -9, -1, 8, 70], "flag": [None, 1, 1, 1, 1, 1]}
    result = run(data, STEP, items={"y": KEPT | {"missing": [-9], "skip": [-1], "missing_when": "y > 50"}})
    assert listed(result.completed["y"]) == [4, 4, 4, None, 8, 4]
    assert listed(result.donors["reason"]) == ["null", "missing code", "missing_when", "imputed_when"]
    assert any("holds for 3 records whose value is null or is missing" in text for text in result.warnings)


def test_a_condition_that_never_holds_and_edits_that_depart_from_the_producer_get_warnings():
    result = run({"y": [1, 2, 99], "flag": [0, 2, 0]}, STEP, items={"y": KEPT | {"range": [0, 9]}})
    assert (
        "marks no value of y" in result.warnings[0] and "replaced 1 reported value of y" in result.warnings[1]
    )


def test_no_edit_and_no_universe_may_remove_a_kept_value():
    data = {"y": [1, 2, 99], "flag": [0, 0, 1], "age": [30, 30, 5]}
    ranged = KEPT | {"range": [0, 9]}
    assert "would blank 1 value of `y`" in refusal(data, STEP, hotdeck.GateError, items={"y": ranged})
    assert run(data, STEP, items={"y": ranged | {"on_fail": "warn"}}).completed["y"][2] == 99
    assert run(data, STEP, items={"y": ranged | {"missing_when": "y > 9"}}).completed["y"][2] == 2
    message = refusal(data, STEP, items={"y": KEPT | {"universe": "age > 15"}})
    assert "would erase 1 value" in message and "Correct `universe`" in message


def test_a_filter_that_is_imputed_here_must_leave_a_kept_follow_up_in_its_universe():
    data = {"works": [1, 0, None], "y": [5, None, 7], "flag": [0, 0, 1]}
    items = {"works": CATEGORY, "y": KEPT | {"universe": "works = 1"}}
    assert "`reported(y)` in its cells" in refusal(data, [{"items": ["works"]}, *STEP], items=items)
    matched = run(data, [{"items": ["works"], "cells": ["reported(y)"]}, *STEP], items=items)
    items["works"] = CATEGORY | {"deduce": [{"when": "y > 0", "value": 1}]}
    deduced = run(data, [{"items": ["works"]}, *STEP], items=items)
    assert listed(matched.completed["y"]) == listed(deduced.completed["y"]) == [5, None, 7]


def test_what_the_replicates_could_not_impute_is_refused():
    data = {"y": [1, 2, 3], "flag": [0, 0, 1], "cell": [1, 1, 2]}
    assert "no step imputes `y`" in refusal(data, items={"y": KEPT})
    message = refusal(data, [{"items": ["y"], "cells": ["cell"]}], items={"y": KEPT})
    assert "no donor in the cell cell=2" in message and "`imputed_when` count as missing" in message


def test_a_total_needs_no_step_if_a_rule_gives_it():
    data = clustered().assign(y=lambda frame: frame["id"] % 7, flag=lambda frame: frame["id"] % 3)
    items = {"y": KEPT, "twice": KEPT | {"deduce": [{"when": "true", "value": "2 * y"}]}}
    tables = [table("mean", "y"), table("mean", "twice") | {"name": "twice"}]
    once, twice = run(data.assign(twice=2 * data["y"]), STEP, items=items, tables=tables).estimates["se"]
    assert twice == pytest.approx(2 * once, rel=1e-9)


def test_a_households_members_must_agree_on_the_flag():
    data = {"home": [1, 1, 2, 2], "y": [5, 5, 7, 7], "flag": [0, 0, 1, 0]}
    keys = {"design": {"weight": "1", "psu": "home"}, "tables": []}
    assert "`bool_or(flag = 1)`" in refusal(data, STEP, items={"y": KEPT | {"within": "home"}}, **keys)
    derived = {"any_flag": {"value": "bool_or(flag = 1)", "within": "home"}}
    items = {"y": NUMBER | {"within": "home", "imputed_when": "any_flag"}}
    result = run(data, STEP, items=items, derived=derived, **keys)
    assert listed(result.completed["y_flag"]) == ["reported", "reported", "imputed", "imputed"]


def test_the_flagged_values_of_a_donor_file_do_not_donate(tmp_path):
    pd.DataFrame({"y": [3, *[99] * 20], "flag": [0, *[1] * 20]}).to_csv(tmp_path / "donors.csv", index=False)
    source = {"donor_file": {"path": tmp_path / "donors.csv", "weight": "1"}}
    data = {"y": [1, 8, None, None, None], "flag": [0, 1, 0, 0, 0]}
    result = run(data, [STEP[0] | {"donors_from": "file", "deck": "random"}], items={"y": KEPT}, input=source)
    assert listed(result.completed["y"]) == [1, 8, 3, 3, 3]


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"split", "chen-shao"}))
def test_the_other_methods_refuse(method):
    """The table's own item has no kept value, but its cells do."""
    data = {"y": [1, 2, 3], "flag": [0, 0, 1], "z": [1, None, 2]}
    steps = [*STEP, {"items": ["z"], "cells": ["y > 0"]}]
    tables = [table("mean", "z", method=method)]
    message = refusal(data, steps, items={"y": KEPT, "z": NUMBER}, tables=tables)
    assert f"`{method}` holds only" in message and "Use `method: split`" in message
