"""What an expression may say: one value, computed from one record, the same on every run."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from hotdeck.errors import lookalike_in, suggestion
from hotdeck.sandbox import sandbox

Node = dict[str, Any]

_PLAIN_CLASSES = {
    *("BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"),
    *("FUNCTION", "OPERATOR", "TYPE"),
}
_PLAIN_MACROS = {"nullif", "if", "fdiv", "split_part", "date_add", "days_in_month", "list_sum"}
_NULL_PROPAGATING_FUNCTIONS = {
    *("+", "-", "*", "/", "//", "%", "**", "^", "~~", "abs", "ceil", "exp", "floor", "ln", "log", "pow"),
    *("round", "sqrt", "lower", "upper", "length", "left", "right", "substr"),
}
_NULL_PROPAGATING_OPERATORS = {"OPERATOR_NOT", "COMPARE_IN", "COMPARE_NOT_IN"}
# DuckDB takes any character between straight quotes, and any kind of space.
_HARMLESS = re.compile(r"""'[^']*'|"[^"]*"|\s""")
_MOST_JSON_LEVELS = 200
_ONE_RECORD = "An expression computes one value from the columns of one record"


class Refused(Exception):
    """Why a text is not an acceptable expression."""


@dataclass(frozen=True)
class Syntax:
    names: tuple[str, ...]
    functions: frozenset[str]
    parameters: frozenset[str]
    is_name: bool
    # Whether a true or false result stays so, whatever values later replace the nulls it was given.
    propagates_nulls: bool


@lru_cache(maxsize=4096)
def parse(text: str) -> Syntax:
    root = tree_of(text)
    nodes = list(nodes_of(root))
    for node in nodes:
        _check(node)
    return Syntax(
        names=tuple(dict.fromkeys(node["column_names"][0] for node in nodes if "column_names" in node)),
        functions=frozenset(node["function_name"] for node in nodes if node["class"] == "FUNCTION"),
        parameters=frozenset(node["identifier"] for node in nodes if node["class"] == "PARAMETER"),
        is_name=root["class"] == "COLUMN_REF",
        propagates_nulls=all(_propagates_nulls(node) for node in nodes),
    )


@lru_cache(maxsize=4096)
def tree_of(text: str) -> Node:
    """DuckDB's syntax tree, which callers share and must not change."""
    # Parsed bare, the text cannot close our parenthesis; parsed inside one, it cannot add a clause.
    _only_value(text)
    return _only_value(f"(\n{text}\n)")


