"""Several waves in their order: those that need a run, or all of a range."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from prefect import flow

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.flows.wave import run_wave
from hotdeck.release.folder import Busy, Waiting, latest_in, name_for_latest, name_latest, named_as_latest
from hotdeck.release.marks import has_mark
from hotdeck.release.survey_folder import lost_waves, published_waves
from hotdeck.release.wave_names import in_order
from hotdeck.runs.delivery import check_input_folder, file_on_its_way, has_arrived
from hotdeck.runs.history import DASHBOARD
from hotdeck.runs.missing_releases import record_releases
from hotdeck.runs.schedule import forget_unpublished, need_of, schedule_failure
from hotdeck.runs.status import STATUS_FILE
from hotdeck.runs.wave_order import require_usable_names, stale_waves
from hotdeck.spec.keys import Spec
from hotdeck.spec.loading import load_spec
from hotdeck.spec.plan import make_plan
from hotdeck.tasks import scheduling
from hotdeck.tasks.failures import StageFailed, stand_in
from hotdeck.tasks.retry import tell

_FAILURES = (StageFailed, HotdeckError, OSError)


@flow(name="hotdeck new waves", persist_result=False)
def run_new_waves(spec: str | Path, out: str | Path = "out", settle_seconds: float = 60) -> list[Path]:
    """Each wave whose files are new or changed, once they have lain still for `settle_seconds`.

    It also replaces a release that is damaged, missing or stale. It fails while any wave needs a person's repair.
    """
    scheduled = _ScheduledRun(spec, Path(out), settle_seconds)
    failure = schedule_failure(scheduled.survey)
    try:
        with scheduling.sole_scheduled_run(scheduled.survey) as is_sole:
            if is_sole:
                scheduled.run()
            else:
                tell("Another scheduled run is going on, and the waves are left to it")
    finally:
        if schedule_failure(scheduled.survey) != failure and (Path(out) / DASHBOARD).exists():
            # Its failure must not hide the run's own.
            with suppress(StageFailed):
                scheduling.refresh_dashboard(Path(out))
    return scheduled.releases


@flow(name="hotdeck backfill", persist_result=False)
def backfill(
    spec: str | Path,
    first: str | int | None = None,
    last: str | int | None = None,
    out: str | Path = "out",
    dask: str | None = None,
) -> list[Path]:
    """Each wave from `first` to `last`. One in which nothing has changed keeps its release.

    A wave that fails holds up only those that take values from it. The first failure ends the flow, at last.
    """
    loaded, releases, failures = load_spec(spec), [], list[Exception]()
    try:
        require_usable_names(loaded)
    except HotdeckError as failure:
        tell(str(failure))
    for wave in _waves_between(loaded, first, last):
        tell(f"The wave {wave}:")
        try:
            releases.append(run_wave(spec, wave, out, dask))
            if latest_in(releases[-1].parent):
                continue
        except _FAILURES as failure:
            if not _is_only_a_wait(wave, failure):
                tell(f"The wave {wave} failed: {failure}")
                failures.append(failure)
        if make_plan(loaded, None).connects_waves:
            tell(f"Any later wave waits for the wave {wave}")
            break
    if _is_dashboard_behind(Path(out), Path(out) / loaded.settings.survey):
        scheduling.refresh_dashboard(Path(out))
    if failures:
        raise failures[0]
    return releases


class _ScheduledRun:
    def __init__(self, spec: str | Path, out: Path, settle_seconds: float) -> None:
        self._path, self._spec, self._out, self._settle_seconds = spec, load_spec(spec), out, settle_seconds
        self.survey = out / self._spec.settings.survey
        self.releases: list[Path] = []
        self._failures: dict[str, Exception] = {}
        self._stale: dict[str, str] = {}
        self._has_any_input = False

    def run(self) -> None:
        delivered, connects = self._delivered_waves(), make_plan(self._spec, None).connects_waves
        if delivered is None:
            return
        self._has_any_input = bool(delivered)
        recorded = [path.parent.name for path in self.survey.glob(f"*/{STATUS_FILE}")]
        self._stale, is_held = stale_waves(self.survey), False
        try:
            require_usable_names(self._spec)
        except HotdeckError as failure:
            self._failures["The input"] = failure
        known = [*delivered, *recorded, *published_waves(self.survey), *lost_waves(self.survey)]
        for wave in in_order(known):
            is_settled = self._tend(wave, has_input=wave in delivered, is_held=is_held)
            record_releases(self.survey / wave)
            if connects and not is_settled and not is_held:
                tell(f"Any later wave waits for the wave {wave}")
                is_held = True
        if _is_dashboard_behind(self._out, self.survey):
            try:
                scheduling.refresh_dashboard(self._out)
            except StageFailed as failure:
                self._failures["The dashboard"] = failure
        if self._failures:
            causes = (f"{what}: {str(failure).rstrip('.')}." for what, failure in self._failures.items())
            raise stand_in(" ".join(causes), next(iter(self._failures.values())))

    def _delivered_waves(self) -> list[str] | None:
        """None if they cannot be told yet, since all are in one file that is on its way."""
        check_input_folder(self._spec)
        if "{wave}" not in str(self._spec.settings.input.path):
            if not has_arrived(self._spec, "main"):
                tell("The input file is not there")
                return []
            if path := file_on_its_way(self._spec, "main", self._settle_seconds):
                tell(f"Every wave waits: {path.name} may still be on its way")
                return None
        if not (waves := scheduling.list_waves(self._spec)):
            tell("The input has no wave")
        return waves

    def _tend(self, wave: str, has_input: bool, is_held: bool) -> bool:
        """Whether a later wave that takes values from this one may go ahead."""
        folder, done = self.survey / wave, set[str]()
        try:
            if not has_input and self._has_any_input and forget_unpublished(folder):
                tell(f"The wave {wave} has no release and no input any more, and is forgotten")
            if named_as_latest(folder) != name_for_latest(folder):
                tell(f"{folder / 'latest'} did not name the latest release, and is written again")
                name_latest(folder)
            while need := need_of(self._spec, folder, self._settle_seconds, has_input, self._why_stale(wave)):
                if need.action == "leave to another run":
                    raise Busy(f"another run of the wave {wave} is going on")
                if need.action == "wait":
                    tell(f"The wave {wave} waits: {need.reason}")
                    return latest_in(folder) is not None
                if need.action == "renew" and need.action in done:
                    raise HotdeckError(f"{need.reason}. Running the wave again did not fix that.")
                # Files that changed during their run are left to the next scheduled run.
                if is_held or need.action in done:
                    break
                done.add(need.action)
                tell(f"The wave {wave}: {need.reason}".strip())
                self._run(wave, only_new_input=need.action == "run")
        except _FAILURES as failure:
            if _is_only_a_wait(wave, failure):
                return False
            tell(f"The wave {wave} failed: {failure}")
            self._failures[f"The wave {wave}"] = failure
            return not done and latest_in(folder) is not None
        return True

    def _run(self, wave: str, only_new_input: bool) -> None:
        release = run_wave(self._path, wave, self._out, only_new_input=only_new_input)
        if release not in self.releases and not has_mark(release, "withdrawn"):
            self.releases.append(release)
        self._stale = stale_waves(self.survey)
        scheduling.note_progress(self.survey)

    def _why_stale(self, wave: str) -> str | None:
        """Only for the first stale wave, since a later one cannot be renewed before it."""
        return self._stale[wave] if in_order(self._stale)[:1] == [wave] else None


def _waves_between(spec: Spec, first: str | int | None, last: str | int | None) -> Sequence[str]:
    waves = scheduling.list_waves(spec)
    for wave in (first, last):
        if wave is not None and str(wave) not in waves:
            raise HotdeckError(f"The input has no wave {wave}. {suggestion(str(wave), waves)}")
    start = 0 if first is None else waves.index(str(first))
    if not (chosen := waves[start : None if last is None else waves.index(str(last)) + 1]):
        raise HotdeckError(
            f"{spec.place('input.path')}: there is no wave to run. Check the path, and the range."
        )
    return chosen


def _is_only_a_wait(wave: str, failure: Exception) -> bool:
    error = failure.error if isinstance(failure, StageFailed) else failure
    if isinstance(error, Busy):
        tell(f"The wave {wave} is left to the run that has it")
    elif isinstance(error, Waiting):
        tell(str(error))
    return isinstance(error, Busy | Waiting)


def _is_dashboard_behind(out: Path, survey: Path) -> bool:
    written = (out / DASHBOARD).stat().st_mtime_ns if (out / DASHBOARD).exists() else -1
    return any(path.stat().st_mtime_ns >= written for path in survey.glob(f"*/{STATUS_FILE}"))
