"""The tabulate stage: compute the estimates and their standard errors."""

from hotdeck.errors import counted
from hotdeck.runs.wave_run import Job
from hotdeck.tabulation import rows
from hotdeck.tabulation.rows import Tabulated
from hotdeck.tasks.retry import stage, tell
from hotdeck.variance.replicate_blocks import Reimputed


@stage("tabulate")
def tabulate(job: Job) -> None:
    def make() -> list[Tabulated]:
        return [rows.tabulate(job.analysis, job.methods, job.output(Reimputed))]

    if job.perform("tabulate", job.fingerprints.diagnose, make):
        tell(f"Tabulated {counted(job.output(Tabulated).estimates.num_rows, 'estimate')}")
    job.memo.clear()
