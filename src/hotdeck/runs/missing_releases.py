"""Releases that are on record and are no longer there."""

from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.folder import RELEASE_NAME, named_as_latest, number_of, releases_in, write_whole
from hotdeck.release.manifest import read_manifest
from hotdeck.release.marks import has_mark, mark_file
from hotdeck.release.wave_names import in_order
from hotdeck.runs.status import last_status
from hotdeck.runs.wave_order import published_waves

_RECORD = ".last_release"


def record_of(folder: Path) -> Path:
    """It lies beside the wave's folder, to outlast it. It has the last release's name, and then any withdrawal."""
    return folder.with_name(folder.name + _RECORD)


def record_last_release(folder: Path) -> None:
    if not (releases := releases_in(folder)):
        return
    last, (recorded, was_withdrawn) = releases[-1], _recorded(folder)
    # The folder may be a colleague's.
    with suppress(OSError):
        withdrawal = (
            mark_file(last, "withdrawn").read_text("utf-8", "replace") if has_mark(last, "withdrawn") else ""
        )
        if recorded is None or (number_of(last), withdrawal) > (number_of(recorded), was_withdrawn):
            write_whole(record_of(folder), f"{last.name}\n{withdrawal}")


def lost_waves(survey: Path) -> list[str]:
    """Those that had a release and have none. The oldest do not count, since they may have gone to an archive."""
    published = published_waves(survey)
    recorded = (path.name.removesuffix(_RECORD) for path in survey.glob(f"[!.]*{_RECORD}"))
    waves = in_order([*published, *recorded])
    return [wave for wave in waves[waves.index(published[0]) if published else 0 :] if wave not in published]


def missing_releases(folder: Path) -> list[Path]:
    """Of those that the wave's own records name."""
    last = last_status(folder)
    names = {last.release if last else None, named_as_latest(folder)}
    recorded = _recorded(folder)[0]
    if recorded and not releases_in(folder) and folder.name in lost_waves(folder.parent):
        names.add(recorded.name)
    return _missing(folder, names)


def lost_withdrawal(folder: Path) -> Path | None:
    """The wave's last release, if it was withdrawn and is gone, so that nothing tells what input it had."""
    recorded, withdrawal = _recorded(folder)
    return recorded if withdrawal and not releases_in(folder) else None


def reserve_missing_numbers(folder: Path) -> None:
    """A later wave knows a release by its name. If another release took that name, the wave would not look stale."""
    recorded = _recorded(folder)[0]
    waves, used = (
        in_order([folder.name, *published_waves(folder.parent)]),
        {recorded.name if recorded else None},
    )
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


def _recorded(folder: Path) -> tuple[Path | None, str]:
    with suppress(OSError):
        name, _, withdrawal = record_of(folder).read_text("utf-8", "replace").partition("\n")
        if RELEASE_NAME.fullmatch(name):
            return folder / name, withdrawal
    return None, ""


def _missing(folder: Path, names: set[str | None]) -> list[Path]:
    releases = sorted(folder / name for name in names if name and RELEASE_NAME.fullmatch(name))
    return [release for release in releases if not release.is_dir()]
