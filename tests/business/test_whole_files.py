"""Generated business files, with errors and gaps, from the edits to the standard errors."""

import numpy as np
import pandas as pd
import pytest

import hotdeck
from business.comparisons import localised
from business.files import AMOUNTS, businesses, delivered_file, delivered_spec, example_groups
from validity import business


@pytest.mark.long
def test_one_spec_completes_twenty_files_and_every_record_passes():
    spec, needed_the_last = hotdeck.load_spec(delivered_spec() | {"diagnostics": {"bias": False}}), 0
    for seed in range(20):
        data = delivered_file(seed)
        result = hotdeck.run(spec, data)
        done = result.completed[[*AMOUNTS, "employees"]].astype(float)
        gaps = [
            "domestic + exports - turnover",
            "wages + materials + other - costs",
            "turnover - costs - profit",
        ]
        assert all(done.eval(gap).abs().max(skipna=False) < 1e-8 for gap in gaps)
        assert (done[AMOUNTS[:-1]] >= 0).all(axis=None)
        assert done.eval(
            "0.3 * turnover - 1e-8 <= costs <= 2 * turnover and turnover <= 2000 * employees"
        ).all()
        is_reported = result.completed[[f"{name}_flag" for name in AMOUNTS]].to_numpy() == "reported"
        assert np.array_equal(done[AMOUNTS].to_numpy()[is_reported], data[AMOUNTS].to_numpy()[is_reported])
        truth = businesses(len(data), np.random.default_rng(seed))[["turnover", "wages"]].sum()
        assert result.estimates["estimate"].tolist() == pytest.approx(truth.tolist(), rel=0.05)
        needed_the_last += (result.donors["fallback"] == 2).any()
    assert needed_the_last


def test_banffs_example_is_localised_in_sets_of_its_sizes(real_data):
    """Banff 3.1.3 marks so many reported values."""
    sizes = {each.name: localised(each)[1].sum() for each in example_groups(real_data)}
    assert sizes == {"EGR261": 25, "EGR42": 0, "EGR43": 78, "EGR282": 0, "EGR262": 22}


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        business.Case("trend, then ratio", samples=100, truth_samples=2500),
        business.Case("ratio", is_census=True, has_new_amounts=True, samples=200, truth_samples=2500),
    ],
    ids=["sample", "census"],
)
def test_the_variance_of_an_estimator_is_the_true_one(case):
    [row] = business.compare(case, business.Run.perform).query("statistic == 'total'").itertuples()
    assert abs(row.ratio - 1) < 3 * row.ratio_error < 0.2 and not pd.isna(row.naive) and row.naive < row.ratio
