"""What a file or the spec says about a column."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from hotdeck.errors import HotdeckError, suggestion
from hotdeck.spec.plan import Plan


@dataclass(frozen=True)
class Description:
    label: str | None = None
    # By the code as it is shown.
    values: dict[str, str] = field(default_factory=dict)
    # SPSS's declared missing values, as ranges.
    missing: tuple[tuple[Any, Any], ...] = ()
    # An ordered category's values as they are shown, from the lowest.
    order: tuple[str, ...] = ()
    # The package and its display format for a date or a time, such as `stata %tm`.
    format: str | None = None
    # Whether it came as dates. It is text all the same if a code such as -9 stands among them.
    holds_dates: bool = False

    @property
    def named_codes(self) -> list[object]:
        """Those with a label, and those that are declared missing one by one."""
        return [*self.values, *(low for low, high in self.missing if low == high)]

    def word(self, code: str) -> str:
        """The label of 1 serves for 01 too."""
        return self.values.get(code) or self.values.get(code.lstrip("0") or "0", code)


def as_table(descriptions: Mapping[str, Description]) -> pa.Table:
    described = {name: json.dumps(vars(each)) for name, each in descriptions.items() if each != Description()}
    return pa.table(
        [list(described), list(described.values())], pa.schema({"column": pa.string(), "json": pa.string()})
    )


def stored_descriptions(table: pa.Table) -> dict[str, Description]:
    stored = {row["column"]: json.loads(row["json"]) for row in table.to_pylist()}
    return {
        name: Description(
            **each | {"missing": tuple(map(tuple, each["missing"])), "order": tuple(each.get("order", ()))}
        )
        for name, each in stored.items()
    }


def described(plan: Plan, columns: Sequence[str], table: pa.Table) -> dict[str, Description]:
    """The file's descriptions, with the spec's labels over them."""
    descriptions = stored_descriptions(table)
    settings = plan.spec.settings
    # Plausible values, and what is derived from them, are no columns of the plan.
    names = (*columns, *settings.derived, *plan.derived, *settings.plausible_values)
    spellings = {name.lower(): name for name in names}
    for written, labels in settings.labels.items():
        if (name := spellings.get(written.lower())) is None:
            advice = suggestion(written, spellings.values())
            raise HotdeckError(f"{plan.spec.place(f'labels.{written}')}: there is no such column. {advice}")
        from_file = descriptions.get(name, Description())
        values = {
            {"True": "true", "False": "false"}.get(code, code): text for code, text in labels.values.items()
        }
        descriptions[name] = replace(
            from_file,
            label=labels.label or from_file.label,
            values=from_file.values | values,
            order=labels.order or from_file.order,
        )
    return descriptions
