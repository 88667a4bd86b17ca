"""The stages that end a run: finding that it would change nothing, or publishing a release."""

import json
from pathlib import Path

from hotdeck.errors import command, listing
from hotdeck.release.folder import name_latest
from hotdeck.release.manifest import read_manifest
from hotdeck.release.marks import described, has_mark, is_waiting
from hotdeck.runs import assemble_release, reruns, views
from hotdeck.runs.wave_order import mark_stale
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.artifacts import show_release
from hotdeck.tasks.retry import stage, tell


@stage("compare with the last release")
def current_release(wave_run: WaveRun, only_input_counts: bool) -> Path | None:
    if release := wave_run.kept_release:
        tell(
            f"{release.name} stands: its files and spec are the same, and the last wave's microdata were pruned"
        )
        _bring_up_to_date(release)
        return release
    release = reruns.current_release(wave_run, only_input_counts)
    if release is None:
        if reasons := reruns.reasons(wave_run):
            tell(f"This run makes a new release, because {'; '.join(reasons)}")
        return None
    if has_mark(release, "withdrawn"):
        tell(
            f"{release.name} was {described(release, 'withdrawn')}. The input is the same, so nothing new is published"
        )
        _bring_up_to_date(release)
        return release
    if (
        wave_run.is_rebuilding
        and read_manifest(release)["fingerprints"]["release"] == wave_run.fingerprints.release
    ):
        # The stages fill the new warehouse, and `publish` then finds this release again.
        return None
    tell(f"Nothing has changed since {release.name}, so nothing new is published")
    _bring_up_to_date(release)
    # A file that was only saved again has been ingested again, and no other stage will run.
    views.define_edit_views(wave_run)
    views.define_impute_views(wave_run)
    views.define_publish_views(wave_run, release)
    return release


@stage("publish")
def publish(wave_run: WaveRun) -> Path:
    # An earlier try may have got as far as the release.
    release = reruns.current_release(wave_run, only_input_counts=False)
    if release:
        tell(f"Nothing has changed since {release.name}, so nothing new is published")
    else:
        if withdrawn := reruns.repeated_withdrawal(wave_run):
            has = "has" if withdrawn.is_dir() else "may have"
            tell(
                f"The new release {has} the input and spec of {withdrawn.name}, which was withdrawn, "
                "so it needs approval"
            )
        release = assemble_release.publish(wave_run)
    _bring_up_to_date(release)
    views.define_publish_views(wave_run, release)
    show_release(json.loads((release / "metrics.json").read_text("utf-8")))
    return release


def _bring_up_to_date(release: Path) -> None:
    name_latest(release.parent)
    if is_waiting(release):
        tell(f"{release.name} is waiting. Read its report, and then run {command('approve', release)}")
    if stale := mark_stale(release.parents[1]):
        tell(f"These waves are stale, until `hotdeck backfill` runs them again: {listing(stale, most=12)}")
