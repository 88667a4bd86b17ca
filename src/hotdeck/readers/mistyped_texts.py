"""Texts in expressions that match nothing because the file writes them a little differently."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache

import pyarrow as pa

from hotdeck.readers.spellings import difference, folded
from hotdeck.records import column_types as types
from hotdeck.records.quoting import Quoter
from hotdeck.spec.expressions import Expression
from hotdeck.spec.syntax import Node, arguments, nodes_of, tree_of

_EQUALITIES = {
    f"COMPARE_{each}" for each in ("EQUAL", "NOTEQUAL", "DISTINCT_FROM", "NOT_DISTINCT_FROM", "IN", "NOT_IN")
}


def mistyped_texts(
    expressions: Iterable[Expression],
    values_of: Callable[[str], list[pa.Array]],
    quoter_of: Callable[[str], Quoter],
) -> list[str]:
    """Warnings, as for `sex = 'male'` where the file has `Male`. A text that merely does not occur gets none.

    `values_of` gives each version of a column, by its name in lower case.
    """

    @cache
    def words_of(name: str) -> set[str]:
        columns = filter(types.is_text, values_of(name))
        return {word for column in columns for word in column.unique().drop_null().to_pylist()}

    @cache
    def spellings_of(name: str) -> dict[str, str]:
        return {folded(word): word for word in sorted(words_of(name))}

    warnings: dict[tuple[str, str], str] = {}
    for expression in expressions:
        compared = list(_compared_texts(expression))
        for name, text in compared:
            if text in words_of(name.lower()) or not folded(text):
                continue
            meant = spellings_of(name.lower()).get(folded(text))
            if meant and (name, meant) not in compared:
                quote = quoter_of(name.lower())
                warnings[name.lower(), text] = (
                    f"{name} is compared with {as_sql(text)}, which matches no record because "
                    f"{difference(text, meant)}: write {as_sql(quote(meant))}"
                    f"{quote.where_to_look(f'how {name} spells it')}"
                )
    return list(warnings.values())


def check_where(where: Expression | None, columns: Mapping[str, pa.Array], fewest: int) -> list[str]:
    """For `input.where`, before it drops the records that would show the slip."""
    if where is None:
        return []
    used = {name.lower(): [columns[name]] for name in where.columns | where.items}
    return mistyped_texts(
        [where], lambda name: used.get(name, []), lambda name: Quoter(used[name][0], fewest)
    )


def as_sql(value: object) -> str:
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else types.label(value)


def _compared_texts(expression: Expression) -> Iterator[tuple[str, str]]:
    """Each name with each text that it is tested for."""
    for sql in (expression.sql, *dict(expression.derived).values()):
        for node in nodes_of(tree_of(sql)) if "'" in sql else ():
            operands = _operands(node)
            names = [each["column_names"][0] for each in operands if "column_names" in each]
            literals = [each["literal"] for each in operands if "literal" in each]
            yield from (
                (name, each["text"]) for name in names for each in literals if each["kind"] == "STRING"
            )


def _operands(node: Node) -> list[Node]:
    if node.get("function_name", "").lower() == "nullif":
        return arguments(node)
    if node["type"] in _EQUALITIES:
        return node.get("children") or [node["left"], node["right"]]
    return []
