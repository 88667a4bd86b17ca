"""The stage for `output.changes`: estimate the changes since earlier waves."""

from hotdeck.errors import counted
from hotdeck.runs.wave_run import WaveRun
from hotdeck.series.published import published_changes
from hotdeck.tasks.retry import stage, tell


@stage("compare with earlier waves")
def compare(wave_run: WaveRun) -> None:
    # They rest on other releases, so the warehouse does not keep them.
    wave_run.changes = published_changes(wave_run.imputed_sample, wave_run.wave_name, wave_run.earlier)
    if (rows := wave_run.changes.rows) is not None:
        tell(f"Estimated {counted(rows.num_rows, 'change')}")
