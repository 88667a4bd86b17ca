"""The impute stage: impute the missing values of the full sample, with a task for each step."""

from hotdeck.edits.apply import Edited
from hotdeck.errors import counted, listing
from hotdeck.imputation.full_sample import FullSample, Imputed
from hotdeck.runs.views import define_impute_views
from hotdeck.runs.wave_run import WaveRun
from hotdeck.spec.steps import StepPlan
from hotdeck.tasks.artifacts import show_step
from hotdeck.tasks.retry import stage, tell


@stage("impute")
def impute(wave_run: WaveRun) -> None:
    def make() -> list[Imputed]:
        weight = wave_run.design.replicates.full_weight
        full_sample = FullSample(wave_run.wave, wave_run.output(Edited), weight, wave_run.cache)
        for step in wave_run.wave.plan.steps:
            _run_as_task(full_sample, step)
        return [full_sample.imputed()]

    is_new = wave_run.perform("impute", wave_run.fingerprints.impute, make)
    define_impute_views(wave_run)
    values = counted(wave_run.output(Imputed).donors.num_rows, "value")
    tell(
        f"Imputed {values}"
        if is_new
        else f"Kept the imputation of {values}, since nothing that it uses has changed"
    )


def _run_as_task(full_sample: FullSample, step: StepPlan) -> None:
    # It takes no argument and returns nothing, because Prefect would search through either.
    @stage(f"impute {listing(step.names)}")
    def impute_step() -> None:
        result = full_sample.run_step(step)
        show_step(step.names, result.steps, result.levels, step)

    impute_step()
