"""Rewriting an expression so that it compares, sorts and casts each operand on its scale."""

import re
from collections.abc import Sequence

from hotdeck.errors import listing
from hotdeck.sandbox import literal
from hotdeck.spec import date_forms
from hotdeck.spec.nodes import (
    DATE_FUNCTIONS,
    EXTREMES,
    branches_of,
    cast_type,
    function_of,
    is_cast_to_date,
    is_cast_to_instant,
    is_ordering,
    mapped,
    operands_of,
    text_of,
    texts_of,
)
from hotdeck.spec.operands import Operands
from hotdeck.spec.scales import VALUE, Scale
from hotdeck.spec.syntax import Node, Refused, arguments, nodes_of, sql_of, tree_of

_IN_UTC = f"timezone('UTC', cast({VALUE} as timestamptz))"
_CALENDAR_UNIT = re.compile(r"(?i)d|days?|w|weeks?|mon|months?|quarters?|y|yrs?|years?")
# These take two moments, and not two spans.
_COUNT_UNITS = ("date_diff", "datediff", "date_sub", "datesub")
# For an operand without a scale, such as a column without a value, which may have any type.
_AS_KIND = {
    "date": f"cast(cast({VALUE} as varchar) as timestamp)",
    "time": f"cast(cast({VALUE} as varchar) as interval)",
}


