"""Donors from a separate file or from the previous wave, checked against the wave that they are to serve."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from hotdeck.arrays import Bools, Floats
from hotdeck.errors import HotdeckError, suggestion
from hotdeck.records import column_types as types
from hotdeck.records.item_values import typed_item
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class DonorFile:
    # How a message names it.
    place: str
    # (its records,) Each one's id, the name of its PSU, and its weight as a donor.
    ids: pa.Array
    psus: pa.Array
    weight: Floats
    # As they came in, under the wave's spelling. Only those that the steps use.
    columns: dict[str, pa.Array]
    # Those of them that the file lacks, and that are null here.
    absent: frozenset[str]
    # Each item's typed values, and where they are missing codes.
    items: dict[str, tuple[pa.Array, Bools]]

    @classmethod
    def of(
        cls,
        plan: Plan,
        steps: Sequence[StepPlan],
        table: pa.Table,
        records: pa.Table,
        place: str,
        dated: Collection[str],
    ) -> "DonorFile":
        """`dated` are the items that hold real dates in the wave."""
        spellings = {name.lower(): name for name in table.column_names}
        required, optional = columns_used(plan, steps)
        for name in sorted(required):
            if name.lower() not in spellings:
                raise HotdeckError(
                    f"{place}: the file has no column `{name}`, which a step that takes "
                    f"donors from it uses. Add or rename it. {suggestion(name, table.column_names)}"
                )
        absent = frozenset(name for name in optional if name.lower() not in spellings)
        columns = {
            name: pa.nulls(len(records)) if name in absent else types.plain(table[spellings[name.lower()]])
            for name in sorted(required | optional)
        }
        ids, psus = types.plain(records["id"]), types.plain(records["psu"])
        marks = {name: types.plain(table[name]) for name in table.column_names if is_mark(name)}
        items = {
            name: typed_item(item, marks | {name: types.plain(columns[name])}, ids, name in dated)
            for name, item in plan.items.items()
            if name in columns
        }
        return cls(place, ids, psus, records["weight"].to_numpy(), columns, absent, items)

    def has_all_of(self, expression: Expression) -> bool:
        return expression.columns | expression.items <= self.columns.keys() - self.absent

    def after(self, columns: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
        """The wave's values and then the file's, for each of the wave's `columns` that is used."""
        return {
            name: stacked(name, columns[name], self.columns[name], self.place)
            for name in columns
            if name in self.columns
        }


def columns_used(plan: Plan, steps: Sequence[StepPlan]) -> tuple[set[str], set[str]]:
    """What makes a record a donor must be in the file. What judges a recipient need not."""

    def names(*expressions: Expression | None) -> set[str]:
        return {name for each in expressions if each for name in each.columns | each.items}

    required: set[str] = set()
    optional: set[str] = set()
    for step in steps:
        required |= names(*step.variables, step.size, *(item.universe for item in step.items)) | set(
            step.names
        )
        optional |= names(*(each for item in step.items for each in item.expressions))
    optional |= names(
        *(
            part
            for edit in plan.edits
            if edit.on_fail != "warn" and not edit.test and edit.inputs & required
            for part in (edit.rule, edit.is_open)
        )
    )
    required |= names(*(item.missing_when for name, item in plan.items.items() if name in required))
    # The previous wave's release knows which of its values were imputed, and a file must say so itself.
    from_file = [step for step in steps if step.settings.donors_from == "file"]
    required |= names(*(item.imputed_when for step in from_file for item in step.items))
    optional |= names(*(item.missing_when for name, item in plan.items.items() if name in optional))
    return required, optional


def stacked(name: str, in_wave: pa.Array, donated: pa.Array, place: str) -> pa.Array:
    kinds = {each.type for each in (in_wave, donated) if each.null_count < len(each)} or {in_wave.type}
    if (kind := types.common_type(list(kinds))) is None:
        raise HotdeckError(
            f"{place}: `{name}` holds {donated.type} there and {in_wave.type} in the wave. "
            "Write it alike in both: 007 does not match 7, and `true` in a text file is text."
        )
    return pa.concat_arrays([types.as_type(each, kind) for each in (in_wave, donated)])
