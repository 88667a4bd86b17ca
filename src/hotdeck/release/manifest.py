"""Finding a release, reading its manifest, and checking its files against that."""

import json
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hotdeck.errors import HotdeckError, command
from hotdeck.release.access import NoAccess, no_access
from hotdeck.release.folder import Waiting, is_release, latest_in, lost_in, releases_in, sha256, waiting_in
from hotdeck.release.marks import described, has_mark, mark_file

FORMAT_VERSION = 1

Manifest = Mapping[str, Any]

# What every manifest has had, and what a run or the dashboard relies on.
_KEYS = {
    "created": str,
    "release": str,
    "wave": str,
    "records": int,
    **dict.fromkeys(("warnings", "items", "edits", "levels"), list),
    "spec": dict,
    "inputs": list,
    "outputs": dict,
    "packages": dict,
    "fingerprints": dict,
    "connects_waves": bool,
}
_LARGE_FILE_IN_BYTES = 10_000_000


class Damaged(HotdeckError):
    """A file of a release is not as it was published."""


class Pruned(HotdeckError):
    """`hotdeck prune` has deleted the release's microdata."""


def find_release(given: str | os.PathLike[str]) -> Path:
    """A wave's folder, or its file `latest`, stands for its latest release."""
    path = Path(given).absolute()
    try:
        path = path.parent if path.name == "latest" and not path.is_dir() else path
        if (path / "manifest.json").is_file() or is_release(path):
            return path
    except PermissionError:
        raise no_access(path) from None
    if releases_in(path):
        return required_latest(path, f"The wave {path.name}")
    raise HotdeckError(
        f"{path} is not a release. Give a folder such as out/SURVEY/WAVE/r001, or the one above it."
    )


def required_latest(folder: Path, subject: str) -> Path:
    """The latest release of a wave that has releases. An error begins with `subject`."""
    if latest := latest_in(folder):
        return latest
    if waiting := waiting_in(folder):
        if not os.access(waiting, os.X_OK):
            raise no_access(waiting)
        raise Waiting(
            f"{subject} has no approved release. {waiting.name} is waiting for {command('approve', waiting)}."
        )
    if lost := lost_in(folder):
        raise Damaged(
            f"{subject} has lost its latest release, {lost}. Restore it from a copy, or run the wave again. To go back "
            f"to the release before it, use {command('withdraw', lost, '--why', 'lost')}."
        )
    last = releases_in(folder)[-1]
    raise HotdeckError(
        f"{subject} has no release in force: {last} was {described(last, 'withdrawn')}. Correct the wave "
        f"{folder.name} and run it again."
    )


def read_manifest(release: Path) -> Manifest:
    try:
        manifest: Manifest = json.loads((release / "manifest.json").read_text("utf-8"))
        if manifest["format_version"] > FORMAT_VERSION:
            raise HotdeckError(
                f"{release} was written by a newer hotdeck (format {manifest['format_version']}). Upgrade hotdeck."
            )
        used = manifest["previous"]
        is_named = used is None or all(isinstance(used[key], str) for key in ("wave", "release"))
        if is_named and all(isinstance(manifest[key], kind) for key, kind in _KEYS.items()):
            return manifest
    except PermissionError:
        raise no_access(release / "manifest.json") from None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise _damaged(release, "manifest.json cannot be read")


def created(release: Path) -> datetime:
    """From the manifest, or failing that from the folder."""
    try:
        return datetime.fromisoformat(read_manifest(release)["created"]).astimezone(UTC)
    except (HotdeckError, ValueError):
        return datetime.fromtimestamp(release.stat().st_mtime, UTC)


def checked_file(release: Path, manifest: Manifest, name: str) -> Path:
    """A file of the release, known to be as it was published."""
    if is_forbidden(release, name):
        raise no_access(release / name)
    if is_pruned(release, name):
        raise Pruned(
            f"The microdata of {release} were {described(release, 'pruned')}. Its estimates and its report remain. "
            f"Restore the folder microdata from a copy, or delete {mark_file(release, 'pruned')} and run the wave "
            f"{release.parent.name} again."
        )
    if fault := damage(release, manifest, name):
        raise _damaged(release, fault)
    return release / name


def damage(release: Path, manifest: Manifest, name: str) -> str | None:
    """None also for a file that cannot be checked, because it `is_forbidden` or `is_pruned`."""
    try:
        return None if sha256(release / name) == manifest["outputs"].get(name) else f"{name} has changed"
    except PermissionError:
        return None
    except OSError as error:
        return None if is_pruned(release, name) else f"{name} cannot be read ({error.strerror})"


def is_forbidden(release: Path, name: str) -> bool:
    """Whether this user lacks the permission to read the file, which says nothing of its state."""
    try:
        (release / name).open("rb").close()
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def is_pruned(release: Path, name: str) -> bool:
    """Whether the file is gone because `hotdeck prune` deleted it."""
    is_marked = name.startswith("microdata/") and has_mark(release, "pruned")
    return is_marked and not is_forbidden(release, name) and not (release / name).exists()


def all_damage(release: Path, *, is_quick: bool = False) -> list[str]:
    """Each fault that this user can see. A quick check trusts a large file that is older than the manifest."""
    try:
        manifest = read_manifest(release)
    except Damaged:
        return ["manifest.json cannot be read"]
    except NoAccess:
        return []
    names = [
        name for name in manifest["outputs"] if not (is_quick and _is_large_and_untouched(release, name))
    ]
    return [fault for name in names if (fault := damage(release, manifest, name))]


def _is_large_and_untouched(release: Path, name: str) -> bool:
    try:
        file, manifest = (release / name).stat(), (release / "manifest.json").stat()
    except OSError:
        return False
    return file.st_size > _LARGE_FILE_IN_BYTES and file.st_mtime_ns <= manifest.st_mtime_ns


def _damaged(release: Path, fault: str) -> Damaged:
    return Damaged(
        f"{release} is damaged: {fault}. Restore it from a copy, or run the wave {release.parent.name} again for a "
        "new release."
    )
