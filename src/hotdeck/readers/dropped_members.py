"""Members whom `input.where` or a join drops, and who are then missing from their household's counts and sums."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools
from hotdeck.errors import counted, listing
from hotdeck.records import column_types as types
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import Households
from hotdeck.spec.expressions import Aggregate
from hotdeck.spec.plan import Plan


def dropped_member_warnings(plan: Plan, columns: Mapping[str, pa.Array], kept: Bools) -> Iterator[str]:
    """`columns` still have all of the file's records."""
    spellings, source = {name.lower(): name for name in columns}, plan.spec.settings.input

    def named(*names: str | None) -> list[pa.Array]:
        return [
            types.plain(columns[spellings[name.lower()]])
            for name in names
            if name and name.lower() in spellings
        ]

    def groups(keys: list[pa.Array]) -> Households:
        return Households(group_numbers(keys, len(kept)))

    def left_out(aggregate: Aggregate) -> Bools:
        """The dropped members who would have counted, as far as can be told without evaluating it."""
        if aggregate.function not in ("count", "total", "avg"):
            return np.zeros(len(kept), bool)
        # The id's first columns tell apart the households that several waves in one file number alike.
        keys = named(*(each.name for each in aggregate.within), *source.id[:-1])
        rows = groups(keys).any(kept) & ~kept & bool(keys)
        if inputs := named(*aggregate.value.columns, *aggregate.value.items):
            rows &= np.all([_has_value(each, aggregate.function == "total") for each in inputs], axis=0)
        return rows

    if "{wave}" in (source.where or "") or not any(each.aggregates for each in plan.derived.values()):
        return
    # A record with the id of one that is kept is that person in another wave.
    if source.id and np.any(groups(named(*source.id)).any(kept) & ~kept):
        return
    affected = {
        name: rows
        for name, expression in plan.derived.items()
        if not isinstance(plan.spec.settings.derived[name], str)
        if (rows := np.any([left_out(each) for each in expression.aggregates], axis=0)).any()
    }
    if affected:
        members = counted(int(np.any(list(affected.values()), axis=0).sum()), "member")
        yield (
            f"`input.where` or a join drops {members} of households that stay, and {listing(affected)} may have "
            "counted them: keep all members, and leave them out with the tables' `where` and the items' universes"
        )


def _has_value(column: pa.Array, is_added: bool) -> Bools:
    present = types.present(column)
    return present & (types.floats(column) != 0) if is_added and types.is_numeric(column) else present
