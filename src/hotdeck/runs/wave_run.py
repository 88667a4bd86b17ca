"""One run of one wave: its stages' outputs, which come from the warehouse if they are there."""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from hotdeck.design.design import Design, make_design
from hotdeck.diagnostics.diagnose import Diagnosed
from hotdeck.edits.apply import Edited
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.full_sample import Imputed
from hotdeck.readers.uses import used_columns
from hotdeck.records.columns import Columns, are_worth_leaving_on_disk
from hotdeck.records.wave import INGESTED_TABLES, Ingested, Wave
from hotdeck.release.folder import WAREHOUSE
from hotdeck.release.other_formats import check_formats
from hotdeck.runs.fingerprints import Digests, Fingerprints, fingerprints_of
from hotdeck.runs.stored_types import PLAIN
from hotdeck.runs.warehouse import Finished, stored_column, transaction
from hotdeck.runs.wave_order import named
from hotdeck.series.published import Changes
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import make_plan
from hotdeck.tabulation.rows import Tabulated
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method
from hotdeck.variance.registry import methods_for
from hotdeck.variance.replicate_blocks import Reimputed

Output = TypeVar("Output")


@dataclass(frozen=True)
class IncomingChecks:
    checks: pa.Table


@dataclass(frozen=True)
class CompletedChecks:
    checks: pa.Table


# Each output's schema and tables. They are part of the warehouse's format, so they do not follow the classes' names.
_STORED_AS: dict[type, tuple[str, tuple[str, ...]]] = {
    Ingested: ("ingested", INGESTED_TABLES),
    Digests: ("digests", ("columns",)),
    Edited: ("edited", ("items", "reasons", "failures", "counts")),
    IncomingChecks: ("incomingchecks", ("checks",)),
    Imputed: ("imputed", ("items", "flags", "donors", "audit", "steps", "levels")),
    CompletedChecks: ("completedchecks", ("checks",)),
    Reimputed: ("reimputed", ("kept", "borrowing")),
    Tabulated: ("tabulated", ("estimates", "warnings", "scheme")),
    Diagnosed: ("diagnosed", ("biases", "profiles")),
}


