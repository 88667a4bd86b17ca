"""What stands around the waves of a schedule or a backfill."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Cancelled

from hotdeck.errors import HotdeckError
from hotdeck.release.access import share_like_its_folder
from hotdeck.release.folder import write_whole
from hotdeck.runs import history, wave_order
from hotdeck.runs.delivery import HOURS_OF_PATIENCE
from hotdeck.runs.schedule import FAILURE_NOTICE
from hotdeck.spec.keys import Spec
from hotdeck.tasks.retry import stage, tell
from hotdeck.tasks.run_status import close_in_prefect

# It names the scheduled run that has the lock, and its time is that of the run's last progress.
_HOLDER = ".schedule"


@stage("list the waves")
def list_waves(spec: Spec) -> list[str]:
    return wave_order.input_waves(spec)


@stage("refresh the dashboard")
def refresh_dashboard(out: Path) -> None:
    history.write_dashboard(out)


@contextmanager
def sole_scheduled_run(survey: Path) -> Iterator[bool]:
    """False if another is going on. Unlike a slot of Prefect's, this lock ends with the process."""
    lock, holder = FileLock(survey / ".lock", blocking=False), survey / _HOLDER
    try:
        survey.mkdir(parents=True, exist_ok=True)
        with suppress(Timeout):
            lock.acquire()
    except OSError as error:
        raise HotdeckError(f"{survey} cannot be written ({error.strerror}). Choose another --out.") from None
    if not lock.is_locked:
        _check_progress(holder)
        yield False
        return
    try:
        share_like_its_folder(survey / ".lock")
        killed = holder.read_text("utf-8", "replace") if holder.exists() else None
        note_progress(survey)
        if killed:
            close_in_prefect(killed)
        _cancel_missed_runs()
        yield True
        (survey / FAILURE_NOTICE).unlink(missing_ok=True)
    except Exception as failure:
        _leave_notice(survey, failure)
        raise
    finally:
        with suppress(OSError):
            holder.unlink()
        lock.release()


def note_progress(survey: Path) -> None:
    write_whole(survey / _HOLDER, str(flow_run.id))


def _check_progress(holder: Path) -> None:
    with suppress(OSError):
        if time.time() - holder.stat().st_mtime > HOURS_OF_PATIENCE * 3600:
            failure = HotdeckError(
                f"The scheduled run {holder.read_text('utf-8')} has finished no wave for {HOURS_OF_PATIENCE} hours, "
                "and holds up all others. If it hangs, cancel it or end its process."
            )
            _leave_notice(holder.parent, failure)
            raise failure


def _leave_notice(survey: Path, failure: Exception) -> None:
    """For a monitor that does not ask Prefect. Whatever is raised outside a stage quotes no record."""
    with suppress(OSError):
        write_whole(survey / FAILURE_NOTICE, f"{failure}\n")


def _cancel_missed_runs() -> None:
    """Those that fell due while nothing could start them. This run does their work."""
    context = FlowRunContext.get()
    this = context.flow_run if context else None
    if this is None or this.deployment_id is None:
        return
    overdue = {
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    count = 0
    with get_client(sync_client=True) as client:
        while True:
            page = client.read_flow_runs(
                deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [this.deployment_id]}}),
                flow_run_filter=FlowRunFilter.model_validate(overdue),
            )
            missed = [run for run in page if run.auto_scheduled and run.parameters == this.parameters]
            if not missed:
                break
            for run in missed:
                client.set_flow_run_state(run.id, Cancelled(message=f"{this.name} did its work."), force=True)
            count += len(missed)
    if count:
        tell(f"Runs that were missed, and whose work this one does: {count:,}")
