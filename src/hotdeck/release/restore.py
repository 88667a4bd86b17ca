"""What a release keeps so that it can be imputed again, and the way back from its files to a wave."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hotdeck.design.calibration import full_weight
from hotdeck.edits.answers import answers_after
from hotdeck.edits.apply import Edited
from hotdeck.edits.keeping_out import never_donated
from hotdeck.imputation.full_sample import FLAGS, Imputed
from hotdeck.imputation.provenance import origins
from hotdeck.readers.previous import PreviousWave
from hotdeck.records import column_types as types
from hotdeck.records.columns import Columns
from hotdeck.records.wave import INGESTED_TABLES, Ingested, Wave
from hotdeck.release.manifest import Manifest, checked_file, read_manifest
from hotdeck.spec.design import CALIBRATED_WEIGHT
from hotdeck.spec.hidden_columns import is_mark, special_of
from hotdeck.spec.keys import Spec
from hotdeck.spec.loading import validated
from hotdeck.spec.plan import make_plan
from hotdeck.variance.imputed_sample import ImputedSample

_AS_THEY_ARE = [name for name in INGESTED_TABLES if name != "columns"]


def state_tables(wave: Wave, edited: Edited, imputed: Imputed) -> dict[str, pa.Table]:
    """What the public files do not hold, by its name under microdata/."""
    ingested = wave.ingested({name: wave.columns[name] for name in wave.columns if is_mark(name)})
    tables = {name: getattr(ingested, name) for name in _AS_THEY_ARE} | {
        "marks": ingested.columns.table(),
        "reasons": edited.reasons,
        "counts": edited.counts,
        "steps": imputed.steps,
        "levels": imputed.levels,
    }
    return {f"state/{name}": table for name, table in tables.items() if table.num_columns}


@dataclass(frozen=True)
class Restored:
    spec: Spec
    ingested: Ingested
    edited: Edited
    imputed: Imputed


def microdata(release: Path, manifest: Manifest, name: str) -> pa.Table:
    file = f"microdata/{name}.parquet"
    return (
        pq.read_table(checked_file(release, manifest, file)) if file in manifest["outputs"] else pa.table({})
    )


def restore(release: Path) -> Restored:
    manifest = read_manifest(release)
    spec = validated(manifest["spec"], f"the spec of {release.name}", release)
    plan = make_plan(spec, None)

    def table(name: str) -> pa.Table:
        return microdata(release, manifest, name)

    stored = {name: table(f"state/{name}") for name in _AS_THEY_ARE}
    order, marks, reasons = stored["records"]["input_row"], table("state/marks"), table("state/reasons")
    completed, incoming = table("completed"), table("incoming")
    added = {*plan.derived, *map(plan.flag_column, plan.items)}
    if plan.design.margins:
        added.add(CALIBRATED_WEIGHT)
    columns = {
        name: types.plain((incoming if name in plan.items else completed)[name].take(order))
        for name in completed.column_names
        if name not in added
    }
    for name in columns:
        if special_of(name) in marks.column_names:
            columns[name] = types.nulled(columns[name], types.present(marks[special_of(name)]))
    ingested = Ingested(Columns(columns | Columns.of(marks).held), **stored)
    kept = answers_after(Wave(spec, ingested), {name: reasons[name].to_numpy() for name in plan.items})
    answers = {name: kept.column(name) for name in plan.items}
    flags = {
        name: pc.index_in(completed[plan.flag_column(name)], pa.array(FLAGS)).cast(pa.int8()).take(order)
        for name in plan.items
    }
    return Restored(
        spec,
        ingested,
        Edited(pa.table(answers), reasons, table("edit_failures"), table("state/counts")),
        Imputed(
            pa.table({name: types.plain(completed[name].take(order)) for name in plan.items}),
            pa.table(flags),
            *map(table, ("donors", "audit", "state/steps", "state/levels")),
        ),
    )


def as_restored(sample: ImputedSample) -> Restored:
    """What `restore` will give once this sample is released."""
    wave = sample.wave
    return Restored(wave.plan.spec, wave.ingested(wave.columns.held), sample.edited, sample.imputed)


def previous_wave(release: Path) -> PreviousWave:
    return as_previous(restore(release), read_manifest(release)["wave"])


def as_previous(restored: Restored, name: str) -> PreviousWave:
    wave, imputed = Wave(restored.spec, restored.ingested), restored.imputed
    found = origins(wave.records(restored.edited.items), wave.records(imputed.items), imputed)
    return PreviousWave(
        name=name,
        ids=wave.ids,
        psus=wave.psu_labels(),
        weight=full_weight(wave),
        columns=dict(wave.columns) | {name: types.plain(imputed.items[name]) for name in wave.plan.items},
        is_imputed={name: each.is_imputed for name, each in found.items()},
        never_donated=never_donated(wave.records(restored.edited.items)),
    )
