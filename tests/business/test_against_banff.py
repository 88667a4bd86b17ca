"""Outliers, estimators and prorating against the outputs of Banff 3.1.3, which `python -m business --keep` wrote."""

import json
from pathlib import Path

import pytest

from business.comparisons import comparisons

BANFF = json.loads(Path(__file__).with_name("banff.json").read_text("utf-8"))
# Banff carries each rounding error on to the next part, so a part can differ by one in the last place.
TOLERANCES = {"prorating, 6 decimals": 1.001e-6, "prorating, whole numbers": 1}


@pytest.mark.parametrize("task", list(BANFF))
def test_the_same_records_get_the_same_values(task):
    assert len(BANFF[task]) >= 14
    assert comparisons()[task].ours() == pytest.approx(BANFF[task], abs=TOLERANCES.get(task, 1e-9), rel=0)
