"""`hotdeck verify`: a release against its hashes, and against a new run on its inputs."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hotdeck.errors import HotdeckError, listing
from hotdeck.pipeline import estimates_of, impute_full_sample
from hotdeck.readers.paths import input_files
from hotdeck.records import column_types as types
from hotdeck.release.completed_file import completed_file
from hotdeck.release.folder import sha256
from hotdeck.release.manifest import Manifest, damage, read_manifest
from hotdeck.release.restore import microdata, previous_wave
from hotdeck.spec.loading import validated
from hotdeck.tabulation.suppression import SUPPRESSED

# Another processor may add up in another order.
_ROUNDING = 1e-9
# A later version may correct the other columns of the estimates, and never these.
_NAMES, _POINT_ESTIMATE = ["table", "statistic", "item", "category", "domain", "method"], "estimate"


def verify(release: Path, inputs: Path | None) -> Iterator[str]:
    """Yields what holds, and raises HotdeckError for what does not."""
    manifest = read_manifest(release)
    present = {path.relative_to(release).as_posix() for path in release.rglob("*") if path.is_file()}
    problems = [problem for name in manifest["outputs"] if (problem := damage(release, manifest, name))]
    problems += [f"{name} was added" for name in sorted(present - {*manifest["outputs"], "manifest.json"})]
    if problems:
        raise HotdeckError(
            f"{release} is not as it was published: {listing(problems)}. Restore it from a copy."
        )
    yield f"All {len(manifest['outputs'])} files are as they were published."
    if inputs is not None:
        yield from _reproduce(release, manifest, inputs)


def _reproduce(release: Path, manifest: Manifest, inputs: Path) -> Iterator[str]:
    spec = validated(manifest["spec"], f"the spec of {release.name}", inputs.absolute())
    wave = manifest["wave"]
    known = {each["sha256"] for each in manifest["inputs"]}
    changed = [
        path.name for paths in input_files(spec, wave).values() for path in paths if sha256(path) not in known
    ]
    yield (
        f"These inputs differ from the release's: {listing(changed)}."
        if changed
        else "The inputs are the release's."
    )
    used = manifest["previous"]
    previous = previous_wave(release.parents[1] / used["wave"] / used["release"]) if used else None
    sample, methods = impute_full_sample(spec, None, wave, previous)
    again = {
        "completed": completed_file(sample.wave, sample.imputed).table,
        "donors": sample.imputed.donors,
        "audit": sample.imputed.audit,
        "estimates": estimates_of(sample, methods)[0],
    }
    published = {name: microdata(release, manifest, name) for name in again if name != "estimates"}
    published["estimates"] = pq.read_table(release / "estimates.parquet")
    by_file = {name: _differing_columns(published[name], table) for name, table in again.items()}
    corrected = list[str]()
    written_by = manifest["packages"]["hotdeck"]
    if written_by != version("hotdeck") and _same_points(published["estimates"], again["estimates"]):
        corrected = by_file.pop("estimates")
    differing = [f"{name} ({listing(columns)})" for name, columns in by_file.items() if columns]
    if differing:
        remedy = (
            "Give the release's own inputs"
            if changed
            else "Install the versions that its manifest names under `packages`"
        )
        raise HotdeckError(
            f"{release} is not reproduced: a new run differs in {'; '.join(differing)}. {remedy}."
        )
    if not corrected:
        yield "A new run gives the same completed file, donors, audit and estimates."
        return
    yield "A new run gives the same completed file, donors, audit and point estimates."
    yield (
        f"The release was written by hotdeck {written_by}, and this version gives other values in these columns of "
        f"the estimates: {', '.join(corrected)}. docs/upgrading.md says why. To check them too, install {written_by}."
    )


def _same_points(published: pa.Table, again: pa.Table) -> bool:
    """Whether the point estimates agree in the rows that both show. A new standard error can suppress others."""
    before, after = (
        each.select([*_NAMES, _POINT_ESTIMATE, "status"]).to_pandas().fillna(dict.fromkeys(_NAMES, ""))
        for each in (published, again)
    )
    both = before.dropna().merge(after, "left", on=_NAMES, suffixes=("", "_again"))
    both = both[both["status_again"] != SUPPRESSED]
    return _agree(
        *(pa.array(both[name], pa.float64()) for name in (_POINT_ESTIMATE, f"{_POINT_ESTIMATE}_again"))
    )


def _differing_columns(published: pa.Table, again: pa.Table) -> list[str]:
    """The published columns that differ or are gone. A later version may add columns."""
    return [
        name
        for name in published.column_names
        if name not in again.column_names
        or not _agree(types.plain(published[name]), types.plain(again[name]))
    ]


def _agree(published: pa.Array, again: pa.Array) -> bool:
    if len(published) != len(again) or published.equals(again):
        return len(published) == len(again)
    if pa.types.is_floating(published.type) and pa.types.is_floating(again.type):
        return bool(
            np.allclose(
                types.floats(published), types.floats(again), rtol=_ROUNDING, atol=1e-12, equal_nan=True
            )
        )
    return bool(published.to_pylist() == again.to_pylist())
