"""The tabulate stage: compute the estimates and their standard errors."""

from hotdeck.errors import counted
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tabulation import rows
from hotdeck.tabulation.rows import Tabulated
from hotdeck.tasks.retry import stage, tell
from hotdeck.variance.replicate_blocks import Reimputed


@stage("tabulate")
def tabulate(wave_run: WaveRun) -> None:
    def make() -> list[Tabulated]:
        return [rows.tabulate(wave_run.imputed_sample, wave_run.methods, wave_run.output(Reimputed))]

    if wave_run.perform("tabulate", wave_run.fingerprints.diagnose, make):
        tell(f"Tabulated {counted(wave_run.output(Tabulated).estimates.num_rows, 'estimate')}")
    wave_run.cache.clear()
