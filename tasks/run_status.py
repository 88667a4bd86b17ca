"""Keeping a wave's last_run.json true, however the run ends."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from uuid import UUID

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from hotdeck.errors import GateError, HotdeckError
from hotdeck.release.access import NoAccess
from hotdeck.release.folder import Waiting, releases_in, write_whole
from hotdeck.release.wave_record import record_of
from hotdeck.report.pages import STOPPED_REPORT, stopped_report
from hotdeck.runs.missing_releases import record_releases, reserve_missing_numbers
from hotdeck.runs.status import (
    STATUS_FILE,
    RunStatus,
    Status,
    files_fingerprint,
    last_status,
    releases_fingerprint,
    settings_fingerprint,
)
from hotdeck.runs.unresolved_file import remove_untouched, write_unresolved
from hotdeck.runs.warehouse_file import DamagedWarehouse
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.failures import StageFailed, kind_of
from hotdeck.tasks.retry import tell


def recording_status(wave_run: WaveRun, run: Callable[[], Path], dask: str | None) -> Path:
    """The caller has locked the wave, so a run that is still on record as going on was killed."""
    folder = wave_run.folder
    if (last := last_status(folder)) and last.status == "running":
        close_in_prefect(last.flow_run)
    reserve_missing_numbers(folder)
    running = RunStatus(
        "running",
        datetime.now(UTC).isoformat(timespec="seconds"),
        str(flow_run.id),
        files_fingerprint(wave_run.spec, wave_run.wave_name),
        settings_fingerprint(wave_run.spec, dask),
        releases_fingerprint(wave_run.spec, folder),
    )
    running.write(folder)
    earlier = releases_in(folder)
    ended: RunStatus | None = running
    try:
        release = run()
        # A release that is kept may be of an earlier spec.
        settings = (
            last.settings
            if last and last.release and release in earlier
            else settings_fingerprint(wave_run.spec)
        )
        ended = replace(running, status="published", release=release.name, settings=settings)
    except BaseException as failure:
        error = failure.error if isinstance(failure, StageFailed) else failure
        if isinstance(error, Waiting | NoAccess):
            # The wave was not tried, so what was true of it before still is.
            ended = last
        else:
            cause = str(failure) if isinstance(failure, StageFailed) else kind_of(failure)
            ended = replace(running, status=_status_after(error), cause=cause)
        if isinstance(error, GateError):
            _report_stop(wave_run, running.started, error)
        if isinstance(error, HotdeckError) and error.unresolved is not None:
            path = write_unresolved(folder, error.unresolved, wave_run.spec.settings.output.access)
            tell(f"The records that could not be completed are listed in {path}")
        raise
    finally:
        # On a full disk the record stays at "running", which is as good.
        with suppress(OSError):
            if ended and ended.status == "published":
                remove_untouched(folder)
            if ended is None or ended.status != "stopped":
                (folder / STOPPED_REPORT).unlink(missing_ok=True)
            if ended:
                ended.write(folder)
            else:
                (folder / STATUS_FILE).unlink()
    # A run by hand starts no record, so that deleting a wave's folder starts the wave afresh.
    if record_of(folder).exists():
        record_releases(folder)
    return release


def _status_after(error: BaseException) -> Status:
    # The next run builds a damaged warehouse again.
    if isinstance(error, HotdeckError) and not isinstance(error, DamagedWarehouse):
        return "stopped" if isinstance(error, GateError) else "refused"
    return "failed"


def _report_stop(wave_run: WaveRun, started: str, error: GateError) -> None:
    report = wave_run.folder / STOPPED_REPORT
    write_whole(
        report, stopped_report(wave_run.wave.plan, wave_run.wave_name, started, wave_run.checks, error)
    )
    tell(f"The report of this run is {report}")


def close_in_prefect(killed_run: str) -> None:
    """The run may be of another server, and its id may be damaged."""
    with get_client(sync_client=True) as client, suppress(ObjectNotFound, ValueError):
        state = client.read_flow_run(UUID(killed_run)).state
        if state and not state.is_final():
            client.set_flow_run_state(killed_run, Crashed(message="Its process was killed."), force=True)
