"""A new table for a published release."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hotdeck.design.design import make_design
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.full_sample import impute
from hotdeck.readers.ingest import as_read_for
from hotdeck.records.wave import Wave
from hotdeck.release.corrections import Case, corrections_for
from hotdeck.release.differences import in_microdata
from hotdeck.release.manifest import Manifest
from hotdeck.release.restore import Restored
from hotdeck.release.software import other_software
from hotdeck.spec.keys import Spec
from hotdeck.spec.loading import validated
from hotdeck.spec.variance import methods_with_keys
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.registry import methods_for


def sample_for(
    restored: Restored, table: Mapping[str, Any] | None = None
) -> tuple[ImputedSample, dict[str, Method]]:
    """The release's completed sample and the variance methods, with `table` in place of the spec's own tables."""
    wave = wave_for(restored, None if table is None else [table])
    design = make_design(wave)
    return ImputedSample(wave, design, restored.edited, restored.imputed), methods_for(wave, design)


def wave_for(restored: Restored, tables: Sequence[Mapping[str, Any]] | None) -> Wave:
    spec = restored.spec if tables is None else _with_tables(restored.spec, tables)
    return Wave(spec, as_read_for(spec, restored.spec, restored.ingested))


def software_warnings(manifest: Manifest, sample: ImputedSample) -> Iterator[str]:
    """What to tell whoever asks a release that other code or libraries wrote."""
    if not (software := other_software(manifest)):
        return
    case = Case(manifest, sample.wave)
    corrections = corrections_for(case)
    names = [
        each.name
        for each in corrections
        if not each.changes_donors
        and each.estimates != ()
        and any(each.to_table(case, table) for table in sample.wave.plan.tables)
    ]
    yield f"the release was written {software}, so this answer can differ from its stored estimates" + (
        f". These corrections in docs/upgrading.md can apply: {'; '.join(names)}"
        if names
        else ", although no listed correction applies"
    )


def donor_warnings(manifest: Manifest, sample: ImputedSample) -> Iterator[str]:
    """The replicates are imputed by this code, which must be the imputation that the release had."""
    if not other_software(manifest):
        return
    case = Case(manifest, sample.wave)
    again = impute(sample.wave, sample.edited, sample.design.replicates.full_weight, Cache())
    found = in_microdata("donors", sample.imputed.donors, again.donors, case, corrections_for(case))
    if causes := dict.fromkeys(each.correction for each in found):
        cause = (
            "no listed correction explains it"
            if None in causes
            else f"see {next(iter(causes))} in docs/upgrading.md"
        )
        yield (
            f"this installation picks other donors than the release has ({cause}), so `se` is that of a slightly "
            "different imputation: run the wave again, and ask the new release"
        )


def _with_tables(spec: Spec, tables: Sequence[Mapping[str, Any]]) -> Spec:
    """A spec may not have the keys of a method that it does not use, and the table that used one is now gone.

    Those keys must stay, since `response_rates` says which columns were imputed elsewhere. So each new table names
    its methods itself, and `variance.method` also lists those that have keys.
    """
    content, variance = spec.settings.model_dump(mode="json", exclude_unset=True), spec.settings.variance
    tables = [
        each if each.get("method") is not None else {**each, "method": variance.method} for each in tables
    ]
    known = [*variance.method, *methods_with_keys(variance).values()]
    content |= {"tables": tables, "variance": content.get("variance", {}) | {"method": known}}
    return validated(content, "the question", spec.folder)
