"""From a run whose stages are done to its release."""

import time
from pathlib import Path
from typing import Any

from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.diagnostics.warnings import data_warnings
from hotdeck.release import writing
from hotdeck.release.access import hand_over, private_folder
from hotdeck.release.completed_file import completed_file, incoming_items, label_table
from hotdeck.release.exports import exported_chunks
from hotdeck.release.facts import spec_facts, stage_facts
from hotdeck.release.folder import MICRODATA, drafting, next_release
from hotdeck.release.marks import NEEDS_APPROVAL
from hotdeck.release.restore import state_tables
from hotdeck.report.metrics import metrics_of
from hotdeck.report.pages import release_report
from hotdeck.report.workbook import write_workbook
from hotdeck.runs import reruns
from hotdeck.runs.wave_run import CompletedChecks, IncomingChecks, WaveRun, peak_bytes
from hotdeck.tabulation.rows import Tabulated
from hotdeck.tabulation.suppression import Estimates, final_estimates
from hotdeck.variance.replicate_blocks import Reimputed


def publish(wave_run: WaveRun) -> Path:
    started, release, sample = time.perf_counter(), next_release(wave_run.folder), wave_run.imputed_sample
    wave, edited, imputed = sample.wave, sample.edited, sample.imputed
    estimates = final_estimates(sample, wave_run.output(Tabulated), wave_run.output(Diagnosed))
    microdata = {
        "labels": label_table(wave),
        "donors": imputed.donors,
        "edit_failures": edited.failures,
        "audit": imputed.audit,
        "incoming": incoming_items(wave),
        **({} if estimates.whole.equals(estimates.public) else {"estimates": estimates.whole}),
        **state_tables(wave, edited, imputed),
    }
    exports = {
        each.exports: exported_chunks(sample, each) for each in wave_run.methods.values() if each.exports
    }
    output = wave_run.spec.settings.output
    with drafting(release, output.access) as draft:
        writing.write_estimates(draft, estimates.public)
        if (changes := wave_run.changes.rows) is not None:
            writing.write_estimates(draft, changes, "changes")
        with private_folder(draft, MICRODATA, output.access) as private:
            completed = completed_file(wave, imputed)
            renamed = writing.write_microdata(private, completed, output.formats, microdata, exports)
            hand_over(private / MICRODATA, draft / MICRODATA, output.access)
        manifest = writing.manifest_of(release, _facts(wave_run, estimates) | {"renamed": renamed})
        publishing = {
            "seconds": round(time.perf_counter() - started, 3),
            "peak_bytes": peak_bytes(),
            "reused": False,
        }
        stages = [
            {"stage": name} | each for name, each in (wave_run.stages | {"publish": publishing}).items()
        ]
        metrics = metrics_of(sample, manifest, wave_run.output(Diagnosed), estimates.public, changes, stages)
        writing.write_json(draft / "metrics.json", metrics)
        write_workbook(draft / "tables.xlsx", wave.plan, manifest, metrics)
        (draft / "report.html").write_text(release_report(wave.plan, manifest, metrics), "utf-8")
        if wave_run.spec.settings.publication.approval or reruns.repeated_withdrawal(wave_run):
            (draft / NEEDS_APPROVAL).write_text(
                f"This release is in force only once {release.name}.approved stands beside it.\n", "utf-8"
            )
        writing.seal(draft, manifest)
    return release


def _facts(wave_run: WaveRun, estimates: Estimates) -> dict[str, Any]:
    sample = wave_run.imputed_sample
    wave, edited, imputed = sample.wave, sample.edited, sample.imputed
    checks = [
        *wave_run.output(IncomingChecks).checks.to_pylist(),
        *wave_run.output(CompletedChecks).checks.to_pylist(),
    ]
    unmet = [
        f"the {row['gate']} data fail {row['measure']} on {row['subject']}"
        + (f" ({row['description'].rstrip('.')})" if row.get("description") else "")
        for row in checks
        if not row["passed"]
    ]
    return {
        **spec_facts(wave_run.spec, wave_run.wave_name),
        **reruns.sources(wave_run),
        "connects_waves": wave.plan.connects_waves,
        "compared_with": wave_run.compared_with,
        "reasons": reruns.reasons(wave_run),
        "fingerprints": {
            name: getattr(wave_run.fingerprints, name) for name in ("input", "values", "release")
        },
        "warnings": [
            *data_warnings(wave, edited, imputed),
            *wave_run.format_warnings,
            *unmet,
            *estimates.warnings,
            *wave_run.changes.warnings,
        ],
        **stage_facts(
            sample, wave_run.output(Tabulated).scheme, wave_run.output(Reimputed).borrowing, checks
        ),
    }