class WaveRun:
    """Not a dataclass, for Prefect looks into those."""

    def __init__(self, spec: Spec, wave_name: str, folder: Path) -> None:
        self.spec, self.wave_name, self.folder = spec, wave_name, folder
        self.warehouse = folder / WAREHOUSE
        # What the ingest stage finds: each file's hash, the user's suites, and the previous wave's release.
        self.files: list[dict[str, str]] = []
        self.suites: dict[str, str] = {}
        self.previous: Path | None = None
        # For `output.changes`: each earlier wave with its latest release, and the same as the manifest has it.
        self.earlier: dict[str, Path | None] = {}
        self.compared_with: list[dict[str, Any]] = []
        self.changes = Changes()
        # It also finds whether the warehouse was damaged, and any release that must stand without a comparison.
        self.is_rebuilding = False
        self.kept_release: Path | None = None
        self.stages: dict[str, dict[str, Any]] = {}
        # The checks of the gate that ran last, for the report of a run that it stops.
        self.checks: list[dict[str, Any]] = []
        self.cache = Cache()
        self._outputs: dict[type, Any] = {}

    def perform(self, stage: str, fingerprint: str, make: Callable[[], Sequence[Any]]) -> bool:
        """Whether the stage had to run. Its outputs and its fingerprint are stored in one transaction."""
        with transaction(self.warehouse) as warehouse:
            finished = warehouse.finished(stage, fingerprint)
        is_new = finished is None
        if finished is None:
            started, outputs = time.perf_counter(), make()
            with transaction(self.warehouse) as warehouse:
                for output in outputs:
                    warehouse.store(*_tables_of(output))
                    if isinstance(output, Ingested):
                        warehouse.put_views_out_of_date()
                finished = Finished(stage, fingerprint, time.perf_counter() - started, peak_bytes())
                warehouse.finish(finished)
            self._outputs |= {type(each): each for each in outputs if self._is_worth_holding(each)}
            del outputs
            _return_freed_memory()
        self.stages[stage] = {
            "seconds": round(finished.seconds, 3),
            "peak_bytes": finished.peak_bytes,
            "reused": not is_new,
        }
        return is_new

    def output(self, kind: type[Output]) -> Output:
        if kind not in self._outputs:
            schema, names = _STORED_AS[kind]
            with transaction(self.warehouse) as warehouse:
                self._outputs[kind] = kind(**{name: warehouse.load(schema, name) for name in names})
        output: Output = self._outputs[kind]
        return output

    @cached_property
    def wave(self) -> Wave:
        # Nothing else may hold the columns, so that the wave can let go of one.
        return Wave(self.spec, self._outputs.pop(Ingested, None) or self._load_ingested())

    def _load_ingested(self) -> Ingested:
        schema, names = _STORED_AS[Ingested]
        with transaction(self.warehouse) as warehouse:
            tables = {name: warehouse.load(schema, name) for name in names if name != "columns"}
            stored = warehouse.column_names(schema, "columns")
            left = self._columns_left_in_warehouse(stored, tables["records"].num_rows)
            loaded = warehouse.load(schema, "columns", [name for name in stored if name not in left])
        columns = {
            name: stored_column(self.warehouse, schema, "columns", name) if name in left else loaded[name]
            for name in stored
        }
        return Ingested(Columns(columns), **tables)

    def _columns_left_in_warehouse(self, names: Sequence[str], records: int) -> set[str]:
        """In a large wave, those that the spec does not use, and the replicate weights, which are read only once."""
        used = used_columns(self.spec)
        unused = {name for name in names if name.lower() not in used and not is_mark(name)}
        if not are_worth_leaving_on_disk(len(unused), records):
            return set()
        replicate_weights = {name.lower() for name in make_plan(self.spec, None).design.all_columns}
        return unused | {name for name in names if name.lower() in replicate_weights}

    def _is_worth_holding(self, output: object) -> bool:
        """Any other is read back from the warehouse. One reason is that a resumed run must publish the same types."""
        if isinstance(output, Ingested) and self._columns_left_in_warehouse(
            list(output.columns), output.records.num_rows
        ):
            return False
        _, tables = _tables_of(output)
        return all(
            isinstance(table, pa.Table) and set(table.schema.types) <= PLAIN for table in tables.values()
        )

    @cached_property
    def design(self) -> Design:
        return make_design(self.wave)

    @cached_property
    def methods(self) -> dict[str, Method]:
        return methods_for(self.wave, self.design)

    @cached_property
    def format_warnings(self) -> list[str]:
        return check_formats(self.wave)

    @cached_property
    def imputed_sample(self) -> ImputedSample:
        return ImputedSample(self.wave, self.design, self.output(Edited), self.output(Imputed), self.cache)

    @cached_property
    def fingerprints(self) -> Fingerprints:
        return fingerprints_of(self.wave.plan, self.output(Digests), self.suites, named(self.previous))


def peak_bytes() -> int | None:
    """The most memory that this process has held so far."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _return_freed_memory() -> None:
    """Arrow and the C library each keep what a stage has freed, and neither can reuse what the other keeps."""
    pa.default_memory_pool().release_unused()
    # Only glibc has it.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _tables_of(output: object) -> tuple[str, dict[str, pa.Table | Iterator[pa.Table]]]:
    """The output's schema, and its tables by name."""
    schema, names = _STORED_AS[type(output)]
    tables = {name: getattr(output, name) for name in names}
    if isinstance(output, Ingested):
        tables["columns"] = _table_or_chunks(output.columns, output.records.num_rows)
    return schema, tables


def _table_or_chunks(columns: Columns, records: int) -> pa.Table | Iterator[pa.Table]:
    if columns.are_in_memory:
        return columns.table()
    size = columns.chunk_size
    return (columns.table(slice(start, start + size)) for start in range(0, records, size))
