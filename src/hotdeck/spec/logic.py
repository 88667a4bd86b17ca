"""An edit rule as ands and ors of linear comparisons and other conditions, with each `not` moved inward.

In this form a null part can count as true: the whole is then false just where SQL finds it false.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from math import isfinite

from hotdeck.spec.catalog import Catalog
from hotdeck.spec.expressions import Expression
from hotdeck.spec.syntax import Node, arguments, nodes_of, sql_of, tree_of

_RELATIONS = {
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
    "COMPARE_EQUAL": "=",
    "COMPARE_NOTEQUAL": "<>",
}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "<>", "<>": "="}
# Derived columns that use each other twice over could make the tree grow without end.
_MOST_VISITS = 20_000


@dataclass(frozen=True)
class Term:
    item: str
    coefficient: Fraction
    # It was written as coalesce(item, 0).
    skip_is_zero: bool = False


@dataclass(frozen=True)
class Sum:
    terms: tuple[Term, ...] = ()
    constant: Fraction = Fraction(0)
    # Parts that use columns and no item, as SQL with a coefficient.
    others: tuple[tuple[Fraction, str], ...] = ()

    def times(self, factor: Fraction) -> "Sum":
        terms = tuple(replace(term, coefficient=term.coefficient * factor) for term in self.terms)
        return Sum(
            terms,
            self.constant * factor,
            tuple((coefficient * factor, sql) for coefficient, sql in self.others),
        )

    def plus(self, other: "Sum") -> "Sum":
        merged: dict[str, Term] = {}
        for term in (*self.terms, *other.terms):
            old = merged.get(term.item, replace(term, coefficient=Fraction(0)))
            merged[term.item] = Term(
                term.item, old.coefficient + term.coefficient, old.skip_is_zero and term.skip_is_zero
            )
        terms = tuple(term for term in merged.values() if term.coefficient)
        return Sum(terms, self.constant + other.constant, self.others + other.others)

    @property
    def rest(self) -> str:
        """The SQL for all but the terms. It adds before it subtracts, so that it serves for dates too."""
        parts = sorted(self.others, key=lambda part: part[0] < 0)
        return (
            "(0"
            + "".join(signed(factor, f"({sql})") for factor, sql in parts)
            + signed(self.constant, "1")
            + ")"
        )


@dataclass(frozen=True)
class Linear:
    """The condition that `sum` is `<`, `<=` or `=` zero."""

    sum: Sum
    relation: str

    @property
    def is_balance(self) -> bool:
        """Whether it adds values up, so that rounding can decide it."""
        parts = len(self.sum.terms) + len(self.sum.others)
        is_plain = (
            self._compares_two
            and self.relation != "="
            and not any(each.skip_is_zero for each in self.sum.terms)
        )
        return parts > 2 or (parts == 2 and (self.sum.constant != 0 or not is_plain))

    @property
    def _compares_two(self) -> bool:
        coefficients = [
            *(term.coefficient for term in self.sum.terms),
            *(factor for factor, _ in self.sum.others),
        ]
        return sorted(coefficients) == [-1, 1]


@dataclass(frozen=True)
class Leaf:
    condition: Expression
    # It asks only whether an item has a value.
    tests_null: bool = False


@dataclass(frozen=True)
class Junction:
    needs_all: bool
    parts: tuple["Logic", ...]


Logic = Linear | Leaf | Junction


def signed(coefficient: Fraction, sql: str) -> str:
    """The SQL that adds coefficient × a value to a sum. Whole coefficients keep integers whole."""
    size = abs(coefficient)
    factor = (
        ""
        if size == 1
        else f"{size} * "
        if size.denominator == 1 and size < 10**6
        else f"{float(size):.17e} * "
    )
    return f" {'-' if coefficient < 0 else '+'} {factor}{sql}" if coefficient else ""


def atoms(logic: Logic) -> Iterator[Linear | Leaf]:
    if isinstance(logic, Junction):
        for part in logic.parts:
            yield from atoms(part)
    else:
        yield logic


def conjuncts(logic: Logic) -> tuple[Logic, ...]:
    return logic.parts if isinstance(logic, Junction) and logic.needs_all else (logic,)


class Reader:
    def __init__(self, rule: Expression, catalog: Catalog, numbers: frozenset[str]) -> None:
        self._rule = rule
        self._catalog = catalog
        self._numbers = numbers
        self._visits = 0

    def logic(self) -> Logic:
        return self._logic(tree_of(self._rule.sql), False)

    def _logic(self, node: Node, is_negated: bool) -> Logic:
        node = self._inlined(node)
        kind = node["type"]
        comparisons = None
        if kind == "OPERATOR_NOT":
            return self._logic(node["children"][0], not is_negated)
        if node["class"] == "CONJUNCTION":
            parts = [self._logic(child, is_negated) for child in node["children"]]
            return _junction((kind == "CONJUNCTION_AND") != is_negated, parts)
        if (pair := _if_then(node)) and not is_negated:
            return _junction(False, [self._logic(pair[0], True), self._logic(pair[1], False)])
        if kind in _RELATIONS:
            comparisons = self._comparisons(
                node["left"], [(_RELATIONS[kind], node["right"])], True, is_negated
            )
        elif kind == "COMPARE_BETWEEN":
            comparisons = self._comparisons(
                node["input"], [(">=", node["lower"]), ("<=", node["upper"])], True, is_negated
            )
        elif kind == "COMPARE_IN":
            first, *choices = node["children"]
            comparisons = self._comparisons(first, [("=", choice) for choice in choices], False, is_negated)
        if comparisons is not None:
            return comparisons
        negation = "not " if is_negated else ""
        condition = self._catalog.made(f"{negation}({sql_of(node)})", self._rule)
        is_test = kind in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL") and "column_names" in self._inlined(
            node["children"][0]
        )
        return Leaf(condition, is_test)

    def _comparisons(
        self, left: Node, rights: list[tuple[str, Node]], needs_all: bool, is_negated: bool
    ) -> Logic | None:
        items = self._items([left, *(right for _, right in rights)])
        if not items or not items <= self._numbers:
            return None
        parts: list[Logic] = []
        for relation, right in rights:
            first, second = self._sum(left), self._sum(right)
            if first is None or second is None:
                return None
            gap = first.plus(second.times(Fraction(-1)))
            reversed_gap = gap.times(Fraction(-1))
            relation = _OPPOSITES[relation] if is_negated else relation
            if relation == "<>":
                parts.append(Junction(False, (Linear(gap, "<"), Linear(reversed_gap, "<"))))
            else:
                parts.append(Linear(reversed_gap if ">" in relation else gap, relation.replace(">", "<")))
        return _junction(needs_all != is_negated, parts)

    def _sum(self, node: Node) -> Sum | None:
        node = self._inlined(node)
        if (value := _number(node)) is not None:
            return Sum(constant=value)
        name = node.get("function_name")
        parts = arguments(node)
        if name not in ("*", "/") or any("column_names" in each for each in nodes_of(node)):
            if not (items := self._items([node])):
                return Sum(others=((Fraction(1), sql_of(node)),))
            if node["class"] == "COLUMN_REF":
                return Sum((Term(min(items), Fraction(1)),)) if self._visits < _MOST_VISITS else None
        if node["type"] == "OPERATOR_COALESCE" and len(node["children"]) == 2:
            inner = self._inlined(node["children"][0])
            zero = _number(node["children"][1])
            is_plain = inner["class"] == "COLUMN_REF" and zero == 0 and self._visits < _MOST_VISITS
            return Sum((Term(min(self._items([inner])), Fraction(1), True),)) if is_plain else None
        if name not in ("+", "-", "*", "/"):
            return None
        sums = [Sum(), *(self._sum(part) for part in parts)]
        first, second = sums[-2:]
        if first is None or second is None:
            return None
        if name in ("+", "-"):
            return first.plus(second.times(Fraction(1 if name == "+" else -1)))
        if not (second.terms or second.others) and second.constant:
            return _modest(first.times(second.constant if name == "*" else 1 / second.constant))
        return (
            _modest(second.times(first.constant))
            if name == "*" and not (first.terms or first.others)
            else None
        )

    def _items(self, nodes: list[Node]) -> frozenset[str]:
        names = {each["column_names"][0] for each in nodes_of(nodes) if "column_names" in each}
        return frozenset(item for name in names for item in self._catalog.named(name, self._rule.place).items)

    def _inlined(self, node: Node) -> Node:
        """A derived column that uses items stands for its definition."""
        self._visits += 1
        while "column_names" in node and self._visits < _MOST_VISITS:
            named = self._catalog.named(node["column_names"][0], self._rule.place)
            if named.name is not None or not named.items:
                break
            node = tree_of(named.derived[-1][1])
        return node


def _junction(needs_all: bool, parts: list[Logic]) -> Logic:
    flat = [
        each
        for part in parts
        for each in (part.parts if isinstance(part, Junction) and part.needs_all == needs_all else (part,))
    ]
    return flat[0] if len(flat) == 1 else Junction(needs_all, tuple(flat))


def _if_then(node: Node) -> tuple[Node, Node] | None:
    """The pair (a, b) of `if(a, b, true)` or `case when a then b end`, or None for any other node."""
    if node["class"] == "CASE" and len(node["case_checks"]) == 1:
        parts = [node["case_checks"][0]["when_expr"], node["case_checks"][0]["then_expr"], node["else_expr"]]
    else:
        parts = arguments(node) if node.get("function_name") == "if" else []
    is_implication = (
        len(parts) == 3 and parts[2]["class"] == "CONSTANT" and sql_of(parts[2]).lower() in ("true", "null")
    )
    return (parts[0], parts[1]) if is_implication else None


def _number(node: Node) -> Fraction | None:
    literal = node.get("literal", {})
    if literal.get("kind") not in ("INTEGER", "NUMERIC") or not isfinite(value := float(literal["text"])):
        return None
    return Fraction(repr(value)) if abs(value) < 1e100 else None


def _modest(total: Sum) -> Sum | None:
    factors = [
        total.constant,
        *(term.coefficient for term in total.terms),
        *(factor for factor, _ in total.others),
    ]
    return total if all(not each or 1e-100 < abs(each) < 1e100 for each in factors) else None
