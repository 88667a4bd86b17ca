import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surveys import NUMBER, picking, refusal, run

LIMITED = ["sequential", "random", "nearest"]
COLD = {"y": NUMBER | {"cold": -1}}


def slow_sequential_deck(values, limit):
    uses, completed = dict.fromkeys((place for place, value in enumerate(values) if value is not None), 0), []
    for place, value in enumerate(values):
        free = [donor for donor, count in uses.items() if count < limit]
        if value is None and free:
            donor = max((each for each in free if each < place), default=free[0])
            uses[donor] += 1
            value = values[donor]
        completed.append(-1 if value is None else value)
    return completed


@given(st.lists(st.booleans(), min_size=2, max_size=40), st.integers(1, 3))
def test_the_sequential_deck_goes_back_past_donors_that_are_used_up(reported, limit):
    values = [place if has else None for place, has in enumerate(reported)]
    completed = run({"y": values}, [{"items": ["y"], "max_uses": limit}], items=COLD, tables=[]).completed
    assert completed["y"].tolist() == slow_sequential_deck(values, limit)


@pytest.mark.parametrize("deck", LIMITED)
@given(seed=st.integers(0, 10**6), limit=st.integers(1, 2), missing=st.sampled_from([0.3, 0.5, 0.8]))
def test_the_limit_holds_and_nobody_passes_over_a_better_donor_with_a_use_left(deck, seed, limit, missing):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.random(60), "cell": random.integers(3, size=60), "y": np.arange(60.0)})
    data["y"] = data["y"].mask(random.random(60) < missing)
    data["floor"] = np.where(data["y"].isna() & (seed % 2 == 0), random.integers(-30, 60, 60), -1)
    step = {"items": ["y"], "cells": ["cell"], "collapse": ["cell"], "min_donors": 1, "max_uses": limit}
    edits = [{"name": "floor", "rule": "y >= floor or y = -1", "on_fail": "stop"}]
    result = run(data, [step | picking(deck, "x")], items=COLD, edits=edits, tables=[])
    taken = result.completed["y"][data["y"].isna()]
    uses = taken[taken >= 0].value_counts().reindex(data.index, fill_value=0)
    assert uses.max() <= limit
    for recipient, donor in taken.items():
        free = data[(uses < limit) & (data["y"] >= data["floor"][recipient])]
        in_cell = free[free["cell"] == data["cell"][recipient]]
        if donor < 0:
            assert free.empty
        elif data["cell"][donor] != data["cell"][recipient]:
            assert in_cell.empty
        elif deck == "nearest" and seed % 2:
            # With edits, a donor that was taken at this recipient's turn may have been given back since.
            gaps = (data["x"] - data["x"][recipient]).abs()
            assert (gaps[in_cell.index] >= gaps[donor]).all()


@pytest.mark.parametrize("deck", LIMITED)
@pytest.mark.parametrize(("recipients", "uses"), [(7, {1}), (10, {1}), (25, {2, 3})])
def test_without_replacement_every_donor_serves_before_any_serves_again(deck, recipients, uses):
    data = {"y": [*range(10), *[None] * recipients], "x": range(10 + recipients)}
    donors = run(data, [{"items": ["y"], "replacement": False, **picking(deck, "x")}]).donors
    assert set(donors["donor_id"].value_counts()) == uses


def test_draws_without_replacement_are_successive_draws_by_weight_in_random_order():
    weights, copies = np.array([1, 2, 5]), 6000
    data = {
        "y": [0, 1, 2, None, None] * copies,
        "w": [*weights, 1, 1] * copies,
        "cell": np.repeat(range(copies), 5),
    }
    step = {"items": ["y"], "cells": ["cell"], "deck": "random", "replacement": False}
    design = {"weight": "w", "replicates": {"method": "bootstrap", "count": 2}}
    drawn = run(data, [step], design=design, tables=[]).completed["y"].to_numpy().reshape(-1, 5)
    first_then = weights[:, np.newaxis] / 8 * weights / (8 - weights[:, np.newaxis])
    differ = ~np.eye(3, dtype=bool)
    counts = np.bincount(3 * drawn[:, 3] + drawn[:, 4], minlength=9).reshape(3, 3)
    assert stats.chisquare(counts[differ], copies * (first_then + first_then.T)[differ] / 2).pvalue > 1e-4


@pytest.mark.parametrize("deck", LIMITED)
def test_a_limit_that_leaves_someone_without_a_donor_is_named(deck):
    message = refusal({"y": [1, None, None, None]}, [{"items": ["y"], "max_uses": 2, **picking(deck)}])
    assert "1 record" in message and "aise `max_uses` from 2" in message


@pytest.mark.parametrize("deck", LIMITED)
def test_a_limit_that_the_full_sample_just_meets_does_not_stop_a_replicate(deck):
    result = run({"y": [*range(30), *[None] * 30]}, [{"items": ["y"], "max_uses": 1, **picking(deck)}])
    assert result.estimates["estimate"][0] == 14.5 and result.estimates["se"][0] > 0


@pytest.mark.parametrize("deck", LIMITED)
def test_recipients_without_weight_take_their_turn_last(deck):
    data = {"y": [10] * 20 + [None] * 40, "w": [1] * 20 + [0] * 20 + [1] * 20}
    result = run(data, [{"items": ["y"], "max_uses": 1, **picking(deck)}], items=COLD, design={"weight": "w"})
    assert result.estimates["estimate"][0] == 10
