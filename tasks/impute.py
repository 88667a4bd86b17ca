"""The impute stage: fill the missing values of the full sample."""

from hotdeck.edits.apply import Edited
from hotdeck.errors import counted
from hotdeck.imputation import full_sample
from hotdeck.imputation.full_sample import Imputed
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.retry import stage, tell


@stage("impute")
def impute(wave_run: WaveRun) -> None:
    def make() -> list[Imputed]:
        return [
            full_sample.impute(
                wave_run.wave, wave_run.output(Edited), wave_run.design.replicates.full_weight, wave_run.cache
            )
        ]

    is_new = wave_run.perform("impute", wave_run.fingerprints.impute, make)
    values = counted(wave_run.output(Imputed).donors.num_rows, "value")
    tell(
        f"Imputed {values}"
        if is_new
        else f"Kept the imputation of {values}, since nothing that it uses has changed"
    )
