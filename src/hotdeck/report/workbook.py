"""tables.xlsx, laid out as in the NCES study. Text is always written as text, so none becomes a formula."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hotdeck.release.manifest import Manifest
from hotdeck.report import formatting
from hotdeck.report.changes import changes_of, changes_sentences
from hotdeck.report.design_text import design_facts
from hotdeck.report.formatting import Footnotes, Row, labelled
from hotdeck.report.households_text import counted_in, has_households, in_households, weight_of
from hotdeck.report.methods_text import methods_paragraphs, variance_sentences
from hotdeck.report.verdict import unchecked
from hotdeck.spec.plan import Plan

# Each heading, with its column's width.
_ESTIMATES = {
    "Table": 18,
    "Item": 26,
    "Imputation rate": 11,
    "Domain": 24,
    "Category": 20,
    "Estimate": 14,
    "": 2,
    "Naive standard error": 14,
    "Standard error with imputation": 15,
    "Ratio": 7,
    "95% interval, from": 14,
    "to": 14,
    "Records": 9,
    "Method": 14,
    "Notes": 8,
    "Degrees of freedom": 11,
    "Deduction rate": 11,
}
_ITEMS = {"Item": 18, "Label": 36, "In universe": 11} | dict.fromkeys(
    (
        "Response rate",
        "Response rate, weighted",
        "Imputation rate",
        "Imputation rate, weighted",
        "Explained by cells",
    ),
    12,
)
_RATES = (
    "response_rate",
    "weighted_response_rate",
    "imputation_rate",
    "weighted_imputation_rate",
    "explained",
)
_DESIGN = {"Part of the design": 22, "What was used": 120}
_FIRST_ROW, _MOST_ROWS = 3, 500_000
_WORDS_WIDTH = 24

# A value, and how to show it if it is a number.
Cell = tuple[Any, str]


def write_workbook(path: Path, plan: Plan, manifest: Manifest, metrics: Mapping[str, Any]) -> None:
    import xlsxwriter

    title = f"{manifest['survey']}, wave {manifest['wave']}, release {manifest['release']}"
    manifest = in_households(manifest, metrics)
    footnotes = Footnotes()
    about_tables, about_items = _about_tables(plan), _about_items(plan)
    estimates = [
        [
            *_estimate_row(row, decimals, footnotes),
            *((each[table.name], "") for each in about_tables.values()),
        ]
        for table in formatting.tables_of(metrics["estimates"][:_MOST_ROWS])
        for decimals in [table.decimals]
        for row in table.rows
    ]
    notes = [
        *_table_notes(metrics["estimates"], footnotes),
        *map(formatting.sentence, unchecked(manifest, metrics["estimates"])),
        *variance_sentences(plan, manifest, metrics["estimates"]),
    ]
    design = [[(heading, ""), (text, "")] for heading, text in design_facts(plan, manifest)]
    items = [
        [
            (each["item"], ""),
            (each["label"], ""),
            (each["in_universe"], "#,##0"),
            *((each[key], "0.0%") for key in _RATES),
            *((texts[each["item"]], "") for texts in about_items.values()),
        ]
        for each in metrics["items"]
    ]
    # In memory, for its temporary files would lie outside the release.
    try:
        with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
            _write_sheet(
                book,
                "Variance",
                f"Standard errors with and without imputation: {title}",
                _ESTIMATES | dict.fromkeys(about_tables, _WORDS_WIDTH),
                estimates,
                notes,
            )
            if changes := metrics.get("changes"):
                _write_changes(book, f"Changes since earlier waves: {title}", changes)
            columns = _ITEMS | dict.fromkeys(about_items, _WORDS_WIDTH)
            _write_sheet(book, "Items", f"Response and imputation: {title}", columns, items, [])
            sheet = book.add_worksheet("Methods")
            wrapped = book.add_format({"text_wrap": True, "valign": "top"})
            sheet.set_column(0, 0, 120)
            for row, text in enumerate(methods_paragraphs(plan, manifest, metrics["estimates"])):
                sheet.write_string(row, 0, text, wrapped)
            _write_sheet(book, "Design", f"The sample design: {title}", _DESIGN, design, [])
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from None


def _write_changes(book: Any, title: str, changes: Sequence[Row]) -> None:
    footnotes = Footnotes()
    rows = [
        [(row["waves"], ""), *_estimate_row(row, decimals, footnotes)]
        for _, table in changes_of(changes[:_MOST_ROWS])
        for decimals in [table.decimals]
        for row in table.rows
    ]
    columns = {"Waves": 20} | {
        "Change" if name == "Estimate" else name: width for name, width in _ESTIMATES.items()
    }
    notes = [*changes_sentences(changes), *_table_notes(changes, footnotes, "changes.csv")]
    _write_sheet(book, "Changes", title, columns, rows, notes)


def _about_tables(plan: Plan) -> dict[str, dict[str, str]]:
    """The last columns, where a spec's tables can differ in them: by heading, each table's text."""
    columns = {}
    if has_households(plan):
        columns["Counts"] = {table.name: counted_in(table) for table in plan.tables}
    if plan.design.others:
        columns["Weight"] = {table.name: weight_of(plan, table) for table in plan.tables}
    return columns


def _about_items(plan: Plan) -> dict[str, dict[str, str]]:
    if not any(item.within for item in plan.items.values()):
        return {}
    return {"Counts": {name: counted_in(item) for name, item in plan.items.items()}}


def _table_notes(
    estimates: Sequence[Row], footnotes: Footnotes, file: str = "estimates.csv"
) -> Iterator[str]:
    if len(estimates) > _MOST_ROWS:
        yield f"These are the first {_MOST_ROWS:,} rows of {file}."
    if any(row["status"] != "published" for row in estimates):
        yield formatting.MARKS
    for text, number in footnotes.numbers.items():
        yield f"({number}) {formatting.sentence(text)}"
    yield (
        "The imputation rate is the weighted share of the estimate's records that have an imputed value, or one "
        "deduced from an imputed value."
    )
    yield "The deduction rate is the weighted share whose value was deduced without any imputed value."
    yield from formatting.ratio_notes(estimates)


def _number_format(decimals: int) -> str:
    return f"#,##0.{'0' * decimals}" if decimals else "#,##0"


def _estimate_row(row: Row, decimals: int | None, footnotes: Footnotes) -> list[Cell]:
    form = _number_format(
        formatting.decimals_for(row["se"], row["estimate"]) if decimals is None else decimals
    )
    df = formatting.df_of(row)
    values = {"deduced_share": None, **row, "df": df}

    def number_cell(key: str, number_format: str = form) -> Cell:
        return formatting.SUPPRESSED_MARK if row["status"] == "suppressed" else values[key], number_format

    return [
        (row["table"], ""),
        (labelled(row, "item"), ""),
        number_cell("imputed_share", "0.0%"),
        (labelled(row, "domain"), ""),
        (labelled(row, "category"), ""),
        number_cell("estimate"),
        (formatting.FLAGGED_MARK if row["status"] == "flagged" else "", ""),
        *map(number_cell, ("se_naive", "se")),
        number_cell("se_ratio", "0.00"),
        *map(number_cell, ("ci_low", "ci_high")),
        number_cell("n", "#,##0"),
        (row["method"], ""),
        (" ".join(f"({number})" for number in footnotes.of(row)), ""),
        number_cell("df", _number_format(formatting.df_decimals(df or 0))),
        number_cell("deduced_share", "0.0%"),
    ]


def _write_sheet(
    book: Any,
    name: str,
    title: str,
    columns: Mapping[str, int],
    rows: Sequence[Sequence[Cell]],
    notes: Sequence[str],
) -> None:
    sheet = book.add_worksheet(name)
    forms = {form for row in rows for _, form in row}
    styles = {form: book.add_format({"num_format": form, "align": "right"} if form else {}) for form in forms}
    sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 13}))
    for column, (heading, width) in enumerate(columns.items()):
        side = "right" if rows and rows[0][column][1] else "left"
        style = book.add_format({"bold": True, "text_wrap": True, "top": 1, "bottom": 1, "align": side})
        sheet.write_string(_FIRST_ROW - 1, column, heading, style)
        sheet.set_column(column, column, width)
    for number, row in enumerate(rows, start=_FIRST_ROW):
        for column, (value, form) in enumerate(row):
            if value not in (None, ""):
                (sheet.write_string if isinstance(value, str) else sheet.write_number)(
                    number, column, value, styles[form]
                )
    for number, text in enumerate(notes, start=_FIRST_ROW + len(rows) + 1):
        sheet.write_string(number, 0, text)
    sheet.set_row(_FIRST_ROW - 1, 32)
    sheet.freeze_panes(_FIRST_ROW, 1)
    sheet.repeat_rows(_FIRST_ROW - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
