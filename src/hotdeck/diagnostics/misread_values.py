"""Expressions that SQL answers, though not as they were meant."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.diagnostics.code_tracing import counted_in
from hotdeck.diagnostics.expression_parts import Parts
from hotdeck.diagnostics.misread_times import misread_times, unquoted_dates
from hotdeck.errors import counted
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression
from hotdeck.spec.nodes import EXTREMES, function_of, is_ordering, operands_of, text_of, texts_of
from hotdeck.spec.syntax import Node, sql_of

# More are names, whose order is the alphabet's.
_MOST_WORDS = 30
# An `else` like these is meant for those without a value too.
_FOR_THE_REST = re.compile(r"(?i)0|0\.0|f|false|(no|non|not|none|other|rest|unknown|missing|n/?a|niu)\b.*|")


def misread_value_warnings(expressions: Sequence[Expression], records: Records) -> list[str]:
    """`records` are the completed ones."""
    warnings: list[str] = []
    # A derived column is looked at once, with the fewest columns.
    widest_first = sorted(expressions, key=lambda each: -len(each.columns | each.items))
    for parts in {parts.sql: parts for each in widest_first for parts in Parts.of(each, records)}.values():
        warnings += unquoted_dates(parts)
        if not parts.has_only_numbers:
            warnings += [text for node in parts.nodes for text in _without_order(parts, node)]
            warnings += misread_times(parts)
    return list(
        dict.fromkeys([*warnings, *_extremes_of_words(expressions, records), *_nulls_in_bands(records)])
    )


def _extremes_of_words(expressions: Sequence[Expression], records: Records) -> Iterator[str]:
    """A household's `min` or `max` compares words only if its members have different ones."""
    for each in {each.mark: each for expression in expressions for each in expression.aggregates}.values():
        name = each.argument.name
        if each.function not in EXTREMES or not name or records.wave.plan.catalog.scale_of(each.argument):
            continue
        parts = records.values(each.value)
        if types.is_text(parts) and types.trues(pc.not_equal(parts, records.aggregate(each))).any():
            words = parts.unique().drop_null()
            if len(words) <= _MOST_WORDS and _lack_an_order(sorted(words.to_pylist())):
                yield _no_order(name, name)


def _nulls_in_bands(records: Records) -> Iterator[str]:
    """A null passes no limit, so it falls into the band under `else`."""
    for table in records.wave.plan.tables:
        bands = [
            parts for each in table.expressions for parts in Parts.of(each, records) if _makes_bands(parts)
        ]
        for parts in bands:
            kept = records.take(np.flatnonzero(counted_in(table, records)))
            whens = (f"({sql_of(each['when_expr'])}) is null" for each in parts.nodes[0]["case_checks"])
            if nulls := replace(parts, records=kept).count(" and ".join(whens)):
                yield (
                    f"`{parts.shown}` puts {counted(nulls, 'record')} with a skip or another null under `else`, in the "
                    f"table {table.name}: write the last band as a `when` too, or say where they belong with "
                    "`when ... is null`"
                )


def _makes_bands(parts: Parts) -> bool:
    if not re.match(r"(?i)[(\s]*case\b", parts.sql) or (root := parts.nodes[0])["class"] != "CASE":
        return False
    last = root["else_expr"].get("literal", {}).get("text", "")
    return not _FOR_THE_REST.fullmatch(last) and all(
        _tests_limits(each["when_expr"]) for each in root["case_checks"]
    )


def _tests_limits(node: Node) -> bool:
    if node["type"] == "CONJUNCTION_AND":
        return all(map(_tests_limits, node["children"]))
    return is_ordering(node)


def _without_order(parts: Parts, node: Node) -> Iterator[str]:
    operands = operands_of(node) if is_ordering(node) or function_of(node) in EXTREMES else []
    others = [each for each in operands if text_of(each) is None]
    if not others or any(each["class"] in ("CAST", "COLLATE", "CONSTANT") for each in others):
        return
    if parts.type_of(others[0]) not in (pa.string(), pa.large_string()) or any(map(parts.has_scale, others)):
        return
    distinct = [parts.values(sql_of(each)).unique().drop_null() for each in others]
    if not all(types.is_text(each) and len(each) <= _MOST_WORDS for each in distinct):
        return
    first, *rest = (set(each.to_pylist()) for each in distinct)
    if first & set(texts_of(operands)).union(*rest) and _lack_an_order(sorted(first.union(*rest))):
        name = others[0].get("column_names", [""])[0]
        for each in (each for each in parts.expression.aggregates if each.mark == name):
            name = each.argument.name or ""
        shown = name or (parts.shown if parts.expression.aggregates else sql_of(others[0]))
        yield _no_order(name, shown)


def _no_order(name: str, shown: str) -> str:
    key = f"`labels.{name}.order`" if name else "the `order` in a derived column's `labels`"
    return (
        f"`{shown}` has no order, so it is compared letter by letter, and 'high' comes before 'low': list its "
        f"values from the lowest under {key}. If the order of the letters is right, write cast({shown} as varchar)"
    )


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
