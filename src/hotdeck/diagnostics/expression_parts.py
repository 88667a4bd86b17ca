"""The parts of an expression, which a check can evaluate one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression
from hotdeck.spec.syntax import Node, nodes_of, sql_of, tree_of


@dataclass(frozen=True)
class Parts:
    """The nodes are as they are evaluated, so a column's own order and its dates are in them already."""

    expression: Expression
    # How a warning names it, and its SQL or that of one of its derived columns.
    shown: str
    sql: str
    records: Records

    @classmethod
    def of(cls, expression: Expression, records: Records) -> Iterator["Parts"]:
        own = [] if expression.name or not expression.sql else [(expression.text, expression.sql)]
        return (cls(expression, shown, sql, records) for shown, sql in (*own, *expression.derived))

    @property
    def written(self) -> str:
        """As the spec has it."""
        return self.records.wave.plan.spec.settings.definitions.get(self.shown, self.shown)

    @cached_property
    def nodes(self) -> list[Node]:
        """The root comes first."""
        return list(nodes_of(tree_of(self.sql)))

    @cached_property
    def _nobody(self) -> Records:
        return self.records.take(np.empty(0, np.int64))

    @property
    def has_only_numbers(self) -> bool:
        used = self.expression.columns | self.expression.items
        names = [name for name in used if name in self.records.wave.columns]
        has_texts = any("'" in sql for sql in (self.sql, *dict(self.expression.derived).values()))
        return not has_texts and all(types.is_numeric(self._nobody.column(name)) for name in names)

    def type_of(self, node: Node) -> pa.DataType:
        return self._values(sql_of(node), self._nobody).type

    def values(self, sql: str) -> pa.Array:
        """Empty if they cannot be had."""
        return self._values(sql, self.records)

    def count(self, condition: str) -> int:
        return int(types.trues(self.values(condition).cast(pa.bool_())).sum())

    def has_scale(self, node: Node) -> bool:
        catalog = self.records.wave.plan.catalog
        return "column_names" in node and bool(catalog.scale_of(catalog.named(node["column_names"][0], "")))

    def _values(self, sql: str, records: Records) -> pa.Array:
        try:
            return records.values(replace(self.expression, sql=f"({sql})", name=None))
        except HotdeckError:
            # The whole expression may keep some records away from this part.
            return pa.nulls(0)
