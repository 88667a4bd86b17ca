"""Totals, means and notes below a table are passed over or warned of, and records never are."""

import csv

import pytest
import xlsxwriter

from surveys import NUMBER, run, table

RECORDS = [[number + 1, number % 4 + 1, 10 * (number % 4 + 1)] for number in range(8)]
TOTAL, MEAN, NOTE = ["Total", 20, 200], ["Mean", 2.5, 25], ["Source: my survey"]


def total(path, below, merge=None, records=RECORDS, **options):
    rows = [["id", "staff", "y"], *records, *below]
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([*row, "", "", ""][:3] for row in rows)
    else:
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            if merge:
                sheet.merge_range(merge, "")
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    source = {"path": str(path), **options}
    return run(None, [{"items": ["y"]}], input=source, items={"y": NUMBER}, tables=[table("total", "y")])


@pytest.mark.parametrize("name", ["in.csv", "in.xlsx"])
@pytest.mark.parametrize(
    ("below", "summaries"),
    [
        ([TOTAL], "1 row"),
        ([TOTAL, MEAN, ["Max", 4, 40], [], NOTE], "3 rows"),
        ([[], [None, "Mean", 25], [None, "Grand total:", 200]], "2 rows"),
        ([[], NOTE, ["* Provisional figures"]], None),
        ([["Collected in March 2020"]], None),
    ],
    ids=str,
)
def test_rows_that_are_passed_over(tmp_path, name, below, summaries):
    result = total(tmp_path / name, below, id="id")
    assert result.estimates.estimate[0] == 200
    assert list(result.completed["id"]) == list(range(1, 9))
    assert [f"ends with {summaries} of totals" in text for text in result.warnings] == [True] * bool(
        summaries
    )


@pytest.mark.parametrize("options", [{}, {"where": "staff is not null"}])
def test_a_merged_note(tmp_path, options):
    result = total(tmp_path / "in.xlsx", [[], ["Own survey"]], "A11:C11", **options)
    assert result.estimates.estimate[0] == 200 and not result.warnings


@pytest.mark.parametrize(
    ("below", "options"),
    [
        ([["Total", 8, 190]], {}),
        ([[None, 20, 200]], {}),
        ([[None, 20, 200], [None, 2.5, 25]], {}),
        ([["Yhteens\u00e4", 20, 200]], {}),
        ([TOTAL, MEAN], {"where": "staff > 0"}),
        ([[], ["Confidential"]], {"where": "staff is null or staff > 0"}),
    ],
    ids=str,
)
def test_rows_that_are_warned_of(tmp_path, below, options):
    result = total(tmp_path / "in.xlsx", below, **options)
    assert len(result.completed) == 8 + sum(map(bool, below))
    assert sum("of totals" in text for text in result.warnings) == 1


def test_a_spec_that_leaves_the_total_out_keeps_working(tmp_path):
    result = total(tmp_path / "in.csv", [TOTAL], where="id <> 'Total'")
    assert result.estimates.estimate[0] == 200 and not result.warnings


@pytest.mark.parametrize(
    "last", [["Mary Ann Smith"], ["*Star Ltd"], ["Average", 2.5, 25], ["Max", 4, 40], ["N", 1, 10]]
)
def test_a_record_is_never_passed_over(tmp_path, last):
    records = [[name, *row[1:]] for name, row in zip(["Average", *"bcdefgh"], RECORDS, strict=True)]
    result = total(tmp_path / "in.xlsx", [last], records=records)
    assert len(result.completed) == 9 and not any("of totals" in text for text in result.warnings)
