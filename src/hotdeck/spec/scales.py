"""Text that has an order of its own: an ordered category, or dates as people write them.

Such a column keeps its text. rewriting.py changes an expression wherever it needs the order, so `start <= stop`
compares dates while `right(start, 4)` still sees the text. records/scales.py finds a scale from the values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from hotdeck.sandbox import literal

if TYPE_CHECKING:
    from hotdeck.spec.expressions import Expression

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
    # The `strftime` format in which a new value is written, if that is not ISO.
    form: str | None = None
    # Whether the text, letter by letter, has the right order already.
    sorts_as_text: bool = False
    # Why it cannot be read without a further key.
    fault: str | None = None
    # What to say when its order is used, unless the expression names each of the `strays`.
    warning: str | None = None
    strays: frozenset[str] = frozenset()
    # Whether one date is written in two ways.
    has_twins: bool = False

    @classmethod
    def of_categories(cls, categories: Sequence[str], sorts_as_text: bool = False) -> "Scale":
        listed = ", ".join(map(literal, categories))
        key = f"cast(enum_code(cast(cast({VALUE} as varchar) as enum({listed}))) as integer)"
        return cls("category", key, categories=tuple(categories), sorts_as_text=sorts_as_text)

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


class Scales(Protocol):
    def of_column(self, name: str) -> Scale | None: ...

    def of_text(self, expression: "Expression") -> Scale | None:
        """The scale of text that an expression puts together, if that is dates or times."""
