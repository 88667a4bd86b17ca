"""The stages that end a run: finding that it would change nothing, or publishing a release."""

import json
from pathlib import Path

from hotdeck.errors import listing
from hotdeck.release.folder import name_latest
from hotdeck.runs import assemble_release, views
from hotdeck.runs.wave_order import mark_stale
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.artifacts import show_release
from hotdeck.tasks.retry import stage, tell


@stage("compare with the last release")
def current_release(wave_run: WaveRun, only_input_counts: bool) -> Path | None:
    if release := wave_run.current_release(only_input_counts):
        tell(f"Nothing has changed since {release.name}, so nothing new is published")
        _mark_as_latest(release)
        # A file that was only saved again has been ingested again, and no other stage will run.
        views.define_edit_views(wave_run)
        views.define_impute_views(wave_run)
        views.define_publish_views(wave_run, release)
    return release


@stage("publish")
def publish(wave_run: WaveRun) -> Path:
    # An earlier try may have got as far as the release.
    release = wave_run.current_release(only_input_counts=False) or assemble_release.publish(wave_run)
    _mark_as_latest(release)
    views.define_publish_views(wave_run, release)
    show_release(json.loads((release / "metrics.json").read_text("utf-8")))
    return release


def _mark_as_latest(release: Path) -> None:
    name_latest(release.parent)
    if stale := mark_stale(release.parents[1]):
        tell(f"These waves are stale, until `hotdeck backfill` runs them again: {listing(stale, most=12)}")
