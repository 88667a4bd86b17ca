"""A household's field of a hierarchical file that is imputed, added up or averaged once for each person."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.design.columns import base_weight
from hotdeck.errors import counted, in_words
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.tables import TablePlan

# Beside the keys, which stacked files may repeat, so many fields serve to tell two households apart.
_MOST_FIELDS = 20
_SUMS = ("total", "ratio")


def repeated_field_warnings(wave: Wave, imputed: Imputed, *, tables_only: bool = False) -> Iterator[str]:
    files = [file for file in wave.detected if file.get("key") == "input" and "repeated_fields" in file]
    for kind, fields in files[0]["repeated_fields"].items() if files else ():
        level = _Level(
            wave, wave.records(imputed.items), [*files[0]["linking_keys"][kind], *fields[:_MOST_FIELDS]]
        )
        own = {name.lower() for name in fields}
        places: dict[str, list[str]] = {}
        for name in () if tables_only else (*wave.plan.items, wave.plan.design.weight.name):
            if name and name.lower() in own and level.repeats(None):
                places[name] = ["the imputation" if name in wave.plan.items else "the weight"]
        averaged = set()
        for table in wave.plan.tables:
            for name in _added_up(wave, level.records, table):
                if name.lower() in own and level.repeats(table):
                    places.setdefault(name, []).append(f"the table {table.name}")
                    averaged |= set() if table.statistic in _SUMS else {name}
        for name, where in places.items():
            yield _warning(name, kind, where, files, name in averaged)


def _added_up(wave: Wave, records: Records, table: TablePlan) -> Iterator[str]:
    """The columns whose amounts a table takes by themselves. `RENT / PERSONS` is a person's share, and is sound."""
    if table.statistic in ("count", "percent"):
        return
    # Persons that the spec asks for by name may be averaged, as in the mean household income of children.
    if wave.plan.spec.settings.input.record_type and table.statistic not in _SUMS:
        return
    for measure in table.outcomes:
        if len(names := measure.columns | measure.items) == 1 and types.is_numeric(records.values(measure)):
            yield from names


class _Level:
    def __init__(self, wave: Wave, records: Records, names: Sequence[str]) -> None:
        self._wave, self.records = wave, records
        wanted = {name.lower() for name in names}
        self._names = [name for name in wave.columns if name.lower() in wanted]

    def repeats(self, table: TablePlan | None) -> bool:
        """Whether a household has several records in the wave, or in one domain of the table."""
        wave = self._wave
        columns = [wave.columns[name] for name in self._names]
        rows = np.ones(wave.size, bool)
        if table:
            rows &= self.records.holds(table.where) & (base_weight(wave) > 0)
            columns += map(self.records.values, table.by)
        names = list(map(str, range(len(columns))))
        kept = pa.table(columns, names).filter(rows)
        return bool(kept.group_by(names).aggregate([]).num_rows < kept.num_rows)


def _warning(name: str, kind: str, places: list[str], files: list[dict[str, Any]], is_averaged: bool) -> str:
    lowest = files[0]["record_type"]
    unused = sum(file["records_left_out"].get(kind, 0) for file in files)
    return (
        f"`{name}` is a field of the {kind} records, and counts once for each of their {lowest} records in "
        f"{in_words(places)}"
        + (f". That leaves out {counted(unused, f'{kind} record')} with none" if unused else "")
        + f": to read the {kind} records themselves, set `input.record_type: {kind}`, or keep one {lowest} record of "
        "each with `where`"
        + (
            f". If a mean over the {lowest} records is wanted, set `input.record_type: {lowest}`"
            if is_averaged
            else ""
        )
    )
