"""Defining the warehouse's views, which are in sql/views.sql, as a run gets through its stages.

Any change to the input, the spec or the code has the wave ingested again, and that puts every view out of date. A
view comes back only once its stage has been done for this run, so no view ever mixes the tables of two runs.
"""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from hotdeck.edits.answers import corrections, reason_labels
from hotdeck.imputation.full_sample import FLAGS, Imputed
from hotdeck.readers.keys import find_columns
from hotdeck.records.wave import Wave
from hotdeck.release.completed_file import completed_file
from hotdeck.release.manifest import read_manifest
from hotdeck.runs.warehouse import transaction
from hotdeck.runs.wave_run import WaveRun
from hotdeck.sql import view_statements

_RECORD_ID = "hotdeck_id"


def define_edit_views(wave_run: WaveRun) -> None:
    if not _are_due(wave_run, "edit", wave_run.fingerprints.edit):
        return
    wave, plan = wave_run.wave, wave_run.wave.plan
    id_columns = find_columns(wave.columns, plan.spec.settings.input.id, "input.id", "the input")
    amended = {}
    for name in plan.items:
        kind = 2 * wave.is_overridden(name) + corrections(wave).is_corrected(name)
        if kind.any():
            amended[name] = pa.array([None, "corrected", "overridden"]).take(kind)
    statements = view_statements(
        "after_edit",
        amended=list(amended),
        id_columns=[name for name in dict.fromkeys(id_columns) if name not in plan.items],
        items={item: plan.flag_column(item) for item in plan.items},
        reasons=reason_labels(plan).fill_null("reported").to_pylist(),
        record_id=_record_id(wave),
    )
    with transaction(wave_run.warehouse) as warehouse:
        if amended:
            warehouse.store("amended", {"items": pa.table(amended)})
        warehouse.define_views("edit", statements)


def define_impute_views(wave_run: WaveRun) -> None:
    """A column that hotdeck computes, such as a derived one, is stored, so that it is exactly the release's."""
    if not _are_due(wave_run, "impute", wave_run.fingerprints.impute):
        return
    wave, plan = wave_run.wave, wave_run.wave.plan
    file = completed_file(wave, wave_run.output(Imputed))
    completed = file.columns
    item_of_flag = {plan.flag_column(item): item for item in plan.items}

    def source(name: str) -> tuple[str, str]:
        if name in plan.items:
            return "items", name
        if name in item_of_flag:
            return "flags", item_of_flag[name]
        is_as_ingested = completed.held[name] is wave.columns.held.get(name)
        return ("input" if is_as_ingested else "computed"), name

    sources = {name: source(name) for name in completed}
    computed = {
        "columns": pa.table(
            {name: completed[name] for name, (table, _) in sources.items() if table == "computed"}
        ),
        "weights": pa.table({"weight": wave_run.design.replicates.full_weight}),
    }
    households = {
        name: wave.households(item.within).of_record for name, item in plan.items.items() if item.within
    }
    if households:
        computed["households"] = pa.table(households)
    statements = view_statements(
        "after_impute",
        columns=sources,
        orders=file.orders,
        items=list(plan.items),
        flags=FLAGS,
        has_overrides=bool(plan.spec.settings.input.overrides),
        has_tries=plan.has_tries,
        household_items=list(households),
        household_steps={
            step.number: step.household_size and step.household_size.text
            for step in plan.steps
            if step.within and step.number is not None
        },
        record_id=_record_id(wave),
    )
    with transaction(wave_run.warehouse) as warehouse:
        warehouse.store("computed", computed)
        warehouse.define_views("impute", statements)


def define_publish_views(wave_run: WaveRun, release: Path) -> None:
    """A schedule may keep a release that another spec made. Its estimates do not belong with the other views."""
    if read_manifest(release)["fingerprints"]["release"] != wave_run.fingerprints.release:
        return
    with transaction(wave_run.warehouse) as warehouse:
        if not warehouse.has_views("publish"):
            warehouse.store("published", {"estimates": pq.read_table(release / "estimates.parquet")})
            warehouse.define_views("publish", view_statements("after_publish"))


def _are_due(wave_run: WaveRun, stage: str, fingerprint: str) -> bool:
    """Whether the stage's tables are this run's, and its views are still out of date."""
    with transaction(wave_run.warehouse) as warehouse:
        return warehouse.finished(stage, fingerprint) is not None and not warehouse.has_views(stage)


def _record_id(wave: Wave) -> str:
    """The name of the column with the id as `donors` has it. It makes way for a column of the user's."""
    plan, name = wave.plan, _RECORD_ID
    taken = {each.lower() for each in (*wave.columns, *plan.derived, *map(plan.flag_column, plan.items))}
    while name in taken:
        name += "_"
    return name
