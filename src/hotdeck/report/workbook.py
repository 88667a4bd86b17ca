"""tables.xlsx. Its first sheet has every estimate, as in the NCES study, and its last ones have a table each."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from hotdeck.release.manifest import Manifest
from hotdeck.report import formatting
from hotdeck.report.arranging import Arranged, arranged_tables
from hotdeck.report.changes import changes_of, changes_sentences
from hotdeck.report.design_text import design_facts
from hotdeck.report.formatting import Footnotes, labelled
from hotdeck.report.households_text import counted_in, has_households, in_households, weight_of
from hotdeck.report.methods_text import methods_paragraphs, variance_sentences
from hotdeck.report.sheet_columns import flag_of, number_columns, references
from hotdeck.report.sheets import (
    FIRST_ROW,
    HEADING,
    TITLE,
    WRAPPED,
    Book,
    Cell,
    Sheet,
    lines_for,
    sheet_names,
)
from hotdeck.report.table_sheet import CONTENTS, TableSheet
from hotdeck.report.table_texts import caption, column_notes, scopes_of, source_of
from hotdeck.report.verdict import unchecked
from hotdeck.spec.plan import Plan

# Programs read these by their place, so a new column goes after them. Each is a column of numbers, or one of `_WORDS`.
_FIRST_COLUMNS = (
    *("Table", "Item", "imputed_share", "Domain", "Category", "estimate", "", "se_naive", "se", "se_ratio"),
    *("ci_low", "ci_high", "n", "Method", "Notes", "df", "deduced_share"),
)
_WORDS = {"Waves": 20, "Table": 18, "Item": 26, "Domain": 24, "Category": 20, "": 2, "Method": 14, "Notes": 8}
_WORDS_WIDTH = 24
_ITEMS = {"Item": 18, "Label": 36, "In universe": 11}
_RATES = {
    "Response rate": "response_rate",
    "Response rate, weighted": "weighted_response_rate",
    "Imputation rate": "imputation_rate",
    "Imputation rate, weighted": "weighted_imputation_rate",
    "Explained by cells": "explained",
}
_OTHER_SHEETS = {
    "Variance": "Every estimate in one list, with its standard errors with and without imputation",
    "Changes": "Every change since an earlier wave in one list",
    "Items": "Each item's response and imputation rates",
    "Methods": "The editing, the imputation and the standard errors, in words",
    "Design": "The sample design and the replicate weights",
}
_MOST_ROWS, _MOST_TABLE_SHEETS = 500_000, 1_000
# In characters. A row's height has a limit.
_LONGEST_PARAGRAPH = 2_500


def write_workbook(path: Path, plan: Plan, manifest: Manifest, metrics: Mapping[str, Any]) -> None:
    import xlsxwriter

    # In memory, for its temporary files would lie outside the release.
    try:
        with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
            _write_sheets(Book(book), plan, in_households(manifest, metrics), metrics)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from None


def _write_sheets(book: Book, plan: Plan, manifest: Manifest, metrics: Mapping[str, Any]) -> None:
    source, level = source_of(manifest), formatting.level_text(plan.spec.settings.publication.confidence)
    estimates = metrics["estimates"]
    lists = {"Variance": arranged_tables(estimates, metrics), "Changes": changes_of(metrics)}
    _write_list(
        book.sheet("Variance"),
        f"Standard errors with and without imputation: {source}",
        lists["Variance"],
        level,
        _about_tables(plan),
        notes_after=[
            *map(formatting.sentence, unchecked(manifest, estimates)),
            *variance_sentences(plan, manifest, estimates),
        ],
        file="estimates.csv" if manifest["release"] else "the result's estimates",
    )
    contents = book.sheet(CONTENTS)
    if lists["Changes"]:
        notes = list(changes_sentences(metrics["changes"], level))
        title = f"Changes since earlier waves: {source}"
        _write_list(book.sheet("Changes"), title, lists["Changes"], level, {}, notes, "changes.csv")
    _write_items(book.sheet("Items"), f"Response and imputation: {source}", plan, metrics)
    _write_methods(book.sheet("Methods"), methods_paragraphs(plan, manifest, estimates))
    facts = [[(heading, ""), (text, "")] for heading, text in design_facts(plan, manifest)]
    columns = {"Part of the design": 22, "What was used": 120}
    book.sheet("Design").write_plain(f"The sample design: {source}", columns, facts)
    entries = list(_write_tables(book, lists, scopes_of(plan), level, source))
    others = {name: text for name, text in _OTHER_SHEETS.items() if name != "Changes" or lists["Changes"]}
    _write_contents(contents, source, entries, others)


def _write_tables(
    book: Book,
    lists: Mapping[str, Sequence[Arranged]],
    scopes: Mapping[str, list[str]],
    level: str,
    source: str,
) -> Iterator[tuple[Arranged, str, str | None]]:
    """Yields each table with its caption and its sheet. Past a limit it has no sheet, and never half of one."""
    tables = [
        (each, name, first)
        for name, own in lists.items()
        for each, first in zip(own, accumulate((len(each.lines) for each in own), initial=0), strict=False)
    ]
    wanted = (
        each.name if each.since is None else f"{each.name[:18]} since {each.since}" for each, *_ in tables
    )
    names = sheet_names(wanted, [CONTENTS, *_OTHER_SHEETS])
    for number, (name, (arranged, in_list, first)) in enumerate(zip(names, tables, strict=True)):
        text = caption(arranged, scopes.get(arranged.name, ()))
        if fits := number < _MOST_TABLE_SHEETS and first + len(arranged.lines) <= _MOST_ROWS:
            TableSheet(book.sheet(name), arranged, level, (in_list, FIRST_ROW + first)).write(text, source)
        yield arranged, text, name if fits else None


def _write_contents(
    sheet: Sheet, source: str, tables: Sequence[tuple[Arranged, str, str | None]], others: Mapping[str, str]
) -> None:
    sheet.set_widths([30, 68, 22])
    sheet.put(0, 0, (f"Contents: {source}", ""), **TITLE)
    for column, heading in enumerate(("Sheet", "What it shows", "Unit")):
        sheet.put(FIRST_ROW - 1, column, (heading, ""), **HEADING)
    for row, (arranged, text, name) in enumerate(tables, start=FIRST_ROW):
        if name is None:
            sheet.put(row, 0, ("none: the workbook is full", ""), **WRAPPED)
        else:
            sheet.link(row, 0, name, name, **WRAPPED)
        texts = [text if name == arranged.name else f"{arranged.name}: {text}", arranged.unit or ""]
        for column, each in enumerate(texts, start=1):
            sheet.put(row, column, (each, ""), **WRAPPED)
        sheet.set_lines(row, max(map(lines_for, texts, sheet.widths[1:])))
    for row, (name, text) in enumerate(others.items(), start=FIRST_ROW + len(tables) + bool(tables)):
        sheet.link(row, 0, name, name, **WRAPPED)
        sheet.put(row, 1, (text, ""), **WRAPPED)
    sheet.worksheet.freeze_panes(FIRST_ROW, 0)
    sheet.worksheet.repeat_rows(FIRST_ROW - 1)
    sheet.worksheet.hide_gridlines(2)


def _write_list(
    sheet: Sheet,
    title: str,
    tables: Sequence[Arranged],
    level: str,
    about_tables: Mapping[str, Mapping[str, str]],
    notes_after: Sequence[str],
    file: str,
) -> None:
    """The estimates or the changes, in the order of `file`."""
    of_changes = any(each.since is not None for each in tables)
    numbers = number_columns(level, "Change" if of_changes else "Estimate")
    later = list(_later_columns(tables, of_changes))
    names = [
        *["Waves"] * of_changes,
        *_FIRST_COLUMNS,
        *about_tables,
        "Unit",
        *later,
    ]
    footnotes, rows = Footnotes(), list[list[Cell]]()
    for arranged in tables:
        decimals = arranged.table.decimals
        about = {heading: texts[arranged.name] for heading, texts in about_tables.items()}
        # A suppressed row has no mark in a column that its table does not have.
        own = {
            name: each for name, each in numbers.items() if name not in later or _has_column(arranged, name)
        }
        for row in arranged.table.rows[: _MOST_ROWS - len(rows)]:
            words = about | {
                **{name: row.get(name.lower()) for name in ("Waves", "Table", "Method")},
                **{name: labelled(row, name.lower()) for name in ("Item", "Domain", "Category")},
                **{"": flag_of(row), "Notes": references(row, footnotes), "Unit": arranged.unit},
            }
            rows.append(
                [
                    own[name].cell(row, decimals)
                    if name in own
                    else (words.get(name), "General" * (name in numbers))
                    for name in names
                ]
            )
    columns = dict(
        (numbers[name].heading, numbers[name].width)
        if name in numbers
        else (name, _WORDS.get(name, _WORDS_WIDTH))
        for name in names
    )
    notes = [*_list_notes(tables, footnotes, file), *notes_after]
    sheet.write_plain(title, columns, rows, notes)
    # With the later columns, which the tables' own sheets have, the print would be too small to read.
    sheet.worksheet.print_area(0, 0, FIRST_ROW + len(rows) + len(notes), names.index("Unit"))


def _has_column(arranged: Arranged, name: str) -> bool:
    if name.startswith("odds"):
        return arranged.has_odds_ratios
    return any(row.get(name) is not None for row in arranged.table.rows)


def _later_columns(tables: Sequence[Arranged], of_changes: bool) -> Iterator[str]:
    if of_changes:
        yield "p_value"
        return
    yield from ("deff", "effective_n", "cv", "p_value")
    yield from (name for name in ("df_numerator", "poverty_line") if any(each.shows(name) for each in tables))
    if any(each.has_odds_ratios for each in tables):
        yield from ("odds_ratio", "odds_low", "odds_high")


def _list_notes(tables: Sequence[Arranged], footnotes: Footnotes, file: str) -> Iterator[str]:
    rows = [row for each in tables for row in each.table.rows]
    if len(rows) > _MOST_ROWS:
        yield f"These are the first {_MOST_ROWS:,} rows of {file}."
    if any(row["status"] != "published" for row in rows):
        yield formatting.MARKS
    for text, number in footnotes.numbers.items():
        yield f"({number}) {formatting.sentence(text)}"
    yield (
        "The imputation rate is the weighted share of the estimate's records that have an imputed value, or one "
        "deduced from an imputed value."
    )
    yield "The deduction rate is the weighted share whose value was deduced without any imputed value."
    yield from formatting.ratio_notes(rows)
    yield from column_notes(tables)


def _about_tables(plan: Plan) -> dict[str, dict[str, str]]:
    """The columns in which only some specs' tables can differ: by heading, each table's text."""
    columns = {}
    if has_households(plan):
        columns["Counts"] = {table.name: counted_in(table) for table in plan.whole_tables}
    if plan.design.others:
        columns["Weight"] = {table.name: weight_of(plan, table) for table in plan.whole_tables}
    return columns


def _write_methods(sheet: Sheet, paragraphs: Sequence[str]) -> None:
    # LibreOffice does not fit a single column to the page.
    sheet.set_widths([55, 55])
    texts = (part for each in paragraphs for part in textwrap.wrap(each, _LONGEST_PARAGRAPH))
    for row, text in enumerate(texts):
        sheet.paragraph(row, text)
    sheet.worksheet.hide_gridlines(2)


def _write_items(sheet: Sheet, title: str, plan: Plan, metrics: Mapping[str, Any]) -> None:
    in_homes = any(item.within for item in plan.items.values())
    rows = [
        [
            (each["item"], ""),
            (each["label"], ""),
            (each["in_universe"], "#,##0"),
            *((each[key], "0.0%") for key in _RATES.values()),
            *([(counted_in(plan.items[each["item"]]), "")] if in_homes else []),
        ]
        for each in metrics["items"]
    ]
    columns = _ITEMS | dict.fromkeys(_RATES, 12) | ({"Counts": _WORDS_WIDTH} if in_homes else {})
    sheet.write_plain(title, columns, rows)
