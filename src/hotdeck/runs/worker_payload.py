"""What a worker on another machine needs to impute blocks of replicates, and no more."""

import threading
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from hotdeck.design.design import make_design
from hotdeck.edits.apply import Edited
from hotdeck.errors import HotdeckError
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records.columns import Columns
from hotdeck.records.wave import Ingested, Wave
from hotdeck.runs.fingerprints import code_version
from hotdeck.spec.hidden_columns import owner
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import expressions_in
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation
from hotdeck.variance.registry import methods_for


class WorkerPayload:
    """It travels as tables. Each worker sets up the imputed sample once, and drops it with the payload."""

    def __init__(
        self, version: str, spec: Spec, ingested: Ingested, edited: Edited, imputed: Imputed
    ) -> None:
        self._contents = (version, spec, ingested, edited, imputed)
        self._lock = threading.Lock()
        self._opened: tuple[ImputedSample, dict[str, Method]] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return WorkerPayload, self._contents

    def opened(self) -> tuple[ImputedSample, dict[str, Method]]:
        version, spec, ingested, edited, imputed = self._contents
        if version != code_version():
            raise HotdeckError(
                "A Dask worker has another version of hotdeck or of its libraries, and might give other numbers. "
                "Install on every worker what this machine has."
            )
        with self._lock:
            if self._opened is None:
                wave = Wave(spec, ingested)
                design = make_design(wave)
                self._opened = ImputedSample(wave, design, edited, imputed), methods_for(wave, design)
        return self._opened


def payload_of(sample: ImputedSample) -> WorkerPayload:
    """The columns that the spec does not use stay here, and so do the tables about single records.

    Only a finite population or a donor file needs the donor table.
    """
    plan = sample.wave.plan
    parts = (plan.design, plan.items, plan.edits, plan.steps, plan.tables, plan.response_rates)
    names = {*plan.items, *plan.design.all_columns}.union(*(each.columns for each in expressions_in(parts)))
    used = {name.lower() for name in names}

    def blanked(columns: Columns, size: int) -> dict[str, pa.Array]:
        return {name: columns[name] if owner(name).lower() in used else pa.nulls(size) for name in columns}

    edited, imputed = sample.edited, sample.imputed
    ingested = sample.wave.ingested(blanked(sample.wave.columns, sample.wave.size))
    donor_columns = blanked(Columns.of(ingested.donor_columns), ingested.donor_columns.num_rows)
    needs_donors = sample.wave.donor_files or sample.design.fractions.any()
    donors = imputed.donors if needs_donors else imputed.donors.schema.empty_table()
    return WorkerPayload(
        code_version(),
        replace(plan.spec, folder=Path()),
        replace(ingested, donor_columns=pa.table(donor_columns)),
        replace(edited, failures=edited.failures.schema.empty_table()),
        replace(imputed, donors=donors, audit=imputed.audit.schema.empty_table()),
    )


def reimpute_block(payload: WorkerPayload, method: str, block: range) -> Reimputation | Exception:
    """An error is returned, since a worker would log one that was raised, and its text may name a record."""
    try:
        sample, methods = payload.opened()
        return methods[method].reimpute(sample, block)
    except Exception as error:
        return error
