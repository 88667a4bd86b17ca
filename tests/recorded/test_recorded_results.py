"""The same spec and seed give the same donors, values and standard errors in every version."""

import json
import re
from pathlib import Path

import pytest

from varied_specs import RECORDED_CASES, result_of

pytestmark = pytest.mark.long

RECORDED = json.loads(Path(__file__).with_name("results.json").read_text())
# The recorded errors have the same causes and records, and lack these remedies.
NEWER_ADVICE = r", or give the step a `fallback`| To fill in the values by hand, .*"


@pytest.mark.parametrize("number", range(RECORDED_CASES))
def test_a_recorded_result(number, tmp_path):
    found, recorded = result_of(number, tmp_path), dict(RECORDED[number])
    assert found.pop("se", []) == pytest.approx(recorded.pop("se", []), rel=1e-9, abs=1e-12)
    if "error" in found:
        found["error"] = re.sub(NEWER_ADVICE, "", found["error"])
    assert found == recorded
