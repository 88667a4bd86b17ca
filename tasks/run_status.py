"""Keeping a wave's last_run.json true, however the run ends."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from hotdeck.errors import GateError, HotdeckError
from hotdeck.release.folder import write_whole
from hotdeck.report.pages import STOPPED_REPORT, stopped_report
from hotdeck.runs.status import RunStatus, Status, files_fingerprint, last_status, settings_fingerprint
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.retry import StageFailed, tell


@contextmanager
def recording_status(wave_run: WaveRun) -> Iterator[None]:
    """The caller has locked the wave, so a run that is still on record as going on was killed."""
    if (last := last_status(wave_run.folder)) and last.status == "running":
        _close_in_prefect(last.flow_run)
    started, report = datetime.now(UTC).isoformat(timespec="seconds"), wave_run.folder / STOPPED_REPORT
    run_status = RunStatus(
        "running",
        started,
        str(flow_run.id),
        files_fingerprint(wave_run.spec, wave_run.wave_name),
        settings_fingerprint(wave_run.spec),
    )
    run_status.write(wave_run.folder)
    report.unlink(missing_ok=True)
    status: Status = "failed"
    try:
        yield
        status = "published"
    except StageFailed as failure:
        if isinstance(failure.error, GateError):
            write_whole(
                report,
                stopped_report(
                    wave_run.wave.plan, wave_run.wave_name, started, wave_run.checks, failure.error
                ),
            )
            tell(f"The report of this run is {report}")
        if isinstance(failure.error, HotdeckError):
            status = "stopped" if isinstance(failure.error, GateError) else "refused"
        raise
    finally:
        # On a full disk the record stays at "running", which is as good.
        with suppress(OSError):
            replace(run_status, status=status).write(wave_run.folder)


def _close_in_prefect(run: str) -> None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        state = client.read_flow_run(run).state  # type: ignore[arg-type]
        if state and not state.is_final():
            client.set_flow_run_state(run, Crashed(message="Its process was killed."), force=True)
