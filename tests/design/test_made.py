import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hotdeck
from hotdeck.design.design import make_design
from hotdeck.design.hadamard import balanced_columns, has_hadamard
from hotdeck.design.schemes import half_sample_factors
from hotdeck.design.units import Units
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave
from surveys import refusal, run, table


def sample(psus_in_stratum):
    """One record for each PSU."""
    stratum = np.repeat(np.arange(len(psus_in_stratum)), psus_in_stratum)
    random = np.random.default_rng(len(stratum))
    return pd.DataFrame(
        {"stratum": stratum, "w": random.uniform(1, 5, len(stratum)), "y": random.normal(9, 3, len(stratum))}
    )


def design(**replicates):
    return {"weight": "w", "strata": "stratum", "replicates": replicates}


def made(data, **replicates):
    spec = hotdeck.load_spec({"design": design(**replicates)})
    return make_design(Wave(spec, ingest(spec, "main", data))).replicates


def variance_of_total(data, **replicates):
    return run(data, design=design(**replicates), tables=[table("total", "y")]).estimates["se"][0] ** 2


def textbook_variance(totals, strata):
    return totals.groupby(strata).agg(lambda own: len(own) * own.var()).sum()


def test_hadamard_orders():
    absent = [order for order in range(4, 257, 4) if not has_hadamard(order)]
    assert absent == [92, 116, 156, 172, 184, 188, 232, 236]
    for order in set(range(4, 257, 4)) - set(absent):
        matrix = np.column_stack([np.ones(order), balanced_columns(order)])
        assert np.all(np.abs(matrix) == 1)
        np.testing.assert_array_equal(matrix.T @ matrix, order * np.eye(order))


@pytest.mark.parametrize(("strata", "count"), [(3, 4), (4, 8), (47, 48), (79, 80), (159, 160)])
def test_brr_puts_each_psu_in_half_of_the_fewest_replicates(strata, count):
    replicates = made(sample([2] * strata))
    assert (replicates.scheme, replicates.count) == ("brr", count)
    factors = replicates.weights / replicates.full_weight[:, np.newaxis]
    assert np.all(np.sum(factors == 2, axis=1) == count // 2) and np.all(
        np.sum(factors == 0, axis=1) == count // 2
    )


@given(
    st.lists(st.integers(2, 5), min_size=1, max_size=20),
    st.sampled_from([{"method": "brr"}, {"method": "fay", "fay": 0.3}, {"method": "jackknife"}]),
)
def test_a_totals_variance_is_the_textbook_one(sizes, replicates):
    data = sample(sizes)
    expected = textbook_variance(data["w"] * data["y"], data["stratum"])
    assert variance_of_total(data, **replicates) == pytest.approx(expected, rel=1e-9)


def test_real_strata_of_three_psus(real_data):
    data = pd.read_parquet(
        real_data / "nhanes_2009_2012.parquet", columns=["SDMVSTRA", "SDMVPSU", "WTINT2YR", "Age"]
    )
    totals = (data["WTINT2YR"] * data["Age"]).groupby([data["SDMVSTRA"], data["SDMVPSU"]]).sum()
    spec = {"weight": "WTINT2YR", "strata": "SDMVSTRA", "psu": "SDMVPSU", "replicates": {"method": "brr"}}
    row = run(data, design=spec, tables=[table("total", "Age")]).estimates.iloc[0]
    assert row["se"] ** 2 == pytest.approx(
        textbook_variance(totals, totals.index.get_level_values(0)), rel=1e-9
    )
    assert row["df"] == 62 - 29


def test_each_jackknife_replicate_has_its_stratums_multiplier():
    assert made(sample([2, 3]), method="jackknife").multipliers.tolist() == [1 / 2] * 2 + [2 / 3] * 3


def test_successive_differences_follow_the_sort():
    data = sample([2, 7, 30]).assign(turn=lambda frame: np.cos(np.arange(len(frame))))
    totals = data.sort_values("turn").assign(t=lambda frame: frame["w"] * frame["y"]).groupby("stratum")["t"]
    expected = totals.agg(lambda own: np.sum((own - np.roll(own, 1)) ** 2) / 2).sum()
    assert variance_of_total(data, method="sdr", sort="turn") == pytest.approx(expected, rel=1e-9)


