"""The stage for `output.changes`: estimate the changes since earlier waves."""

import time

from hotdeck.errors import counted
from hotdeck.runs.wave_run import WaveRun, peak_bytes
from hotdeck.series.published import published_changes
from hotdeck.tasks.retry import stage, tell


@stage("compare with earlier waves")
def compare(wave_run: WaveRun) -> None:
    started = time.perf_counter()
    # They rest on other releases, so the warehouse does not keep them.
    wave_run.changes = published_changes(wave_run.imputed_sample, wave_run.wave_name, wave_run.earlier)
    seconds = round(time.perf_counter() - started, 3)
    wave_run.stages["compare"] = {"seconds": seconds, "peak_bytes": peak_bytes(), "reused": False}
    if (rows := wave_run.changes.rows) is not None:
        tell(f"Estimated {counted(rows.num_rows, 'change')}")
