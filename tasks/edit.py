"""The edit stage: apply the edit rules, and blank the values that fail."""

from hotdeck.edits import apply
from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.runs.wave_run import Job
from hotdeck.tasks.retry import stage, tell


@stage("edit")
def edit(job: Job) -> None:
    if job.perform("edit", job.fingerprints.edit, lambda: [apply.edit(job.wave)]) and job.wave.plan.edits:
        failures = counted(job.output(Edited).failures.num_rows, "failure")
        tell(f"Applied {counted(len(job.wave.plan.edits), 'edit')}: {failures}")
