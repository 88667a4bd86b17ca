"""Each stage's fingerprint: a hash of the code, of its part of the spec, and of the values that it reads.

After ingestion they rest on the values and not on the files. So a file that was only saved again, or a new table,
does not have the full sample imputed again.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import as_text
from hotdeck.records.columns import Columns
from hotdeck.records.wave import INGESTED_TABLES, Ingested
from hotdeck.release.software import LIBRARIES, code_digest, versions_of
from hotdeck.spec.hidden_columns import owner
from hotdeck.spec.plan import Plan, expressions_in
from hotdeck.threads import in_threads

# Where a key stands in the spec, what follows from other fields, and what only the gates or the last stages read.
_BESIDE_THE_POINT = {"place", "logic", "min_response_rate", "max_failure_rate", "confidence"}


@dataclass(frozen=True)
class Digests:
    # `part` (a field of Ingested), `name` and `digest`.
    columns: pa.Table


@dataclass(frozen=True)
class Fingerprints:
    input: str
    # The same, whatever the order of the rows.
    values: str
    edit: str
    incoming_gate: str
    impute: str
    completed_gate: str
    reimpute: str
    diagnose: str
    release: str


@cache
def code_version() -> str:
    return fingerprint(code_digest(), versions_of(LIBRARIES))


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(_plain(parts)).encode()).hexdigest()[:32]


def digests_of(ingested: Ingested) -> Digests:
    tables = {part: Columns.of(getattr(ingested, part)) for part in INGESTED_TABLES if part != "columns"}
    tables = {"columns": ingested.columns} | tables
    keys = [(part, name) for part, columns in tables.items() for name in columns]
    digests = in_threads(lambda key: _digest(types.plain(tables[key[0]][key[1]])), keys)
    rows = [
        {"part": part, "name": name, "digest": each} for (part, name), each in zip(keys, digests, strict=True)
    ]
    return Digests(pa.Table.from_pylist(rows))


def fingerprints_of(
    plan: Plan, digests: Digests, suites: Mapping[str, str], previous: object
) -> Fingerprints:
    settings, design = plan.spec.settings, plan.design
    columns = [tuple(row.values()) for row in digests.columns.to_pylist() if row["part"] != "reading"]

    def stage(*parts: object) -> str:
        """With the values of each column that the parts' expressions use."""
        used = {*plan.items, *(name for each in expressions_in(parts) for name in each.columns)}
        return fingerprint(
            parts, sorted(row for row in columns if row[0] == "columns" and owner(row[1]) in used)
        )

    def gate(earlier: str, key: str) -> str:
        suite = (suites[key], columns, settings) if key in suites else ()
        return fingerprint(earlier, settings.gates, settings.items, settings.edits, suite)

    others = [row for row in columns if row[0] not in ("columns", "descriptions") and row[1] != "input_row"]
    edit = stage(
        code_version(),
        others,
        settings.seed,
        plan.items,
        plan.edits,
        settings.localisation,
        plan.localisation_match,
    )
    impute = stage(edit, plan.steps, plan.earlier_cycles, design.weight, design.margins)
    supplied = {name.lower() for name in design.all_columns}
    replicates = [row for row in columns if row[0] == "columns" and row[1].lower() in supplied]
    of_tables = (plan.tables, settings.publication.quantile_interval)
    reimpute = stage(impute, design, replicates, of_tables, settings.variance, plan.response_rates)
    # The warnings about the design, and the bias check, read columns and labels that the spec does not name.
    whole_file = [row for row in columns if row[0] in ("columns", "descriptions")]
    naming = (settings.labels, settings.derived, settings.input.id)
    return Fingerprints(
        input=fingerprint(columns),
        values=fingerprint([row for row in columns if row[:2] != ("records", "input_row")]),
        edit=edit,
        incoming_gate=gate(edit, "gates.incoming_suite"),
        impute=impute,
        completed_gate=gate(impute, "gates.completed_suite"),
        reimpute=reimpute,
        diagnose=fingerprint(reimpute, whole_file, naming, settings.diagnostics, settings.publication),
        release=fingerprint(code_version(), columns, settings, suites, previous),
    )


def _digest(column: pa.Array) -> str:
    """Of the values alone: what lies under a null, or beyond a slice, is left out."""
    digest = hashlib.sha256(str(column.type).encode())
    if column.null_count:
        digest.update(types.present(column).tobytes())
        column = column.drop_null()
    if types.is_numeric(column):
        digest.update(column.to_numpy().data)
    elif types.is_text(column):
        digest.update(pc.binary_length(column).to_numpy().data)
        digest.update(pc.binary_join(pa.ListArray.from_arrays([0, len(column)], column), "")[0].as_buffer())
    elif pa.types.is_temporal(column.type):
        digest.update(column.view(pa.int32() if column.type.bit_width == 32 else pa.int64()).to_numpy().data)
    else:
        digest.update(repr(as_text(column).to_pylist()).encode())
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _plain(dict(value))
    if is_dataclass(value):
        return [
            _plain(getattr(value, each.name)) for each in fields(value) if each.name not in _BESIDE_THE_POINT
        ]
    if isinstance(value, Mapping):
        return [[key, _plain(each)] for key, each in value.items()]
    if isinstance(value, frozenset | set):
        return sorted(value)
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