class Rewriter:
    """Rewrites one expression's syntax tree. To lift a node is to make it give its value's key on a scale."""

    def __init__(self, root: Node, operands: Operands) -> None:
        self._operands = operands
        self._named = set(texts_of(list(nodes_of(root))))
        self.warnings: list[str] = []
        # By each node's id, with the node itself, which must live for as long as its id is in use.
        self._done: dict[int, tuple[Node, Node]] = {}

    def rewritten(self, root: Node) -> Node:
        """The tree with each comparison, cast and date function on the scale of its operands."""
        # From the leaves upward, since a sum of 200 terms is deeper than Python's stack.
        for node in [] if id(root) in self._done else reversed(list(nodes_of(root))):
            if id(node) not in self._done:
                self._done[id(node)] = node, self._rewritten(node)
        return self._done[id(root)][1]

    def _rewritten(self, node: Node) -> Node:
        kind, function = node["type"], function_of(node)
        if node["class"] in ("COMPARISON", "BETWEEN") or kind in ("COMPARE_IN", "COMPARE_NOT_IN"):
            operands = operands_of(node)
            scales = self._operands.scales(operands, with_functions=is_ordering(node))
            if kind in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL") and (alike := self._written_alike(operands)):
                return self._equal_as_dates_or_text(node, alike)
            if scales and (self._orders if is_ordering(node) else self._equates)(operands, scales):
                is_instant = self._are_zoned(operands)
                return mapped(node, lambda each: self._lifted(each, scales, is_instant))
        elif function in EXTREMES and self._has_own_order(scales := self._operands.scales([node])):
            key = self._lifted(node, scales, self._are_zoned([node]))
            listed = ", ".join(map(literal, scales[0].categories))
            return _applied(f"list_extract([{listed}], {VALUE} + 1)", key) if listed else key
        elif function in DATE_FUNCTIONS or is_cast_to_date(node):
            return self._with_dates(node)
        elif cast_type(node) == "time" and self._operands.is_moment(node["child"]):
            clock = self.rewritten(_applied(f"cast({VALUE} as timestamp)", node["child"]))
            return node | {"child": clock}
        elif function == "nullif" and len(given := arguments(node)) == 2:
            scales = self._operands.scales(given, with_functions=False)
            if scales and self._equates(given, scales):
                return self._unless_equal(given, self.rewritten(given[0]))
        return mapped(node, self.rewritten)

    def sort_key(self, node: Node) -> Node:
        scales = self._operands.scales([node])
        return self._lifted(node, scales, True) if self._has_own_order(scales) else self.rewritten(node)

    def assigned(self, node: Node, item: Scale) -> Node:
        """A value for an item of dates, written as the item's own dates are."""
        scales = self._operands.scales([node])
        are_written = [scale for scale in scales if not scale.is_typed]
        is_alike = scales and all(scale.key == item.key for scale in scales)
        # Where neither shows its order, the text is copied, and is read later in the item's order.
        is_doubtful = are_written and item.fault
        needs_reading = item.form or any(scale.form for scale in are_written)
        if is_alike or is_doubtful or not needs_reading or not self._operands.is_moment(node):
            return self.rewritten(node)
        moment = self._lifted(node, scales or [item], False)
        if item.form and not item.fault and "%y" not in item.form:
            return _applied(f"strftime(cast({VALUE} as timestamp), {literal(item.form)})", moment)
        return moment

    def _has_own_order(self, scales: Sequence[Scale]) -> bool:
        self.warnings += [str(scale.warning) for scale in scales if scale.kind == "numerals"]
        are_alike = len({scale.key for scale in scales if scale.kind != "category"}) <= 1
        return not any(scale.kind == "numerals" for scale in scales) and not (
            are_alike and all(scale.sorts_as_text or scale.is_typed for scale in scales)
        )

    def _orders(self, operands: Sequence[Node], scales: Sequence[Scale]) -> bool:
        if any(scale.kind in ("numerals", "category") for scale in scales):
            if not (has_own_order := self._has_own_order(scales)):
                self._check_categories(operands)
            return has_own_order
        texts, are_written = texts_of(operands), [scale for scale in scales if not scale.is_typed]
        is_partial = not all(map(date_forms.is_date, texts))
        if any(
            scale.kind != "date" or not (scale.sorts_as_text or scale.written == "ymd")
            for scale in are_written
        ):
            return True
        # ISO dates compare rightly as text, also with what is no date, such as '2020-07' or '9999-99-99'.
        if all(scale.sorts_as_text for scale in are_written):
            has_partial_values = any(scale.strays for scale in are_written) and len(are_written) == len(
                scales
            )
            return not (is_partial or (has_partial_values and all(map(date_forms.is_iso, texts))))
        return not any(date_forms.is_iso(text) and not date_forms.is_date(text) for text in texts)

    def _equates(self, operands: Sequence[Node], scales: Sequence[Scale]) -> bool:
        """Text equals text that is written alike, so only a value that is written in another way needs reading."""
        texts, kinds = texts_of(operands), {scale.kind for scale in scales}
        self._check_categories(operands)
        if kinds not in ({"date"}, {"time"}) or any(each["class"] == "PARAMETER" for each in operands):
            return False
        if any(function_of(each) in EXTREMES for each in operands):
            return self._has_own_order(scales)
        is_doubtful = any(scale.fault or scale.strays for scale in scales)
        if kinds == {"time"}:
            return not is_doubtful and all(re.match(r"-?\d", text) for text in texts)
        if not all(map(date_forms.has_form, texts)):
            return False
        if any(map(is_cast_to_date, operands)):
            return True
        if len({scale.key for scale in scales}) > 1:
            return not is_doubtful or any(scale.is_typed or scale.written == "ymd" for scale in scales)
        return (bool(texts) and all(map(date_forms.is_date, texts))) and (
            not is_doubtful or (scales[0].written != "ymd" and date_forms.is_iso(texts[0]))
        )

    def _written_alike(self, operands: Sequence[Node]) -> Scale | None:
        """The scale of columns whose dates have one form, and may yet differ as 05/03 does from 5/3."""
        scales = [self._operands.own_scale(each, with_functions=False) for each in operands]
        first, second = scales
        if not (first and second and first.kind == "date" and first.key == second.key != VALUE):
            return None
        return None if first.sorts_as_text and second.sorts_as_text else first

    def _equal_as_dates_or_text(self, node: Node, scale: Scale) -> Node:
        """Whether two are equal does not depend on the order of day and month, and a code equals only itself."""
        key = scale.instant if scale.instant and self._are_zoned(operands_of(node)) else scale.key
        as_dates = mapped(node, lambda each: _applied(key, each))
        return tree_of(f"coalesce({sql_of(as_dates)}, {sql_of(node)})")

    def _check_categories(self, operands: Sequence[Node]) -> None:
        """A text of the categories' own form, such as a quarter that this wave lacks, is no slip."""
        for column in operands:
            scale = self._operands.own_scale(column, with_functions=False)
            forms = {re.sub(r"\d", "9", each) for each in scale.categories} if scale else set()
            self.warnings += [
                f"`{column['column_names'][0]}` is compared with {text!r}, which is none of its categories: "
                "correct it, or list the categories under `labels`"
                for text in texts_of(operands)
                if forms and re.sub(r"\d", "9", text) not in forms
            ]

    def _with_dates(self, node: Node) -> Node:
        is_cast, function, operands = node["class"] == "CAST", function_of(node), operands_of(node)
        if is_cast and (text := text_of(node["child"])) and date_forms.has_form(text):
            return node | {"child": _date_literal(node["child"], text, None)}
        kinds = ("date",) if is_cast else ("date", "time")
        scales = [each for each in self._operands.scales(operands) if each.kind in kinds]
        if node.get("try_cast"):
            self._named |= {stray for scale in scales for stray in scale.strays}
        is_difference = sum(map(self._operands.is_moment, operands)) > 1
        counts_days = "diff" in function and any(map(_CALENDAR_UNIT.fullmatch, texts_of(operands)))
        wants_instant = (
            function == "timezone" or function.startswith("epoch") or (is_difference and not counts_days)
        )
        is_instant = is_cast_to_instant(node) or (wants_instant and self._are_zoned(operands))
        # DuckDB counts the days between two instants on the local clock, which loses the hour of a clock change.
        is_elapsed = (
            function == "-"
            and is_difference
            and (
                bool(scales and is_instant)
                or any(self._operands.is_moment(each, zoned=True) for each in operands)
            )
        )

        def with_date(each: Node) -> Node:
            is_date = scales and (self._operands.scales([each]) or date_forms.has_form(text_of(each) or ""))
            changed = self._lifted(each, scales, is_instant) if is_date else self.rewritten(each)
            if is_date and function in _COUNT_UNITS and all(scale.kind == "time" for scale in scales):
                return _applied(f"timestamp '1970-01-01' + {VALUE}", changed)
            return _applied(_IN_UTC, changed) if is_elapsed else changed

        return mapped(node, with_date)

    def _are_zoned(self, operands: Sequence[Node]) -> bool:
        """Whether each date among them can be an instant. If one cannot, all are read on their own clocks."""

        def is_zoned(node: Node) -> bool:
            if scales := self._operands.scales([node]):
                return all(scale.instant for scale in scales)
            if (text := text_of(node)) is not None:
                return date_forms.has_zone(text) or not date_forms.has_form(text)
            return self._operands.is_moment(node, zoned=True) or not self._operands.is_moment(node)

        return all(map(is_zoned, operands))

    def _lifted(self, node: Node, scales: Sequence[Scale], is_instant: bool) -> Node:
        if any(each.categories != scales[0].categories for each in scales):
            raise Refused(
                "it compares columns whose values have different orders. Give them the same `order` under `labels`"
            )
        if function_of(node) == "trim" and branches_of(node):
            return self._lifted(arguments(node)[0], scales, is_instant)
        moved = self._operands.moved(node)
        if branches := [moved] if moved and self._operands.scales([node]) else branches_of(node):

            def branch_lifted(each: Node) -> Node:
                is_branch = any(each is branch for branch in branches)
                return self._lifted(each, scales, is_instant) if is_branch else self.rewritten(each)

            return mapped(node, branch_lifted)
        if own := self._operands.own_scale(node):
            return self._key(mapped(node, self.rewritten), own, is_instant)
        if tree := self._operands.definition(node):
            self._named.update(texts_of(list(nodes_of(tree))))
            return self._operands.in_place_of(node["column_names"][0], self._lifted(tree, scales, is_instant))
        if function_of(node) == "nullif" and len(given := arguments(node)) == 2:
            return self._unless_equal(given, self._lifted(given[0], scales, is_instant))
        return self._without_scale(node, scales)

    def _without_scale(self, node: Node, scales: Sequence[Scale]) -> Node:
        """A literal, or any other operand, on the scale of those beside it."""
        scale, text = scales[0], text_of(node)
        if scale.kind == "category":
            constant = node.get("literal", {})
            value = constant.get("text")
            if value is not None and constant["kind"] != "NULL_LITERAL" and value not in scale.categories:
                choices = listing(scale.categories, 12)
                raise Refused(f"{value!r} is none of the ordered categories. Choose from: {choices}")
            return _applied(scale.key, self.rewritten(node))
        if scale.kind == "time":
            has_half_day = text and re.search(r"(?i)\d ?[ap]m$", text)
            return _applied(scale.key if has_half_day else _AS_KIND["time"], self.rewritten(node))
        if text is not None:
            return _date_literal(node, text, scale.written)
        if node["class"] == "COLUMN_REF" and not all(each.is_typed for each in scales):
            return _applied(_AS_KIND["date"], node)
        return self.rewritten(node)

    def _unless_equal(self, pair: Sequence[Node], result: Node) -> Node:
        are_equal = self.rewritten(tree_of(" = ".join(f"({sql_of(each)})" for each in pair)))
        return tree_of(f"case when {sql_of(are_equal)} then null else {sql_of(result)} end")

    def _key(self, node: Node, scale: Scale, is_instant: bool) -> Node:
        if scale.fault:
            raise Refused(scale.fault)
        if scale.warning and not scale.strays <= self._named:
            self.warnings.append(scale.warning)
        return _applied(scale.instant if is_instant and scale.instant else scale.key, node)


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
