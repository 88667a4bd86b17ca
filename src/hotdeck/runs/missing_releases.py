"""Releases that are on record and are no longer there."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.folder import (
    RELEASE_NAME,
    latest_in,
    lost_in,
    named_as_latest,
    number_of,
    releases_in,
    write_whole,
)
from hotdeck.release.manifest import read_manifest
from hotdeck.release.marks import has_mark, mark_file
from hotdeck.release.survey_folder import lost_waves, published_waves
from hotdeck.release.wave_names import in_order
from hotdeck.release.wave_record import Recorded, record_of, record_text, recorded_in
from hotdeck.runs.status import last_status


def record_releases(folder: Path) -> None:
    """The record only grows, so that an older copy of the folder takes nothing from it."""
    recorded, latest, found = recorded_in(folder), latest_in(folder), {}
    # The folder may be a colleague's.
    with suppress(OSError):
        for release in sorted({*releases_in(folder), *(folder / name for name in recorded)}):
            known, mark = recorded.get(release.name, Recorded()), mark_file(release, "withdrawn")
            found[release.name] = Recorded(
                known.was_latest or release == latest,
                mark.read_text("utf-8", "replace") if mark.exists() else known.withdrawal,
            )
        if found != recorded:
            write_whole(record_of(folder), record_text(found))


def missing_releases(folder: Path) -> list[Path]:
    """Of those that the wave's own records name. One that was given up by withdrawing it does not count."""
    last, lost = last_status(folder), lost_in(folder)
    names = [last.release if last else None, named_as_latest(folder), lost.name if lost else None]
    if not releases_in(folder) and folder.name in lost_waves(folder.parent):
        names += list(recorded_in(folder))[-1:]
    return [each for each in _missing(folder, names) if not mark_file(each, "withdrawn").exists()]


def lost_withdrawal(folder: Path) -> Path | None:
    """The wave's last release, if it is gone together with its withdrawal, so that nothing tells what input it had."""
    last = max(
        [*releases_in(folder), *(folder / name for name in recorded_in(folder))], key=number_of, default=None
    )
    if last is None or last.is_dir() or mark_file(last, "withdrawn").exists():
        return None
    return last if has_mark(last, "withdrawn") else None


def reserve_missing_numbers(folder: Path) -> None:
    """A later wave knows a release by its name. If another release took that name, the wave would not look stale."""
    waves, used = in_order([folder.name, *published_waves(folder.parent)]), set[str]()
    for wave in waves[waves.index(folder.name) + 1 :]:
        for release in releases_in(folder.with_name(wave)):
            with suppress(HotdeckError):
                manifest = read_manifest(release)
                for earlier in (manifest["previous"] or {}, *manifest.get("compared_with", [])):
                    if earlier.get("wave") == folder.name:
                        used.add(str(earlier.get("release")))
    for release in {*missing_releases(folder), *_missing(folder, used)}:
        # `next_release` counts the files that are named after a release.
        if not (notice := folder / f"{release.name}.missing").exists():
            write_whole(notice, f"{release.name} was found missing. No other release gets its number.\n")


def _missing(folder: Path, names: Iterable[str | None]) -> list[Path]:
    releases = sorted({folder / name for name in names if name and RELEASE_NAME.fullmatch(name)})
    return [release for release in releases if not release.is_dir()]
