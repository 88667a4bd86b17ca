"""Woodruff's interval on heaped values and at the edge of the data. test_against_r.py holds R's form of it."""

import numpy as np
import pandas as pd
import pytest

from surveys import run, table

DESIGN = {"weight": "1", "psu": "psu", "replicates": {"method": "jackknife"}}


def sample(values):
    shuffled = np.random.default_rng(0).permutation(values)
    return pd.DataFrame({"y": shuffled, "psu": np.arange(len(values)) % 40})


def quantile(data, q, **spec):
    return run(data, design=DESIGN, tables=[table("quantile", "y", q=q)], **spec).estimates.iloc[0]


def test_the_interval_is_centred_on_q():
    data = sample(np.arange(1.0, 400))
    row = quantile(data, 0.3)
    tables = [table("mean", f"y <= {row['estimate']}")]
    share = run(data, design=DESIGN, tables=tables, publication={"proportion_interval": "t"}).estimates.iloc[
        0
    ]
    half_width = share["ci_high"] - share["estimate"]
    expected = np.quantile(data["y"], [0.3 - half_width, 0.3 + half_width], method="inverted_cdf")
    assert [row["ci_low"], row["ci_high"]] == expected.tolist()


def test_a_median_at_the_lower_end_of_a_heap_may_lie_below_it():
    """49% work 35 hours, so the population's median could be 35. R's form looks at the heap's upper end."""
    data = sample(np.repeat([35, 40, 45], [196, 124, 80]))
    assert quantile(data, 0.5)[["estimate", "ci_low", "ci_high", "note"]].tolist() == [40, 35, 40, ""]
    as_in_r = quantile(data, 0.5, publication={"quantile_interval": "r-survey"})
    assert [as_in_r["ci_low"], as_in_r["ci_high"]] == [40, 45] and "R's form" in as_in_r["note"]


def test_a_median_well_inside_a_heap_has_a_true_zero():
    row = quantile(sample(np.repeat([35, 40, 45], [100, 200, 100])), 0.5, publication={"rules": ["nces"]})
    assert row[["se", "ci_low", "ci_high", "note", "status"]].tolist() == [0, 40, 40, "", "published"]


@pytest.mark.parametrize("q", [0.01, 0.99, 0.999])
def test_a_quantile_at_the_edge_has_no_standard_error(q):
    row = quantile(sample(np.arange(80.0)), q)
    assert row["estimate"] in (0, 79) and row[["se", "ci_low", "ci_high"]].isna().all()
    assert "no standard error" in row["note"]
