from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pytest

import hotdeck
from hotdeck.diagnostics.checks import Check, completed_checks
from hotdeck.pipeline import impute_full_sample
from surveys import NUMBER, refusal, run

DATA = {"age": [30, 30, 30, 30, 5], "y": [1, 2, 400, None, None]}
ITEM = NUMBER | {"universe": "age > 15"}
EDIT = {"name": "range", "rule": "y < 99", "on_fail": "blank"}
SPEC = {"steps": [{"items": ["y"]}], "items": {"y": ITEM}, "edits": [EDIT]}


def test_the_response_rate_counts_the_universe_after_editing():
    assert len(run(DATA, **SPEC, gates={"min_response_rate": 0.5}).donors) == 2
    assert "50.0% (2 of 4)" in refusal(
        DATA, kind=hotdeck.GateError, **SPEC, gates={"min_response_rate": 0.51}
    )


def test_the_failure_rate_counts_the_records_that_could_be_judged():
    assert len(run(DATA, **SPEC, gates={"max_edit_failure_rate": 0.34}).donors) == 2
    assert "1 of the 3" in refusal(
        DATA, kind=hotdeck.GateError, **SPEC, gates={"max_edit_failure_rate": 0.33}
    )


def test_an_item_or_an_edit_may_set_its_own_threshold():
    own = {"items": {"y": ITEM | {"min_response_rate": 0}}, "edits": [EDIT | {"max_edit_failure_rate": 1}]}
    assert (
        len(run(DATA, **SPEC | own, gates={"min_response_rate": 1, "max_edit_failure_rate": 0}).donors) == 2
    )


@pytest.mark.parametrize(
    ("values", "measures"),
    [
        ([1, 2, 2, 2, None], []),
        ([1, 2, 2, None, None], ["missing in universe"]),
        ([1, 2, 2, 2, 2], ["present outside universe"]),
        ([7, 2, 2, 2, None], ["changed without audit row"]),
        ([1, 2, 2, 500, None], ["failing after imputation"]),
    ],
)
def test_the_completed_gate_catches_a_spoilt_file(values, measures):
    spec = {
        "design": {"weight": 1},
        "items": {"y": ITEM},
        "edits": [EDIT],
        "imputation": {"steps": SPEC["steps"]},
    }
    sample, _ = impute_full_sample(hotdeck.load_spec(spec), pd.DataFrame(DATA), "main")
    checks = completed_checks(sample.wave, replace(sample.imputed, items=pa.table({"y": values})))
    assert [check.measure for check in checks if not check.passes] == measures


def test_great_expectations_gives_the_same_verdicts_as_the_library():
    from hotdeck.tasks.gates import failed_checks

    checks = [Check("rate", str(observed), observed, 0.5, 0.8) for observed in (0.49, 0.5, 0.6, 0.8, 0.81)]
    assert failed_checks("incoming", checks) == [checks[0], checks[4]]
    assert [check.passes for check in checks] == [False, True, True, True, False]
