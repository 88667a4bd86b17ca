"""Further tries for the recipients that a step leaves, and the list of those whom nothing serves."""

import numpy as np
import pandas as pd
import pytest

import hotdeck
from surveys import CATEGORY, NUMBER, clustered, clustered_spec, listed, picking, refusal, run, table

SHOPS = {
    "industry": list("aaaabbbc"),
    "band": [1, 1, 1, 2, 1, 1, 1, 1],
    "size": [10, 10, 20, 30, 10, 20, None, 40],
    "y": [50, 50, None, None, 70, None, None, None],
}


def served(result):
    return {int(row.id): (row.fallback, row.method) for row in result.donors.itertuples()}


def test_each_try_serves_those_that_the_earlier_ones_left(deck):
    fallback = [{"cells": ["industry"]}, {"estimator": "ratio", "cells": []}, {"estimator": "mean"}]
    step = {"items": ["y"], "cells": ["industry", "band"], "scale_by": "size", "fallback": fallback}
    result = run(SHOPS, [step | picking(deck)])
    assert result.completed["y"].tolist() == pytest.approx([50, 50, 100, 150, 70, 140, 70, 40 * 170 / 30])
    assert served(result) == {
        3: (0, deck),
        4: (1, deck),
        6: (0, deck),
        7: (3, "mean estimator"),
        8: (2, "ratio estimator"),
    }
    assert set(result.completed["y_flag"]) == {"reported", "imputed"}
    assert result.donors.set_index("id")["donor_id"].isna().to_dict() == {id: id in "78" for id in "34678"}


def test_the_cold_value_comes_after_every_fallback():
    step = {"items": ["y"], "cells": ["industry", "band"], "fallback": [{"cells": ["industry"]}]}
    result = run(SHOPS, [step], items={"y": NUMBER | {"cold": 1}})
    assert result.completed["y"].tolist() == [50, 50, 50, 50, 70, 70, 70, 1]
    assert result.completed["y_flag"].tolist()[-2:] == ["imputed", "cold"]
    assert listed(result.donors.query("id == '8'").iloc[0][["fallback", "method"]]) == [None, "cold"]


def test_a_fallback_that_is_never_needed_changes_nothing(deck):
    spec = clustered_spec(deck) | {"tables": [table("mean", "pay")]}
    plain = run(clustered(), **spec)
    spec["imputation"]["defaults"]["fallback"] = [{"cells": []}]
    again = run(clustered(), **spec)
    pd.testing.assert_frame_equal(again.donors[plain.donors.columns], plain.donors)
    pd.testing.assert_frame_equal(again.estimates, plain.estimates)


def test_min_donors_holds_before_a_fallback_only_if_the_spec_sets_it():
    step = {"items": ["y"], "cells": ["industry"], "fallback": [{"cells": []}]}
    assert served(run(SHOPS, [step]))[6][0] == 0
    assert [served(run(SHOPS, [step | {"min_donors": 2}]))[id][0] for id in (3, 6)] == [0, 1]


@pytest.mark.parametrize("metric", ["ranks", "gower", "mahalanobis"])
def test_a_record_without_its_match_value_goes_on_to_the_fallback(metric):
    step = {"items": ["y"], "deck": "nearest", "metric": metric, "match": ["size"], "k": 2}
    assert "`size` is null" in refusal(SHOPS, [step])
    assert served(run(SHOPS, [step | {"fallback": [{"deck": "random"}]}]))[7] == (1, "random")


def test_a_deck_after_an_estimator_does_not_take_over_its_size():
    step = {"items": ["y"], "estimator": "ratio", "scale_by": "size", "cells": ["band"], "collapse": ["band"]}
    result = run(SHOPS, [step | {"fallback": [{"deck": "random", "cells": ["industry"]}]}])
    assert result.completed["y"][6] == 70


def test_the_parts_still_add_up_when_a_fallback_replaces_shares_of():
    data = {"cell": [1, 1, 2], "a": [1, 3, None], "b": [3, 1, None], "total": [4, 4, 10]}
    step = {
        "items": ["a", "b"],
        "cells": ["cell"],
        "shares_of": "total",
        "fallback": [{"estimator": "mean", "cells": []}],
    }
    assert run(data, [step]).completed.loc[2, ["a", "b"]].tolist() == [5, 5]