def test_the_bootstrap_draws_all_but_one_psu_and_approaches_the_textbook_variance():
    data = sample([2, 3, 9, 20])
    replicates = made(data, method="bootstrap", count=5000)
    sizes = data.groupby("stratum")["y"].transform("size").to_numpy()
    times = pd.DataFrame(replicates.weights / (data["w"].to_numpy() * sizes / (sizes - 1))[:, np.newaxis])
    np.testing.assert_allclose(times, times.round(), atol=1e-12)
    np.testing.assert_allclose(times.groupby(data["stratum"]).sum(), np.tile([[1], [2], [8], [19]], 5000))
    expected = textbook_variance(data["w"] * data["y"], data["stratum"])
    assert variance_of_total(data, method="bootstrap", count=5000) == pytest.approx(
        expected, rel=4 * np.sqrt(2 / 5000)
    )


def test_the_default_is_a_bootstrap_unless_every_stratum_has_two_psus():
    replicates = made(sample([2, 3]))
    assert (replicates.scheme, replicates.count) == ("bootstrap", 200)


@pytest.mark.parametrize("method", ["brr", "sdr", "bootstrap", "jackknife"])
def test_a_stratum_with_one_psu_is_named(method):
    message = refusal(sample([2, 1, 2]), design=design(method=method))
    assert "stratum=1" in message and "Collapse" in message and "certainty" in message


def test_a_count_without_a_hadamard_matrix_offers_the_next():
    assert "Use 52" in refusal(sample([2, 2]), design=design(method="brr", count=50))


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, None, 1], "`w` is missing in 1 record, the first in the row with id 2"),
        ([1, 1, -1], "`w` is negative in 1 record, the first in the row with id 3"),
        (
            ["1", "heavy", "2"],
            "`w` must hold numbers, and in 1 record it does not. The first is 'heavy', in the row with id 2",
        ),
        ([1, np.inf, 1], "must hold numbers"),
        ([0, 0, 0], "zero in every record"),
    ],
)
def test_bad_full_weights(weights, words):
    assert words in refusal({"w": weights}, design={"weight": "w"})


def test_weights_that_arrive_as_text_are_converted():
    assert (
        run({"w": ["1.5", " 2 "]}, design={"weight": "w"}, tables=[table("count")]).estimates["estimate"][0]
        == 3.5
    )


def test_a_grouped_jackknife_is_unbiased_for_independent_values_even_with_unequal_groups():
    replicates = made(sample([23, 3]).assign(w=1), method="jackknife", groups=5)
    assert replicates.count == 5 + 3
    assert ((replicates.weights == 0).sum(axis=1) == 1).all()
    np.testing.assert_allclose(replicates.weights.sum(axis=0), 26)
    assert np.sum((replicates.weights - 1) ** 2 @ replicates.multipliers) == pytest.approx(26)


def test_a_jackknifes_groups_are_spread_over_its_sort_variable_and_not_over_the_ids():
    data = sample([120]).assign(w=1, part=np.arange(120) % 3, y=np.arange(120))
    deleted = made(data, method="jackknife", groups=20, sort="part").weights == 0
    assert (pd.DataFrame(deleted).groupby(data["part"]).sum() == 2).all(axis=None)
    # Dealt in the order of the ids, the groups would give a thirtieth of the textbook variance.
    assert variance_of_total(data, method="jackknife", groups=20) > 0.3 * 120 * data["y"].var()


@pytest.mark.parametrize("size", [2, 3, 4, 7])
def test_repeated_half_samples_keep_the_sample_size_and_the_textbook_variance(size):
    factors = half_sample_factors(
        Units(np.arange(size), np.array([size]), ["all"], np.zeros(1)), 40_000, seed=1
    )
    assert (factors.sum(axis=0) == size).all()
    np.testing.assert_allclose(np.cov(factors), (size * np.eye(size) - 1) / (size - 1), atol=0.03)
