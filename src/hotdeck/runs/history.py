"""All waves and releases in a folder, for the dashboard. No warehouse is opened, so a run may be going on."""

import itertools
import json
from pathlib import Path
from typing import Any

import pandas as pd

from hotdeck.diff import estimate_changes
from hotdeck.errors import HotdeckError
from hotdeck.release.folder import releases_in, write_whole
from hotdeck.release.manifest import checked_file, read_manifest
from hotdeck.report.dashboard import dashboard_page
from hotdeck.runs.status import last_status
from hotdeck.runs.wave_order import in_order, stale_waves

DASHBOARD = "dashboard.html"


def write_dashboard(out: Path) -> Path:
    surveys = {folder.name: waves for folder in sorted(out.glob("*/")) if (waves := _waves(folder))}
    if not surveys:
        raise HotdeckError(f"{out} holds no runs. Give the folder that `hotdeck run` had as --out.")
    write_whole(out / DASHBOARD, dashboard_page(surveys))
    return out / DASHBOARD


def _waves(survey: Path) -> list[dict[str, Any]]:
    names = in_order(
        folder.name for folder in survey.glob("*/") if releases_in(folder) or last_status(folder)
    )
    stale, waves = stale_waves(survey), []
    for name in names:
        releases, last = list(map(_release, releases_in(survey / name))), last_status(survey / name)
        for before, after in itertools.pairwise(releases):
            frames = (pd.DataFrame(each["metrics"]["estimates"]) for each in (before, after))
            has_rows = before["metrics"]["estimates"] and after["metrics"]["estimates"]
            after["changes"] = (
                [row for row in estimate_changes(*frames) if row["has_changed"]] if has_rows else []
            )
        status = last.status if last else "published"
        waves.append({"name": name, "status": status, "stale": stale.get(name), "releases": releases})
    return waves


def _release(path: Path) -> dict[str, Any]:
    manifest = read_manifest(path)
    return {
        "manifest": manifest,
        "metrics": json.loads(checked_file(path, manifest, "metrics.json").read_text("utf-8")),
    }
