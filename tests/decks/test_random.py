import numba
import numpy as np
import pytest
from scipy import stats

from hotdeck.decks.keyed_random import uniform
from hotdeck.decks.random_order import Race, run_race
from surveys import run

RECIPIENTS = 6000


def assert_drawn_with(shares, values, weights, step=None, **spec):
    data = {"y": [*values, *[None] * RECIPIENTS], "w": [*weights, *[1] * RECIPIENTS]}
    data["cap"] = [9] * len(values) + [2] * RECIPIENTS
    design = {"weight": "w", "replicates": {"method": "bootstrap", "count": 2}}
    steps = [{"items": ["y"], "deck": "random", **(step or {})}]
    counts = run(data, steps, design=design, tables=[], **spec).completed["y"][len(values) :].value_counts()
    assert set(counts.index) == set(shares)
    assert stats.chisquare(counts[list(shares)], RECIPIENTS * np.array(list(shares.values()))).pvalue > 1e-4


def test_donors_are_drawn_in_proportion_to_weight():
    assert_drawn_with({1: 0.1, 2: 0.1, 3: 0.8}, [1, 2, 3, 4], [1, 1, 8, 0])


def test_unweighted_draws_are_equal_among_donors_with_weight():
    assert_drawn_with(dict.fromkeys([1, 2, 3], 1 / 3), [1, 2, 3, 4], [1, 1, 8, 0], {"weighted": False})


@pytest.mark.parametrize("weight_of_the_rejected", [2, 1e6])
def test_draws_stay_proportional_among_the_donors_that_pass_the_edits(weight_of_the_rejected):
    edits = [{"name": "capped", "rule": "y <= cap", "on_fail": "stop"}]
    assert_drawn_with({1: 0.25, 2: 0.75}, [1, 2, 3], [1, 3, weight_of_the_rejected], edits=edits)


def test_the_seed_decides_the_draws():
    data, steps = {"y": [*range(20), *[None] * 20]}, [{"items": ["y"], "deck": "random"}]
    first, again, other = (run(data, steps, seed=seed).completed["y"].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_a_recipients_draw_does_not_depend_on_other_recipients():
    data = {"id": range(40), "y": [*range(20), *[None] * 20]}
    steps = [{"items": ["y"], "deck": "random"}]
    whole = run(data, steps, input={"id": "id"}).completed["y"]
    fewer = run(data, steps, input={"id": "id", "where": "id not between 20 and 29"}).completed["y"]
    assert whole[-10:].tolist() == fewer[-10:].tolist()


@numba.njit
def race_and_draw(race, key, wanted, draws):
    for runner in range(len(draws)):
        draws[runner] = uniform(key, race.keys[runner])
    return run_race(race, (len(draws), race.speeds.sum(), race.speeds.max()), key, wanted)


@pytest.mark.parametrize("spread", [0, 1, 6])
@pytest.mark.parametrize("wanted", [1, 64, 400, 2000])
def test_the_first_of_a_random_order_are_those_that_sorting_all_donors_gives(spread, wanted):
    random, race, draws = np.random.default_rng(wanted), Race.with_room_for(1000), np.empty(1000)
    race.places[:], race.speeds[:] = np.arange(1000), random.lognormal(0, spread, 1000)
    race.keys[:] = random.integers(2**63, size=1000)
    for key in random.integers(2**63, size=20, dtype=np.uint64):
        count = race_and_draw(race, key, wanted, draws)
        assert (
            race.finishers[0, :count].tolist() == np.argsort(-np.log(draws) / race.speeds)[:wanted].tolist()
        )
