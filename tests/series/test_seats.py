"""Replicates for several waves, against the exact variance of a total when the PSUs' values have a known covariance."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from panels import sources

from hotdeck.design.design import make_design
from hotdeck.design.seats import NamedUnits, Seating
from hotdeck.records.wave import Wave

BALANCED = [{"method": "fay", "fay": 0.5}, {"method": "jackknife"}]
# The PSUs of one stratum in each wave.
TWO_WAVES = ["ab ab", "ab ac", "ab cd", "abcd abce", "ab abc", "abcde abc", "abc adefg", "abcde fa"]
MANY_WAVES = ["abcd bcde cdef defg efgh", "ab ac dc de", "abcd abef ghef cdgh abcd"]
# These leave different seats empty in different waves. The manual quotes the ratios as a limit of the method.
UNEVEN = {"abcd abef cdef abcd": 0.92, "abc ab abd abde": 1.035, "abcd bcd bcde cde cdef": 1.05}


def offsets(pattern, replicates, **design):
    """For each wave, its PSUs' names and their √multiplier × (factor − 1)."""
    frames = [pd.DataFrame({"psu": list(psus), "y": 1.0}) for psus in pattern.split()]
    spec = {"input": {"id": "psu"}, "design": {"weight": "1", "replicates": replicates, **design}}
    waves = [Wave(each.restore().spec, each.restore().ingested) for each in sources(frames, spec)]
    seating = Seating([NamedUnits.of(each) for each in waves], waves[-1].plan)
    designs = [make_design(wave, seating.paired(number)) for number, wave in enumerate(waves)]
    made = [each.fpc_replicates or each.replicates for each in designs]
    return [
        (wave.ids.to_pylist(), (each.weights - 1) * np.sqrt(each.multipliers))
        for wave, each in zip(waves, made, strict=True)
    ]


@pytest.mark.parametrize("replicates", BALANCED, ids=["fay", "jackknife"])
@pytest.mark.parametrize("pattern", TWO_WAVES + MANY_WAVES)
def test_the_covariance_of_any_two_waves_is_unbiased(pattern, replicates):
    """Each PSU in both adds 1 to the true covariance, and the level of the values must add nothing."""
    waves = offsets(pattern, replicates)
    for names, own in waves:
        assert own.sum(axis=0) == pytest.approx(0, abs=1e-12)
        for other_names, other in waves:
            is_same = np.equal.outer(names, other_names)
            assert np.sum(own @ other.T * is_same) == pytest.approx(is_same.sum())


@pytest.mark.parametrize("pattern", UNEVEN)
def test_an_average_over_uneven_waves_is_a_little_off_if_no_value_ever_changes(pattern):
    estimated, true = Counter(), Counter()
    for names, own in offsets(pattern, BALANCED[0]):
        true.update(names)
        for name, row in zip(names, own, strict=True):
            estimated[name] += row
    ratio = sum(np.sum(each**2) for each in estimated.values()) / sum(each**2 for each in true.values())
    assert ratio == pytest.approx(UNEVEN[pattern], abs=0.005)


@pytest.mark.parametrize(
    "replicates",
    [
        {"method": "bootstrap", "count": 1000},
        {"method": "sdr", "count": 40},
        {"method": "jackknife", "groups": 5},
    ],
    ids=["bootstrap", "sdr", "groups"],
)
def test_so_is_that_of_the_other_schemes_nearly(replicates):
    (names, own), (other_names, other) = offsets("abcdefghijklmnopqrst abcdefghijklmnoUVW", replicates)
    assert other.sum(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.sum(own @ other.T * np.equal.outer(names, other_names)) == pytest.approx(15, rel=0.03)
    assert np.sum(other**2) == pytest.approx(18, rel=0.03)


@pytest.mark.parametrize(("pattern", "kept"), [("abcd abcd", 0.5), ("abcd abce", 1)])
def test_only_a_stratum_that_keeps_its_psus_keeps_its_finite_population_correction(pattern, kept):
    for _, own in offsets(pattern, BALANCED[0], population_size="8"):
        assert np.sum(own**2) == pytest.approx(4 * kept)
