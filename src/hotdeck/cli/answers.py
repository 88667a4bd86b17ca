"""What `explain` and `diff` print."""

from collections.abc import Sequence

from hotdeck.cli.screen import show_table
from hotdeck.diff import ReleaseDiff
from hotdeck.errors import counted
from hotdeck.records.column_types import label
from hotdeck.report.formatting import Row, decimals_for, number, row_label

_MOST_ESTIMATES = 30


def show_explanation(values: Sequence[Row], failures: Sequence[Row]) -> None:
    has_households = any("how" in row for row in values)

    def cells(row: Row) -> list[str]:
        edit = f"{row['action']}: {row['rule']}" if "action" in row else ""
        source = (row.get(key) for key in ("cell", "level", "donor_id"))
        return [
            row["item"],
            label(row["came_in"]),
            edit,
            label(row["value"]),
            row["flag"],
            *("" if each is None else str(each) for each in source),
            *([row.get("how", "")] if has_households else []),
        ]

    show_table(
        [
            "item",
            "came in",
            "edit",
            "value",
            "flag",
            "cell",
            "level",
            "donor",
            *(["how"] if has_households else []),
        ],
        [],
        map(cells, values),
        is_answer=True,
    )
    show_table(
        ["failed edit", "action"], [], ((each["edit"], each["action"]) for each in failures), is_answer=True
    )


def show_difference(difference: ReleaseDiff) -> None:
    changed = difference.estimates
    print(
        f"Changed: {counted(len(difference.inputs), 'input')}, {counted(len(difference.settings), 'setting')}, the "
        f"imputed values of {counted(len(difference.imputed), 'item')}, and {len(changed):,} of "
        f"{counted(difference.estimates_compared, 'estimate')}."
    )
    show_table(["input", "before", "after"], [], difference.inputs, is_answer=True)
    show_table(["setting", "before", "after"], [], difference.settings, is_answer=True)
    numbers = ["imputed\nbefore only", "imputed\nafter only", "another\nvalue", "another\ndonor"]
    show_table(["item"], numbers, difference.imputed, is_answer=True)
    numbers = ["before", "after", "se before", "se after", "change\nin se"]
    show_table(
        ["table", "row", "method"], numbers, map(_change_row, changed[:_MOST_ESTIMATES]), is_answer=True
    )
    if len(changed) > _MOST_ESTIMATES:
        print(f"These are the {_MOST_ESTIMATES} largest changes.")


def _change_row(row: Row) -> list[str]:
    decimals = decimals_for(
        row["se_before"] or row["se_after"], row["estimate_before"] or row["estimate_after"]
    )
    numbers = (
        number(row[f"{name}_{side}"], decimals) for name in ("estimate", "se") for side in ("before", "after")
    )
    return [row["table"], row_label(row), row["method"], *numbers, number(row["change"], 2)]
