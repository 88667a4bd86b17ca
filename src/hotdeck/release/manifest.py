"""Finding a release and reading its manifest."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hotdeck.errors import HotdeckError
from hotdeck.release.folder import releases_in, sha256

FORMAT_VERSION = 1

Manifest = Mapping[str, Any]


def find_release(given: str | os.PathLike[str]) -> Path:
    """A wave's folder, or its file `latest`, stands for the newest release."""
    path = Path(given).absolute()
    path = path.parent if path.name == "latest" and path.is_file() else path
    if (path / "manifest.json").is_file():
        return path
    if releases := releases_in(path):
        return releases[-1]
    raise HotdeckError(
        f"{path} is not a release. Give a folder such as out/SURVEY/WAVE/r001, or the one above it."
    )


def read_manifest(release: Path) -> Manifest:
    try:
        manifest: Manifest = json.loads((release / "manifest.json").read_text("utf-8"))
        is_newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise HotdeckError(f"{release / 'manifest.json'} cannot be read. Restore it from a copy.") from None
    if is_newer:
        raise HotdeckError(
            f"{release} was written by a newer hotdeck (format {manifest['format_version']}). Upgrade hotdeck."
        )
    return manifest


def checked_file(release: Path, manifest: Manifest, name: str) -> Path:
    """A file of the release, known to be as it was published."""
    if fault := damage(release, manifest, name):
        raise HotdeckError(
            f"{release}: {fault}. Restore the release from a copy, or ask its owner for access."
        )
    return release / name


def damage(release: Path, manifest: Manifest, name: str) -> str | None:
    try:
        return None if sha256(release / name) == manifest["outputs"].get(name) else f"{name} has changed"
    except OSError as error:
        return f"{name} cannot be read ({error.strerror})"
