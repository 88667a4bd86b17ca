"""The one way by which a value from the data enters a warning or a note, both of which are public.

A value is shown if many records hold it, if the spec or the file's labels name it, or if it is a tag such as `.a` or a
stock phrase such as "Refused". Any other may be one respondent's own, and `<rare value>` stands in its place.
tests/secrecy fails if a text is built from anything that has not been reviewed for this.
"""

import re
from collections.abc import Iterable
from enum import Enum
from functools import cached_property
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import is_stock_phrase
from hotdeck.spec.keys import Spec

# More than nearly any household has members, since they may all carry one value.
FEWEST_RECORDS = 10

Value = TypeVar("Value")


class Rare(Enum):
    VALUE = "<rare value>"

    def __str__(self) -> str:
        return self.value


def fewest_records(spec: Spec) -> int:
    """How many records must share a value before anything public shows it."""
    return max(FEWEST_RECORDS, spec.settings.publication.min_records or 0)


class Quoter:
    """Quotes the values of one column in one text.

    `column` must be as it came in. Imputation copies a value, and the copies make it no less its donor's own. `named`
    are the values that the spec or the file's labels give.

    >>> quote = Quoter(pa.array([-9] * 10 + [1873451]), 10)
    >>> f"pay holds {quote(-9)} and {quote(1873451)}"
    'pay holds -9 and <rare value>'
    >>> quote.where_to_look("the highest pay")
    '. A value that fewer than 10 records hold is not shown: in the input, see the highest pay'
    """

    def __init__(self, column: pa.Array, fewest: int, named: Iterable[object] = ()) -> None:
        self._column, self._fewest = column, fewest
        self._named = set(map(types.label, named))
        self._has_withheld = False

    def __call__(self, value: Value) -> Value | Rare:
        text = types.label(value)
        if text in self._named or re.fullmatch(r"\.[a-zA-Z_]", text) or text in self._common:
            return value
        if isinstance(value, str) and is_stock_phrase(value):
            return value
        self._has_withheld = True
        return Rare.VALUE

    def each(self, values: Iterable[Value]) -> list[Value | Rare]:
        """All the rare ones become one."""
        return list(dict.fromkeys(map(self, values)))

    def where_to_look(self, values: str) -> str:
        """The end of a text in which a value was withheld, and empty for any other."""
        if not self._has_withheld:
            return ""
        return (
            f". A value that fewer than {self._fewest} records hold is not shown: in the input, see {values}"
        )

    @cached_property
    def _common(self) -> set[str]:
        counts = pc.value_counts(self._column.drop_null())
        common = counts.field("values").filter(pc.greater_equal(counts.field("counts"), self._fewest))
        # Python's dates end before Arrow's do.
        common = common.cast(pa.string()) if pa.types.is_temporal(common.type) else common
        return set(map(types.label, common.to_pylist()))
