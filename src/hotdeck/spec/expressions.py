"""Expressions with their names resolved: which columns, items and derived columns each one uses."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from hotdeck.sandbox import quoted
from hotdeck.spec.syntax import nodes_of, tree_of


@dataclass(frozen=True)
class Expression:
    text: str
    place: str
    sql: str
    # All three include what is used through derived columns and aggregates; `derived` is in order of evaluation.
    columns: frozenset[str] = frozenset()
    items: frozenset[str] = frozenset()
    derived: tuple[tuple[str, str], ...] = ()
    # The column or item that the expression merely names, if so.
    name: str | None = None
    propagates_nulls: bool = True
    divides_integers: bool = False
    # The numbers and texts that it names, as they are written.
    literals: frozenset[str] = frozenset()
    # For a table's variable whose rows are not in the order of its values: `Scale.row_order`.
    row_order: str | None = None
    # The values over a household that it uses, and the items that it takes from the record itself.
    aggregates: "tuple[Aggregate, ...]" = ()
    own_items: frozenset[str] = frozenset()

    @property
    def item_aggregates(self) -> "list[Aggregate]":
        """The aggregates that imputation can change."""
        return [each for each in self.aggregates if each.items]

    @property
    def varying(self) -> frozenset[str]:
        """All its inputs that can differ between replicates: its own items, and the marks of aggregates."""
        return self.own_items.union(each.mark for each in self.item_aggregates)

    @property
    def own_inputs(self) -> set[str]:
        """The columns and items that it takes from the record itself."""
        return set(filter(self.reads, self.columns | self.items))

    def reads(self, name: str) -> bool:
        """Whether its SQL names this column or item of the record itself, and not only through an aggregate."""
        return not self.aggregates or name.lower() in _names_in(self.sql, *(sql for _, sql in self.derived))

    def query(self, table: str) -> str:
        for name, sql in self.derived:
            table = f"(select *, {sql} as {quoted(name)} from {table})"
        return f"select {self.sql} from {table}"


# The columns that identify a household.
Within = tuple[Expression, ...]


@dataclass(frozen=True)
class Aggregate:
    """A value that each record gets from the members of its household."""

    # The name by which SQL reads it.
    mark: str
    within: tuple[Expression, ...]
    # An aggregate function; `total`, a sum that is 0 without parts; `pointer`; or `is_first`, of the members.
    function: str
    # The members that take part, what each brings, and the two together: null for a member that is left out.
    chosen: Expression
    argument: Expression
    value: Expression
    # The record's pointer, and the column that it points to.
    pointer: tuple[Expression, ...] = ()

    @property
    def items(self) -> frozenset[str]:
        return self.value.items

    def as_expression(self, place: str) -> Expression:
        parts = (self.value, *self.within, *self.pointer)
        return Expression(
            self.value.text,
            place,
            quoted(self.mark),
            columns=frozenset(name for each in parts for name in each.columns),
            items=self.items,
            literals=self.value.literals,
            aggregates=(self,),
        )


@lru_cache(maxsize=4096)
def _names_in(*texts: str) -> frozenset[str]:
    nodes = nodes_of([tree_of(text) for text in texts])
    return frozenset(node["column_names"][0].lower() for node in nodes if "column_names" in node)


def names_of(within: Iterable[Expression]) -> tuple[str, ...]:
    """What tells one kind of household from another."""
    return tuple(sorted(each.text for each in within))


def by_names(kinds: Iterable[Within]) -> dict[tuple[str, ...], Within]:
    """Each kind of household once, under its `names_of`. An empty one is left out."""
    return {names_of(each): each for each in kinds if each}


def varying_in(expressions: Iterable[Expression | None]) -> frozenset[str]:
    return frozenset(name for expression in expressions if expression for name in expression.varying)


def items_of(expressions: Iterable[Expression | None]) -> frozenset[str]:
    return frozenset(item for expression in expressions if expression for item in expression.items)
