"""The plan for a rule across the members of a household: its aggregates, and the rule over their values."""

import copy
from dataclasses import dataclass, replace

from hotdeck.errors import HotdeckError
from hotdeck.spec.balances import Ranges
from hotdeck.spec.expressions import Catalog, Expression, items_of
from hotdeck.spec.gaps import Gaps
from hotdeck.spec.hidden_columns import aggregate_mark
from hotdeck.spec.syntax import Node, arguments, nodes_of, sql_of

_FUNCTIONS = ("count_star", "count", "count_if", "sum", "min", "max", "avg", "bool_or", "bool_and")
_INEQUALITIES = ("COMPARE_LESSTHAN", "COMPARE_GREATERTHAN")


@dataclass(frozen=True)
class Aggregate:
    mark: str
    function: str
    # Null for the members that it leaves out; and true for those whose part awaits imputation.
    value: Expression
    is_open: Expression
    # 1 or -1 if open members can only raise or lower it, and the rule only asks on which side of something it lies.
    direction: int


@dataclass(frozen=True)
class HouseholdPlan:
    within: tuple[Expression, ...]
    aggregates: tuple[Aggregate, ...]
    outcome: Expression
    # Whether a member's own items in `outcome` await imputation.
    is_open: Expression
    # The items that the rule names.
    items: frozenset[str]

    def as_rule(self) -> Expression:
        """What it uses. This cannot be evaluated by itself."""
        parts = [
            self.outcome,
            self.is_open,
            *(part for each in self.aggregates for part in (each.value, each.is_open)),
        ]
        columns = frozenset(name for part in parts for name in part.columns) - {
            each.mark for each in self.aggregates
        }
        return replace(self.outcome, columns=columns, items=items_of(parts), name=None)


def plan_household(
    text: str, within: tuple[str, ...], key: str, catalog: Catalog, gaps: Gaps, ranges: Ranges
) -> HouseholdPlan:
    tree, rule = catalog.tree(text, f"{key}.rule")
    tree = copy.deepcopy(catalog.on_scales(tree, rule))
    keys = tuple(catalog.variable(each, f"{key}.within") for each in within)
    if items := items_of(keys):
        raise HotdeckError(
            f"{keys[0].place}: it uses the item {min(items)}. Use columns that are not under `items`."
        )
    sides = [
        node[side]
        for node in nodes_of(tree)
        if node["type"].startswith(_INEQUALITIES)
        for side in ("left", "right")
    ]
    aggregates: list[Aggregate] = []
    for node in nodes_of(tree):
        if node.get("function_name", "").lower() in _FUNCTIONS:
            aggregate = _aggregate(node, aggregate_mark(len(aggregates)), rule, catalog, gaps, ranges)
            aggregates.append(
                aggregate if any(node is side for side in sides) else replace(aggregate, direction=0)
            )
            node.clear()
            node |= {
                "class": "COLUMN_REF",
                "type": "COLUMN_REF",
                "alias": "",
                "column_names": [aggregate.mark],
            }
    if not aggregates:
        raise HotdeckError(
            f"{rule.place}: with `within`, a rule compares the members through count, sum, min, max, avg, bool_or or "
            "bool_and, and this one has none. Add one, or remove `within`."
        )
    outcome = catalog.made(sql_of(tree), rule)
    named = items_of([outcome, *(each.value for each in aggregates)])
    return HouseholdPlan(
        keys, tuple(aggregates), outcome, catalog.made(gaps.awaiting(outcome.items), rule), named
    )


def _aggregate(
    node: Node, mark: str, rule: Expression, catalog: Catalog, gaps: Gaps, ranges: Ranges
) -> Aggregate:
    function = node["function_name"].lower()
    given = [sql_of(each) for each in arguments(node)]
    if len(given) != (function != "count_star") or (node["distinct"] and function != "count"):
        raise HotdeckError(
            f"{rule.place}: `{function}` takes one value, and only `count` takes `distinct`. Correct it."
        )
    conditions = [sql_of(node["filter"])] if node["filter"] else []
    if function == "count_if":
        conditions.append(given.pop())
    argument = catalog.made(given[0] if given else "1", rule)
    chosen = catalog.made(" and ".join(f"({each})" for each in conditions) or "true", rule)
    may_be_chosen = f"{chosen.sql} is null" if chosen.propagates_nulls else "true"
    is_open = (
        f"({may_be_chosen} and {gaps.awaiting(chosen.items)}) "
        f"or (coalesce({chosen.sql}, false) and {gaps.awaiting(argument.items)})"
    )
    only_adds = function == "sum" and ranges.get(argument.name or "", (-1, 0))[0] >= 0
    return Aggregate(
        mark=mark,
        function=("count_distinct" if node["distinct"] else "count")
        if function.startswith("count")
        else function,
        value=catalog.made(f"case when {chosen.sql} then {argument.sql} end", rule),
        is_open=catalog.made(is_open, rule),
        direction={"max": 1, "min": -1}.get(function, int(only_adds)),
    )
