"""The multipliers of a supplied jackknife, against (n − 1) / n."""

import numpy as np
import pandas as pd
import pytest

from first_specs import FirstSpec, first_spec
from hotdeck.design.jackknife import read_jackknife


def jackknife(sizes):
    """The factors of 20 records in each PSU, of the shape (records, replicates), and the multipliers."""
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    size = np.array(sizes)[stratum]
    factors = np.where(stratum[:, np.newaxis] == stratum, size / (size - 1), 1) * (1 - np.eye(len(stratum)))
    return np.repeat(factors, 20, axis=0), (size - 1) / size


def survey(sizes):
    factors, multipliers = jackknife(sizes)
    random = np.random.default_rng(0)
    weight, y = random.uniform(50, 150, len(factors)), random.normal(50, 5, len(factors))
    weights = weight[:, np.newaxis] * factors
    se = np.sqrt(multipliers @ (y @ weights / weights.sum(axis=0) - np.average(y, weights=weight)) ** 2)
    columns = {f"repwt{number + 1}": each.round(6) for number, each in enumerate(weights.T)}
    return pd.DataFrame({"wgt": weight, "y": y} | columns), se


@pytest.mark.parametrize("sizes", [[2] * 9, [3] * 10, [4, 4], [5] * 8, [2, 3, 4, 9, 30], [8], [40]])
def test_each_replicate_has_the_multiplier_of_its_stratum(sizes):
    factors, multipliers = jackknife(sizes)
    with_certainty = np.vstack([factors, np.ones((500, len(multipliers)))])
    for each in (factors, with_certainty):
        found = read_jackknife(each)
        assert found.is_exact and found.multipliers == pytest.approx(multipliers)


@pytest.mark.parametrize("sizes", [[3] * 10, [2, 3, 4, 5] * 3, [40]])
def test_calibration_does_not_change_them(sizes):
    factors, multipliers = jackknife(sizes)
    group = np.random.default_rng(0).integers(0, 8, len(factors))
    for each in range(8):
        factors[group == each] /= factors[group == each].mean(axis=0)
    assert read_jackknife(factors).multipliers == pytest.approx(multipliers)


def test_one_replicate_for_each_pair_is_another_scheme():
    assert read_jackknife(jackknife([2] * 9)[0][:, ::2]) is None


@pytest.mark.parametrize(
    ("sizes", "wrong", "remedy"),
    [
        ([5] * 8, 0.975, "set `design.replicates.multiplier: 0.8`"),
        pytest.param([2, 3, 4, 9] * 2, 0.78, "the list that `hotdeck init` writes", marks=pytest.mark.long),
    ],
)
def test_init_gives_the_standard_error_and_a_run_warns_of_another_multiplier(tmp_path, sizes, wrong, remedy):
    data, se = survey(sizes)
    spec = first_spec(tmp_path, data)
    assert spec.result.estimates.se[0] == pytest.approx(se, rel=1e-5) and spec.result.warnings == ()
    right = spec.keys["design"]["replicates"]["multiplier"]

    def warnings_with(multiplier):
        spec.path.write_text(spec.text.replace(f"multiplier: {right}", f"multiplier: {multiplier}"))
        return FirstSpec(spec.path).result.warnings

    [warning] = warnings_with(wrong)
    assert remedy in warning
    # With a finite population correction.
    assert warnings_with((0.85 * np.array(right)).tolist()) == ()


@pytest.mark.parametrize("sizes", [[2] * 31, [2, 3, 4, 9, 30], [40]])
@pytest.mark.parametrize("rows", [slice(0, 170), slice(None, None, 40)])
def test_a_subset_shows_the_strata_of_its_records(sizes, rows):
    factors, multipliers = jackknife(sizes)
    found, is_used = read_jackknife(factors[rows]), np.any(factors[rows] != 1, axis=0)
    assert found.is_exact and found.multipliers[is_used] == pytest.approx(multipliers[is_used])
    assert len(set(sizes)) > 1 or isinstance(found.multiplier, float)


def post_stratified(sizes, by_stratum=False):
    """With PSUs of very unequal sizes, which differ in their post-strata too."""
    random = np.random.default_rng(0)
    factors, multipliers = jackknife(sizes)
    psu = np.repeat(np.arange(sum(sizes)), np.ceil(random.lognormal(2.7, 0.7, sum(sizes))).astype(int))
    group = np.digitize(random.normal(size=sum(sizes))[psu] + random.normal(size=len(psu)), [-1, 0, 1])
    if by_stratum:
        group = np.repeat(np.arange(len(sizes)), sizes)[psu]
    factors = factors[20 * psu]
    for each in np.unique(group):
        factors[group == each] /= factors[group == each].mean(axis=0)
    return factors, multipliers


@pytest.mark.parametrize(("sizes", "by_stratum"), [([15], False), ([2] * 30, False), ([2, 3, 4, 9], True)])
def test_post_stratified_weights_get_their_multipliers_and_no_warning(tmp_path, sizes, by_stratum):
    factors, multipliers = post_stratified(sizes, by_stratum)
    columns = {f"repwt{number + 1}": 50 * each for number, each in enumerate(factors.T)}
    y = np.random.default_rng(0).normal(size=len(factors))
    spec = first_spec(tmp_path, pd.DataFrame({"wgt": 50.0, "y": y} | columns))
    assert np.allclose(spec.keys["design"]["replicates"]["multiplier"], multipliers)
    assert ("do not settle the multiplier" in spec.comments) == (len(sizes) == 1)
    assert spec.result.warnings == ()


def test_strata_that_calibration_hides_are_reported_and_err_on_the_high_side():
    factors, multipliers = post_stratified([10] * 3)
    found = read_jackknife(factors)
    assert found.unclear == 30 and np.all(found.multipliers > multipliers)
