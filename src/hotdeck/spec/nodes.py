"""Reading the nodes of an expression's syntax tree."""

from collections.abc import Callable, Sequence

from hotdeck.spec.syntax import Node, arguments, children_of, nodes_of

EXTREMES = {"least", "greatest", "min", "max"}
_DATE_TYPES = ("date", "timestamp")
DATE_FUNCTIONS = {
    *("+", "-", "age", "century", "date_add", "date_diff", "date_part", "date_sub", "date_trunc", "datediff"),
    *("datepart", "datesub", "datetrunc", "day", "dayname", "dayofmonth", "dayofweek", "dayofyear"),
    *("days_in_month", "decade", "epoch", "epoch_ms", "epoch_us", "hour", "isodow", "isoyear", "julian"),
    *("last_day", "minute", "month", "monthname", "quarter", "second", "strftime", "time_bucket", "timezone"),
    *("week", "weekday", "weekofyear", "year", "yearweek"),
}


def function_of(node: Node) -> str:
    return str(node.get("function_name", "")).lower()


def text_of(node: Node) -> str | None:
    constant = node.get("literal", {})
    return constant.get("text", "") if constant.get("kind") == "STRING" else None


def texts_of(operands: Sequence[Node]) -> list[str]:
    return [text for node in operands if (text := text_of(node)) is not None]


def cast_type(node: Node) -> str:
    return str(node["type_expr"].get("type_name", "")).lower() if "type_expr" in node else ""


def is_cast_to_date(node: Node) -> bool:
    return cast_type(node).startswith(_DATE_TYPES)


def is_cast_to_instant(node: Node) -> bool:
    return cast_type(node).endswith(("tz", "with time zone"))


def is_ordering(node: Node) -> bool:
    """Whether it is a comparison such as `<` or `between`, which needs an order."""
    return "THAN" in node["type"] or "BETWEEN" in node["type"]


def operands_of(node: Node) -> list[Node]:
    sides = [node[key] for key in ("left", "right", "input", "lower", "upper", "child") if key in node]
    return [*sides, *node.get("children", ()), *arguments(node)]


def branches_of(node: Node) -> list[Node]:
    """The nodes of which this one gives one's value."""
    function = function_of(node)
    # A column that the spec uses is trimmed as it is read.
    if function == "trim" and len(arguments(node)) == 1:
        return arguments(node)
    if node["class"] == "CASE":
        return [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    if node["type"] == "OPERATOR_COALESCE":
        return list(node["children"])
    return arguments(node)[1:] if function == "if" else arguments(node) if function in EXTREMES else []


def mapped(node: Node, change: Callable[[Node], Node]) -> Node:
    """A copy with each of the node's children changed."""

    def within(part: object) -> object:
        if isinstance(part, dict):
            if part.get("class") == "TYPE":
                return part
            return change(part) if "class" in part else {key: within(each) for key, each in part.items()}
        return [within(each) for each in part] if isinstance(part, list) else part

    return {key: within(part) for key, part in node.items()}


def from_leaves(root: Node, change: Callable[[Node], Node]) -> Node:
    """The tree with `change` applied to each node after those within it. What does not change stays the same object.

    It does not recurse, since a sum of 200 terms is deeper than Python's stack.
    """
    changed: dict[int, Node] = {}
    for node in reversed(list(nodes_of(root))):
        holds_change = any(id(child) in changed for child in children_of(node))
        new = change(mapped(node, lambda child: changed.get(id(child), child)) if holds_change else node)
        if new is not node:
            changed[id(node)] = new
    return changed.get(id(root), root)
