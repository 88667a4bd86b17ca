"""Releases that are on record and are no longer there."""

import re
from contextlib import suppress
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.folder import releases_in, write_whole
from hotdeck.release.manifest import read_manifest
from hotdeck.release.wave_names import in_order
from hotdeck.runs.status import last_status
from hotdeck.runs.wave_order import published_waves

_NAME = re.compile(r"r\d{3,}")


def named_as_latest(folder: Path) -> str | None:
    with suppress(OSError, ValueError):
        if _NAME.fullmatch(name := (folder / "latest").read_text("utf-8").strip()):
            return name
    return None


def missing_releases(folder: Path) -> list[Path]:
    """Of those that the wave's own files name."""
    last = last_status(folder)
    return _missing(folder, {last.release if last else None, named_as_latest(folder)})


def reserve_missing_numbers(folder: Path) -> None:
    """A later wave knows a release by its name. If another release took that name, the wave would not look stale."""
    waves, used = in_order([folder.name, *published_waves(folder.parent)]), set[str | None]()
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


def _missing(folder: Path, names: set[str | None]) -> list[Path]:
    releases = sorted(folder / name for name in names if name and _NAME.fullmatch(name))
    return [release for release in releases if not release.is_dir()]
