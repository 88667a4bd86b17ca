"""The report of a run in memory.

A result keeps neither the replicate weights that were made for it nor the tables' sums, which can be far larger than
its records. What the report needs of them is made again when it is first asked for.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from hotdeck.design.design import make_design
from hotdeck.diagnostics.checks import completed_checks, incoming_checks
from hotdeck.diagnostics.diagnose import diagnose
from hotdeck.errors import HotdeckError
from hotdeck.pipeline import Estimated
from hotdeck.readers.paths import input_files
from hotdeck.release.facts import spec_facts, stage_facts
from hotdeck.release.manifest import Manifest
from hotdeck.release.questions import wave_for
from hotdeck.release.restore import Restored
from hotdeck.release.writing import manifest_of
from hotdeck.report.metrics import metrics_of
from hotdeck.report.pages import release_report
from hotdeck.report.workbook import write_workbook
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import Plan
from hotdeck.variance.imputed_sample import ImputedSample

_PAGE, _WORKBOOK = (".html", ".htm"), ".xlsx"


@dataclass(frozen=True)
class RunRecord:
    """What cannot be made again from the records, or only by imputing the replicates again."""

    facts: dict[str, Any]
    estimated: Estimated


@dataclass(frozen=True)
class Contents:
    """Like a release's manifest.json and metrics.json. The manifest's `release` is None."""

    manifest: Manifest
    metrics: dict[str, Any]


def run_facts(
    spec: Spec, wave_name: str, has_data: bool, previous: Path | None, warnings: Sequence[str]
) -> dict[str, Any]:
    """The input files have no hashes, which would take a second reading. The library runs no suite."""
    files = input_files(spec, wave_name, has_data)
    return spec_facts(spec, wave_name) | {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": [
            {"key": key, "file": file.name}
            for key in files
            if not key.startswith("gates.")
            for file in files[key]
        ],
        "previous": previous and {"wave": previous.parent.name, "release": previous.name},
        "warnings": list(warnings),
    }


def contents_of(restored: Restored, record: RunRecord) -> Contents:
    wave, estimated = wave_for(restored, None), record.estimated
    sample = ImputedSample(wave, make_design(wave), restored.edited, restored.imputed)
    facts = stage_facts(sample, estimated.scheme, estimated.borrowing, list(_check_rows(sample)))
    manifest = manifest_of(None, record.facts | facts)
    # With no tables there is no bias check, whose results the estimates have already.
    without_tables = ImputedSample(wave_for(restored, []), sample.design, sample.edited, sample.imputed)
    profiles = diagnose(without_tables, pa.table({}), with_profiles=True)
    return Contents(manifest, metrics_of(sample, manifest, profiles, estimated.estimates))


def report_path(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if file.suffix.lower() not in (*_PAGE, _WORKBOOK):
        raise HotdeckError(f"{file} must end in .html for the report, or in .xlsx for the workbook.")
    return file


def write_report(file: Path, plan: Plan, contents: Contents) -> None:
    try:
        if file.suffix.lower() == _WORKBOOK:
            write_workbook(file, plan, contents.manifest, contents.metrics)
        else:
            file.write_text(release_report(plan, contents.manifest, contents.metrics), "utf-8")
    except OSError as error:
        raise HotdeckError(
            f"{file} cannot be written ({error.strerror or error}). Check that its folder exists, and that no other "
            "program has the file open."
        ) from None


def _check_rows(sample: ImputedSample) -> Iterator[dict[str, Any]]:
    """As a manifest has them. A check's message is left out, since it may name records."""
    gates = {
        "incoming": incoming_checks(sample.wave, sample.edited),
        "completed": completed_checks(sample.wave, sample.imputed),
    }
    for gate, checks in gates.items():
        for check in checks:
            yield {
                "gate": gate,
                "measure": check.measure,
                "subject": check.subject,
                **{key: float(getattr(check, key)) for key in ("observed", "minimum", "maximum")},
                "passed": check.passes,
                **dict.fromkeys(("severity", "description", "unexpected")),
            }
