"""`hotdeck verify`: a release against its hashes, and against a new run on its inputs."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow.parquet as pq

from hotdeck.errors import HotdeckError, counted, in_words, listing
from hotdeck.pipeline import estimates_of, impute_full_sample
from hotdeck.readers.paths import input_files
from hotdeck.release.completed_file import completed_file
from hotdeck.release.corrections import Case, Correction, corrections_for
from hotdeck.release.differences import ROWS, Difference, in_estimates, in_microdata
from hotdeck.release.folder import latest_in, sha256
from hotdeck.release.manifest import Manifest, damage, is_forbidden, is_pruned, read_manifest
from hotdeck.release.marks import caution, described
from hotdeck.release.questions import sample_for
from hotdeck.release.restore import microdata, previous_wave, restore
from hotdeck.release.software import other_software
from hotdeck.release.writing import files_in
from hotdeck.series.published import published_changes
from hotdeck.series.sources import why_unusable
from hotdeck.spec.loading import validated
from hotdeck.variance.imputed_sample import ImputedSample


def verify(release: Path, inputs: Path | None) -> Iterator[str]:
    """Yields what holds, and raises HotdeckError for what does not."""
    manifest = read_manifest(release)
    yield from _check_hashes(release, manifest)
    if text := caution(release):
        yield f"Warning: {text}."
    if inputs is not None:
        yield from _reproduce(release, manifest, inputs)


def _check_hashes(release: Path, manifest: Manifest) -> Iterator[str]:
    names = manifest["outputs"]
    problems = [problem for name in names if (problem := damage(release, manifest, name))]
    problems += [f"{name} was added" for name in files_in(release) if name not in {*names, "manifest.json"}]
    if problems:
        raise HotdeckError(
            f"{release} is not as it was published: {listing(problems)}. Restore it from a copy."
        )
    forbidden = [name for name in names if is_forbidden(release, name)]
    pruned = [name for name in names if is_pruned(release, name)]
    if not forbidden and not pruned:
        yield f"All {len(names)} files are as they were published."
        return
    checked = [name for name in names if name not in {*forbidden, *pruned}]
    yield f"Checked {len(checked)} of {len(names)} files, and found no damage: {listing(checked, most=8)}."
    if forbidden:
        yield (
            f"Not checked, because you have no permission to read them: {_files(forbidden)}. Ask the release's "
            "owner to check them."
        )
    if pruned:
        yield f"Not checked, because they were {described(release, 'pruned')}: {_files(pruned)}."


def _files(names: Sequence[str]) -> str:
    if all(name.startswith("microdata/") for name in names):
        return f"{counted(len(names), 'file')} in microdata/"
    return listing(names)


def _reproduce(release: Path, manifest: Manifest, inputs: Path) -> Iterator[str]:
    # First, so that a user who cannot read them does not wait for a run.
    published = {name: microdata(release, manifest, name) for name in ("completed", "donors", "audit")}
    if software := other_software(manifest):
        yield f"The release was written {software}."
    spec = validated(manifest["spec"], f"the spec of {release.name}", inputs.absolute())
    known = {each["sha256"] for each in manifest["inputs"]}
    paths = [path for paths in input_files(spec, manifest["wave"]).values() for path in paths]
    changed = [path.name for path in paths if sha256(path) not in known]
    yield (
        f"These inputs differ from the release's: {listing(changed)}."
        if changed
        else "The inputs are the release's."
    )
    used = manifest["previous"]
    earlier = release.parents[1] / used["wave"] / used["release"] if used else None
    previous = previous_wave(earlier) if earlier else None
    try:
        sample, methods = impute_full_sample(spec, None, manifest["wave"], previous)
    except HotdeckError as error:
        if changed or not software:
            raise
        raise type(error)(
            f"{release} is not damaged, but its inputs are now refused: {error} docs/upgrading.md lists the input "
            f"that older versions misread. To reproduce the release as it is, {_install(manifest)}."
        ) from None
    case = Case(manifest, sample.wave, read_manifest(earlier) if earlier else None)
    corrections = corrections_for(case)
    again = {
        "completed": completed_file(sample.wave, sample.imputed).table,
        "donors": sample.imputed.donors,
        "audit": sample.imputed.audit,
    }
    # Other inputs are the likelier cause of other records, so no correction excuses those then.
    differences = [
        each
        for name, table in published.items()
        for each in in_microdata(name, table, again[name], case, [] if changed else corrections)
    ]
    has_other_records = bool(differences) and all(each.correction for each in differences)
    if has_other_records:
        # The estimates can still be checked, against the release's own completed file.
        sample, methods = sample_for(restore(release))
    else:
        corrections = [each for each in corrections if not each.changes_donors]
    estimates = pq.read_table(release / "estimates.parquet")
    differences += in_estimates(estimates, estimates_of(sample, methods)[0], case, corrections)
    if unexplained := [each for each in differences if not each.correction]:
        raise HotdeckError(
            f"{release} is not reproduced: a new run differs in {_places(unexplained)}. "
            + _remedy(manifest, bool(changed), bool(software))
        )
    yield from _findings(manifest, differences, has_other_records)
    if "changes.parquet" in manifest["outputs"]:
        yield _check_changes(release, case, sample, corrections)


def _check_changes(
    release: Path, case: Case, sample: ImputedSample, corrections: Sequence[Correction]
) -> str:
    manifest, survey = case.manifest, release.parents[1]
    published = pq.read_table(release / "changes.parquet").drop_columns("note")
    lags = set(published["lag"].to_pylist())
    earlier: dict[str, Path | None] = {}
    for each in manifest["compared_with"]:
        folder = survey / each["wave"]
        if each.get("lag") in lags and why_unusable(folder / each["release"]):
            return f"The changes were not checked, since the records of {folder / each['release']} cannot be read."
        earlier[each["wave"]] = (
            (each["release"] and folder / each["release"]) if "lag" in each else latest_in(folder)
        )
    again = published_changes(sample, manifest["wave"], earlier).rows or published.slice(0, 0)
    found = [each._replace(file="changes") for each in in_estimates(published, again, case, corrections)]
    if unexplained := [each for each in found if not each.correction]:
        raise HotdeckError(
            f"{release} is not reproduced: a new run differs in {_places(unexplained)}. "
            + _remedy(manifest, False, bool(other_software(manifest)))
        )
    return (
        f"The same corrections can explain {_places(found)}."
        if found
        else "A new run gives the same changes."
    )


def _findings(
    manifest: Manifest, differences: Sequence[Difference], has_other_records: bool
) -> Iterator[str]:
    if not differences:
        yield "A new run gives the same completed file, donors, audit and estimates."
        return
    has_same_points = not any(
        each.file == "estimates" and each.column in ("estimate", ROWS) for each in differences
    )
    if has_other_records:
        yield (
            "A new run does not give the same microdata, so the estimates were checked against the release's own "
            "completed file" + (", which gives the same point estimates." if has_same_points else ".")
        )
    elif has_same_points:
        yield "A new run gives the same completed file, donors, audit and point estimates."
    else:
        yield "A new run gives the same completed file, donors and audit."
    yield "The release is not damaged. Corrections that docs/upgrading.md lists can explain each difference:"
    for name in dict.fromkeys(each.correction for each in differences):
        yield f"- {name}: {_places(each for each in differences if each.correction == name)}"
    yield f"To check these values too, {_install(manifest)}. To correct them, run the wave again."


def _places(differences: Iterable[Difference]) -> str:
    by_file: dict[str, list[str]] = {}
    for each in differences:
        by_file.setdefault(each.file, []).append(each.column)
    return in_words(f"{file} ({listing(columns, most=8)})" for file, columns in by_file.items())


def _remedy(manifest: Manifest, has_other_inputs: bool, has_other_software: bool) -> str:
    if has_other_inputs:
        return "Give the release's own inputs."
    if has_other_software:
        return (
            "No listed correction explains that. To tell a change in the software from a release that was altered, "
            f"{_install(manifest)}, and verify again."
        )
    return (
        "The inputs, the code and the libraries are the release's, so it may have been altered together with its "
        "manifest. Compare it with a copy, or verify it on the machine that wrote it."
    )


def _install(manifest: Manifest) -> str:
    return f"install hotdeck {manifest['packages']['hotdeck']} as the manifest describes it"
