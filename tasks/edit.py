"""The edit stage: apply the edit rules, and blank the values that fail."""

from hotdeck.edits import apply
from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.runs.views import define_edit_views
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.retry import stage, tell


@stage("edit")
def edit(wave_run: WaveRun) -> None:
    is_new = wave_run.perform("edit", wave_run.fingerprints.edit, lambda: [apply.edit(wave_run.wave)])
    define_edit_views(wave_run)
    if is_new and wave_run.wave.plan.edits:
        failures = counted(wave_run.output(Edited).failures.num_rows, "failure")
        tell(f"Applied {counted(len(wave_run.wave.plan.edits), 'edit')}: {failures}")
