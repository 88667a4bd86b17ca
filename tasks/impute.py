"""The impute stage: fill the missing values of the full sample."""

from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.imputation import full_sample
from hotdeck.imputation.full_sample import Imputed
from hotdeck.runs.wave_run import Job
from hotdeck.tasks.retry import stage, tell


@stage("impute")
def impute(job: Job) -> None:
    def fill() -> list[Imputed]:
        return [full_sample.impute(job.wave, job.output(Edited), job.design.replicates.full_weight, job.memo)]

    is_new = job.perform("impute", job.fingerprints.impute, fill)
    values = counted(job.output(Imputed).donors.num_rows, "value")
    tell(
        f"Imputed {values}"
        if is_new
        else f"Kept the imputation of {values}, since nothing that it uses has changed"
    )
