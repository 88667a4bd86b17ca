"""Which names a spec treats as numbers. A date in a SAS, Stata or SPSS file is a number too, and can stay one."""

from collections.abc import Iterator

from hotdeck.spec.date_forms import has_form
from hotdeck.spec.nodes import DATE_FUNCTIONS, EXTREMES, cast_type, is_cast_to_date, operands_of, texts_of
from hotdeck.spec.syntax import Node, nodes_of

_ARITHMETIC = {"+", "-", "*", "/", "//"}


class NumberUses:
    """Gathered from a spec's expressions, by lower-cased name."""

    def __init__(self) -> None:
        # Used as only a number can be, as in `day > 21900`.
        self.certain: set[str] = set()
        self._in_arithmetic: set[str] = set()
        self._beside_dates: set[str] = set()
        # The names of each expression that uses nothing as a date.
        self._together: list[set[str]] = []

    @property
    def likely(self) -> set[str]:
        """Used in arithmetic, as in `stop - start`, or beside such a name, and with nothing that is used as a date."""
        dates = _spread(self._beside_dates, self._together)
        return _spread(self._in_arithmetic | self.certain, self._together) - dates

    def add(self, root: Node) -> None:
        nodes = list(nodes_of(root))
        names = {node["column_names"][0].lower() for node in nodes if "column_names" in node}
        functions = {node.get("function_name", "").lower() for node in nodes}
        self.certain.update(map(str.lower, _used_as_numbers(root)))
        if (
            functions & ({*DATE_FUNCTIONS, "to_days", "to_months", "to_years"} - _ARITHMETIC)
            or any(map(is_cast_to_date, nodes))
            or any(map(has_form, texts_of(nodes)))
        ):
            self._beside_dates |= names
            return
        if functions & _ARITHMETIC:
            self._in_arithmetic |= names
        if len(names) > 1:
            self._together.append(names)


def _spread(names: set[str], groups: list[set[str]]) -> set[str]:
    """The names, and all that share a group with one, however many groups lie between."""
    reached = set(names)
    while more := {name for group in groups if group & reached for name in group} - reached:
        reached |= more
    return reached


def _is_number(node: Node) -> bool:
    return node.get("literal", {}).get("kind") in ("INTEGER", "NUMERIC")


def _used_as_numbers(root: Node) -> Iterator[str]:
    """The names that the expression uses as only a number can be used, and a date cannot."""
    for node in nodes_of(root):
        function, operands = node.get("function_name", "").lower(), operands_of(node)
        has_number = any(map(_is_number, operands))
        if (
            function in ("*", "/", "//", "%", "abs", "ceil", "floor", "round", "to_days", "to_timestamp")
            or (has_number and (node["type"].startswith("COMPARE") or function in ("nullif", *EXTREMES)))
            or (has_number and node["type"] == "OPERATOR_COALESCE")
            or (function == "+" and any(map(is_cast_to_date, operands)))
            or any(word in cast_type(node) for word in ("int", "double", "float", "decimal"))
        ):
            yield from (each["column_names"][0] for each in operands if "column_names" in each)
