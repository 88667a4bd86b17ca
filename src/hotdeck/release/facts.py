"""What a manifest says of a run's stages. A release and a result in memory have the same facts."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from hotdeck.diagnostics.warnings import item_counts
from hotdeck.spec.keys import Spec
from hotdeck.variance.imputed_sample import ImputedSample


def stage_facts(
    sample: ImputedSample, scheme: pa.Table, borrowing: pa.Table, checks: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """`scheme` comes from the tabulate stage, `borrowing` from the re-impute stage, and `checks` from the gates."""
    wave, edited, imputed = sample.wave, sample.edited, sample.imputed
    return {
        "detected": wave.detected,
        "records": wave.size,
        "replicates": scheme.to_pylist()[0],
        "edits": edited.counts.to_pylist(),
        "items": item_counts(wave, edited, imputed),
        "steps": imputed.steps.to_pylist(),
        "levels": imputed.levels.to_pylist(),
        "borrowing": borrowing.to_pylist(),
        "checks": list(checks),
    }


def spec_facts(spec: Spec, wave_name: str) -> dict[str, Any]:
    settings = spec.settings
    return {
        "survey": settings.survey,
        "wave": wave_name,
        "seed": settings.seed,
        "spec": json.loads(settings.model_dump_json(exclude_unset=True)),
    }
