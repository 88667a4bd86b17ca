"""Text that has an order of its own: an ordered category, or dates as people write them.

Such a column keeps its text. An expression is rewritten wherever it needs the order, so `start <= stop` compares
dates while `right(start, 4)` still sees the text. records/scales.py finds each column's scale from its values.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from hotdeck.errors import listing
from hotdeck.sandbox import literal
from hotdeck.spec import date_forms
from hotdeck.spec.nodes import (
    DATE_FUNCTIONS,
    EXTREMES,
    branches_of,
    is_cast_to_date,
    is_cast_to_instant,
    mapped,
    operands_of,
    text_of,
    texts_of,
)
from hotdeck.spec.syntax import Node, Refused, arguments, nodes_of, sql_of, tree_of

# Stands for the column in a scale's SQL.
VALUE = '"\x1fvalue"'


@dataclass(frozen=True)
class Scale:
    """How a column's values are put in order."""

    # `numerals` is text such as 90+ or Q1 2020, whose order can only be warned of.
    kind: Literal["category", "date", "time", "numerals"]
    # SQL over VALUE: a category's rank, a date, or a duration. It is null for a code among dates.
    key: str = VALUE
    # For a time with a zone: the same as an instant. `key` is the time on the local clock.
    instant: str | None = None
    categories: tuple[str, ...] = ()
    # The order of day, month and year in the column, which a literal beside it may share.
    written: str | None = None
    # Whether the text, letter by letter, has the right order already.
    sorts_as_text: bool = False
    # Why it cannot be read without a further key.
    fault: str | None = None
    # What to say when its order is used, unless the expression names each of the `strays`.
    warning: str | None = None
    strays: frozenset[str] = frozenset()

    @classmethod
    def of_categories(cls, categories: Sequence[str]) -> "Scale":
        listed = ", ".join(map(literal, categories))
        key = f"cast(enum_code(cast(cast({VALUE} as varchar) as enum({listed}))) as integer)"
        return cls("category", key, categories=tuple(categories))

    @property
    def is_typed(self) -> bool:
        """Whether the column holds real dates, and not text."""
        return self.kind == "date" and self.key == VALUE

    @property
    def row_order(self) -> str | None:
        """SQL over VALUE by which a table sorts its rows. A value that the scale lacks is null."""
        if self.kind == "category":
            return f"list_position([{', '.join(map(literal, self.categories))}], cast({VALUE} as varchar))"
        if self.fault or self.sorts_as_text or self.key == VALUE:
            return None
        return (self.instant or self.key).replace(VALUE, f"cast({VALUE} as varchar)")


Scales = Callable[[str], Scale | None]


