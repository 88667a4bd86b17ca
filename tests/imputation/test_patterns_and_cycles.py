import numpy as np
import pandas as pd
import pytest

from surveys import CATEGORY, NUMBER, picking, run


def swiss_cheese(records=600):
    """b repeats a. Each is missing at random, and some records lack both."""
    random = np.random.default_rng(0)
    value = pd.Series(random.integers(4, size=records))
    return pd.DataFrame({name: value.mask(random.random(records) < 0.3) for name in "ab"})


def test_a_pool_for_each_pattern_matches_on_what_the_recipient_reported(deck):
    data, step = swiss_cheese(), {"items": ["a", "b"], **picking(deck)}
    plain = run(data, [step]).completed
    assert (plain["a"] != plain["b"]).mean() > 0.2
    result = run(data, [step | {"cells": ["a", "b"], "by_pattern": True}])
    assert result.completed["a"].equals(result.completed["b"])
    assert set(result.donors["cell"].str.split("=").str[0]) == {"a", "b", "all"}
    assert result.estimates["se"][0] == pytest.approx(result.estimates["se"][1])


def test_each_pattern_has_its_own_predictive_mean():
    data = swiss_cheese().assign(x=np.arange(600) % 7)
    step = {"items": ["a", "b"], "deck": "nearest", "metric": "predictive-mean", "match": ["x", "a", "b"]}
    completed = run(data, [step | {"by_pattern": True}]).completed
    assert completed["a"].equals(completed["b"])


def test_a_limit_on_uses_holds_across_patterns():
    data = {"a": [1, 2, None, 1], "b": [1, 2, 1, None]}
    step = {
        "items": ["a", "b"],
        "cells": ["a", "b"],
        "collapse": ["a", "b"],
        "min_donors": 1,
        "by_pattern": True,
    }
    donors = run(data, [step | {"max_uses": 1}]).donors
    assert sorted(donors["donor_id"]) == ["1", "2"]


def test_a_cycle_lets_an_earlier_item_learn_from_a_later_one(deck):
    data = swiss_cheese()
    steps = [
        {"items": ["a"], "cells": ["b"], **picking(deck)},
        {"items": ["b"], "cells": ["a"], **picking(deck)},
    ]
    one_way = run(data, [steps[0] | {"cells": []}, steps[1]]).completed
    cycled = run(data, steps, imputation={"steps": steps, "cycles": 8})
    assert (one_way["a"] != one_way["b"]).mean() > 0.1
    assert (cycled.completed["a"] != cycled.completed["b"]).mean() < 0.01
    assert len(cycled.donors) == data.isna().sum().sum()
    assert not (data[["a", "b"]] - cycled.completed[["a", "b"]]).any(axis=None)


def slow_cycles(data, cycles):
    def filled(item, cells):
        donors = data[item].groupby(cells)
        return donors.ffill().fillna(donors.transform("first"))

    b = pd.Series(0, data.index)
    for _ in range(cycles):
        a = filled("a", b)
        b = filled("b", a)
    return pd.DataFrame({"a": a, "b": b})


@pytest.mark.parametrize("cycles", [2, 3])
def test_cycles_and_their_split_variance_agree_with_a_slow_version(cycles):
    data, random = swiss_cheese(), np.random.default_rng(1)
    data["b"] = (data["b"] + (random.random(600) < 0.3)) % 4
    factors = pd.DataFrame(random.choice([0.5, 1.5], (600, 6))).add_prefix("w")
    steps = [{"items": ["a"], "cells": ["b"]}, {"items": ["b"], "cells": ["a"]}]
    design = {"weight": 1, "replicates": {"method": "fay", "fay": 0.5, "columns": "w{0..5}"}}
    result = run(data.join(factors), steps, design=design, imputation={"steps": steps, "cycles": cycles})
    np.testing.assert_array_equal(result.completed[["a", "b"]], slow_cycles(data, cycles))
    deviations = []
    for _, factor in factors.items():
        again = pd.concat(slow_cycles(half, cycles) for _, half in data.groupby(factor)).sort_index()
        deviations.append(np.average(again, axis=0, weights=factor) - again.mean())
    np.testing.assert_allclose(result.estimates["se"] ** 2, 4 * np.mean(np.square(deviations), axis=0))


def test_a_universe_follows_the_last_cycle(deck):
    data = swiss_cheese().assign(c=lambda frame: frame["b"].where(frame["a"] > 1))
    items = {"a": CATEGORY, "b": CATEGORY, "c": NUMBER | {"universe": "a > 1"}}
    steps = [
        {"items": ["a"], "cells": ["b"]},
        {"items": ["c"], "cells": ["b"], "collapse": ["b"]},
        {"items": ["b"], "cells": ["a"]},
    ]
    completed = run(
        data, items=items, imputation={"defaults": picking(deck), "steps": steps, "cycles": 3}
    ).completed
    assert completed["c"].notna().equals(completed["a"] > 1)
