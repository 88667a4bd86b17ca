"""Texts in expressions that match nothing because the file writes them a little differently."""

from collections.abc import Iterator
from functools import cache

from hotdeck.imputation.full_sample import Imputed
from hotdeck.readers.spellings import difference, folded
from hotdeck.records import column_types as types
from hotdeck.records.wave import Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.plan import expressions_in
from hotdeck.spec.syntax import Node, arguments, nodes_of, tree_of

_EQUALITIES = {
    f"COMPARE_{each}" for each in ("EQUAL", "NOTEQUAL", "DISTINCT_FROM", "NOT_DISTINCT_FROM", "IN", "NOT_IN")
}


def literal_warnings(wave: Wave, imputed: Imputed, *, tables_only: bool = False) -> list[str]:
    """Such as for `sex = 'male'` where the file has `Male`. A text that merely does not occur gets none."""
    plan = wave.plan

    @cache
    def words_of(written: str) -> set[str]:
        if not plan.catalog.has(written):
            return set()
        variable = plan.catalog.named(written, "")
        columns = [wave.records(imputed.items).values(variable)]
        if variable.name in plan.items:
            # An edit or `missing_when` sees values that the completed file no longer has.
            columns.append(wave.incoming.values(variable))
        return {
            word for each in columns if types.is_text(each) for word in each.unique().drop_null().to_pylist()
        }

    warnings: dict[tuple[str, str], str] = {}
    for expression in expressions_in(plan.tables if tables_only else plan):
        compared = list(_compared_texts(expression))
        for name, text in compared:
            if (name.lower(), text) in warnings or text in words_of(name):
                continue
            alike = [word for word in words_of(name) if folded(word) == folded(text) and folded(word)]
            if meant := min((word for word in alike if (name, word) not in compared), default=None):
                warnings[name.lower(), text] = (
                    f"{name} is compared with {_literal(text)}, which matches no record because "
                    f"{difference(text, meant)}: write {_literal(meant)}"
                )
    return list(warnings.values())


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


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