class Rewriter:
    """Rewrites one expression's syntax tree. `definition` gives a derived column's tree."""

    def __init__(self, root: Node, scales: Scales, definition: Callable[[str], Node | None]) -> None:
        self._scales, self._definition = scales, definition
        self._named = {text for node in nodes_of(root) if (text := text_of(node)) is not None}
        self._leaves_of_derived: dict[str, list[Scale]] = {}
        self.warnings: list[str] = []

    def rewritten(self, node: Node) -> Node:
        """The tree with each comparison, cast and date function on the scale of its operands."""
        kind, function = node["type"], node.get("function_name", "").lower()
        if node["class"] in ("COMPARISON", "BETWEEN") or kind in ("COMPARE_IN", "COMPARE_NOT_IN"):
            operands = operands_of(node)
            scales = self._scales_in(operands)
            is_ordering = "THAN" in kind or "BETWEEN" in kind
            if scales and (self._orders if is_ordering else self._equates)(operands, scales):
                return self._lifted_operands(node, scales)
        elif function in EXTREMES and (scales := self._scales_in([node])):
            if self._has_own_order(scales):
                return self._as_values(self._lifted(node, scales, self._are_zoned([node])), scales[0])
        elif function in DATE_FUNCTIONS or is_cast_to_date(node):
            return self._with_dates(node)
        return mapped(node, self.rewritten)

    def sort_key(self, node: Node) -> Node:
        scales = self._scales_in([node])
        return self._lifted(node, scales, True) if self._has_own_order(scales) else self.rewritten(node)

    def scale(self, node: Node) -> Scale | None:
        """The one scale of the values that the expression passes on unchanged, if there is one."""
        scales = set(self._scales_in([node]))
        return scales.pop() if len(scales) == 1 else None

    def _has_own_order(self, scales: Sequence[Scale]) -> bool:
        self.warnings += [str(scale.warning) for scale in scales if scale.kind == "numerals"]
        are_alike = len({scale.key for scale in scales}) <= 1
        return not any(scale.kind == "numerals" for scale in scales) and not (
            are_alike and all(scale.sorts_as_text or scale.is_typed for scale in scales)
        )

    def _orders(self, operands: Sequence[Node], scales: Sequence[Scale]) -> bool:
        if any(scale.kind == "numerals" for scale in scales):
            return self._has_own_order(scales)
        # ISO dates compare rightly as text with a part of a date, such as '2020-07'.
        is_partial = any(not date_forms.has_form(text) for text in texts_of(operands))
        return not (is_partial and all(scale.sorts_as_text or scale.is_typed for scale in scales))

    def _equates(self, operands: Sequence[Node], scales: Sequence[Scale]) -> bool:
        """Text equals text that is written alike, so only a date that is written in another way needs reading."""
        texts = texts_of(operands)
        if any(scale.kind != "date" for scale in scales) or any(
            each["class"] == "PARAMETER" for each in operands
        ):
            return False
        if texts and not all(map(date_forms.has_form, texts)):
            return False
        is_doubtful = any(scale.fault or scale.strays for scale in scales)
        if any(map(is_cast_to_date, operands)):
            return True
        if len({scale.key for scale in scales}) > 1:
            return not is_doubtful or any(scale.is_typed or scale.written == "ymd" for scale in scales)
        return bool(texts) and (
            not is_doubtful or (scales[0].written != "ymd" and date_forms.is_iso(texts[0]))
        )

    def _with_dates(self, node: Node) -> Node:
        is_cast = node["class"] == "CAST"
        operands = operands_of(node)
        scales = [
            each for each in self._scales_in(operands) if each.kind in ("date", "date" if is_cast else "time")
        ]
        if is_cast and (text := text_of(node["child"])) and date_forms.has_form(text):
            return node | {"child": _date_literal(node["child"], text, None)}
        if not scales:
            return mapped(node, self.rewritten)
        if node.get("try_cast"):
            self._named |= {stray for scale in scales for stray in scale.strays}
        function = node.get("function_name", "").lower()
        wants_instant = function in ("-", "timezone") or function.startswith("epoch") or len(scales) > 1
        is_instant = is_cast_to_instant(node) or (wants_instant and self._are_zoned(operands))

        def with_date(each: Node) -> Node:
            is_date = self._scales_in([each]) or date_forms.has_form(text_of(each) or "")
            return self._lifted(each, scales, is_instant) if is_date else self.rewritten(each)

        return mapped(node, with_date)

    def _lifted_operands(self, node: Node, scales: Sequence[Scale]) -> Node:
        is_instant = self._are_zoned(operands_of(node))
        return mapped(node, lambda each: self._lifted(each, scales, is_instant))

    def _are_zoned(self, operands: Sequence[Node]) -> bool:
        dates = [text for text in texts_of(operands) if date_forms.has_form(text)]
        return all(scale.instant for scale in self._scales_in(operands)) and all(
            map(date_forms.has_zone, dates)
        )

    def _lifted(self, node: Node, scales: Sequence[Scale], is_instant: bool) -> Node:
        """A node that gives the key of this one's value."""
        scale = scales[0]
        if any(each.categories != scale.categories for each in scales):
            raise Refused(
                "it compares columns whose values have different orders. Give them the same `order` under `labels`"
            )
        if branches := branches_of(node):
            return mapped(
                node,
                lambda each: (
                    self._lifted(each, scales, is_instant)
                    if any(each is branch for branch in branches)
                    else self.rewritten(each)
                ),
            )
        if node["class"] == "COLUMN_REF" and (own := self._scales(node["column_names"][0])):
            return self._key(node, own, is_instant)
        if node["class"] == "COLUMN_REF" and (tree := self._definition(node["column_names"][0])):
            self._named |= {text for each in nodes_of(tree) if (text := text_of(each)) is not None}
            return self._lifted(tree, scales, is_instant)
        if node.get("function_name", "").lower() == "nullif" and len(arguments(node)) == 2:
            value, code = (sql_of(each) for each in arguments(node))
            lifted = sql_of(self._lifted(arguments(node)[0], scales, is_instant))
            return tree_of(f"case when {value} = {code} then null else {lifted} end")
        text = node.get("literal", {}).get("text")
        if scale.kind == "category":
            if text is not None and text not in scale.categories:
                raise Refused(
                    f"{text!r} is none of the ordered categories. Choose from: {listing(scale.categories, 12)}"
                )
            return _applied(scale.key, self.rewritten(node))
        if (text := text_of(node)) is not None and scale.kind == "date":
            return _date_literal(node, text, scale.written)
        if (
            node["class"] == "COLUMN_REF"
            and scale.kind == "date"
            and not all(each.is_typed for each in scales)
        ):
            # A column without a value has no scale, and may have any type.
            return _applied(f"cast(cast({VALUE} as varchar) as timestamp)", node)
        return _applied(scale.key, node) if text is not None else self.rewritten(node)

    def _key(self, column: Node, scale: Scale, is_instant: bool) -> Node:
        if scale.fault:
            raise Refused(scale.fault)
        if scale.warning and not scale.strays <= self._named:
            self.warnings.append(scale.warning)
        return _applied(scale.instant if is_instant and scale.instant else scale.key, column)

    def _as_values(self, key: Node, scale: Scale) -> Node:
        listed = ", ".join(map(literal, scale.categories))
        return _applied(f"list_extract([{listed}], {VALUE} + 1)", key) if listed else key

    def _scales_in(self, operands: Sequence[Node]) -> list[Scale]:
        """The scales of the columns whose values these nodes can give."""
        return [scale for node in operands for scale in self._leaves(node)]

    def _leaves(self, node: Node) -> Iterator[Scale]:
        if node["class"] == "COLUMN_REF":
            name = node["column_names"][0]
            if scale := self._scales(name):
                yield scale
            elif tree := self._definition(name):
                if name not in self._leaves_of_derived:
                    self._leaves_of_derived[name] = list(dict.fromkeys(self._leaves(tree)))
                yield from self._leaves_of_derived[name]
        is_nullif = node.get("function_name", "").lower() == "nullif"
        for branch in arguments(node)[:1] if is_nullif else branches_of(node):
            yield from self._leaves(branch)


def _date_literal(node: Node, text: str, written: str | None) -> Node:
    """DuckDB would read '25/01/20' as a day in the year 25."""
    if len(text) == 4 and text.isdecimal():
        return tree_of(f"'{text}-01-01'")
    if date_forms.is_iso(text) or not date_forms.formats_of(text):
        return node
    if (iso := date_forms.as_iso(text, written)) is None:
        raise Refused(
            f"{text!r} is no date, or can be read in two ways. Write the year first, as in '2020-01-25'"
        )
    return tree_of(literal(iso))


def _applied(key: str, node: Node) -> Node:
    return node if key == VALUE else tree_of(key.replace(VALUE, f"({sql_of(node)})"))
