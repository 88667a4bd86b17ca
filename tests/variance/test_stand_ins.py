"""The warnings about a step that stands in badly for the producer. benchmarks/validity/producers.py has their rates."""

import re

import numpy as np
import pandas as pd
import pytest

from surveys import CATEGORY, NUMBER, run, table

pytestmark = pytest.mark.filterwarnings("ignore::hotdeck.HotdeckWarning")

RATE = 0.6


def produced(cells, effect=1.0, records=3000):
    """A random hot deck filled y in these cells. With the effect 1, `age` explains half of its variance."""
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.integers(2, size=records) for name in ("sex", "age")})
    data["y"] = effect * (2 * data["age"] - 1) + random.normal(size=records)
    data["flag"] = random.random(records) > RATE
    for _, cell in data.groupby(cells):
        data.loc[cell.index[cell["flag"]], "y"] = random.choice(cell["y"][~cell["flag"]], cell["flag"].sum())
    return data


def note(data, cells, item=NUMBER, **keys):
    steps = [{"items": ["y"], "deck": "random", "cells": cells}]
    keys.setdefault("diagnostics", {"bias": False})
    result = run(
        data, steps, items={"y": item | {"imputed_when": "flag"}}, tables=[table("mean", "y")], **keys
    )
    return "; ".join(
        text for text in result.warnings if "producer" in text and text in result.estimates["note"][0]
    )


@pytest.mark.parametrize("is_in_step", [False, True])
def test_a_mismatch_is_named_with_its_direction_and_size(is_in_step):
    cells = [["sex"], ["sex", "age"]]
    text = note(produced(cells[not is_in_step]), cells[is_in_step])
    percent, direction = re.search(r"follow age\b.* may be (\d+)% too (\w+)", text).groups()
    # The variance of a mean is proportional to the total variance, 2, and (1 / r − r) × what the cells leave.
    without, with_age = (2 + (1 / RATE - RATE) * left for left in (2, 1))
    ratio = with_age / without if is_in_step else without / with_age
    assert direction == ("small" if is_in_step else "large")
    assert int(percent) == pytest.approx(100 * abs(ratio**0.5 - 1), abs=3)


def test_a_mismatch_shows_in_a_category_too():
    data = produced(["sex"], effect=1.5)
    assert "follow age less closely" in note(data.assign(y=(data["y"] > 0) * 1), ["age"], CATEGORY)


def test_the_same_cells_or_a_mismatch_too_small_to_matter_get_no_warning():
    assert note(produced(["sex", "age"]), ["sex", "age"]) == ""
    assert note(produced(["sex"]), ["sex"]) == ""
    assert note(produced(["sex"], effect=0.3, records=40_000), ["sex", "age"]) == ""


def test_a_column_that_was_computed_from_the_item_is_no_predictor():
    data = produced(["sex"])
    assert note(data.assign(total=data["y"] + (data.index % 2)), ["sex"]) == ""
    other = np.random.default_rng(1).normal(size=len(data))
    assert note(data.assign(other=other, total=data["y"] + other), ["sex"]) == ""
    data["scaled"] = 2 * data["y"]
    assert "If it was computed from y, add it to `diagnostics.ignore`" in note(data, ["sex"])
    assert note(data, ["sex"], diagnostics={"bias": False, "ignore": ["scaled"]}) == ""


def test_donors_that_are_not_in_the_file():
    whole = produced(["sex"])
    assert "its donors are mostly outside this file" in note(whole.iloc[:600], ["sex"])
    assert note(whole.iloc[:2700], ["sex"]) == ""


def test_kept_values_that_no_replicate_would_draw_again():
    data = produced(["sex"], records=300)
    deduced = NUMBER | {"deduce": [{"when": "sex = 1", "value": 50}]}
    count = (data["flag"] & (data["sex"] == 1)).sum()
    assert f"a deduction contradicts {count} values of y" in note(data, ["sex"], deduced)
    data["alone"] = data["flag"] & (data["sex"] == 1)
    assert f"for {count} values of y" in note(data, ["alone"], NUMBER | {"cold": 0})


