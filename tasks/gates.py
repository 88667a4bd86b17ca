"""The gates. The core measures each metric, and Great Expectations decides whether the wave goes on."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd
import pyarrow as pa

from hotdeck.diagnostics.checks import Check, completed_checks, incoming_checks, stop_for
from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.imputation.full_sample import Imputed
from hotdeck.runs.wave_run import CompletedChecks, IncomingChecks, WaveRun
from hotdeck.tasks.artifacts import show_checks
from hotdeck.tasks.retry import stage, tell
from hotdeck.tasks.suites import batch_of, suite_checks

_CHECKS = pa.schema(
    dict.fromkeys(("gate", "measure", "subject"), pa.string())
    | dict.fromkeys(("observed", "minimum", "maximum"), pa.float64())
    | {"passed": pa.bool_()}
    # Null for a built-in check.
    | {"severity": pa.string(), "description": pa.string(), "unexpected": pa.int64()}
)


@stage("gate the incoming wave")
def gate_incoming(wave_run: WaveRun) -> None:
    def check() -> list[IncomingChecks]:
        checks = [
            *incoming_checks(wave_run.wave, wave_run.output(Edited)),
            *suite_checks(wave_run.wave, None, wave_run.suites),
        ]
        return [IncomingChecks(_gate(wave_run, "incoming", checks))]

    wave_run.perform("gate the incoming wave", wave_run.fingerprints.incoming_gate, check)


@stage("gate the completed file")
def gate_completed(wave_run: WaveRun) -> None:
    def check() -> list[CompletedChecks]:
        imputed = wave_run.output(Imputed)
        checks = [
            *completed_checks(wave_run.wave, imputed),
            *suite_checks(wave_run.wave, imputed, wave_run.suites),
        ]
        return [CompletedChecks(_gate(wave_run, "completed", checks))]

    wave_run.perform("gate the completed file", wave_run.fingerprints.completed_gate, check)


def _gate(wave_run: WaveRun, gate: str, checks: Sequence[Check]) -> pa.Table:
    failed = failed_checks(gate, checks) if checks else []
    table = _check_table(gate, checks, failed)
    wave_run.checks = table.to_pylist()
    if any(check.stops for check in failed):
        show_checks(wave_run.checks)
    stop_for(failed)
    if checks:
        tell(f"The {gate} data passed {counted(len(checks) - len(failed), 'check')}")
    return table


def _check_table(gate: str, checks: Sequence[Check], failed: Sequence[Check]) -> pa.Table:
    """A row for each check. Its message is left out, since that may name records."""
    rows = [asdict(check) | {"gate": gate, "passed": check not in failed} for check in checks]
    return pa.Table.from_pylist(rows, _CHECKS)


def failed_checks(gate: str, checks: Sequence[Check]) -> list[Check]:
    """Great Expectations sees a row of metrics for each check, and never a record."""
    import great_expectations as gx
    from great_expectations.expectations.core.expect_column_pair_values_a_to_be_greater_than_b import (
        ExpectColumnPairValuesAToBeGreaterThanB,
    )

    metrics = pd.DataFrame(
        [(check.minimum, check.observed, check.maximum) for check in checks],
        columns=["minimum", "observed", "maximum"],
        dtype=float,
    )
    batch = batch_of(metrics, gate)
    expectations = [
        ExpectColumnPairValuesAToBeGreaterThanB(column_A=upper, column_B=lower, or_equal=True)
        for lower, upper in [("minimum", "observed"), ("observed", "maximum")]
    ]
    result = batch.validate(gx.ExpectationSuite(gate, expectations=expectations), result_format="COMPLETE")
    failed = sorted(
        {row for each in result.results for row in each.result.get("unexpected_index_list") or ()}
    )
    if not result.success and not failed:
        raise RuntimeError(f"Great Expectations could not validate the {gate} data.")
    return [checks[row] for row in failed]
