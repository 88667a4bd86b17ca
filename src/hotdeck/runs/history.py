"""All waves and releases in a folder, for the dashboard. No warehouse is opened, so a run may be going on."""

import itertools
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from hotdeck.diff import estimate_changes
from hotdeck.errors import HotdeckError, listing
from hotdeck.release.folder import latest_in, releases_in, waiting_in, write_whole
from hotdeck.release.manifest import Damaged, all_damage, checked_file, read_manifest
from hotdeck.release.marks import described, has_mark, is_waiting
from hotdeck.report.dashboard import can_show, dashboard_page
from hotdeck.runs.health import was_killed, waves_in
from hotdeck.runs.missing_releases import missing_releases
from hotdeck.runs.schedule import schedule_failure
from hotdeck.runs.status import last_status
from hotdeck.runs.wave_order import stale_waves

DASHBOARD = "dashboard.html"


def write_dashboard(out: Path) -> Path:
    """It looks again after writing, lest it undo what a sign-off has just put on the page."""
    shown = None
    while (names := sorted(out.glob("*/*/r[0-9]*"))) != shown:
        surveys = {survey.name: _waves(survey, waves) for survey, waves in waves_in(out).items()}
        failures = {name: schedule_failure(out / name) for name in surveys}
        write_whole(out / DASHBOARD, dashboard_page(surveys, failures))
        shown = names
    return out / DASHBOARD


def _waves(survey: Path, folders: list[Path]) -> list[dict[str, Any]]:
    stale, waves = stale_waves(survey), []
    for folder in folders:
        readable = {path: release for path in releases_in(folder) if (release := _release(path))}
        in_force = [path for path in readable if not has_mark(path, "withdrawn") and not is_waiting(path)]
        missing = missing_releases(folder)
        # An older release must not stand in for a damaged or a missing one.
        releases = (
            [readable[path] for path in in_force] if latest_in(folder) in readable and not missing else []
        )
        for before, after in itertools.pairwise(releases):
            frames = [_published_rows(each["metrics"]) for each in (before, after)]
            has_rows = all(len(each) for each in frames)
            after["changes"] = (
                [row for row in estimate_changes(*frames) if row["has_changed"]] if has_rows else []
            )
        notices = [each for path in releases_in(folder) for each in _notices(path, path in readable)]
        notices += [
            {"release": path.name, "state": "damaged", "text": "is missing", "is_current": True}
            for path in missing
        ]
        last = last_status(folder)
        waves.append(
            {
                "name": folder.name,
                "status": "failed" if was_killed(folder) else last.status if last else "published",
                "stale": stale.get(folder.name),
                "releases": releases,
                "notices": notices,
            }
        )
    return waves


def _published_rows(metrics: dict[str, Any]) -> pd.DataFrame:
    changes = [row | {"table": f"{row['table']}, {row['waves']}"} for row in metrics.get("changes", [])]
    return pd.DataFrame([*metrics["estimates"], *changes])


def _release(path: Path) -> dict[str, Any] | None:
    with suppress(HotdeckError):
        manifest = read_manifest(path)
        metrics = json.loads(checked_file(path, manifest, "metrics.json").read_text("utf-8"))
        release = {"manifest": manifest, "metrics": metrics}
        if can_show(release):
            return release
    return None


def _notices(release: Path, is_readable: bool) -> list[dict[str, Any]]:
    """What is to be said of a release that is not simply published."""
    wave, texts = release.parent, {}
    if fault := _fault(release, is_readable):
        texts["damaged"] = fault
    if has_mark(release, "withdrawn"):
        texts["withdrawn"] = f"was {described(release, 'withdrawn')}"
    elif release == waiting_in(wave):
        texts["waiting"] = "is waiting for approval"
    elif is_waiting(release):
        texts["passed over"] = "was never approved"
    is_current = release in (latest_in(wave), waiting_in(wave), releases_in(wave)[-1])
    return [
        {"release": release.name, "state": state, "text": text, "is_current": is_current}
        for state, text in texts.items()
    ]


def _fault(release: Path, is_readable: bool) -> str | None:
    try:
        with suppress(Damaged):
            read_manifest(release)
    except HotdeckError:
        return "cannot be read by this user or by this version of hotdeck"
    faults = all_damage(release, is_quick=True) or ([] if is_readable else ["manifest.json cannot be read"])
    return f"is damaged: {listing(faults, most=3)}" if faults else None