def test_a_filter_that_would_erase_reported_follow_ups():
    row = np.arange(400)
    data = pd.DataFrame({"works": row % 2, "flag": row % 5 == 0, "pay": np.where(row % 2, row, np.nan)})
    items = {"works": CATEGORY | {"imputed_when": "flag"}, "pay": NUMBER | {"universe": "works = 1"}}

    def warnings(cells):
        steps = [{"items": ["works"], "cells": cells}, {"items": ["pay"]}]
        result = run(data, steps, items=items, tables=[table("mean", "pay")])
        assert result.completed["pay"].astype(float).equals(data["pay"])
        return [text for text in result.warnings if "producer" in text]

    [text] = warnings([])
    assert "erases 40 reported values of pay" in text and "`reported(pay)`" in text
    assert warnings(["reported(pay)"]) == []


@pytest.mark.parametrize("item", [NUMBER, CATEGORY])
@pytest.mark.parametrize(("together", "deck"), [(3, "random"), (3, "sequential"), (1, "random")])
def test_a_sequential_producer_whose_nonresponse_came_in_runs(item, together, deck):
    """With runs of three, the random deck gives a mean about 0.6 of its variance."""
    random = np.random.default_rng(0)
    flag = np.repeat(random.random(3000 // together) < 0.3, together)
    y = pd.Series(random.normal(size=3000) if item is NUMBER else random.integers(2, size=3000))
    data = pd.DataFrame({"flag": flag, "y": y.mask(flag).ffill().bfill()})
    result = run(data, [{"items": ["y"], "deck": deck}], items={"y": item | {"imputed_when": "flag"}})
    assert any("longer runs" in text for text in result.warnings) == ((together, deck) == (3, "random"))


@pytest.mark.parametrize("is_joint_here", [False, True])
@pytest.mark.parametrize("was_joint", [False, True])
def test_two_items_from_one_donor_or_from_two(was_joint, is_joint_here):
    random = np.random.default_rng(0)
    y = random.normal(size=2000)
    data = pd.DataFrame({"y": y, "z": y + random.normal(0, 0.5, 2000), "flag": np.arange(2000) % 3 == 0})
    donors = random.choice(np.flatnonzero(~data["flag"]), (2, data["flag"].sum()))
    for name, own in zip("yz", donors[[0, 1 - was_joint]], strict=True):
        data.loc[data["flag"], name] = data[name][own].to_numpy()
    steps = [
        {"items": each, "deck": "random"} for each in ([["y", "z"]] if is_joint_here else [["y"], ["z"]])
    ]
    tables = [table("mean", "y - z"), table("total", "y")]
    result = run(data, steps, items=dict.fromkeys("yz", NUMBER | {"imputed_when": "flag"}), tables=tables)
    both, one = result.estimates["note"]
    assert ("closely related" in both) == (was_joint != is_joint_here) and "closely related" not in one
    assert ("more closely related" in both) == (was_joint > is_joint_here)


def test_a_total_that_the_producer_computed_is_named_in_a_table_and_in_a_step():
    data = produced(["sex"]).assign(other=np.random.default_rng(1).normal(size=3000))
    data["total"] = data["y"] + data["other"]
    items, steps = {"y": NUMBER | {"imputed_when": "flag"}}, [{"items": ["y"], "cells": ["total > 0"]}]
    tables = [table("mean", of, name=of) for of in ("total", "other", "y")]
    total, other, y = run(data, steps, items=items, tables=tables).estimates["note"]
    assert "total seems to be computed from y" in total and not other
    assert "the step of y matches on total" in y


@pytest.mark.parametrize(
    ("condition", "warns"), [("code = 1", True), ("code in (1)", False), ("code > 0", False)]
)
def test_a_flag_with_further_codes(condition, warns):
    data = produced(["sex"], records=300)
    data["code"] = data["flag"] * (1 + data.index % 3)
    result = run(data, [{"items": ["y"]}], items={"y": NUMBER | {"imputed_when": condition}})
    assert any("code has 3 other codes" in text for text in result.warnings) == warns


@pytest.mark.parametrize("flagged_members", [1, 3])
def test_a_households_kept_item_without_within(flagged_members):
    home, line = np.divmod(np.arange(900), 3)
    rent = np.random.default_rng(0).normal(900, 200, 300).round()[home]
    data = {"hh": home, "line": line, "rent": rent, "flag": (home % 3 == 0) & (line < flagged_members)}
    items = {"rent": NUMBER | {"imputed_when": "flag"}}
    result = run(data, [{"items": ["rent"]}], items=items, input={"id": ["hh", "line"]})
    assert any("100 households different values in the replicates" in text for text in result.warnings)
