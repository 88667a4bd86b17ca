"""One wave of a survey, and any selection of its records with values for the items."""

import copy
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import usable
from hotdeck.records.coding import CategoryCoding, Coding, NumberCoding
from hotdeck.records.columns import Columns
from hotdeck.records.donor_file import DonorFile, stacked
from hotdeck.records.evaluation import any_values, evaluate, truth
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import NOBODY, Households, aggregated, pointed_rows
from hotdeck.records.item_values import typed_item
from hotdeck.records.kept_values import kept_values
from hotdeck.records.labels import Description, described, stored_descriptions
from hotdeck.records.new_values import make_room_for_new_values
from hotdeck.records.overrides import with_overrides
from hotdeck.records.quoting import Quoter, fewest_records
from hotdeck.records.scales import ScalesOfValues
from hotdeck.spec.expressions import Aggregate, Expression, names_of
from hotdeck.spec.hidden_columns import override_of
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.keys import Spec
from hotdeck.spec.plan import Plan, make_plan

Value = TypeVar("Value")

# The fields of `Ingested`. They name tables in the warehouse, files in a release, and rows that fingerprints hash.
INGESTED_TABLES = (
    "columns",
    "records",
    "descriptions",
    "reading",
    "donor_columns",
    "donor_records",
    "carried_columns",
    "carried_records",
)


@dataclass(frozen=True)
class Ingested:
    """The tables are in order of id, so that nothing afterwards depends on the order of the file."""

    columns: Columns
    # `id` as text, and `input_row`, the record's place in the file.
    records: pa.Table
    # The columns' labels. Then one row, as JSON: what was `detected` in each file, the `warnings`, the
    # text columns that are still `untyped`, and the parts of the spec in which text is `ordered` by its scale.
    descriptions: pa.Table
    reading: pa.Table
    # The same for a donor file, whose records have `id`, `psu` and `weight`. Without one they are empty.
    donor_columns: pa.Table
    donor_records: pa.Table
    # The same for the previous wave's final donors, whose records also have the `step` that they serve.
    carried_columns: pa.Table
    carried_records: pa.Table
    # The input's rows that are in the wave, if some are not. It is not stored.
    kept_rows: Integers | None = None


