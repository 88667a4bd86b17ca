"""A household's field of a hierarchical file that is imputed, added up or averaged once for each person."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.columns import base_weight
from hotdeck.errors import HotdeckError, counted, in_words
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.grouping import group_numbers
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.tables import TablePlan

# Beside the keys, which stacked files may repeat, so many fields serve to tell two households apart.
_MOST_FIELDS = 20
_SUMS = ("total", "ratio")
# A household's size may be the sum of so many fields, such as its adults and its children.
_MOST_PARTS = 3
# In a real file, the size of a few households differs from the number of their records.
_SHARE_THAT_AGREES = 0.9
# `input.where` may have dropped so many records of every household, as it does the parents in a study of children.
_MOST_DROPPED = 2
# A share may be rounded.
_TOLERANCE = 0.02


def repeated_field_warnings(wave: Wave, imputed: Imputed, *, tables_only: bool = False) -> Iterator[str]:
    files = [file for file in wave.detected if file.get("key") == "input" and "repeated_fields" in file]
    for kind, fields in files[0]["repeated_fields"].items() if files else ():
        level = _Level(
            wave, wave.records(imputed.items), [*files[0]["linking_keys"][kind], *fields[:_MOST_FIELDS]]
        )
        own, shared = {name.lower() for name in fields}, _shared_fields(files[0], kind)
        # By the field, or by the text of an expression over several.
        places: dict[str, list[str]] = {}
        for name in () if tables_only else (*wave.plan.items, wave.plan.design.weight.name):
            if name and name.lower() in own and level.repeats(None):
                places[name] = ["the imputation" if name in wave.plan.items else "the weight"]
        averaged = set()
        for table in wave.plan.tables:
            for measure in _amounts(wave, table):
                names = measure.columns | measure.items
                lowered = set(map(str.lower, names))
                if lowered & own and lowered <= shared and level.counts_again(measure, table):
                    name = min(names) if len(names) == 1 else measure.text
                    places.setdefault(name, []).append(f"the table {table.name}")
                    averaged |= set() if table.statistic in _SUMS else {name}
        for name, where in places.items():
            subject = f"`{name}` is {'a field' if name.lower() in own else 'made of fields'}"
            yield _warning(subject, kind, where, files, name in averaged)


def _shared_fields(file: dict[str, Any], kind: str) -> set[str]:
    """In lower case, the fields and keys of this record type and of those above it."""
    # The types are listed from the lowest.
    kinds = list(file["linking_keys"])
    return {
        name.lower()
        for each in kinds[kinds.index(kind) :]
        for name in (*file["repeated_fields"].get(each, ()), *file["linking_keys"][each])
    }


def _amounts(wave: Wave, table: TablePlan) -> Sequence[Expression]:
    """What the table adds up or averages."""
    if table.statistic in ("count", "percent"):
        return ()
    # Persons that the spec asks for by name may be averaged, as in the mean household income of children.
    if wave.plan.spec.settings.input.record_type and table.statistic not in _SUMS:
        return ()
    return table.outcomes


class _Level:
    """The records of one higher type, called households here."""

    def __init__(self, wave: Wave, records: Records, names: Sequence[str]) -> None:
        self._wave, self._records = wave, records
        wanted = {name.lower() for name in names}
        self._names = [name for name in wave.columns if name.lower() in wanted]

    def repeats(self, table: TablePlan | None) -> bool:
        """Whether a household has several records in the wave, or in one domain of the table."""
        if table is None:
            return bool(np.bincount(self._households).max() > 1)
        groups = group_numbers(
            [pa.array(self._households), *map(self._records.values, table.by)], self._wave.size
        )
        return bool(np.bincount(groups[self._rows_of(table)]).max(initial=0) > 1)

    def counts_again(self, measure: Expression, table: TablePlan) -> bool:
        """Whether the table takes a household's whole amount from several of its records."""
        values = self._records.values(measure)
        if not types.is_numeric(values):
            return False
        # An expression that gives only 0 and 1 is a condition, and counts the persons who meet it.
        if not measure.name and np.isin(types.floats(values.drop_null()), (0, 1)).all():
            return False
        return self.repeats(table) and not self._is_share(measure, table)

    @cached_property
    def _households(self) -> Integers:
        """(records,) A number for each record's household."""
        return group_numbers([self._wave.columns[name] for name in self._names], self._wave.size)

    def _rows_of(self, table: TablePlan) -> Bools:
        return self._records.holds(table.where) & (base_weight(self._wave) > 0)

    def _is_share(self, measure: Expression, table: TablePlan) -> bool:
        """Whether the amount halves when the household's size is doubled, as `RENT / PERSONS` does.

        For an average it need only fall, as `INCOME / sqrt(PERSONS)` does.
        """
        rows = np.flatnonzero(self._rows_of(table))
        sample, households = self._records.take(rows), self._households[rows]
        columns = sample.inputs(measure)
        counts = [np.bincount(each)[households] for each in (households, self._households)]
        amounts = np.abs(types.floats(sample.values(measure)))
        # A size such as 03 is text, which the expression casts.
        numbers = {
            name: types.parsed_numbers(each) if types.is_text(each) else types.floats(each)
            for name, each in columns.items()
            if types.is_text(each) or types.is_numeric(each)
        }
        for size in self._sizes(numbers, counts):
            doubled = {name: types.from_floats(2 * numbers[name]).cast(columns[name].type) for name in size}
            try:
                probed = np.abs(types.floats(evaluate(measure, columns | doubled, len(rows))))
            except HotdeckError:
                continue
            known = np.isfinite(amounts + probed)
            before, after = amounts[known].sum(), probed[known].sum()
            if after <= before * (0.5 + _TOLERANCE) if table.statistic in _SUMS else after < before:
                return True
        return False

    def _sizes(self, numbers: dict[str, Floats], counts: list[Integers]) -> Iterator[tuple[str, ...]]:
        """The columns, alone or added up, that give the number of a household's records.

        `counts` has that number for each record, in the table and then in the wave.
        """
        source = self._wave.plan.spec.settings.input
        dropped = (
            _MOST_DROPPED if source.where or any(each.unmatched == "drop" for each in source.join) else 0
        )

        def is_size(size: Floats) -> bool:
            known = ~np.isnan(size)
            if not known.any():
                return False
            surplus = [(size - count)[known] for count in counts]
            # Some persons may have no record. Then the size is never too small, and fits some household.
            return any(np.mean(each == 0) >= _SHARE_THAT_AGREES for each in surplus) or bool(
                surplus[0].min() >= 0 and surplus[1].min() <= dropped
            )

        # Amounts of money are far too large, and leaving them out keeps the sums to try few.
        small = [name for name, each in numbers.items() if np.any(each <= counts[1] + dropped)]
        for parts in range(1, _MOST_PARTS + 1):
            for names in combinations(small[:_MOST_FIELDS], parts):
                if is_size(np.sum([numbers[name] for name in names], axis=0)):
                    yield names


def _warning(
    subject: str, kind: str, places: list[str], files: list[dict[str, Any]], is_averaged: bool
) -> str:
    lowest = files[0]["record_type"]
    unused = sum(file["records_left_out"].get(kind, 0) for file in files)
    return (
        f"{subject} of the {kind} records, and counts once for each of their {lowest} records in "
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
