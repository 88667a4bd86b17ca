"""The diagnose stage: check the estimates for bias, and profile the items."""

from hotdeck.diagnostics import diagnose as diagnostics
from hotdeck.runs.wave_run import Job
from hotdeck.tabulation.rows import Tabulated
from hotdeck.tasks.retry import stage


@stage("diagnose")
def diagnose(job: Job) -> None:
    def make() -> list[diagnostics.Diagnosed]:
        return [diagnostics.diagnose(job.analysis, job.output(Tabulated).estimates, with_profiles=True)]

    job.perform("diagnose", job.fingerprints.diagnose, make)