class Wave:
    def __init__(self, spec: Spec, ingested: Ingested) -> None:
        names = list(ingested.columns)
        self.columns = Columns(
            {
                name: column if callable(column) else types.plain(column)
                for name, column in ingested.columns.held.items()
            }
        )
        [reading] = ingested.reading.to_pylist()
        donors = map(Columns.of, (ingested.donor_columns, ingested.carried_columns))
        scales = ScalesOfValues(spec, [self.columns, *donors], stored_descriptions(ingested.descriptions))
        self.plan = make_plan(spec, names, scales, json.loads(reading.get("ordered", "[]")))
        self.size: int = ingested.records.num_rows
        self.ids = types.plain(ingested.records["id"])
        self.input_row: Integers = ingested.records["input_row"].to_numpy()
        self._beside_columns = replace(ingested, columns=Columns({}))
        self.descriptions = described(self.plan, names, ingested.descriptions)
        for name, expression in self.plan.derived.items():
            if (scale := self.plan.catalog.scale_of(expression)) and scale.categories:
                self.descriptions[name] = replace(
                    self.descriptions.get(name, Description()), order=scale.categories
                )
        self.kept_rows = ingested.kept_rows
        self.detected = json.loads(reading["detected"])
        self.reading_warnings = list(
            dict.fromkeys([*json.loads(reading["warnings"]), *self.plan.catalog.warnings])
        )
        typed = {
            name: typed_item(
                item, self.columns, self.ids, self.descriptions.get(name, Description()).holds_dates
            )
            for name, item in self.plan.items.items()
        }
        typed = {
            name: with_overrides(item, typed[name], self.columns, self.ids, spec.place("input.overrides"))
            for name, item in self.plan.items.items()
        }
        self.has_missing_code = {name: coded for name, (_, coded) in typed.items()}
        own_items = {name: column for name, (column, _) in typed.items()}
        self.first_donor_row = self.size
        # By the number of each step that has one. In a wave that `with_donors` made, `donor_file` is its own.
        dated = {name for name, column in own_items.items() if pa.types.is_temporal(column.type)}
        self.donor_files = _donor_files(self.plan, ingested, dated)
        self.donor_file: DonorFile | None = None
        with_donated, donated = dict(own_items), set()
        for file in {id(each): each for each in self.donor_files.values()}.values():
            for name, (column, _) in file.items.items():
                if column.null_count < len(column):
                    with_donated[name] = stacked(name, with_donated[name], column, file.place)
                    donated.add(name)
        self.codings = {name: _coding(self.plan.items[name], column) for name, column in with_donated.items()}
        self._encoded: dict[int, tuple[object, Records]] = {}
        self._households: dict[tuple[str, ...], Households] = {}
        self._pointed: dict[str, Integers] = {}
        self._made: dict[str, Any] = {}
        self._aggregate_codings: dict[str, Coding] = {}
        self.incoming = self.records(own_items)
        make_room_for_new_values(self, donated)
        self.cold = {name: self._cold(item) for name, item in self.plan.items.items()}

    @cached_property
    def kept(self) -> dict[str, Floats]:
        """For each item that has any, the values that the file's producer imputed. Other records have NaN."""
        return kept_values(self)

    def is_kept(self, item: str) -> Bools:
        """(records,) Whether the item's value is one that the file's producer imputed."""
        return ~np.isnan(self.kept[item]) if item in self.kept else np.zeros(self.size, bool)

    def is_overridden(self, item: str) -> Bools:
        """(records,) Whether the item's value is an analyst's."""
        if override_of(item) not in self.columns:
            return np.zeros(self.size, bool)
        return types.present(self.columns[override_of(item)])

    def once(self, key: str, make: Callable[[], Value]) -> Value:
        """For what follows from the wave alone. A wave that `with_donors` made shares what is made by then."""
        if key not in self._made:
            assert self.donor_file is None
            self._made[key] = make()
        return cast(Value, self._made[key])

    def records(self, items: Mapping[str, pa.Array] | pa.Table) -> "Records":
        """All records, with these values for the items. Several stages ask for one table, so its records are kept."""
        if id(items) in self._encoded:
            return self._encoded[id(items)][1]
        values = {name: coding.encode(types.plain(items[name])) for name, coding in self.codings.items()}
        records = Records(self, values)
        if isinstance(items, pa.Table):
            self._encoded[id(items)] = items, records
        return records

    def quoter(self, of: str | Expression) -> Quoter:
        """For a warning or a note that shows values of this column, item or expression."""
        try:
            column = self.incoming.column(of) if isinstance(of, str) else self.incoming.values(of)
        except HotdeckError:
            # An expression may hold only once the edits have run. Then no value is known to be common.
            column = pa.array([], pa.string())
        description = self.descriptions.get(of if isinstance(of, str) else of.name or of.text, Description())
        return Quoter(column, fewest_records(self.plan.spec), description.named_codes)

    def households(self, within: Sequence[Expression]) -> Households:
        if (name := names_of(within)) not in self._households:
            keys = [self.incoming.values(each) for each in within]
            for key, expression in zip(keys, within, strict=True):
                if key.null_count:
                    first = self.ids[int(types.present(key).argmin())]
                    raise HotdeckError(
                        f"{expression.place}: `{expression.text}` is null in the row with id {first}. Fill it in."
                    )
            self._households[name] = Households(group_numbers(keys, self.size))
        return self._households[name]

    def pointed(self, aggregate: Aggregate) -> Integers:
        """(records,) The row that each record points to, or NOBODY."""
        if aggregate.mark not in self._pointed:
            pointer, line = map(self.incoming.values, aggregate.pointer)
            household = self.households(aggregate.within).of_record
            self._pointed[aggregate.mark] = pointed_rows(aggregate, pointer, line, household, self.ids)
        return self._pointed[aggregate.mark]

    def reached_by(self, aggregate: Aggregate, members: Bools) -> Bools:
        """(records,) Those whose aggregate looks at one of these members."""
        if not aggregate.pointer:
            return self.households(aggregate.within).any(members)
        pointed = self.pointed(aggregate)
        return np.asarray(members[pointed] & (pointed != NOBODY))

    def behind(self, aggregate: Aggregate, rows: Bools) -> Bools:
        """(records,) The members at whom the aggregate of one of these records looks."""
        if not aggregate.pointer:
            return self.households(aggregate.within).any(rows)
        found, pointed = np.zeros(self.size, bool), self.pointed(aggregate)
        found[pointed[rows & (pointed != NOBODY)]] = True
        return found

    def encode_aggregate(self, mark: str, values: pa.Array) -> Floats:
        """The form in which `Records.items` can hold an aggregate."""
        is_small = (
            pa.types.is_integer(values.type) and np.nanmax(np.abs(types.floats(values)), initial=0) < 2.0**52
        )
        is_number = is_small or pa.types.is_floating(values.type)
        coding = NumberCoding(is_small) if is_number else CategoryCoding(values.type)
        return self._aggregate_codings.setdefault(mark, coding).encode(values)

    def decode_aggregate(self, mark: str, values: Floats) -> pa.Array:
        return self._aggregate_codings[mark].decode(values)

    def under(self, weights: str) -> "Wave":
        """This wave with one of `design.weights` in place of the main weight."""
        other = copy.copy(self)
        other.plan = replace(self.plan, design=self.plan.design.others[weights])
        return other

    def psu_labels(self) -> pa.Array:
        """Text that names each record's PSU alike in every wave. Without PSUs it is the id."""
        design = self.plan.design
        if not design.psu:
            return self.ids
        parts = [self.incoming.values(each).cast(pa.string()) for each in (design.strata, design.psu) if each]
        return pc.binary_join_element_wise(*parts, "|")

    def ingested(self, columns: Mapping[str, pa.Array]) -> Ingested:
        """What this wave was made from, with these in place of its columns."""
        return replace(self._beside_columns, columns=Columns(columns))

    def with_donors(self, file: DonorFile) -> "Wave":
        """This wave and then the donor file's records, with only the columns that its steps use."""
        both = copy.copy(self)
        both.donor_file, both._encoded = file, {}
        both.size, both.ids = self.size + len(file.ids), pa.concat_arrays([self.ids, file.ids])
        plain = Columns(
            {name: column for name, column in self.columns.held.items() if name not in self.codings}
        )
        both.columns, both.has_missing_code, items = Columns(file.after(plain)), {}, {}
        for name, (column, coded) in file.items.items():
            items[name] = np.concatenate([self.incoming.items[name], self.codings[name].encode(column)])
            both.has_missing_code[name] = np.concatenate([self.has_missing_code[name], coded])
            both.columns.held[name] = self.codings[name].decode(items[name])
        both.incoming = Records(both, items)
        none = np.full(len(file.ids), np.nan)
        both.kept = {name: np.concatenate([values, none]) for name, values in self.kept.items()}
        return both

    def encode(self, item: str, values: pa.Array, place: str) -> Floats:
        """Values that the spec gives to an item."""
        try:
            return self.codings[item].encode(values)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            kind = self.codings[item].decode(np.empty(0)).type
            raise HotdeckError(
                f"{place}: the value is of type {values.type}, and `{item}` holds {kind}. "
                "Write it as the file does."
            ) from None

    def _cold(self, item: ItemPlan) -> float:
        if item.cold is None:
            return np.nan
        return float(self.encode(item.name, pa.array([item.cold]), f"{item.place}.cold")[0])


