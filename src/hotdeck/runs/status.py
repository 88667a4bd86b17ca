"""How a wave's last run ended, and fingerprints of all that could make another run end differently."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Literal, get_args

from hotdeck.readers.paths import input_files
from hotdeck.release.folder import write_whole
from hotdeck.release.wave_names import in_order
from hotdeck.runs.file_state import changed_at
from hotdeck.runs.fingerprints import code_version, fingerprint
from hotdeck.runs.wave_order import input_waves
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import make_plan

STATUS_FILE = "last_run.json"

Status = Literal["running", "published", "stopped", "refused", "failed"]


@dataclass(frozen=True)
class RunStatus:
    status: Status
    started: str
    flow_run: str
    # Fingerprints of the input files' sizes and times, of the spec and the code, and of the releases so far.
    files: str
    settings: str
    releases: str = ""
    # The release that a published run made or kept.
    release: str = ""
    # Why it did not publish. This quotes no record.
    cause: str = ""

    def write(self, folder: Path) -> None:
        write_whole(folder / STATUS_FILE, json.dumps(asdict(self), indent=2) + "\n")


def last_status(folder: Path) -> RunStatus | None:
    """None also for a record that is damaged."""
    try:
        stored = json.loads((folder / STATUS_FILE).read_text("utf-8"))
        known = {field.name: stored[field.name] for field in fields(RunStatus) if field.name in stored}
        last = RunStatus(**known)
        has_time = datetime.fromisoformat(last.started).tzinfo is not None
    except (OSError, ValueError, TypeError):
        return None
    is_text = all(isinstance(value, str) for value in known.values())
    return last if has_time and is_text and last.status in get_args(Status) else None


def files_fingerprint(spec: Spec, wave: str) -> str:
    paths = [path for paths in input_files(spec, wave).values() for path in paths]
    return fingerprint(
        [(path.name, (about := path.stat()).st_size, about.st_mtime_ns, changed_at(path)) for path in paths]
    )


def settings_fingerprint(spec: Spec, dask: str | None = None) -> str:
    return fingerprint(code_version(), spec.settings, *filter(None, [dask]))


def releases_fingerprint(spec: Spec, folder: Path) -> str:
    """Of the releases of this wave and of those before it, with their approvals and withdrawals."""
    waves = in_order([folder.name, *(each.name for each in folder.parent.glob("*/"))])
    so_far = waves[: waves.index(folder.name) + 1]
    files = sorted(file for wave in so_far for file in _release_files(folder.with_name(wave)))
    # Which wave comes before this one depends on the other waves' files too.
    needs_order = bool(spec.settings.output.changes) or make_plan(spec, None).connects_waves
    is_named_by_files = needs_order and "{wave}" in str(spec.settings.input.path)
    return fingerprint(files, input_waves(spec) if is_named_by_files else [])


def _release_files(folder: Path) -> Iterator[tuple[str, int, int]]:
    for path in [*folder.glob("r[0-9]*"), *folder.glob("r[0-9]*/**/*")]:
        with suppress(OSError):
            about = path.stat()
            yield (
                path.relative_to(folder.parent).as_posix(),
                about.st_size,
                max(about.st_mtime_ns, about.st_ctime_ns),
            )
