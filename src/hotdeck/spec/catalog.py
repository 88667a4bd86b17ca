"""The names that a spec may use, and the expressions that are made of them."""

import copy
import hashlib
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

from hotdeck import limits
from hotdeck.errors import HotdeckError, suggestion
from hotdeck.sandbox import quoted
from hotdeck.spec.aggregates import household_column, is_aggregate, with_marks
from hotdeck.spec.expressions import Aggregate, Expression, items_of
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.keys import Spec
from hotdeck.spec.number_uses import NumberUses
from hotdeck.spec.operands import Operands
from hotdeck.spec.plausible_values import plausible_columns
from hotdeck.spec.rewriting import Rewriter
from hotdeck.spec.scales import Scale, Scales
from hotdeck.spec.syntax import Node, Refused, depth_of, nodes_of, parse, sql_of, tree_of

_SECONDS = re.compile(r"\b(86400|604800|31536000|31557600)\b|\b(60|24) ?\* ?60\b")
_COUNTS_TIME = re.compile("epoch|date_?(diff|sub|part)")


class OnlyInTables(HotdeckError):
    """An expression uses plausible values, and so has one value for each of them."""


class Catalog:
    """The names that a spec may use. Like DuckDB, it ignores their case.

    Without `columns` the data have not been read yet, and any unknown name passes for a column.
    `scales` tells which columns are ordered categories or dates.
    """

    def __init__(self, spec: Spec, columns: Sequence[str] | None, scales: Scales | None = None) -> None:
        self._spec = spec
        self._scales = scales
        self._has_data = columns is not None
        self._items = spec.settings.items
        self._plausible = plausible_columns(spec)
        # The name of plausible values is like a derived column that names one of them.
        self._definitions = spec.settings.definitions | self._plausible_definitions(0)
        # In a catalog for one plausible value: the catalog that it came from, and what keeps its aggregates apart.
        self._main: Catalog | None = None
        self.label = ""
        # By mark.
        self.aggregates: dict[str, Aggregate] = {}
        self._derived: dict[str, Expression] = {}
        self._resolving: list[str] = []
        self._depths: dict[str, int] = {}
        self._first_written: dict[str, str] = {}
        # Every name that was asked for, in lower case.
        self.mentioned: set[str] = set()
        self.number_uses = NumberUses()
        # About the order of text that is compared or sorted. A dict keeps each once, in order.
        self.warnings: dict[str, None] = {}
        self._spellings = {name.lower(): name for name in (*(columns or ()), *self._items)}
        for item in self._items:
            if columns is not None and item not in columns:
                place = spec.place(f"items.{item}")
                raise HotdeckError(f"{place}: the input has no column `{item}`. {suggestion(item, columns)}")
        for name in self._definitions:
            if name.lower() in self._spellings:
                place = spec.place(self._key_of(name))
                raise HotdeckError(f"{place}: a column has this name already. Give it another name.")
            self._spellings[name.lower()] = name

    @cached_property
    def for_each_plausible_value(self) -> list["Catalog"]:
        """Catalogs in which the names of plausible values stand for their first columns, their second, and so on."""
        catalogs = [copy.copy(self) for _ in next(iter(self._plausible.values()), ())]
        for number, each in enumerate(catalogs):
            each._definitions = self._definitions | self._plausible_definitions(number)
            each._main, each.label = self, f" plausible {number}"
            each._derived, each._resolving = {}, []
        return catalogs

    def _plausible_definitions(self, number: int) -> dict[str, str]:
        return {name: quoted(columns[number]) for name, columns in self._plausible.items()}

    def _key_of(self, name: str) -> str:
        return f"{'plausible_values' if name in self._plausible else 'derived'}.{name}"

    def has(self, name: str) -> bool:
        return name.lower() in self._spellings

    def are_numbers(self, items: Collection[str]) -> bool:
        """Whether there are some, and all have the type `number`."""
        return bool(items) and all(self._items[name].type == "number" for name in items)

    def derived(self) -> dict[str, Expression]:
        """The derived columns that have one value for each record, which those made of plausible values do not."""
        for name, plausible in self._plausible.items():
            for column in plausible:
                self.named(column, self._spec.place(self._key_of(name)))
                self.number_uses.certain.add(column.lower())
        found = {}
        for name in self._spec.settings.derived:
            place = self._spec.place(f"derived.{name}")
            try:
                found[name] = self.named(name, place)
            except OnlyInTables:
                self.for_each_plausible_value[0].named(name, place)
        return found

    def variable(self, text: str, key: str) -> Expression:
        """An expression, or a name as it is spelt in the file, even `order` or `my col`."""
        place = self._spec.place(key)
        self.mentioned.add(text.lower())
        if text.lower() in self._spellings:
            return self.named(text, place)
        try:
            return self.expression(text, key)
        except HotdeckError as error:
            if self._has_data or isinstance(error, OnlyInTables):
                raise
            return self.named(text, place)

    def sort_key(self, variable: Expression) -> Expression:
        """An expression whose plain order is the variable's own, as of its categories or its dates."""
        sql = self._on_scales(variable, self._as_written(variable), Rewriter.sort_key)
        return variable if sql is None else self._rewritten(variable, sql)

    def with_row_order(self, variable: Expression) -> Expression:
        scale = self.scale_of(variable)
        return replace(variable, row_order=scale.row_order) if scale else variable

    def for_groups(self, variable: Expression) -> Expression:
        """Cells and domains are made of the text, however it is written."""
        if variable.sql and (scale := self.scale_of(variable)) and scale.has_twins:
            warning = (
                f"`{variable.text}` has a date in two spellings, like 05/03/2020 and 5/3/2020, and so in two "
                f"cells or domains: write cast({variable.text} as date), or list the column under `input.dates`"
            )
            self.warnings[warning] = None
        return variable

    def for_distance(self, variable: Expression) -> Expression:
        """A distance takes any text for categories, which is seldom meant of dates."""
        scale = self.scale_of(variable)
        if scale and scale.kind in ("date", "time") and not scale.is_typed:
            warning = (
                f"`{variable.text}` is text, so in `match` it counts only whether two {scale.kind}s are equal: "
                f"write epoch({variable.text}) for the time between them, or cast({variable.text} as varchar) to "
                "keep them as categories"
            )
            self.warnings[warning] = None
        return variable

    def as_value_of(self, item: str, value: Expression) -> Expression:
        """What a rule gives to an item, in the form of the item's own dates."""
        scale = self._scales and self._scales.of_column(item)
        if not scale or scale.kind != "date":
            return value
        sql = self._on_scales(
            value, tree_of(value.text), lambda rewriter, tree: rewriter.assigned(tree, scale)
        )
        return value if sql is None else self._rewritten(value, sql)

    def scale_of(self, variable: Expression) -> Scale | None:
        """The one scale of the values that the expression passes on unchanged, if there is one."""
        if self._scales is None:
            return None
        scales = set(
            self._operands(self._scales, variable).scales([self._as_written(variable)], with_functions=False)
        )
        return scales.pop() if len(scales) == 1 else None

    def _operands(self, scales: Scales, written: Expression) -> Operands:
        def of_text(node: Node) -> Scale | None:
            if any(map(is_aggregate, nodes_of(node))):
                return None
            return scales.of_text(self.made(sql_of(node), replace(written, text=sql_of(node))))

        def in_place_of(name: str, tree: Node) -> Node:
            name = self._spellings[name.lower()]
            column = self._spec.settings.derived.get(name, "")
            if isinstance(column, str):
                return tree
            label = hashlib.sha256(sql_of(tree).encode()).hexdigest()[:16]
            return with_marks(self, column, tree, f"derived.{name}", label)

        return Operands(scales.of_column, of_text, self._tree_of_derived, in_place_of)

    def on_scales(self, tree: Node, written: Expression) -> Node:
        """The tree as it is evaluated."""
        for node in nodes_of(tree):
            if "column_names" in node:
                self.named(node["column_names"][0], written.place)
        sql = self._on_scales(written, tree, Rewriter.rewritten)
        return tree if sql is None else tree_of(sql)

    def _as_written(self, variable: Expression) -> Node:
        is_name = variable.text.lower() in self._spellings or not self._has_data
        return tree_of(quoted(variable.text) if is_name else variable.text)

    def _on_scales(
        self, written: Expression, tree: Node, change: Callable[[Rewriter, Node], Node]
    ) -> str | None:
        """The SQL after a change, or None if it changes nothing."""
        if self._scales is None:
            return None
        rewriter = Rewriter(tree, self._operands(self._scales, written))
        with _explained(written):
            changed = change(rewriter, tree)
            self.warnings |= dict.fromkeys(rewriter.warnings)
            return None if changed == tree else f"({sql_of(changed)})"

    def _tree_of_derived(self, written: str) -> Node | None:
        name = self._spellings.get(written.lower(), written)
        return tree_of(self._definitions[name]) if name in self._definitions else None

    def optional(self, text: str | None, key: str) -> Expression | None:
        return None if text is None else self.expression(text, key)

    def expression(self, text: str, key: str, parameters: frozenset[str] = frozenset()) -> Expression:
        return self._resolved(text, self.tree(text, key)[1], parameters)

    def made(self, sql: str, rule: Expression) -> Expression:
        """An expression that we wrote from a rule. An error in it names the rule."""
        return self._resolved(sql, rule, frozenset())

    def tree(self, text: str, key: str) -> tuple[Node, Expression]:
        """The syntax within its limits, and an expression that has only the text and its place."""
        written = Expression(text, self._spec.place(key), "")
        with _explained(written):
            if len(text) > limits.EXPRESSION_LENGTH or depth_of(tree_of(text)) > limits.EXPRESSION_DEPTH:
                raise RecursionError
            return tree_of(text), written

    def _resolved(self, sql: str, written: Expression, parameters: frozenset[str]) -> Expression:
        text, place = written.text, written.place
        with _explained(written):
            syntax = parse(sql)
            if syntax.parameters - parameters:
                raise Refused("it holds a parameter. Write the value itself")
        parts = [self.named(name, place) for name in syntax.names]
        if not self._has_data:
            self.number_uses.add(tree_of(sql))
        has_scale = self._scales and any(
            self._scales.of_column(name)
            for part in parts
            for name in (*part.columns, *part.items, *dict(part.derived))
        )
        if has_scale and _SECONDS.search(sql) and not any(map(_COUNTS_TIME.match, syntax.functions)):
            self._warn_of_seconds(written, syntax.names)
        # A text in quotes may be a date, or join the parts of one.
        rewritten = (
            self._on_scales(written, tree_of(sql), Rewriter.rewritten) if has_scale or "'" in sql else None
        )
        resolved = Expression(
            text=text,
            place=place,
            sql=f"(\n{sql}\n)",
            columns=frozenset(column for part in parts for column in part.columns),
            items=items_of(parts),
            derived=tuple(dict.fromkeys(pair for part in parts for pair in part.derived)),
            name=parts[0].name if syntax.is_name else None,
            propagates_nulls=syntax.propagates_nulls and all(part.propagates_nulls for part in parts),
            literals=frozenset(
                node["literal"].get("text", "") for node in nodes_of(tree_of(sql)) if "literal" in node
            ).union(*(part.literals for part in parts)),
            divides_integers="//" in syntax.functions or any(part.divides_integers for part in parts),
            aggregates=tuple({each.mark: each for part in parts for each in part.aggregates}.values()),
            own_items=frozenset(item for part in parts for item in part.own_items),
        )
        return replace(self._rewritten(resolved, rewritten), name=resolved.name) if rewritten else resolved

    def _rewritten(self, expression: Expression, sql: str) -> Expression:
        """With this SQL, which may have aggregates of its own: those of a household's values on their scale."""
        aggregates = {each.mark: each for each in expression.aggregates}
        if aggregates:
            names = (node["column_names"][0] for node in nodes_of(tree_of(sql)) if "column_names" in node)
            aggregates |= {name: self.aggregates[name] for name in names if name in self.aggregates}
        return replace(expression, sql=sql, name=None, aggregates=tuple(aggregates.values()))

    def _warn_of_seconds(self, written: Expression, names: Sequence[str]) -> None:
        """In SPSS a date is a count of seconds, and its users divide a difference by 86400."""
        scales = [self._scales.of_column(name) for name in names if self._scales]
        if sum(scale is not None and scale.kind == "date" for scale in scales) > 1:
            warning = (
                f"`{written.text}` has the seconds of a day or a year in it, but one date minus another gives days: "
                "write date_diff('day', earlier, later), or 'second', to name the unit"
            )
            self.warnings[warning] = None

    def named(self, written: str, place: str) -> Expression:
        if aggregate := self.aggregates.get(written):
            return aggregate.as_expression(place)
        self.mentioned.add(written.lower())
        if self._has_data and written.lower() not in self._spellings and not is_mark(written):
            advice = suggestion(written, self._spellings.values())
            if not advice.endswith("?"):
                advice += f" If it is a text value, write '{written}'."
            raise HotdeckError(f"{place}: there is no column `{written}`. {advice}")
        name = self._spellings.get(written.lower(), written)
        if name in self._items:
            items = frozenset([name])
            return Expression(name, place, quoted(name), items=items, name=name, own_items=items)
        if name not in self._definitions:
            # In the spec's spelling, so that a table's labels do not change with a file's case.
            shown = self._first_written.setdefault(name, written)
            return Expression(shown, place, quoted(name), columns=frozenset([name]), name=name)
        try:
            definition = self._definition(name)
        except OnlyInTables:
            raise OnlyInTables(
                f"{place}: `{name}` has a value for each of the plausible values, so only a table can use it. Here, "
                f"use one of their columns, such as {next(iter(self._plausible.values()))[0]}."
            ) from None
        derived = (*definition.derived, (name, definition.sql))
        return replace(definition, text=name, place=place, sql=quoted(name), derived=derived, name=None)

    def _definition(self, name: str) -> Expression:
        if self._main is not None:
            with suppress(OnlyInTables):
                return self._main._definition(name)
        elif name in self._plausible:
            raise OnlyInTables(name)
        if name in self._resolving:
            cycle = " -> ".join([*self._resolving[self._resolving.index(name) :], name])
            raise HotdeckError(
                f"{self._spec.place(f'derived.{name}')}: the derived columns form a cycle ({cycle}). "
                "Define one of them from the input's columns."
            )
        if name not in self._derived:
            self._check_depth(name, len(self._resolving) + 1)
            self._resolving.append(name)
            written, key = self._spec.settings.derived.get(name, self._definitions[name]), self._key_of(name)
            try:
                definition = self._derived[name] = (
                    self.expression(written, key)
                    if isinstance(written, str)
                    else household_column(self, written, key)
                )
            finally:
                self._resolving.pop()
            self._depths[name] = 1 + max((self._depths[each] for each, _ in definition.derived), default=0)
            self._check_depth(name, self._depths[name])
        return self._derived[name]

    def _check_depth(self, name: str, depth: int) -> None:
        if depth > limits.DERIVED_DEPTH:
            raise HotdeckError(
                f"{self._spec.place(f'derived.{name}')}: it is in a chain of over {limits.DERIVED_DEPTH} derived "
                "columns, which is the limit. Merge some of them."
            )


@contextmanager
def _explained(written: Expression) -> Iterator[None]:
    try:
        yield
    except Refused as reason:
        end = "" if str(reason).endswith("?") else "."
        raise HotdeckError(f"{written.place}: `{written.text}` cannot be used: {reason}{end}") from None
    except RecursionError:
        raise HotdeckError(
            f"{written.place}: the expression is too long or nests too deeply: the limits are "
            f"{limits.EXPRESSION_LENGTH:,} characters and {limits.EXPRESSION_DEPTH} levels. Split it with `derived`."
        ) from None
