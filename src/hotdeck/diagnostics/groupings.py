"""The groups of records that may be households: those that the spec, its files, its id or its design tell of."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.diagnostics.members import written_aggregates
from hotdeck.errors import in_words
from hotdeck.records import column_types as types
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import Households
from hotdeck.records.wave import Wave
from hotdeck.sandbox import sql_name
from hotdeck.spec.expressions import Expression
from hotdeck.spec.input_keys import Join
from hotdeck.spec.ranges import in_range

# Beside the keys, which stacked files may repeat, so many fields serve to tell two households apart.
_MOST_FIELDS = 20
_MOST_ID_COLUMNS = 5
# A file of prices or thresholds is joined like one of households. Its groups are large, or cut across the design.
_MOST_MEMBERS, _MOST_MEMBERS_UNDER_ANY_KEY, _FEWEST_UNDER_ANY_KEY = 50, 5, 20
_MOST_RECORDS, _SAMPLED_HOUSEHOLDS = 50_000, 5_000


@dataclass(frozen=True, eq=False)
class Grouping:
    wave: Wave
    # What `within` would name.
    keys: tuple[Expression, ...]
    # Whether the spec has such a `within` already.
    is_declared: bool = False
    # Where the keys alone may not tell two households apart.
    beside_keys: tuple[str, ...] = ()

    @property
    def names(self) -> frozenset[str]:
        return names_in(self.keys)

    @property
    def in_words(self) -> str:
        return f"household of {in_words(f'`{each.text}`' for each in self.keys)}"

    @property
    def is_small(self) -> bool:
        """Whether its groups could be households, and are not areas."""
        return bool(self.households.sizes.mean() <= _MOST_MEMBERS)

    @cached_property
    def _values(self) -> list[pa.Array]:
        columns = [self.wave.columns[name] for name in self.beside_keys]
        return [*map(self.wave.incoming.values, self.keys), *columns]

    @cached_property
    def households(self) -> Households:
        if self.is_declared and not self.beside_keys:
            return self.wave.households(self.keys)
        return Households(group_numbers(self._values, self.wave.size))

    @cached_property
    def sample(self) -> tuple[Integers, Integers]:
        """The rows of some whole households, in order, and each one's household. A large file need not be sorted."""
        size, rows = self.wave.size, np.arange(self.wave.size)
        if size > _MOST_RECORDS and self._values:
            picks = np.linspace(0, size - 1, _SAMPLED_HOUSEHOLDS).astype(np.int64)
            is_in = [types.trues(pc.is_in(each, each.take(picks))) for each in self._values]
            rows = np.flatnonzero(np.all(is_in, axis=0))[:_MOST_RECORDS]
        return rows, group_numbers([each.take(rows) for each in self._values], len(rows))

    @property
    def can_be_named(self) -> bool:
        """Whether its keys alone give these households."""
        values = self._values[: len(self.keys)]
        if not values or any(each.null_count for each in values) or any(each.items for each in self.keys):
            return False
        return not self.beside_keys or group_numbers(values, self.wave.size).max() + 1 == len(
            self.households.sizes
        )

    @cached_property
    def spans_psus(self) -> bool:
        design = self.wave.plan.design
        units = filter(None, (design.strata, design.psu)) if design.psu else ()
        return any(self.is_parted_by(self.wave.incoming.values(each)) for each in units)

    def is_parted_by(self, column: pa.Array) -> bool:
        return bool(self.households.differs(column).any())

    def remedy(self, where: str) -> str:
        """The words that add its `within` there, with the design that this needs."""
        names, design = [each.text for each in self.keys], self.wave.plan.design
        written = ", ".join(
            name if re.fullmatch(r"[A-Za-z_]\w*", name) else json.dumps(name) for name in names
        )
        text = f"give {where} `within: {written if len(names) == 1 else f'[{written}]'}`"
        if design.psu or design.columns:
            return text
        key = " || '|' || ".join(map(sql_name, names))
        return f"{text}, with `design.psu: {key}` if the design has no larger units"


