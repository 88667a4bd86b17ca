"""`hotdeck prune`: deleting what takes up space, and what no later run needs."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.access import PRIVATE, no_access
from hotdeck.release.folder import (
    DRAFT,
    MICRODATA,
    WAREHOUSE,
    Busy,
    is_locked,
    latest_in,
    locked,
    releases_in,
    waiting_in,
)
from hotdeck.release.manifest import all_damage, created, read_manifest
from hotdeck.release.marks import has_mark
from hotdeck.runs.health import waves_in
from hotdeck.runs.sign_off import record
from hotdeck.runs.status import last_status
from hotdeck.runs.wave_order import stale_waves


@dataclass(frozen=True)
class Pruning:
    path: Path
    size: int = 0
    # None for what is deleted, or would be.
    why_kept: str | None = None
    has_failed: bool = False


def prune(out: Path, microdata_older_than: timedelta | None, go_ahead: bool) -> Iterator[Pruning]:
    for survey, waves in waves_in(out).items():
        needed = {} if microdata_older_than is None else _needed_releases(survey, waves)
        for wave in waves:
            try:
                if not go_ahead and is_locked(wave):
                    raise Busy
                with locked(out, survey.name, wave.name) if go_ahead else nullcontext():
                    for each in _candidates(wave, microdata_older_than, needed):
                        if go_ahead and not each.why_kept:
                            _delete(each.path)
                        yield each
            except Busy:
                yield Pruning(wave, why_kept="a run is going on")
            except (HotdeckError, OSError) as error:
                yield Pruning(wave, why_kept=str(error).rstrip("."), has_failed=True)


def _candidates(wave: Path, age: timedelta | None, needed: dict[Path, str]) -> Iterator[Pruning]:
    """The warehouse, whatever killed runs have left, and then the microdata."""
    for pattern in (f"{WAREHOUSE}*", f".{WAREHOUSE}", f"{DRAFT}*", f"{PRIVATE}*"):
        for path in sorted(wave.glob(pattern)):
            # Not a copy that someone keeps, such as warehouse.duckdb.bak.
            if path.name.startswith(".") or path.name.removeprefix(WAREHOUSE) in ("", ".wal", ".tmp"):
                yield Pruning(path, _size(path))
    for release in releases_in(wave):
        if age is not None and (release / MICRODATA).exists() and datetime.now(UTC) - created(release) >= age:
            why = "it is waiting for approval" if release == waiting_in(wave) else needed.get(release)
            yield Pruning(release / MICRODATA, _size(release / MICRODATA), why)


def _needed_releases(survey: Path, waves: Sequence[Path]) -> dict[Path, str]:
    """Those that the next wave needs, and those that a wave needs which is still likely to be run again."""
    needed, stale = {}, stale_waves(survey)
    reach = max(map(_reach, waves))
    last_published = max((place for place, wave in enumerate(waves) if latest_in(wave)), default=0)
    for place, wave in enumerate(waves):
        if reach and (place >= last_published or wave.name in stale or _is_unsettled(wave)):
            for earlier in waves[max(place - reach, 0) : place + 1]:
                if latest := latest_in(earlier):
                    needed[latest] = "a later run needs it"
    return needed


def _reach(wave: Path) -> int:
    """How many earlier waves a run reads, by the wave's newest manifest that can be read."""
    for release in reversed(releases_in(wave)):
        with suppress(HotdeckError):
            manifest = read_manifest(release)
            return max(
                [int(manifest["connects_waves"]), *manifest["spec"].get("output", {}).get("changes", [])]
            )
    # It cannot be told, so the wave before is spared.
    return 1 if releases_in(wave) else 0


def _is_unsettled(wave: Path) -> bool:
    last, latest = last_status(wave), latest_in(wave)
    if (last and last.status != "published") or latest is None or latest != releases_in(wave)[-1]:
        return True
    try:
        return bool(all_damage(latest, is_quick=True))
    except HotdeckError:
        return True


def _delete(path: Path) -> None:
    # The mark comes first, so that a crash half way leaves nothing that looks like damage.
    if path.name == MICRODATA and not has_mark(path.parent, "pruned"):
        record(path.parent, "pruned")
    try:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    except PermissionError:
        raise no_access(path) from None


def _size(path: Path) -> int:
    size = 0
    for each in (path, *path.rglob("*")):
        with suppress(OSError):
            size += each.stat().st_size if each.is_file() else 0
    return size
