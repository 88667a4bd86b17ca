"""The gates' figures, as the warehouse holds them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from hotdeck.diagnostics.checks import Check

_CHECKS = pa.schema(
    dict.fromkeys(("gate", "measure", "subject"), pa.string())
    | dict.fromkeys(("observed", "minimum", "maximum"), pa.float64())
    | {"passed": pa.bool_()}
)


@dataclass(frozen=True)
class IncomingChecks:
    checks: pa.Table


@dataclass(frozen=True)
class CompletedChecks:
    checks: pa.Table


def check_table(gate: str, checks: Sequence[Check], failed: Sequence[Check]) -> pa.Table:
    rows = [(gate, c.measure, c.subject, c.observed, c.minimum, c.maximum, c not in failed) for c in checks]
    return pa.Table.from_pylist([dict(zip(_CHECKS.names, row, strict=True)) for row in rows], _CHECKS)
