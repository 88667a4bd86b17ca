"""How each wave stands, for `hotdeck status`. It reads only small files, and changes nothing."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hotdeck.errors import HotdeckError, listing
from hotdeck.release.folder import is_locked, latest_in, releases_in, waiting_in
from hotdeck.release.manifest import Damaged, all_damage, created, read_manifest
from hotdeck.release.marks import described, has_mark, mark_file
from hotdeck.release.survey_folder import lost_waves
from hotdeck.release.wave_names import in_order
from hotdeck.runs.missing_releases import missing_releases
from hotdeck.runs.schedule import schedule_failure
from hotdeck.runs.status import STATUS_FILE, last_status
from hotdeck.runs.wave_order import stale_waves

_ENDINGS = {
    "stopped": "the last run was stopped by an edit or a gate",
    "refused": "the last run was refused for a bad spec or bad input",
    "failed": "the last run failed",
}


@dataclass(frozen=True)
class Limits:
    wait: timedelta
    # Since any run or look of a schedule, and since the survey's newest release.
    silence: timedelta | None = None
    age: timedelta | None = None


@dataclass(frozen=True)
class Finding:
    text: str
    needs_attention: bool = False


def waves_in(out: Path) -> dict[Path, list[Path]]:
    """Each survey's folder, with its waves' folders in their order."""
    surveys = {}
    for survey in sorted(out.glob("[!.]*/")):
        names = [folder.name for folder in survey.glob("[!.]*/") if _is_a_wave(folder)]
        if names := in_order([*names, *lost_waves(survey)]):
            surveys[survey] = [survey / name for name in names]
    if not surveys:
        raise HotdeckError(f"{out} holds no runs. Give the folder that `hotdeck run` had as --out.")
    return surveys


def findings(out: Path, limits: Limits, is_quick: bool = True) -> Iterator[tuple[str, list[Finding]]]:
    """For each wave, and after its waves for each survey."""
    for survey, waves in waves_in(out).items():
        stale = stale_waves(survey)
        for wave in waves:
            name = f"{survey.name}/{wave.name}"
            if wave.exists() and not os.access(wave, os.R_OK | os.X_OK):
                yield name, [Finding("you have no permission to read its folder", True)]
                continue
            found = [
                *_of_sign_off(wave, limits.wait),
                *_of_run(wave, limits.wait),
                *(Finding(f"{each.name} is missing", True) for each in missing_releases(wave)),
                *_of_files(wave, is_quick),
            ]
            if wave.name in stale:
                found.append(Finding(f"stale: {stale[wave.name]}", True))
            yield name, found
        yield survey.name, list(_of_survey(survey, waves, limits))


def was_killed(wave: Path) -> bool:
    """The record is read on both sides of the look at the lock, since the run may end just then."""
    last = last_status(wave)
    return bool(last and last.status == "running" and is_locked(wave) is False and last_status(wave) == last)


def _is_a_wave(folder: Path) -> bool:
    if not os.access(folder, os.R_OK | os.X_OK):
        return True
    return bool(releases_in(folder)) or (folder / STATUS_FILE).exists()


def _of_sign_off(wave: Path, wait: timedelta) -> Iterator[Finding]:
    latest, waiting, releases = latest_in(wave), waiting_in(wave), releases_in(wave)
    if latest:
        yield Finding(
            f"{latest.name} is published"
            + (", and its microdata were pruned" if has_mark(latest, "pruned") else "")
        )
    if waiting:
        since = created(waiting)
        yield Finding(f"{waiting.name} has waited for approval since {_time(since)}", _is_past(since, wait))
    if releases and has_mark(last := releases[-1], "withdrawn"):
        # With nothing to fall back on, the wave waits for its correction.
        since = _changed(mark_file(last, "withdrawn"))
        yield Finding(
            f"{last.name} was {described(last, 'withdrawn')}",
            not (latest or waiting) and _is_past(since, wait),
        )
    if not latest:
        yield Finding("no release is in force")


def _of_run(wave: Path, wait: timedelta) -> Iterator[Finding]:
    if (last := last_status(wave)) is None:
        if (wave / STATUS_FILE).exists():
            yield Finding("last_run.json cannot be read", True)
    elif was_killed(wave):
        yield Finding(f"the run that began at {_time(datetime.fromisoformat(last.started))} was killed", True)
    elif last.status == "running":
        since = datetime.fromisoformat(last.started)
        yield Finding(f"running since {_time(since)}", _is_past(since, wait))
    elif last.status in _ENDINGS:
        yield Finding(_ENDINGS[last.status] + (f" ({last.cause.rstrip('.')})" if last.cause else ""), True)
    elif not any(wave.glob("r[0-9]*")) and not missing_releases(wave):
        yield Finding("its release is missing", True)


def _of_files(wave: Path, is_quick: bool) -> Iterator[Finding]:
    """Damage to a release that has been replaced is named, and needs no one's attention now."""
    current = (latest_in(wave), waiting_in(wave))
    for release in releases_in(wave):
        try:
            with suppress(Damaged):
                read_manifest(release)
        except HotdeckError as error:
            yield Finding(str(error).rstrip("."), release in current)
            continue
        if faults := all_damage(release, is_quick=is_quick):
            yield Finding(f"{release.name} is damaged: {listing(faults, most=3)}", release in current)


def _of_survey(survey: Path, waves: list[Path], limits: Limits) -> Iterator[Finding]:
    """A schedule makes and deletes a file in the survey's folder whenever it looks, even if it finds nothing to do."""
    active = max(map(_changed, [survey, *(wave / STATUS_FILE for wave in waves)]))
    yield Finding(f"last run or look for waves at {_time(active)}", _is_past(active, limits.silence))
    if cause := schedule_failure(survey):
        yield Finding(f"the last scheduled run failed: {cause}", True)
    if times := [created(release) for wave in waves for release in releases_in(wave)]:
        yield Finding(f"newest release made at {_time(max(times))}", _is_past(max(times), limits.age))


def _changed(path: Path) -> datetime:
    try:
        return datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except OSError:
        return datetime.min.replace(tzinfo=UTC)


def _is_past(since: datetime, limit: timedelta | None) -> bool:
    return limit is not None and datetime.now(UTC) - since > limit


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
