"""Releases that are on record and are no longer there."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.access import NoAccess
from hotdeck.release.folder import (
    RELEASE_NAME,
    latest_in,
    lost_in,
    named_as_latest,
    number_of,
    releases_in,
    write_whole,
)
from hotdeck.release.manifest import Damaged, read_manifest
from hotdeck.release.marks import has_mark, is_waiting, mark_file
from hotdeck.release.survey_folder import lost_waves, published_waves
from hotdeck.release.wave_names import in_order
from hotdeck.release.wave_record import Recorded, record_of, record_text, recorded_in
from hotdeck.runs.status import last_status


def record_releases(folder: Path) -> None:
    """The record only grows, so that an older copy of the folder takes nothing from it."""
    recorded, latest, found = recorded_in(folder), latest_in(folder), {}
    last = last_status(folder)
    # The folder may be a colleague's.
    with suppress(OSError):
        for release in _known_releases(folder):
            known, mark = recorded.get(release.name, Recorded()), mark_file(release, "withdrawn")
            run = last if last and last.release == release.name else known
            found[release.name] = Recorded(
                known.was_latest or release == latest,
                mark.read_text("utf-8", "replace") if mark.exists() else known.withdrawal,
                run.files,
                run.settings,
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


def record_of_missing(folder: Path) -> Recorded | None:
    """What is known of the wave's last release, if that is gone and was not withdrawn."""
    last = next(reversed(_known_releases(folder)), None)
    return (
        recorded_in(folder).get(last.name)
        if last and not last.is_dir() and not has_mark(last, "withdrawn")
        else None
    )


def is_archived(folder: Path) -> bool:
    """Of a wave that is on record. One that has lost only its releases is damaged."""
    return not folder.exists() and folder.name not in lost_waves(folder.parent)


def lost_withdrawal(folder: Path) -> Path | None:
    """A withdrawn release of which nothing tells what input it had, unless a later one has been in force."""
    recorded = recorded_in(folder)
    for release in reversed(_known_releases(folder)):
        if has_mark(release, "withdrawn"):
            try:
                with suppress(NoAccess):
                    read_manifest(release)
            except Damaged:
                return release
        elif recorded.get(release.name, Recorded()).was_latest or (
            release.is_dir() and not is_waiting(release)
        ):
            break
    return None


def _known_releases(folder: Path) -> list[Path]:
    """The oldest first, whether or not they are still there."""
    withdrawn = (path.stem for path in folder.glob("r[0-9]*.withdrawn") if RELEASE_NAME.fullmatch(path.stem))
    return sorted(
        {*releases_in(folder), *(folder / name for name in (*withdrawn, *recorded_in(folder)))}, key=number_of
    )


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
