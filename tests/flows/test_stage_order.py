"""flows/wave.py and pipeline.py each list the stages. They must run the same ones, in the same order."""

import sys

import hotdeck
from commands import write_survey
from hotdeck.design.design import make_design
from hotdeck.diagnostics.checks import completed_checks, incoming_checks
from hotdeck.diagnostics.diagnose import diagnose
from hotdeck.edits.apply import edit
from hotdeck.imputation.full_sample import FullSample
from hotdeck.readers.ingest import ingest
from hotdeck.tabulation.rows import tabulate
from hotdeck.tabulation.suppression import final_estimates
from hotdeck.variance.replicate_blocks import reimpute

STAGES = [
    ingest,
    make_design,
    edit,
    incoming_checks,
    FullSample.imputed,
    completed_checks,
    reimpute,
    tabulate,
    diagnose,
    final_estimates,
]


def stages_called_by(run):
    by_code, called = {stage.__code__: stage for stage in STAGES}, []

    def watch(frame, event, _):
        if frame.f_code in by_code:
            called.append(by_code[frame.f_code])

    earlier = sys.gettrace()
    sys.settrace(watch)
    try:
        run()
    finally:
        sys.settrace(earlier)
    return called


def test_the_flow_and_the_library_run_the_stages_in_the_same_order(flows, tmp_path):
    write_survey(tmp_path)
    spec = tmp_path / "survey.yaml"
    assert stages_called_by(lambda: hotdeck.run(hotdeck.load_spec(spec))) == STAGES
    assert stages_called_by(lambda: flows.launch_wave(spec, "main", tmp_path / "out", None)) == STAGES