def sql_of(node: Node) -> str:
    """DuckDB reads back a tree of only about 80 levels, so the deep parts of one are written by themselves."""
    parts: dict[str, Node] = {}

    def cut(part: object, level: int) -> object:
        if isinstance(part, list):
            return [cut(each, level + 1) for each in part]
        if not isinstance(part, dict):
            return part
        if level > _MOST_JSON_LEVELS and part.get("class") in ("FUNCTION", "CASE", "CONJUNCTION", "OPERATOR"):
            parts[name := f"\x1fpart {len(parts)}"] = part
            return {"class": "COLUMN_REF", "type": "COLUMN_REF", "alias": "", "column_names": [name]}
        return {key: cut(each, level + 1) for key, each in part.items()}

    text = json.dumps(node)
    sql = _deserialised(json.dumps(cut(node, 0)) if text.count("{") > _MOST_JSON_LEVELS // 2 else text)
    for name, part in parts.items():
        sql = sql.replace(f'"{name}"', f"({sql_of(part)})")
    return sql


def arguments(node: Node) -> list[Node]:
    return [each["expression"] for each in node.get("arguments", ())]


def depth_of(root: Node) -> int:
    depth = 0
    level = [root]
    while level:
        depth = depth + 1
        level = [child for node in level for child in children_of(node)]
    return depth


def nodes_of(tree: Node | list[Node]) -> Iterator[Node]:
    """Each node before those within it."""
    waiting = _children(tree)[::-1]
    while waiting:
        yield (node := waiting.pop())
        waiting += children_of(node)[::-1]


def children_of(node: Node) -> list[Node]:
    return _children(list(node.values()))


def _children(tree: object) -> list[Node]:
    if isinstance(tree, dict):
        return [tree] if "class" in tree else _children(list(tree.values()))
    branches = tree if isinstance(tree, list) else ()
    return [node for branch in branches if isinstance(branch, (dict, list)) for node in _children(branch)]


@lru_cache(maxsize=4096)
def _deserialised(node: str) -> str:
    query = _serialised("null")
    query["statements"][0]["node"]["select_list"] = ["?"]
    [(sql,)] = (
        sandbox()
        .execute("select json_deserialize_sql(?)", [json.dumps(query).replace('"?"', node)])
        .fetchall()
    )
    return str(sql).removeprefix("SELECT ")


def _serialised(text: str) -> Node:
    [(serialised,)] = sandbox().execute("select json_serialize_sql(?)", [f"select {text}"]).fetchall()
    tree: Node = json.loads(serialised)
    return tree


def _only_value(text: str) -> Node:
    tree = _serialised(text)
    if tree["error"] and "depth limit" in tree["error_message"]:
        raise RecursionError
    if tree["error"] and tree["error_type"] == "parser":
        # Words alone may be a column's name, in which the kind of space matters.
        if cause := lookalike_in(text if re.fullmatch(r"[\w\s()]+", text) else _HARMLESS.sub("", text)):
            raise Refused(f"it holds {cause}")
        raise Refused(
            f"it is not one SQL expression ({tree['error_message'].splitlines()[0]}). "
            "Put text in 'single quotes', and a column name that is a keyword or holds a space "
            'in "double quotes"'
        )
    statements = tree.get("statements", [])
    values = statements[0]["node"].get("select_list", []) if len(statements) == 1 else []
    if len(values) != 1:
        raise Refused(f"it holds a statement or several values. {_ONE_RECORD}")
    value: Node = values[0]
    return value


def _check(node: Node) -> None:
    kind = node["class"]
    if kind not in _PLAIN_CLASSES and kind != "PARAMETER":
        raise Refused(f"it holds a {kind.lower()}, which is not allowed. {_ONE_RECORD}, and reads no file")
    if kind == "COLUMN_REF" and len(node["column_names"]) > 1:
        raise Refused(f'a name with a dot needs double quotes: "{".".join(node["column_names"])}"')
    if kind == "FUNCTION" and (name := node["function_name"].lower()) not in _plain_functions():
        if name in ("count_star", "count", "sum", "min", "max", "avg"):
            raise Refused(
                f"`{name.removesuffix('_star')}` is not allowed here. {_ONE_RECORD}; only an edit or a "
                "derived column with `within` sees several"
            )
        if name in _all_functions():
            raise Refused(f"`{name}` is not allowed. {_ONE_RECORD}, the same on every run, and reads no file")
        raise Refused(f"there is no function `{name}`. {suggestion(name, _plain_functions()).rstrip('.')}")


def _propagates_nulls(node: Node) -> bool:
    if node["class"] == "FUNCTION":
        return node["function_name"].lower() in _NULL_PROPAGATING_FUNCTIONS
    if node["class"] == "OPERATOR":
        return node["type"] in _NULL_PROPAGATING_OPERATORS
    return node["class"] != "CASE" and "DISTINCT" not in node["type"]


@cache
def _all_functions() -> dict[str, bool]:
    """Each function, and whether it is a scalar one whose result depends on its arguments alone."""
    query = """
        select lower(function_name), bool_or(function_type = 'scalar' and stability = 'CONSISTENT')
        from duckdb_functions() group by all order by all
    """
    return dict(sandbox().execute(query).fetchall())


@cache
def _plain_functions() -> frozenset[str]:
    return frozenset(name for name, plain in _all_functions().items() if plain) | _PLAIN_MACROS
