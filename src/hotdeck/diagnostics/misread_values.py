"""Parts of expressions that SQL answers, though not as they were meant: words in the alphabet's order, and spans."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression
from hotdeck.spec.nodes import EXTREMES, function_of, operands_of, text_of, texts_of
from hotdeck.spec.syntax import Node, arguments, nodes_of, sql_of, tree_of

_MAY_BE_MISREAD = re.compile(r"(?i)[<>]|between|least|greatest|day|hour|minute|second")
# More are names, whose order is the alphabet's.
_MOST_WORDS = 30
# From the longest. A span's months have no one length.
_SECONDS = {"year": 0, "month": 0, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def misread_value_warnings(expressions: Iterable[Expression], records: Records) -> list[str]:
    warnings: list[str] = []
    for expression in {each.sql: each for each in expressions if not each.name}.values():
        # A derived column is looked at by itself too, unless only a question to a release uses it.
        for sql in filter(_MAY_BE_MISREAD.search, (expression.sql, *dict(expression.derived).values())):
            warnings += _Parts(expression, list(nodes_of(tree_of(sql))), records).warnings()
    return list(dict.fromkeys(warnings))


class _Parts:
    """The nodes are as they are evaluated, so an order that a column has of its own is in them already."""

    def __init__(self, expression: Expression, nodes: list[Node], records: Records) -> None:
        self._expression, self._nodes, self._records = expression, nodes, records

    def warnings(self) -> Iterator[str]:
        kinds = [self._kind(name) for name in self._expression.columns | self._expression.items]
        has_texts = any(
            "'" in sql for sql in (self._expression.sql, *dict(self._expression.derived).values())
        )
        if not has_texts and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
            return
        for node in self._nodes:
            if re.search("THAN|BETWEEN", node["type"]) or function_of(node) in EXTREMES:
                yield from self._of_comparison(operands_of(node))
        units: dict[str, set[str]] = {}
        for unit, span in map(_part_of, self._nodes):
            if span and not self._may_be_of_the_clock(span):
                units.setdefault(sql_of(span), set()).add(unit)
        for sql, taken in units.items():
            if _SECONDS[longest := next(unit for unit in _SECONDS if unit in taken)]:
                yield from self._of_part(longest, sql)

    def _kind(self, name: str) -> pa.DataType:
        nobody = self._records.take(np.empty(0, np.int64))
        return nobody.column(name).type if name in nobody.wave.columns else pa.null()

    def _values(self, sql: str, records: Records) -> pa.Array:
        if not all(name in records.wave.columns for name in self._expression.columns):
            # A household's rule has values that are no columns.
            return pa.nulls(0)
        try:
            return records.values(replace(self._expression, sql=f"({sql})", name=None))
        except HotdeckError:
            # The whole expression may keep some records away from this part.
            return pa.nulls(0)

    def _of_comparison(self, operands: list[Node]) -> Iterator[str]:
        texts, others = texts_of(operands), [each for each in operands if text_of(each) is None]
        if not others or any(each["class"] in ("CAST", "COLLATE", "CONSTANT") for each in others):
            return
        name = others[0].get("column_names", [""])[0]
        shown = name or sql_of(others[0])
        kind = self._values(sql_of(others[0]), self._records.take(np.empty(0, np.int64))).type
        if pa.types.is_duration(kind) and (
            bare := [each for each in texts if re.fullmatch(r"[1-9]\d*", each)]
        ):
            yield (
                f"`{shown}` is a duration, and '{bare[0]}' beside it means {bare[0]} seconds: give the unit, as in "
                f"'{bare[0]} days'"
            )
        if kind not in (pa.string(), pa.large_string()) or any(map(self._has_scale, others)):
            return
        distinct = [self._values(sql_of(each), self._records).unique().drop_null() for each in others]
        if not all(types.is_text(each) and len(each) <= _MOST_WORDS for each in distinct):
            return
        first, *rest = (set(each.to_pylist()) for each in distinct)
        if first & set(texts).union(*rest) and _lack_an_order(sorted(first.union(*rest))):
            key = f"`labels.{name}.order`" if name else "the `order` in a derived column's `labels`"
            yield (
                f"`{shown}` has no order, so it is compared letter by letter, and 'high' comes before 'low': list its "
                f"values from the lowest under {key}. If the order of the letters is right, write "
                f"cast({shown} as varchar)"
            )

    def _has_scale(self, node: Node) -> bool:
        catalog = self._records.wave.plan.catalog
        return "column_names" in node and bool(catalog.scale_of(catalog.named(node["column_names"][0], "")))

    def _may_be_of_the_clock(self, span: Node) -> bool:
        """Whether it comes from one column of dates, or of written times such as 13:30."""
        columns = {each["column_names"][0]: each for each in nodes_of(span) if "column_names" in each}
        return len(columns) == 1 and function_of(span) != "-" and all(map(self._has_scale, columns.values()))

    def _of_part(self, unit: str, span: str) -> Iterator[str]:
        """`unit` is the longest that the expression takes from a span, so it should count all that there is."""
        whole = f"trunc(epoch({span}) / {_SECONDS[unit]})"
        differs = f"typeof({span}) = 'INTERVAL' and {unit}({span}) <> {whole}"
        if types.trues(self._values(differs, self._records).cast(pa.bool_())).any():
            yield (
                f"`{self._expression.text}` takes `{unit}` of a duration, which gives only one of its parts, as 15 is "
                f"of 1:15:00. For its whole length in {unit}s, write epoch(...) / {_SECONDS[unit]}"
            )


def _part_of(node: Node) -> tuple[str, Node | None]:
    """The unit that the node takes, and from what."""
    function, given = function_of(node), arguments(node)
    if function in ("date_part", "datepart") and given:
        function, given = (text_of(given[0]) or "").lower().removesuffix("s"), given[1:]
    return (function, given[0]) if function in _SECONDS and len(given) == 1 else ("", None)


def _lack_an_order(words: list[str]) -> bool:
    """Codes such as `C10`, `Grade B` and `2. Good` have the order of their letters, and `wave9`, `wave10` do not."""
    same = takewhile(lambda pair: pair[0] == pair[1], zip(min(words), max(words), strict=False))
    shared = "".join(letter for letter, _ in same).rstrip("0123456789")
    ends = [word.removeprefix(shared) for word in words]
    if all(map(str.isdecimal, ends)):
        return len(shared) > 2 and ends != sorted(ends, key=int)
    if all(word.isupper() and len(word) == len(words[0]) for word in words):
        return False
    start = len(re.sub(r"\w+$", "", shared))
    return 2 * sum(bool(re.match(r"[^\W\d_]{2}", word[start:])) for word in words) > len(words) > 1
