"""Records in households, and aggregates over the members."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError, counted
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups
from hotdeck.spec.expressions import Aggregate

NOBODY = -1
_DIGITS = 14
_ARROW_FUNCTIONS = {"avg": "mean", "bool_or": "any", "bool_and": "all", "total": "sum"}


@dataclass(frozen=True)
class Households:
    # (records,) Each record's household, numbered from 0 without a gap.
    of_record: Integers

    @cached_property
    def sizes(self) -> Integers:
        """(households,)"""
        return np.bincount(self.of_record)

    @cached_property
    def first(self) -> Integers:
        """(households,) The row of the member with the lowest id, who stands for the household."""
        return np.asarray(self.members[self.starts[:-1]])

    @cached_property
    def is_first(self) -> Bools:
        """(records,)"""
        return np.asarray(self.position == 0)

    @cached_property
    def members(self) -> Integers:
        """(records,) The rows, household by household."""
        return np.argsort(self.of_record, kind="stable")

    @cached_property
    def starts(self) -> Integers:
        """(households + 1,) Where each household starts in `members`."""
        return np.concatenate(([0], np.cumsum(self.sizes)))

    @cached_property
    def position(self) -> Integers:
        """(records,) Each record's place among the members of its household."""
        position = np.empty(len(self.of_record), np.int64)
        position[self.members] = np.arange(len(position)) - self.starts[self.of_record[self.members]]
        return position

    def around(self, rows: Integers) -> tuple[Integers, Integers]:
        """The members of each row's household: the position in `rows` that they are there for, and their own rows."""
        household = self.of_record[rows]
        who, places = ranges(self.starts[household], self.sizes[household])
        return who, self.members[places]

    def any(self, holds: Bools) -> Bools:
        """(records,) Whether it holds for any member of each record's household."""
        found = np.zeros(len(self.sizes), bool)
        found[self.of_record[holds]] = True
        return found[self.of_record]

    def first_of_any(self, holds: Bools) -> Bools:
        """(records,) True for the first member of each household in which it holds for any."""
        return self.any(holds) & self.is_first

    def first_where(self, holds: Bools) -> Integers:
        """(records,) The row of the first member of each record's household for whom it holds, or NOBODY."""
        found, rows = np.full(len(self.sizes), NOBODY), np.flatnonzero(holds)
        households, places = np.unique(self.of_record[rows], return_index=True)
        found[households] = rows[places]
        return found[self.of_record]

    def differs(self, column: pa.Array) -> Bools:
        """(records,) Whether each record's value is another than that of its household's first member."""
        other = column.take(self.first[self.of_record])
        if column.null_count == len(column):
            return np.zeros(len(column), bool)
        one_is_null: Bools = types.present(column) != types.present(other)
        return types.trues(pc.not_equal(column, other)) | one_is_null

    def mean_weight(self, weight: Floats) -> Floats:
        """(records,) The mean over the members that have a weight."""
        with_weight = np.bincount(self.of_record, weight > 0).clip(min=1)
        return np.asarray((np.bincount(self.of_record, weight) / with_weight)[self.of_record])


def linked(kinds: Sequence[Households]) -> Households:
    """The smallest groups of records that cut through no household of any of these kinds."""
    if len(kinds) == 1:
        return kinds[0]
    size = len(kinds[0].of_record)
    firsts = np.concatenate([each.first[each.of_record] for each in kinds])
    links = coo_array(
        (np.ones(len(firsts)), (np.tile(np.arange(size), len(kinds)), firsts)), shape=(size, size)
    )
    return Households(connected_components(links, directed=False)[1].astype(np.int64))


def ranges(starts: Integers, lengths: Integers) -> tuple[Integers, Integers]:
    """The ranges one after another: for each of their numbers, which range it is in, and the number."""
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (starts - np.cumsum(lengths) + lengths)[which]


