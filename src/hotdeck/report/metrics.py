"""The content of metrics.json, from which the report, the workbook and the dashboard are made."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.release.manifest import Manifest
from hotdeck.report.layouts import table_layouts
from hotdeck.tabulation.suppression import public_profiles
from hotdeck.variance.imputed_sample import ImputedSample

_FROM_THE_MANIFEST = ("format_version", "survey", "wave", "release", "records", "edits", "checks")


def metrics_of(
    sample: ImputedSample,
    manifest: Manifest,
    diagnosed: Diagnosed,
    estimates: pa.Table,
    changes: pa.Table | None = None,
    stages: Sequence[Mapping[str, Any]] = (),
) -> dict[str, Any]:
    """`estimates` are the public ones. Of `diagnosed`, only the items' profiles are used."""
    return {
        **{key: manifest[key] for key in _FROM_THE_MANIFEST},
        "stages": list(stages),
        "items": public_profiles(sample.wave.plan, diagnosed, estimates),
        "tables": table_layouts(sample),
        "estimates": estimates.to_pylist(),
        "changes": [] if changes is None else changes.to_pylist(),
    }
