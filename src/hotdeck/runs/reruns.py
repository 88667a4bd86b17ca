"""Whether a run needs to make a release, and why it does."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hotdeck.errors import listing
from hotdeck.release import writing
from hotdeck.release.access import NoAccess
from hotdeck.release.folder import lost_in, newest_in, number_of, releases_in
from hotdeck.release.manifest import Damaged, Manifest, all_damage, is_pruned, read_manifest
from hotdeck.release.marks import has_mark
from hotdeck.runs.compared_waves import why_outdated
from hotdeck.runs.missing_releases import lost_withdrawal
from hotdeck.runs.wave_order import named
from hotdeck.runs.wave_run import WaveRun

_MOST_NAMED = 8


def current_release(wave_run: WaveRun, only_input_counts: bool) -> Path | None:
    """The release that this run would only repeat: a whole one, or for a schedule a withdrawn one too."""
    newest, lost = newest_in(wave_run.folder), lost_in(wave_run.folder)
    if newest and (lost is None or number_of(newest) > number_of(lost)) and (manifest := _manifest(newest)):
        part = "input" if only_input_counts else "release"
        is_same = manifest["fingerprints"].get(part) == getattr(wave_run.fingerprints, part)
        is_same = is_same and manifest["previous"] == named(wave_run.previous)
        if is_same and not _why_outdated(wave_run, manifest) and not all_damage(newest):
            return newest
    return _withdrawn_with_this_input(wave_run) if only_input_counts else None


def release_beyond_rerun(wave_run: WaveRun) -> Path | None:
    """A whole release of the same files and spec, which cannot be made again for lack of the last wave's microdata."""
    previous, newest = wave_run.previous, newest_in(wave_run.folder)
    if not (previous and newest and is_pruned(previous, "microdata/completed.parquet")):
        return None
    manifest = _manifest(newest) or {}
    is_same = all(manifest.get(key) == value for key, value in sources(wave_run).items())
    return newest if is_same and not all_damage(newest) else None


def repeated_withdrawal(wave_run: WaveRun) -> Path | None:
    """The withdrawn release that had, or may have had, this run's values and spec. A repeat needs approval."""
    spec = sources(wave_run)["spec"]
    for release, manifest in _with_this_input(wave_run):
        if manifest["spec"] == spec and has_mark(release, "withdrawn"):
            return release
        if manifest["spec"] == spec and has_mark(release, "approved"):
            break
    return lost_withdrawal(wave_run.folder)


def sources(wave_run: WaveRun) -> dict[str, Any]:
    """As the manifest has them."""
    return {
        "spec": json.loads(wave_run.spec.settings.model_dump_json(exclude_unset=True)),
        "inputs": wave_run.files,
        "previous": named(wave_run.previous),
    }


def reasons(wave_run: WaveRun) -> list[str]:
    """Why the wave gets another release. They name files, keys and versions, and never a value."""
    if not (releases := releases_in(wave_run.folder)):
        return []
    last, found = releases[-1], []
    if lost := lost_in(wave_run.folder):
        return [f"{lost.name} is missing"]
    if has_mark(last, "withdrawn"):
        found.append(f"{last.name} was withdrawn")
    if (newest := newest_in(wave_run.folder)) and (faults := all_damage(newest)):
        found.append(f"{newest.name} is damaged ({listing(faults, most=3)})")
    if (before := _manifest(last)) and before["fingerprints"].get("release") != wave_run.fingerprints.release:
        has_same_values = before["fingerprints"].get("input") == wave_run.fingerprints.input
        found += _changes(before, writing.manifest_of(last, sources(wave_run)), has_same_values)
    if before and (why := _why_outdated(wave_run, before)):
        found.append(f"{last.name} is stale: {why}")
    return found or [f"{last.name} rests on something else that has changed, such as an earlier wave"]


def _why_outdated(wave_run: WaveRun, manifest: Manifest) -> str | None:
    return why_outdated(manifest, wave_run.folder.parent, list(wave_run.earlier))


def _changes(before: Manifest, now: Manifest, has_same_values: bool) -> Iterator[str]:
    files = [
        {(each["key"], each["file"], each["sha256"]) for each in side["inputs"]} for side in (before, now)
    ]
    # A file that was only saved again is no reason. A suite is no part of the input's values.
    changed = {
        name for key, name, _ in files[0] ^ files[1] if not has_same_values or key.startswith("gates.")
    }
    if changed:
        yield f"the input changed in {listing(sorted(changed), _MOST_NAMED)}"
    if keys := list(_changed_keys(before["spec"], now["spec"], "")):
        yield f"the spec changed in {listing(keys, _MOST_NAMED)}"
    if before["previous"] != now["previous"]:
        then, used = (
            "/".join(each["previous"].values()) if each["previous"] else "none" for each in (before, now)
        )
        yield f"the previous wave's release is {used}, and was {then}"
    then_versions, versions = before["packages"], now["packages"]
    if upgraded := [name for name in versions if then_versions.get(name, versions[name]) != versions[name]]:
        steps = (f"{name} {then_versions[name]} to {versions[name]}" for name in upgraded)
        yield f"the software changed from {listing(steps, _MOST_NAMED)}"
    if "hotdeck" not in upgraded and before.get("code") != now.get("code"):
        yield "hotdeck's code changed"


def _changed_keys(before: object, now: object, path: str) -> Iterator[str]:
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for place, pair in enumerate(zip(before, now, strict=True)):
            yield from _changed_keys(*pair, f"{path}[{place}]")
    elif isinstance(now or before, Mapping) and all(
        isinstance(each, Mapping | None) for each in (before, now)
    ):
        old, new = (each if isinstance(each, Mapping) else {} for each in (before, now))
        # The order of the items, for one, is the order of the columns.
        if old.keys() == new.keys() and list(old) != list(new):
            yield f"the order of {path}"
        for key in {**old, **new}:
            yield from _changed_keys(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif before != now:
        yield path


def _withdrawn_with_this_input(wave_run: WaveRun) -> Path | None:
    """None if a later release of other input is in force or waits, since that must now be replaced."""
    releases, newest = releases_in(wave_run.folder), newest_in(wave_run.folder)
    since_newest = releases[releases.index(newest) + 1 :] if newest else releases
    return next((release for release, _ in _with_this_input(wave_run) if release in since_newest), None)


def _with_this_input(wave_run: WaveRun) -> Iterator[tuple[Path, Manifest]]:
    """The newest first."""
    for release in reversed(releases_in(wave_run.folder)):
        if manifest := _manifest(release):
            # Version 0.1.0 has only the one that depends on the order of the rows.
            part = "values" if "values" in manifest["fingerprints"] else "input"
            if manifest["fingerprints"].get(part) == getattr(wave_run.fingerprints, part):
                yield release, manifest


def _manifest(release: Path) -> Manifest | None:
    try:
        return read_manifest(release)
    except (Damaged, NoAccess):
        # `locked` has made sure of the newest. An older one may still be closed to all but its owner.
        return None
