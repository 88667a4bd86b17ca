"""The same spec and seed give the same donors, values and standard errors in every version."""

import json
from pathlib import Path

import pytest

from varied_specs import RECORDED_CASES, result_of

pytestmark = pytest.mark.long

RECORDED = json.loads(Path(__file__).with_name("results.json").read_text())


@pytest.mark.parametrize("number", range(RECORDED_CASES))
def test_a_recorded_result(number, tmp_path):
    found, recorded = result_of(number, tmp_path), dict(RECORDED[number])
    assert found.pop("se", []) == pytest.approx(recorded.pop("se", []), rel=1e-9, abs=1e-12)
    assert found == recorded
