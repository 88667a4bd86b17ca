"""One wave, from its input files to a release."""

from pathlib import Path

from prefect import flow

from hotdeck.release.folder import locked
from hotdeck.runs.history import DASHBOARD
from hotdeck.runs.wave_run import WaveRun
from hotdeck.spec.keys import checked_wave
from hotdeck.spec.loading import load_spec
from hotdeck.tasks import gates, publish, scheduling
from hotdeck.tasks.compare import compare
from hotdeck.tasks.dask import require_dask
from hotdeck.tasks.diagnose import diagnose
from hotdeck.tasks.edit import edit
from hotdeck.tasks.impute import impute
from hotdeck.tasks.ingest import ingest
from hotdeck.tasks.reimpute import reimpute
from hotdeck.tasks.run_status import recording_status
from hotdeck.tasks.tabulate import tabulate


@flow(name="hotdeck", flow_run_name="wave {wave}", persist_result=False)
def run_wave(
    spec: str | Path,
    wave: str | int = "main",
    out: str | Path = "out",
    dask: str | None = None,
    only_new_input: bool = False,
) -> Path:
    """Takes paths, never records: Prefect stores a flow's parameters.

    With `only_new_input`, a change to the spec or to hotdeck does not by itself make a new release.
    """
    loaded, wave = load_spec(spec), str(wave)
    if dask:
        require_dask()
    with locked(Path(out), loaded.settings.survey, checked_wave(wave)) as folder:
        wave_run = WaveRun(loaded, wave, folder)
        release = recording_status(wave_run, lambda: _release(wave_run, dask, only_new_input), dask)
    if (Path(out) / DASHBOARD).exists():
        scheduling.refresh_dashboard(Path(out))
    return release


def _release(wave_run: WaveRun, dask: str | None, only_new_input: bool) -> Path:
    ingest(wave_run)
    if release := publish.current_release(wave_run, only_new_input):
        return release
    edit(wave_run)
    gates.gate_incoming(wave_run)
    impute(wave_run)
    gates.gate_completed(wave_run)
    reimpute(wave_run, dask)
    tabulate(wave_run)
    diagnose(wave_run)
    if wave_run.earlier:
        compare(wave_run)
    return publish.publish(wave_run)