def test_a_limit_on_uses_counts_over_all_tries():
    data = {"cell": [1, 1, 2, 3], "y": [5, None, None, 9]}
    step = {"items": ["y"], "cells": ["cell"], "max_uses": 1, "fallback": [{"cells": []}]}
    assert run(data, [step]).completed["y"].tolist() == [5, 5, 9, 9]


def test_a_fallback_that_only_the_replicates_need_serves_them():
    """The one recipient's imputed group decides whether its cell has a donor. Its model is the full sample's."""
    data = {"x": np.arange(42.0), "group": [0] * 30 + [1] * 11 + [None], "y": [*range(30), *[None] * 12]}
    data["asked"] = [True] * 30 + [False] * 11 + [True]
    items = {"group": CATEGORY, "y": NUMBER | {"universe": "asked"}}
    steps = [{"items": ["group"], "deck": "random"}, {"items": ["y"], "cells": ["group"]}]
    design = {"weight": 1, "replicates": {"method": "bootstrap", "count": 64}}
    with pytest.raises(hotdeck.HotdeckError, match="imputed again") as caught:
        run(data, steps, items=items, design=design)
    assert caught.value.unresolved["row"].tolist() == ["42"]
    steps[1]["fallback"] = [{"cells": [], "deck": "nearest", "metric": "predictive-mean", "match": ["x"]}]
    result = run(data, steps, items=items, design=design)
    assert result.donors["fallback"].tolist() == [0, 0] and (result.estimates["se"] > 0).all()


@pytest.mark.parametrize("fallback", [[], [{"cells": ["band"]}]])
def test_every_unresolved_record_is_listed_with_what_blocks_it(fallback):
    data = SHOPS | {"id": list("ABCDEFGH"), "cap": [99, 99, 5, 999, 99, 999, 99, 1]}
    step = {"items": ["y"], "cells": ["industry"], "scale_by": "size", "fallback": fallback}
    with pytest.raises(hotdeck.HotdeckError, match="lists all 3 records") as caught:
        run(data, [step], input={"id": "id"}, edits=[{"name": "cap", "rule": "y <= cap", "on_fail": "blank"}])
    rows = caught.value.unresolved.set_index("id")
    assert list(rows.columns) == ["item", "value", "reason", "blocked_by"] and list(rows.index) == list("CGH")
    assert "fails the edit `cap`" in rows["blocked_by"]["C"] and "`size` is null" in rows["blocked_by"]["G"]
    assert rows["blocked_by"]["H"].startswith("the cell industry=c has no suitable donors")
    assert ("in fallback 1, every donor was ruled out" in rows["blocked_by"]["H"]) == bool(fallback)


@pytest.mark.parametrize(
    ("step", "spec", "words"),
    [
        ({"fallback": [{}]}, {}, "would only repeat the step"),
        ({"fallback": [{"k": 3}]}, {}, "fallback[0] (y): `k` has no meaning for the sequential deck"),
        ({"fallback": [{"cells": ["nope"]}]}, {}, "fallback[0].cells: there is no column `nope`"),
        ({"fallback": [{"cells": ["y"]}]}, {}, "imputed only in this step"),
        ({"fallback": [{"items": ["y"]}]}, {}, "unknown key"),
        ({"fallback": [{"cells": []}], "within": ["band"]}, {}, "does not go with `within`"),
        ({"estimator": "ratio"}, {}, "needs `scale_by`"),
        ({"estimator": "mean", "scale_by": "size"}, {}, "use `estimator: ratio`"),
        ({"estimator": "mean", "deck": "random"}, {}, "`deck` has no meaning for an estimator"),
        ({"estimator": "mean"}, {"items": {"y": CATEGORY}}, "a category needs a donor"),
        ({"estimator": "mean"}, {"variance": {"method": "rao-shao"}}, "Use `method: split`"),
        ({"prorate": True}, {}, "needs an edit such as"),
        ({"adjust": True}, {}, "needs a linear edit"),
    ],
)
def test_what_makes_no_sense_is_refused(step, spec, words):
    assert words in refusal(SHOPS, [{"items": ["y"]} | step], **spec)


@pytest.mark.parametrize("key", ["prorate", "shares_of"])
def test_the_advice_for_a_null_total_works(key):
    data = {"a": [1, None], "b": [3, None], "total": [4, None]}
    step = {"items": ["a", "b"], key: "total", "fallback": [{"deck": "random"}]}
    assert "`prorate: false`" in refusal(data, [step])
    assert run(data, [step | {"fallback": [{"prorate": False}]}]).completed["b"][1] == 3
