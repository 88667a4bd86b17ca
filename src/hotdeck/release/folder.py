"""A wave's folder and its releases. A release appears whole or not at all, and is never changed."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hotdeck.errors import HotdeckError
from hotdeck.release.marks import has_mark, is_waiting

WAREHOUSE = "warehouse.duckdb"


class Busy(HotdeckError):
    """Another run has the wave."""


class Waiting(HotdeckError):
    """The only release that would serve is waiting for approval."""


@contextmanager
def locked(out: Path, survey: str, wave: str) -> Iterator[Path]:
    """The wave's folder, for one run at a time. The lock ends with the process, however it ends."""
    folder = out / survey / wave
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise Busy(f"{folder}: another run of this wave is going on. Wait for it to end.") from None
    except OSError as error:
        raise HotdeckError(f"{folder} cannot be written ({error.strerror}). Choose another --out.") from None
    try:
        yield folder
    finally:
        lock.release()


def releases_in(folder: Path) -> list[Path]:
    """The oldest first."""
    releases = [path for path in folder.glob("r[0-9]*") if re.fullmatch(r"r\d{3,}", path.name)]
    return sorted(releases, key=lambda path: int(path.name[1:]))


def latest_in(folder: Path) -> Path | None:
    """The newest release that is neither withdrawn nor waiting for approval."""
    return next((each for each in reversed(_not_withdrawn(folder)) if not is_waiting(each)), None)


def newest_in(folder: Path) -> Path | None:
    """The newest release that is not withdrawn. It may be waiting for approval."""
    return next(reversed(_not_withdrawn(folder)), None)


def waiting_in(folder: Path) -> Path | None:
    """The release that waits for approval. One that a newer release has replaced waits no longer."""
    newest = newest_in(folder)
    return newest if newest and is_waiting(newest) else None


def _not_withdrawn(folder: Path) -> list[Path]:
    return [release for release in releases_in(folder) if not has_mark(release, "withdrawn")]


def next_release(folder: Path) -> Path:
    """Marks count too, so that a new release never inherits the approval of one that was deleted."""
    names = (re.fullmatch(r"r(\d{3,})(\.\w+)?", path.name) for path in folder.glob("r[0-9]*"))
    return folder / f"r{max((int(name[1]) for name in names if name), default=0) + 1:03}"


@contextmanager
def drafting(release: Path) -> Iterator[Path]:
    """A hidden folder to fill, which then becomes `release` in one rename."""
    draft = release.with_name(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    try:
        yield draft
        for path in draft.rglob("*"):
            if path.is_file():
                _flush(path)
        draft.rename(release)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    name_latest(release.parent)


def name_latest(folder: Path) -> None:
    """It looks again after writing, since a run and a sign-off may both be at work."""
    while True:
        latest = latest_in(folder)
        if latest:
            write_whole(folder / "latest", latest.name + "\n")
        else:
            (folder / "latest").unlink(missing_ok=True)
        if latest_in(folder) == latest:
            return


def write_whole(path: Path, text: str) -> None:
    """A reader finds the old text or the new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, "utf-8")
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
