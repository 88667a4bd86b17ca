"""What a scheduled run should do about one wave. A wave is left alone only if all is well with it."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from hotdeck.errors import GateError, HotdeckError, command, listing
from hotdeck.release.folder import (
    WAREHOUSE,
    is_locked,
    latest_in,
    locked,
    lost_in,
    number_of,
    releases_in,
    waiting_in,
)
from hotdeck.release.manifest import Damaged, all_damage, read_manifest
from hotdeck.release.marks import has_mark
from hotdeck.release.wave_record import record_of
from hotdeck.report.pages import STOPPED_REPORT
from hotdeck.runs.delivery import HOURS_OF_PATIENCE, file_on_its_way
from hotdeck.runs.missing_releases import is_archived, missing_releases, record_of_missing
from hotdeck.runs.status import (
    STATUS_FILE,
    RunStatus,
    files_fingerprint,
    last_status,
    releases_fingerprint,
    settings_fingerprint,
)
from hotdeck.spec.keys import Spec

# In the survey's folder, for as long as the last scheduled run is one that failed.
FAILURE_NOTICE = "schedule_failed.txt"
_NUMBERS_MAY_DIFFER = (
    "Restore it from a copy. Or make a new release with `hotdeck run`, whose numbers may differ, since the spec or "
    "hotdeck has changed."
)


@dataclass(frozen=True)
class Need:
    """`run` makes a release only if the input's values are new. `renew` replaces one that is not sound."""

    action: Literal["run", "renew", "wait", "leave to another run"]
    reason: str = ""


def need_of(
    spec: Spec, folder: Path, settle_seconds: float, has_input: bool, stale: str | None
) -> Need | None:
    """Raises HotdeckError, which quotes no record, for a fault that only a person can fix.

    `stale` says why the wave's release is stale, if it is.
    """
    last = last_status(folder)
    if last and last.status == "running" and is_locked(folder):
        if datetime.now(UTC) - datetime.fromisoformat(last.started) > timedelta(hours=HOURS_OF_PATIENCE):
            raise HotdeckError(
                f"Its run has been going on since {last.started}. If it hangs, end its process."
            )
        return Need("leave to another run")
    if has_input:
        if path := file_on_its_way(spec, folder.name, settle_seconds):
            return Need("wait", f"{path.name} may still be on its way")
        if missing := record_of_missing(folder):
            if is_archived(folder) and missing.files == files_fingerprint(spec, folder.name):
                return None
            if missing.settings and missing.settings != settings_fingerprint(spec):
                raise HotdeckError(f"Its last release is missing from {folder}. {_NUMBERS_MAY_DIFFER}")
        if _is_due(spec, folder, last):
            return Need("run")
    waiting = waiting_in(folder)
    if fault := _damage_in(folder, last):
        if last and last.settings != settings_fingerprint(spec) and has_input:
            raise HotdeckError(f"{fault}. {_NUMBERS_MAY_DIFFER}")
    elif stale and not waiting:
        fault = f"Its release is stale: {stale}"
    else:
        return Need("wait", f"{waiting.name} needs {command('approve', waiting)}") if waiting else None
    if obstacle := _why_not_renewed(folder, has_input):
        raise HotdeckError(f"{fault}. {obstacle}")
    return Need("renew", fault)


def forget_unpublished(folder: Path) -> bool:
    """Of a wave whose input is gone. If it never had a release, its failure no longer counts."""
    if any(folder.glob("r[0-9]*")) or missing_releases(folder) or not (folder / STATUS_FILE).exists():
        return False
    with locked(folder.parents[1], folder.parent.name, folder.name):
        if releases_in(folder):
            return False
        for name in (f"{WAREHOUSE}.wal", WAREHOUSE, STOPPED_REPORT, STATUS_FILE):
            (folder / name).unlink(missing_ok=True)
    return True


def schedule_failure(survey: Path) -> str | None:
    """Why the last scheduled run failed, if it did."""
    with suppress(OSError):
        return (survey / FAILURE_NOTICE).read_text("utf-8", "replace").strip()
    return None


def _is_due(spec: Spec, folder: Path, last: RunStatus | None) -> bool:
    """A refusal stands, and is raised again, until something has changed that could lift it."""
    files = files_fingerprint(spec, folder.name)
    if last is None or last.status in ("running", "failed") or last.files != files:
        return True
    if last.status == "published":
        return False
    if (last.settings, last.releases) != (settings_fingerprint(spec), releases_fingerprint(spec, folder)):
        return True
    kind = GateError if last.status == "stopped" else HotdeckError
    raise kind(
        f"{last.cause.rstrip('.')}. Nothing has changed since that run, at {last.started}. `hotdeck run` tries it "
        "again, and shows the whole error."
    )


def _damage_in(folder: Path, last: RunStatus | None) -> str | None:
    """Of the release that is in force, and of one that waits for approval. Older ones are history."""
    waiting = waiting_in(folder)
    for release in missing_releases(folder):
        if not (waiting and number_of(waiting) > number_of(release)):
            return f"{release} is missing"
    if last and last.status == "published" and not any(folder.glob("r[0-9]*")):
        return f"Its release is missing from {folder}"
    for release in filter(None, [waiting, latest_in(folder)]):
        if faults := all_damage(release, is_quick=True):
            return f"{release} is damaged: {listing(faults)}"
    return None


def _why_not_renewed(folder: Path, has_input: bool) -> str | None:
    releases, waiting, latest = releases_in(folder), waiting_in(folder), latest_in(folder)
    if waiting and latest and all_damage(latest, is_quick=True) and not all_damage(waiting, is_quick=True):
        return f"Restore it from a copy, or replace it with {command('approve', waiting)}."
    if not has_input:
        return (
            "The wave's input files are gone. Restore what is missing. Or give the wave up: move its folder away, and "
            f"delete any {record_of(folder)}."
        )
    if releases and has_mark(releases[-1], "withdrawn"):
        return f"{releases[-1].name} was withdrawn, so correct the wave and use `hotdeck run`."
    with suppress(Damaged):
        manifest = read_manifest(releases[-1]) if releases else {}
        for used in filter(None, [manifest.get("previous"), *manifest.get("compared_with", [])]):
            # A new release would take its values from some other wave, or from none.
            other = used.get("release") and folder.with_name(used["wave"])
            if other and (lost_in(other) or not releases_in(other)):
                return (
                    f"It takes values from the wave {used['wave']}, whose release is missing. Restore that first, "
                    f"or use {command('backfill', 'SPEC', '--first', folder.name)} to go on without it."
                )
    return None
