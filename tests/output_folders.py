"""An output folder with any history, made from copies of the kept release so that no flow has to run."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hotdeck.release.folder import drafting, next_release, sha256
from hotdeck.release.marks import NEEDS_APPROVAL
from hotdeck.runs.compared_waves import compared_with
from hotdeck.runs.status import RunStatus
from hotdeck.runs.wave_order import named

KEPT = Path(__file__).parent / "kept/format-1/survey/main/r001"


def ago(days):
    return (datetime.now(UTC) - timedelta(days=days)).isoformat(timespec="seconds")


def add_release(out, wave, *, waits=False, previous=None, days_old=0, changes=(), since=None):
    folder = out / "survey" / wave
    folder.mkdir(parents=True, exist_ok=True)
    release, manifest = next_release(folder), json.loads((KEPT / "manifest.json").read_text("utf-8"))
    manifest |= {"wave": wave, "release": release.name, "created": ago(days_old)}
    manifest |= {"connects_waves": previous is not None, "previous": named(previous)}
    if changes:
        manifest["spec"]["output"] = {"changes": changes}
    if since:
        manifest["spec"]["output"] = {"changes": [1]}
        manifest["compared_with"] = compared_with({since.parent.name: since}, [1])
    with drafting(release) as draft:
        shutil.copytree(KEPT, draft, dirs_exist_ok=True)
        if waits:
            (draft / NEEDS_APPROVAL).write_text("")
            manifest["outputs"][NEEDS_APPROVAL] = sha256(draft / NEEDS_APPROVAL)
        (draft / "manifest.json").write_text(json.dumps(manifest))
    record_run(folder, "published", release=release.name)
    return release


def record_run(folder, status, days_old=0, **more):
    RunStatus(status, ago(days_old), "", "", "", **more).write(folder)
