"""What is known of an operand before it is evaluated: the scales of its values, and whether it is a time."""

from collections.abc import Callable, Iterator, Sequence

from hotdeck.spec import date_forms
from hotdeck.spec.nodes import branches_of, function_of, is_cast_to_date, is_cast_to_instant, text_of
from hotdeck.spec.scales import VALUE, Scale
from hotdeck.spec.syntax import Node, arguments

_MAKE_TEXT = {
    *("||", "concat", "concat_ws", "format", "left", "lower", "printf", "regexp_extract", "regexp_replace"),
    *("replace", "right", "split_part", "strftime", "substr", "substring", "upper"),
}
_MAKE_MOMENTS = {"last_day", "make_date", "make_timestamp", "strptime", "timezone", "try_strptime"}
_MAKE_INSTANTS = {"make_timestamptz", "to_timestamp"}
_ROUND_MOMENTS = {"date_trunc", "datetrunc", "time_bucket"}


class Operands:
    """`definition` gives a derived column's tree, and `of_text` the scale of a function's text.

    `in_place_of` turns a changed tree of a derived column into one that can stand where its name stood.
    """

    def __init__(
        self,
        of_column: Callable[[str], Scale | None],
        of_text: Callable[[Node], Scale | None],
        definition: Callable[[str], Node | None],
        in_place_of: Callable[[str, Node], Node],
    ) -> None:
        self.in_place_of = in_place_of
        self._of_column, self._of_text, self._definition = of_column, of_text, definition
        self._of_derived: dict[tuple[str, bool], list[Scale]] = {}
        # By each node's id, with the node itself, which must live for as long as its id is in use.
        self._moments: dict[tuple[int, bool], tuple[Node, bool]] = {}

    def own_scale(self, node: Node, with_functions: bool = True) -> Scale | None:
        if node["class"] == "COLUMN_REF":
            return self._of_column(node["column_names"][0])
        return self._of_text(node) if with_functions and function_of(node) in _MAKE_TEXT else None

    def definition(self, node: Node) -> Node | None:
        return self._definition(node["column_names"][0]) if node["class"] == "COLUMN_REF" else None

    def scales(self, nodes: Sequence[Node], with_functions: bool = True) -> list[Scale]:
        """The scales of the values that these nodes can give. Finding a function's takes a pass over the records."""
        return [scale for node in nodes for scale in self._leaves(node, with_functions)]

    def _leaves(self, node: Node, with_functions: bool) -> Iterator[Scale]:
        if scale := self.own_scale(node, with_functions):
            yield scale
        elif tree := self.definition(node):
            if (key := (node["column_names"][0], with_functions)) not in self._of_derived:
                self._of_derived[key] = list(dict.fromkeys(self._leaves(tree, with_functions)))
            yield from self._of_derived[key]
        for branch in _passed_on(node):
            yield from self._leaves(branch, with_functions)
        if moved := self.moved(node):
            # Text with an offset is a time on its clock or an instant, whichever is needed of the sum.
            yield from (each for each in self._leaves(moved, False) if each.instant and not each.is_typed)

    def moved(self, node: Node) -> Node | None:
        """The date to which this node adds a span, or from which it takes one."""
        if function_of(node) not in ("+", "-", "date_add"):
            return None
        moments = [each for each in arguments(node) if self.is_moment(each)]
        return moments[0] if len(moments) == 1 else None

    def is_moment(self, node: Node, zoned: bool = False) -> bool:
        """Whether it gives a date or a time of a day, and not a span. With `zoned`, whether it gives an instant.

        Text with an offset gives one only when it is lifted.
        """
        if (key := (id(node), zoned)) not in self._moments:
            self._moments[key] = node, self._is_moment(node, zoned)
        return self._moments[key][1]

    def _is_moment(self, node: Node, zoned: bool) -> bool:
        function, given = function_of(node), arguments(node)
        if scale := self.own_scale(node):
            return scale.kind == "date" and (scale.instant == VALUE or not zoned)
        if tree := self.definition(node):
            return self.is_moment(tree, zoned)
        if function == "-" and len(given) == 2:
            return self.is_moment(given[0], zoned) and not self.is_moment(given[1])
        if function in ("+", "date_add", *_ROUND_MOMENTS) or _passed_on(node):
            return any(self.is_moment(each, zoned) for each in _passed_on(node) or given)
        if function in _MAKE_INSTANTS or is_cast_to_instant(node):
            return True
        is_date = (
            function in _MAKE_MOMENTS or is_cast_to_date(node) or date_forms.has_form(text_of(node) or "")
        )
        return is_date and not zoned


def _passed_on(node: Node) -> list[Node]:
    return arguments(node)[:1] if function_of(node) == "nullif" else branches_of(node)
