"""A wave's folder and its releases. A release appears whole or not at all, and is never changed."""

import errno
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from hotdeck.errors import HotdeckError
from hotdeck.release.access import Access, NoAccess, no_access, protect, share_like_its_folder
from hotdeck.release.marks import has_mark, is_waiting
from hotdeck.release.renaming import patiently
from hotdeck.release.wave_record import recorded_in

WAREHOUSE = "warehouse.duckdb"
MICRODATA = "microdata"
DRAFT = ".draft"
RELEASE_NAME = re.compile(r"r\d{3,}")

_LOCK = ".lock"
# Long enough for `is_locked` to have had its look.
_WAIT_IN_SECONDS = 0.2


class Busy(HotdeckError):
    """Another run has the wave."""


class Waiting(HotdeckError):
    """The only release that would serve is waiting for approval."""


@contextmanager
def locked(out: Path, survey: str, wave: str) -> Iterator[Path]:
    """The wave's folder, for one run at a time. The lock ends with the process, however it ends."""
    folder = out / survey / wave
    lock = FileLock(folder / _LOCK, timeout=_WAIT_IN_SECONDS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _require_access(folder)
        lock.acquire()
    except Timeout:
        raise Busy(f"{folder}: another run of this wave is going on. Wait for it to end.") from None
    except OSError as error:
        if isinstance(error, PermissionError) and os.access(folder, os.F_OK):
            raise no_access(folder) from None
        raise HotdeckError(f"{folder} cannot be written ({error.strerror}). Choose another --out.") from None
    try:
        share_like_its_folder(folder / _LOCK)
        yield folder
    finally:
        lock.release()


def is_locked(folder: Path) -> bool | None:
    """Whether a run has the wave, or None if this user cannot tell. On POSIX it needs only the right to read."""
    try:
        if sys.platform == "win32":
            with FileLock(folder / _LOCK, blocking=False):
                return False
        import fcntl

        with (folder / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (Timeout, BlockingIOError):
        return True
    except OSError as error:
        return False if isinstance(error, FileNotFoundError) else None
    return False


def _require_access(folder: Path) -> None:
    """Without it, a run could only mistake a sound release for a damaged one, or fail half way."""
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        raise no_access(folder)
    if newest := newest_in(folder):
        try:
            with suppress(FileNotFoundError, NotADirectoryError):
                os.scandir(newest / MICRODATA).close()
        except PermissionError:
            raise no_access(newest / MICRODATA) from None
    warehouse = folder / WAREHOUSE
    if warehouse.exists() and not os.access(warehouse, os.R_OK | os.W_OK):
        raise NoAccess(f"{no_access(warehouse)} Or delete the file: it is only a cache.")


def releases_in(folder: Path) -> list[Path]:
    """The oldest first."""
    releases = [path for path in folder.glob("r[0-9]*") if RELEASE_NAME.fullmatch(path.name)]
    return sorted(releases, key=number_of)


def is_release(path: Path) -> bool:
    """Even one that has lost its manifest. A wave may have such a name as r2027 too."""
    return path in releases_in(path.parent) and not releases_in(path) and not (path / _LOCK).exists()


def latest_in(folder: Path) -> Path | None:
    """The newest release that is neither withdrawn nor waiting for approval. No older one stands in for a lost one."""
    return None if _dropped_from_force(folder) else _newest_in_force(folder)


def lost_in(folder: Path) -> Path | None:
    """The release that was the latest, if it is gone without having been withdrawn or replaced."""
    dropped = _dropped_from_force(folder)
    return dropped if dropped and not dropped.is_dir() else None


def _dropped_from_force(folder: Path) -> Path | None:
    """The release that should be the latest, if it or its approval is gone."""
    # A wave without any release may have gone to an archive.
    recorded = recorded_in(folder) if releases_in(folder) else {}
    names = [named_as_latest(folder), *(name for name, each in recorded.items() if each.was_latest)]
    standing = _newest_in_force(folder)
    newer = [
        folder / name for name in names if name and (not standing or int(name[1:]) > number_of(standing))
    ]
    return max((each for each in newer if not has_mark(each, "withdrawn")), key=number_of, default=None)


def named_as_latest(folder: Path) -> str | None:
    with suppress(OSError, ValueError):
        if RELEASE_NAME.fullmatch(name := (folder / "latest").read_text("utf-8").strip()):
            return name
    return None


def number_of(release: Path) -> int:
    return int(release.name[1:])


def _newest_in_force(folder: Path) -> Path | None:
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
    """Marks and the wave's record count too, so that a new release inherits nothing from one that was deleted."""
    known = [*(path.name for path in folder.glob("r[0-9]*")), *recorded_in(folder)]
    names = (re.fullmatch(r"r(\d{3,})(\.\w+)?", name) for name in known)
    return folder / f"r{max((int(name[1]) for name in names if name), default=0) + 1:03}"


@contextmanager
def drafting(release: Path, access: Access = "owner") -> Iterator[Path]:
    """A hidden folder to fill, which then becomes `release` in one rename."""
    for leftover in release.parent.glob(f"{DRAFT}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    draft = release.with_name(DRAFT)
    # What a colleague's killed run left may be closed to this user.
    draft = draft.with_name(f"{DRAFT}-{os.getpid()}") if draft.exists() else draft
    draft.mkdir()
    try:
        yield draft
        for path in (draft, *sorted(draft.rglob("*"))):
            if path.is_relative_to(draft / MICRODATA):
                protect(path, access)
            elif access == "group":
                share_like_its_folder(path)
            sync(path)
        patiently(draft.rename, release)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync(release.parent)
    name_latest(release.parent)


def name_latest(folder: Path) -> None:
    """It looks again after writing, since a run and a sign-off may both be at work."""
    while True:
        if name := name_for_latest(folder):
            write_whole(folder / "latest", name + "\n")
        else:
            (folder / "latest").unlink(missing_ok=True)
        if name_for_latest(folder) == name:
            return


def name_for_latest(folder: Path) -> str | None:
    """The file `latest` names even a lost release, so that a program that follows it gets no older one."""
    release = latest_in(folder) or lost_in(folder)
    return release.name if release else None


def write_whole(path: Path, text: str) -> None:
    """A reader finds the old text or the new one."""
    draft = path.with_name(f".{path.name}.{uuid4().hex}")
    try:
        draft.write_text(text, "utf-8")
        share_like_its_folder(draft)
        sync(draft)
        patiently(draft.replace, path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """A file's content, or a folder's names, so that they outlast a power cut. Windows cannot sync a folder."""
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    elif sys.platform != "win32":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Nor can some network file systems.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)
