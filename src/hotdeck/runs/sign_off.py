"""Approving a release and withdrawing one. Neither takes the wave's lock, so a run may be going on."""

import getpass
import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from hotdeck.errors import HotdeckError, listing
from hotdeck.release.access import no_access
from hotdeck.release.folder import (
    is_release,
    latest_in,
    lost_in,
    name_latest,
    newest_in,
    sha256,
    waiting_in,
    write_whole,
)
from hotdeck.release.manifest import checked_file, is_pruned, read_manifest
from hotdeck.release.marks import Mark, described, has_mark, is_waiting, mark_file
from hotdeck.runs.missing_releases import record_releases
from hotdeck.runs.wave_order import mark_stale


def approve(given: Path) -> Iterator[str]:
    """Yields what it did."""
    release = _named_release(given)
    if has_mark(release, "withdrawn"):
        raise HotdeckError(
            f"{release} was {described(release, 'withdrawn')}, so it cannot be approved. Run the wave again for a new "
            "release."
        )
    manifest = read_manifest(release)
    if not is_waiting(release):
        state = (
            f"was {described(release, 'approved')}" if has_mark(release, "approved") else "needs no approval"
        )
        yield f"{release.name} {state}."
    else:
        for name in manifest["outputs"]:
            if not is_pruned(release, name):
                checked_file(release, manifest, name)
        for used in (manifest["previous"], *manifest.get("compared_with", [])):
            name = used and used.get("release")
            if name and has_mark(release.parents[1] / used["wave"] / name, "withdrawn"):
                raise HotdeckError(
                    f"{release} takes values from {name} of the wave {used['wave']}, which was withdrawn. Run "
                    "this wave again, and approve the new release."
                )
        record(release, "approved", manifest_sha256=sha256(release / "manifest.json"))
        yield f"{release.name} is {described(release, 'approved')}."
    yield from _follow_up(release)


def withdraw(given: Path, why: str) -> Iterator[str]:
    """Yields what it did. A damaged or a lost release can be withdrawn too."""
    release = _named_release(given)
    if not why.strip():
        raise HotdeckError("--why is empty. Say why the release is withdrawn.")
    if has_mark(release, "withdrawn"):
        yield f"{release.name} was already {described(release, 'withdrawn')}."
    else:
        record(release, "withdrawn", why=" ".join(why.split()))
        yield f"{release.name} is {described(release, 'withdrawn')}."
    yield from _follow_up(release)


def record(release: Path, mark: Mark, **details: str) -> None:
    facts = {"by": _user(), "at": datetime.now(UTC).isoformat(timespec="seconds"), **details}
    try:
        write_whole(mark_file(release, mark), json.dumps(facts, indent=2) + "\n")
    except PermissionError:
        raise no_access(release.parent) from None


def _named_release(given: Path) -> Path:
    """A wave's folder will not do: a run could put another release there after the report was read."""
    path = given.resolve()
    if is_release(path) or path == lost_in(path.parent):
        return path
    example = newest_in(path) or "out/SURVEY/WAVE/r001"
    raise HotdeckError(f"{path} is not a release. Give the release's own folder, such as {example}.")


def _follow_up(release: Path) -> Iterator[str]:
    """Also when the mark was there already, so that the same command completes one that was interrupted."""
    wave = release.parent
    try:
        name_latest(wave)
    except PermissionError:
        raise no_access(wave) from None
    record_releases(wave)
    latest = latest_in(wave)
    yield (
        f"The latest release of the wave {wave.name} is {latest.name}."
        if latest
        else f"The wave {wave.name} has no release in force."
    )
    if waiting := waiting_in(wave):
        yield f"{waiting.name} is newer, and is still waiting for approval."
    if stale := mark_stale(wave.parent):
        first = "" if latest else f"the wave {wave.name} has a corrected release and "
        yield f"These waves are stale, until {first}`hotdeck backfill` runs them again: {listing(stale, most=12)}."


def _user() -> str:
    """From the account where there is one, since `getpass` trusts variables that `su` may leave as they were."""
    if os.name != "posix":
        return getpass.getuser()
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"user {os.getuid()}"