def _donor_files(plan: Plan, ingested: Ingested, dated: set[str]) -> dict[int | None, DonorFile]:
    files: dict[int | None, DonorFile] = {}
    if steps := [step for step in plan.steps if step.settings.donors_from == "file"]:
        place = plan.spec.place("input.donor_file")
        file = DonorFile.of(plan, steps, ingested.donor_columns, ingested.donor_records, place, dated)
        files = {step.number: file for step in steps}
    for step in plan.carrying_steps if ingested.carried_records.num_rows else ():
        serves_step = ingested.carried_records["step"].to_numpy() == step.number
        if serves_step.any():
            tables = (
                ingested.carried_columns.filter(serves_step),
                ingested.carried_records.filter(serves_step),
            )
            files[step.number] = DonorFile.of(
                plan, [step], *tables, f"{step.place}, in the previous wave", dated
            )
    return files


def _coding(item: ItemPlan, column: pa.Array) -> Coding:
    if item.is_number:
        return NumberCoding(pa.types.is_integer(column.type) and float(item.cold or 0).is_integer())
    if column.null_count == len(column) and item.cold is not None:
        return CategoryCoding(pa.scalar(item.cold).type)
    return CategoryCoding(column.type)


@dataclass(frozen=True)
class Records:
    """Rows of a wave with values for some items. A row may be there many times, once per replicate."""

    wave: Wave = field(repr=False)
    # It may also hold aggregates, by their marks.
    items: Mapping[str, Floats]
    # None stands for every row, in order.
    rows: Integers | None = None
    # The whole wave, if these rows were taken from it. Aggregates come from there, and ignore `replacing`.
    source: "Records | None" = field(default=None, repr=False)
    _aggregates: dict[str, pa.Array] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return self.wave.size if self.rows is None else len(self.rows)

    def take(self, positions: Integers) -> "Records":
        items = {name: values[positions] for name, values in self.items.items()}
        if self.rows is None:
            return Records(self.wave, items, positions, self)
        return Records(self.wave, items, self.rows[positions], self.source)

    def replacing(self, items: Mapping[str, Floats]) -> "Records":
        return Records(self.wave, {**self.items, **items}, self.rows, self.source)

    def id(self, position: int) -> str:
        return str(self.wave.ids[position if self.rows is None else int(self.rows[position])])

    def column(self, name: str) -> pa.Array:
        if name in self.wave.codings:
            return self.wave.codings[name].decode(self.items[name])
        return self.wave.columns[name] if self.rows is None else self.wave.columns.at(name, self.rows)

    def inputs(self, expression: Expression) -> dict[str, pa.Array]:
        """The columns, items and aggregates that the expression uses."""
        return self._inputs(expression, expression.columns | expression.items)

    def _inputs(self, expression: Expression, names: Iterable[str]) -> dict[str, pa.Array]:
        columns = {name: self.column(name) for name in sorted(names)}
        return columns | {each.mark: self.aggregate(each) for each in expression.aggregates}

    def aggregate(self, aggregate: Aggregate) -> pa.Array:
        """Its value in each record's household."""
        wave, mark = self.wave, aggregate.mark
        if mark in self.items:
            return wave.decode_aggregate(mark, self.items[mark])
        whole = wave.incoming if not aggregate.items else self if self.rows is None else self.source
        assert whole is not None
        if mark not in whole._aggregates:
            whole._aggregates[mark] = whole._over_households(aggregate)
        return whole._aggregates[mark] if self.rows is None else whole._aggregates[mark].take(self.rows)

    def _over_households(self, aggregate: Aggregate) -> pa.Array:
        households = self.wave.households(aggregate.within)
        if aggregate.function == "is_first":
            return pa.array(households.is_first)
        values = self.values(aggregate.value)
        if aggregate.function == "pointer":
            rows = self.wave.pointed(aggregate)
            return values.take(pa.array(rows, mask=rows == NOBODY))
        return aggregated(aggregate, values, households.of_record).take(households.of_record)

    def values(self, expression: Expression) -> pa.Array:
        return evaluate(expression, self._inputs(expression, expression.own_inputs), len(self))

    def published(self, expression: Expression) -> pa.Array:
        """A derived column's values, which may be of a type that cannot be compared."""
        return usable(any_values(expression, self._inputs(expression, expression.own_inputs), len(self)))

    def truth(self, condition: Expression) -> pa.Array:
        return truth(condition, self.values(condition))

    def holds(self, condition: Expression | None) -> Bools:
        """Where the condition is true; everywhere, if there is none."""
        return np.ones(len(self), bool) if condition is None else types.trues(self.truth(condition))

    def fails(self, condition: Expression) -> Bools:
        """Where the condition is false, which null is not."""
        return types.trues(pc.invert(self.truth(condition)))
