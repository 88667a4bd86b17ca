"""Several waves in their order: those that are new or changed, or all of a range."""

from collections.abc import Callable, Sequence
from pathlib import Path

from prefect import flow

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.flows.wave import run_wave
from hotdeck.release.folder import Busy, releases_in
from hotdeck.runs.status import is_due, why_not_ready
from hotdeck.spec.keys import Spec
from hotdeck.spec.loading import load_spec
from hotdeck.spec.plan import make_plan
from hotdeck.tasks import scheduling
from hotdeck.tasks.retry import StageFailed, tell


@flow(name="hotdeck new waves", persist_result=False)
def run_new_waves(spec: str, out: str = "out", settle_seconds: float = 60) -> list[Path]:
    """Each wave whose files are new or changed, once they have lain still for `settle_seconds`."""
    loaded, due = load_spec(spec), []
    survey, connects = Path(out) / loaded.settings.survey, make_plan(loaded, None).connects_waves
    for wave in scheduling.list_waves(loaded):
        if reason := why_not_ready(loaded, wave, settle_seconds):
            tell(f"The wave {wave} waits: {reason}")
        elif is_due(loaded, wave, survey / wave):
            due.append(wave)
            continue
        if connects and not releases_in(survey / wave):
            tell(f"Any later wave waits for the wave {wave}")
            break
    return _in_turn(loaded, Path(out), due, lambda wave: run_wave(spec, wave, out, only_new_input=True))


@flow(name="hotdeck backfill", persist_result=False)
def backfill(
    spec: str, first: str | None = None, last: str | None = None, out: str = "out", dask: str | None = None
) -> list[Path]:
    """Each wave from `first` to `last`. One in which nothing has changed keeps its release."""
    loaded = load_spec(spec)
    waves = scheduling.list_waves(loaded)
    for wave in (first, last):
        if wave is not None and wave not in waves:
            raise HotdeckError(f"The input has no wave {wave}. {suggestion(wave, waves)}")
    chosen = waves[waves.index(first) if first else 0 : waves.index(last) + 1 if last else None]
    if not chosen:
        raise HotdeckError(
            f"{loaded.place('input.path')}: there is no wave to run. Check the path, and the range."
        )
    return _in_turn(loaded, Path(out), chosen, lambda wave: run_wave(spec, wave, out, dask))


def _in_turn(spec: Spec, out: Path, waves: Sequence[str], run: Callable[[str], Path]) -> list[Path]:
    """A wave that fails holds up only those that take values from it. The first failure ends the flow, at last."""
    releases, failures = [], dict[str, Exception]()
    for wave in waves:
        tell(f"The wave {wave}:")
        try:
            releases.append(run(wave))
            continue
        except Busy:
            tell(f"The wave {wave} is left to the run that has it")
        except (StageFailed, HotdeckError, OSError) as failure:
            tell(f"The wave {wave} failed: {failure}")
            failures[wave] = failure
        if make_plan(spec, None).connects_waves:
            tell(f"Any later wave waits for the wave {wave}")
            break
    if waves:
        scheduling.refresh_dashboard(out)
    if failures:
        raise next(iter(failures.values()))
    return releases