def aggregated(aggregate: Aggregate, values: pa.Array, household: Integers) -> pa.Array:
    """A value for each household. `household` numbers them from 0, without a gap. Nulls are left out."""
    function, kind = aggregate.function, values.type
    if function == "count":
        return pa.array(np.bincount(household, types.present(values)).astype(np.int64))
    if function in ("sum", "total", "avg") and (pa.types.is_boolean(kind) or pa.types.is_null(kind)):
        values = values.cast(pa.int64())
    if pa.types.is_duration(kind) and function in ("sum", "total", "min", "max"):
        return aggregated(aggregate, values.cast(pa.int64()), household).cast(kind)
    if function == "total" and types.is_numeric(values):
        parts = types.floats(values.fill_null(0))
        found = pa.array(np.bincount(household, parts)).cast(values.type, safe=False)
    else:
        found = _by_arrow(aggregate, values, household)
    if function in ("sum", "total", "avg") and pa.types.is_floating(kind):
        # To the digits that the parts leave, so that 0.1 + 0.2 is 0.3.
        size = np.bincount(household, np.nan_to_num(np.abs(types.finite(values))))
        scale = 10 ** (_DIGITS - np.ceil(np.log10(10 + size))).clip(min=0)
        found = types.from_floats(np.round(types.floats(found) * scale) / scale)
    return found


def _by_arrow(aggregate: Aggregate, values: pa.Array, household: Integers) -> pa.Array:
    grouped = pa.table({"household": household, "value": values}).group_by("household", use_threads=False)
    try:
        table = grouped.aggregate([("value", _ARROW_FUNCTIONS.get(aggregate.function, aggregate.function))])
    except pa.ArrowException:
        function = aggregate.function.replace("total", "sum")
        raise HotdeckError(
            f"{aggregate.value.place}: `{function}` cannot take values of type {values.type}. Cast them."
        ) from None
    order = np.empty(table.num_rows, np.int64)
    order[table["household"].to_numpy()] = np.arange(table.num_rows)
    return types.plain(table.drop_columns("household").column(0)).take(order)


def pointed_rows(
    aggregate: Aggregate, pointer: pa.Array, line: pa.Array, household: Integers, ids: pa.Array
) -> Integers:
    """(records,) The row of the member whose `line` equals each record's `pointer`, or NOBODY for a null."""
    source, target = aggregate.pointer
    if pointer.type != line.type:
        pointer, line = (
            types.from_floats(types.parsed_numbers(each) if types.is_text(each) else types.floats(each))
            if each.null_count < len(each)
            else pa.nulls(len(each), pa.float64())
            for each in _comparable(aggregate, pointer, line)
        )
    numbers, size = pa.array(household), len(household)
    lines = Groups([numbers, line], types.present(line))
    own, wanted = lines.numbers([numbers, line], size), lines.numbers([numbers, pointer], size)
    rows, members = np.full(lines.count + 1, NOBODY), np.append(np.bincount(own[own >= 0]), 0)
    rows[own[own >= 0]] = np.flatnonzero(own >= 0)
    nobody = (
        f"If a code such as 0 means nobody, point with nullif({source.text}, 0). Otherwise correct the file, or see "
        "that `input.where` does not drop the member"
    )
    several = (
        f"Correct the file, or point to a column that differs between the members in place of `{target.text}`"
    )
    for is_wrong, whom, remedy in (
        (types.present(pointer) & (wanted < 0), "nobody", nobody),
        (members[wanted] > 1, "two or more members", several),
    ):
        if is_wrong.any():
            raise HotdeckError(
                f"{source.place}: in {counted(int(is_wrong.sum()), 'record')}, `{source.text}` is the `{target.text}` "
                f"of {whom} in the household. The first has id {ids[int(is_wrong.argmax())]}. {remedy}."
            )
    return rows[wanted]


def _comparable(aggregate: Aggregate, *columns: pa.Array) -> tuple[pa.Array, ...]:
    """A line such as 01 is text, and its pointer may be a number."""
    for column in columns:
        values = column.drop_null()
        is_number = types.is_numeric(values) or (
            types.is_text(values) and not np.isnan(types.parsed_numbers(values)).any()
        )
        if len(values) and not is_number:
            source, target = aggregate.pointer
            raise HotdeckError(
                f"{source.place}: `{source.text}` holds {columns[0].type} and `{target.text}` holds "
                f"{columns[1].type}, so they cannot be compared. Cast one of them."
            )
    return columns
