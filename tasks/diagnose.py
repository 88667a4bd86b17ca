"""The diagnose stage: check the estimates for bias, and profile the items."""

from hotdeck.diagnostics import diagnose as diagnostics
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tabulation.rows import Tabulated
from hotdeck.tasks.retry import stage


@stage("diagnose")
def diagnose(wave_run: WaveRun) -> None:
    def make() -> list[diagnostics.Diagnosed]:
        return [
            diagnostics.diagnose(
                wave_run.imputed_sample, wave_run.output(Tabulated).estimates, with_profiles=True
            )
        ]

    wave_run.perform("diagnose", wave_run.fingerprints.diagnose, make)
