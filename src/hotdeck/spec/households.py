"""The plan for a rule across the members of a household: its aggregates, and the rule over their values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from hotdeck.errors import HotdeckError
from hotdeck.spec.aggregates import FUNCTIONS_IN_WORDS, household_keys, is_aggregate, without_aggregates
from hotdeck.spec.balances import Ranges
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.expressions import Aggregate, Expression, items_of, names_of
from hotdeck.spec.gaps import Gaps
from hotdeck.spec.hidden_columns import is_mark
from hotdeck.spec.nodes import from_leaves, function_of
from hotdeck.spec.syntax import Node, arguments, nodes_of, sql_of, tree_of

_INEQUALITIES = ("COMPARE_LESSTHAN", "COMPARE_GREATERTHAN")
_TOLERANCE = "1e-6"
_TOLERANT = {
    "COMPARE_EQUAL": "abs({} - {}) <= {}",
    "COMPARE_LESSTHANOREQUALTO": "{} <= {} + {}",
    "COMPARE_GREATERTHANOREQUALTO": "{} >= {} - {}",
}


@dataclass(frozen=True)
class OpenAggregate:
    """An aggregate of items, which is not known while a member's part awaits imputation."""

    aggregate: Aggregate
    # True for such a member.
    is_open: Expression
    # 1 or -1 if open members can only raise or lower it, and the rule only asks on which side of something it lies.
    direction: int


@dataclass(frozen=True)
class HouseholdPlan:
    within: tuple[Expression, ...]
    aggregates: tuple[OpenAggregate, ...]
    outcome: Expression
    # Whether a member's own items in `outcome` await imputation.
    is_open: Expression

    def as_rule(self) -> Expression:
        """What it uses, apart from its own `aggregates`. This cannot be evaluated by itself."""
        gaps = [self.is_open, *(each.is_open for each in self.aggregates)]
        return replace(
            self.outcome,
            columns=self.outcome.columns.union(*(each.columns for each in gaps)),
            items=items_of([self.outcome, *gaps]),
            aggregates=tuple(aggregate for each in gaps for aggregate in each.aggregates),
            name=None,
        )


def rule_within(text: str, within: tuple[str, ...], key: str, catalog: Catalog) -> Expression:
    """The rule of an edit with `within`."""
    tree, written = catalog.tree(text, f"{key}.rule")
    tree = catalog.on_scales(from_leaves(tree, _with_distinct_counts), written)
    tree = tree_of(sql_of(from_leaves(tree, _easier_to_refute)))
    tree = without_aggregates(catalog, tree, household_keys(catalog, within, f"{key}.within"), written, key)
    rule = catalog.made(sql_of(tree), written)
    if not rule.aggregates:
        raise HotdeckError(
            f"{rule.place}: with `within`, a rule compares the members through {FUNCTIONS_IN_WORDS}, and this one "
            "has none. Add one, or remove `within`."
        )
    return rule


def plan_household(rule: Expression, catalog: Catalog, gaps: Gaps, ranges: Ranges) -> HouseholdPlan:
    """For a rule that has aggregates, of its own or through derived columns."""
    tree = tree_of(rule.sql)
    if (tolerant := from_leaves(tree, partial(_with_tolerance, catalog))) is not tree:
        rule = catalog.made(sql_of(tolerant), rule)
    aggregates = rule.item_aggregates
    within = (aggregates or rule.aggregates)[0].within
    if any(names_of(each.within) != names_of(within) or each.value.item_aggregates for each in aggregates):
        raise HotdeckError(
            f"{rule.place}: a rule can follow imputed values over one kind of household, and through one aggregate "
            "or pointer at a time. Split the rule, or write its aggregates over the items themselves."
        )
    bounded = {node["column_names"][0] for node in _bounded(tree_of(rule.sql)) if "column_names" in node}
    return HouseholdPlan(
        within,
        tuple(
            OpenAggregate(
                each, _is_open(each, catalog, gaps), _direction(each, ranges) if each.mark in bounded else 0
            )
            for each in aggregates
        ),
        rule,
        catalog.made(gaps.awaiting(rule.own_items), rule),
    )


def _is_open(aggregate: Aggregate, catalog: Catalog, gaps: Gaps) -> Expression:
    chosen = aggregate.chosen
    may_be_chosen = f"{chosen.sql} is null" if chosen.propagates_nulls else "true"
    return catalog.made(
        f"({may_be_chosen} and {gaps.awaiting(chosen.items)}) "
        f"or (coalesce({chosen.sql}, false) and {gaps.awaiting(aggregate.argument.items)})",
        chosen,
    )


def _direction(aggregate: Aggregate, ranges: Ranges) -> int:
    only_adds = aggregate.function == "sum" and ranges.get(aggregate.argument.name or "", (-1, 0))[0] >= 0
    return {"max": 1, "min": -1}.get(aggregate.function, int(only_adds))


def _bounded(tree: Node) -> Iterator[Node]:
    """The terms of each inequality's sides, in which its truth is monotone."""
    for node in nodes_of(tree):
        if node["type"].startswith(_INEQUALITIES):
            for side in (node["left"], node["right"]):
                terms = _terms(side)
                if all(_is_number(each) or is_mark(each.get("column_names", [""])[0]) for each in terms):
                    yield from terms


def _terms(node: Node) -> list[Node]:
    if function_of(node) in ("+", "-"):
        return [term for each in arguments(node) for term in _terms(each)]
    return [node]


def _is_number(node: Node) -> bool:
    return node.get("literal", {}).get("kind") in ("INTEGER", "NUMERIC")


def _is_sum(catalog: Catalog, node: Node) -> bool:
    """Whether it names a sum of number items over the household."""
    aggregates = catalog.named(node["column_names"][0], "").aggregates if "column_names" in node else ()
    return bool(aggregates) and all(
        each.function in ("sum", "total") and catalog.are_numbers(each.argument.items) for each in aggregates
    )


def _with_tolerance(catalog: Catalog, node: Node) -> Node:
    """One sum is rounded already, but adding it to other amounts leaves an error in the last digits."""
    if node["type"] in _TOLERANT:
        terms = [*_terms(node["left"]), *_terms(node["right"])]
        if len(terms) > 2 and any(_is_sum(catalog, term) for term in terms):
            return tree_of(
                _TOLERANT[node["type"]].format(sql_of(node["left"]), sql_of(node["right"]), _TOLERANCE)
            )
    return node


def _with_distinct_counts(node: Node) -> Node:
    """`min(x) = max(x)` is false once two members differ, whatever the others will get. A count can show that."""
    sides = [node["left"], node["right"]] if node["type"] == "COMPARE_EQUAL" else []
    if sorted(map(function_of, sides)) == ["max", "min"]:
        least, greatest = (sql_of(each).partition("(")[2] for each in sides)
        if least == greatest and not sides[0]["distinct"]:
            return tree_of(f"count(distinct {least} <= 1 and {sql_of(node)}")
    return node


def _easier_to_refute(node: Node) -> Node:
    """An equality such as `max(x) - min(x) = 0` as two inequalities, either of which can fail early."""
    if node["type"] == "COMPARE_EQUAL":
        terms = [*_terms(node["left"]), *_terms(node["right"])]
        others = [each for each in terms if function_of(each) not in ("min", "max", "sum")]
        if any(map(is_aggregate, terms)) and others and all(map(_is_number, others)):
            left, right = sql_of(node["left"]), sql_of(node["right"])
            return tree_of(f"{left} <= {right} and {left} >= {right}")
    return node
