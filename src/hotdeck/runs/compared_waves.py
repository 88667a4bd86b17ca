"""The earlier waves with which `output.changes` compares a release, and whether they are still the same.

A release is known here by its fingerprint, which leaves out its own changes. So a wave that was run again only for
its changes does not make the next one stale in turn.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hotdeck.errors import HotdeckError
from hotdeck.release.folder import latest_in, releases_in, waiting_in
from hotdeck.release.manifest import Manifest, read_manifest, required_latest
from hotdeck.release.marks import has_mark
from hotdeck.release.wave_names import in_order
from hotdeck.series.sources import why_unusable


def earlier_releases(waves: Sequence[str], lags: Sequence[int], survey: Path) -> dict[str, Path | None]:
    """The latest release of each of `waves`, which come before this one. Raises Waiting if it is worth waiting."""
    found = {name: latest_in(survey / name) for name in waves}
    for name in (waves[-lag] for lag in lags if lag <= len(waves) and not found[waves[-lag]]):
        # A wave without any release may itself be held up by one that waits.
        for each in [name] if releases_in(survey / name) else waves[: waves.index(name)]:
            if not found[each] and waiting_in(survey / each):
                required_latest(survey / each, f"A change needs the wave {each}, which")
    return found


def compared_with(earlier: Mapping[str, Path | None], lags: Sequence[int]) -> list[dict[str, Any]]:
    """For the manifest: the waves as far back as the longest lag, and at each lag the release that is used."""
    entries: list[dict[str, Any]] = []
    for lag, (name, release) in enumerate(list(earlier.items())[::-1][: max(lags, default=0)], start=1):
        entries.insert(0, {"wave": name})
        if lag in lags:
            used = None if why_unusable(release) else release
            entries[0] |= {
                "lag": lag,
                "release": used and used.name,
                "fingerprint": used and _fingerprint(used),
            }
    return entries


def why_outdated(manifest: Manifest, survey: Path, waves: Sequence[str]) -> str | None:
    """Why a release's changes are not what a new run would give. `waves` are those that are known now."""
    lags = manifest["spec"].get("output", {}).get("changes", [])
    if (entries := manifest.get("compared_with")) is None:
        return None
    known = in_order([manifest["wave"], *waves, *(each["wave"] for each in entries)])
    within_reach = known[: known.index(manifest["wave"])][-max(lags) :] if lags else []
    if new := [name for name in within_reach if all(name != each["wave"] for each in entries)]:
        return f"its changes were made without the wave {new[-1]}"
    for entry in (each for each in entries if "lag" in each):
        name, latest = entry["wave"], latest_in(survey / entry["wave"])
        # Damage or pruning since then has not made the change wrong.
        with suppress(HotdeckError):
            if entry["release"] is None:
                if not why_unusable(latest):
                    return f"it has no change since the wave {name}, which can now give one"
            elif has_mark(survey / name / entry["release"], "withdrawn"):
                return f"its change uses {entry['release']} of the wave {name}, which was withdrawn"
            elif latest is None and (releases_in(survey / name) or _has_waves_before(name, known, survey)):
                # The oldest waves may have been moved to an archive.
                return f"its change uses {entry['release']} of the wave {name}, which is missing"
            elif latest and _fingerprint(latest) != entry["fingerprint"]:
                return f"its change does not use {latest.name} of the wave {name}"
    return None


def _has_waves_before(name: str, known: Sequence[str], survey: Path) -> bool:
    return any(releases_in(survey / each) for each in known[: known.index(name)])


def _fingerprint(release: Path) -> str:
    return str(read_manifest(release)["fingerprints"]["release"])
