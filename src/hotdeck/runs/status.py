"""How a wave's last run ended, and whether a schedule should run it now."""

import json
import os
import signal
import sys
import time
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Literal

from hotdeck.errors import HotdeckError
from hotdeck.readers.paths import input_files
from hotdeck.release.folder import write_whole
from hotdeck.runs.fingerprints import code_version, fingerprint
from hotdeck.spec.keys import Spec

_FILE = "last_run.json"

Status = Literal["running", "published", "stopped", "refused", "failed"]


@dataclass(frozen=True)
class RunStatus:
    status: Status
    started: str
    flow_run: str
    # Fingerprints of the files' sizes and times, and of all else that could end the run differently.
    files: str
    settings: str

    def write(self, folder: Path) -> None:
        write_whole(folder / _FILE, json.dumps(asdict(self), indent=2) + "\n")


def last_status(folder: Path) -> RunStatus | None:
    try:
        stored = json.loads((folder / _FILE).read_text("utf-8"))
        return RunStatus(**{field.name: stored[field.name] for field in fields(RunStatus)})
    except (OSError, ValueError, KeyError, TypeError):
        return None


def files_fingerprint(spec: Spec, wave: str) -> str:
    paths = [path for paths in input_files(spec, wave).values() for path in paths]
    return fingerprint(
        [(path.name, (about := path.stat()).st_size, about.st_mtime_ns, about.st_ctime_ns) for path in paths]
    )


def settings_fingerprint(spec: Spec) -> str:
    return fingerprint(code_version(), spec.settings)


def is_due(spec: Spec, wave: str, folder: Path) -> bool:
    """Bad input is tried again only when something has changed."""
    last = last_status(folder)
    if last is None or last.status in ("running", "failed") or last.files != files_fingerprint(spec, wave):
        return True
    return last.status != "published" and last.settings != settings_fingerprint(spec)


def why_not_ready(spec: Spec, wave: str, settle_seconds: float) -> str | None:
    try:
        paths = [path for paths in input_files(spec, wave).values() for path in paths]
    except HotdeckError as error:
        return str(error).rstrip(".")
    for path in paths:
        # A copy may keep the old time of modification, but not the time of the last change.
        if time.time() - path.stat().st_ctime < settle_seconds or _is_being_written(path):
            return f"{path.name} may still be on its way"
    return None


def _is_being_written(path: Path) -> bool:
    """Linux grants no lease on a file that is open for writing. It tells only the file's owner."""
    if sys.platform != "linux":
        return False
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        # Should a writer come just now, this signal is ignored, and the default one would end the process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False
