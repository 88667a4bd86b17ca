"""A release as a wave of a series, and what its place among the others calls for."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from hotdeck.errors import HotdeckError
from hotdeck.release.manifest import Damaged, Pruned, checked_file, read_manifest
from hotdeck.release.restore import restore
from hotdeck.release.wave_names import gaps
from hotdeck.series.comparison import Source
from hotdeck.spec.loading import validated


def source_of(name: str, release: Path) -> Source:
    """It reads only the manifest."""
    manifest = read_manifest(release)
    spec = validated(manifest["spec"], f"the spec of {release.name}", release)
    return Source(name, spec.settings, partial(restore, release), manifest)


def sources_between(releases: Mapping[str, Path | None]) -> dict[str, Source | None]:
    """For `Comparison.change`. A wave whose records are gone can still say that it began a fresh sample."""
    sources: dict[str, Source | None] = dict.fromkeys(releases)
    for name, release in releases.items():
        with suppress(HotdeckError):
            sources[name] = source_of(name, release) if release else None
    return sources


def why_unusable(release: Path | None) -> str | None:
    """Why a new release goes without its change since the wave whose latest this is."""
    if release is None:
        return "that wave has no release in force: run it, and then this wave again"
    try:
        check_records(release)
    except Damaged:
        return "that wave's release is damaged: run that wave again, and then this one"
    except Pruned:
        return "that wave's microdata were pruned"
    return None


def check_records(release: Path) -> None:
    """Raises HotdeckError if they are damaged, pruned or closed to this user."""
    manifest = read_manifest(release)
    for file in manifest["outputs"]:
        if file.startswith("microdata/") and file.endswith(".parquet"):
            checked_file(release, manifest, file)


def gap_notes(waves: Sequence[str], span: range) -> list[str]:
    """`span` has the places, among `waves`, from the first wave of a change or an average to its last."""
    return [
        f"a wave seems to be missing between {before} and {after}"
        for before, after in gaps(waves)
        if waves.index(before) in span[:-1]
    ]