def names_in(keys: Sequence[Expression]) -> frozenset[str]:
    return frozenset(each.text.lower() for each in keys)


class Groupings:
    """One wave's. Each is made once, whatever leads to it."""

    def __init__(self, wave: Wave) -> None:
        self._wave, plan = wave, wave.plan
        withins = [item.within for item in plan.items.values()]
        withins += [step.within for step in plan.steps] + [table.within for table in plan.tables]
        withins += [edit.household.within for edit in plan.edits if edit.household]
        withins += [each.within for _, each in written_aggregates(plan)]
        self._known = {names_in(keys): Grouping(wave, keys, is_declared=True) for keys in withins if keys}
        self.declared = list(self._known.values())
        self.hierarchical: list[dict[str, Any]] = [
            file for file in wave.detected if file.get("key") == "input" and "repeated_fields" in file
        ]

    def of(self, names: Sequence[str]) -> Grouping:
        keys = tuple(self._wave.plan.catalog.named(name, "") for name in names)
        return self._known.setdefault(names_in(keys), Grouping(self._wave, keys))

    def record_types(self) -> Iterator[tuple[str, list[str], Grouping]]:
        """Each higher type of a hierarchical file from the lowest, with its fields."""
        for file in self.hierarchical[:1]:
            for kind, fields in file["repeated_fields"].items():
                plain = self.of(file["linking_keys"][kind])
                wanted = {name.lower() for name in fields[:_MOST_FIELDS]}
                others = tuple(name for name in self._wave.columns if name.lower() in wanted)
                yield kind, fields, Grouping(self._wave, plain.keys, plain.is_declared, others)

    def joins(self) -> Iterator[tuple[Join, Grouping]]:
        """The joined files whose rows seem to be households."""
        source, design = self._wave.plan.spec.settings.input, self._wave.plan.design
        in_design = set(map(str.lower, (*source.id, *(design.psu.columns if design.psu else ()))))
        for join in source.join:
            if source.id and set(map(str.lower, source.id)) <= set(map(str.lower, join.by)):
                continue
            grouping = self.of(join.by)
            sizes = grouping.households.sizes
            is_small = (
                grouping.is_small
                if grouping.names <= in_design
                else sizes.mean() <= _MOST_MEMBERS_UNDER_ANY_KEY and len(sizes) >= _FEWEST_UNDER_ANY_KEY
            )
            if sizes.max() > 1 and (grouping.is_declared or (is_small and not grouping.spans_psus)):
                yield join, grouping

    def wider_than(self, grouping: Grouping) -> list[Grouping]:
        """The strata, the PSUs and the rows of joined files, where they hold several of its households."""
        source, design = self._wave.plan.spec.settings.input, self._wave.plan.design
        units = tuple(filter(None, (design.strata, design.psu)))
        found = [Grouping(self._wave, units[:count]) for count in range(1, len(units) + 1)]
        found += [self.of(join.by) for join in source.join]
        return [each for each in found if 2 * len(each.households.sizes) <= len(grouping.households.sizes)]

    def possible(self) -> list[Grouping]:
        """All that `within` could name."""
        source, design = self._wave.plan.spec.settings.input, self._wave.plan.design
        ids = source.id[:_MOST_ID_COLUMNS]
        options = [list(part) for count in range(1, len(source.id)) for part in combinations(ids, count)]
        options += [list(join.by) for join in source.join]
        units: list[str] = []
        for unit in filter(None, (design.strata, design.psu, design.ssu) if design.psu else ()):
            units = [*units, *sorted(unit.columns - set(units))]
            options += [sorted(unit.columns), units] if unit is not design.strata else []
        found = [*self.declared, *(self.of(names) for names in options if names)]
        return [each for each in dict.fromkeys(found) if each.can_be_named]


def lists_column(join: Join, name: str) -> bool:
    return name.lower() in {
        (join.prefix + each).lower() for text in join.columns or () for each in in_range(text)
    }
