"""Workbooks as people keep them. samples/make_workbooks.py has the samples' values; LibreOffice wrote xls and ods."""

import datetime as dt
import re
import struct
import zipfile
from pathlib import Path

import pytest
import xlsxwriter

from hotdeck import HotdeckError, limits
from hotdeck.readers.reading import read_files
from hotdeck.readers.source import Blob, Request, Uses
from hotdeck.readers.workbook_sheets import Workbook
from hotdeck.spec.input_keys import File
from surveys import CATEGORY, NUMBER, listed, refusal, run

SAMPLES = Path(__file__).parent / "samples"
BOOKS = [f"{year}.{ending}" for year in (1900, 1904) for ending in ("xlsx", "xls", "ods")]
DAY, HOUR = dt.datetime(2020, 1, 2), dt.timedelta(hours=1)


def read(path, used=("id",), codes=(), **options):
    uses = Uses(frozenset(used), number_codes=frozenset(codes))
    return read_files([SAMPLES / path], Request(File(**options), uses))


@pytest.mark.parametrize("sheet", ["near", "far"])
@pytest.mark.parametrize("name", BOOKS)
def test_dates_durations_and_the_codes_among_them(name, sheet):
    file = read(name, codes=[("born", 9999, 9999)], sheet=sheet)
    columns = file.columns.table().to_pydict()
    assert columns["id"] == [1, 2, 3, 4] and columns["b"] == [5, 6, 7, 8] and len(columns) == 12
    assert columns["called"] == [DAY, DAY.replace(hour=9), None, DAY]
    assert columns["born"] == ["2020-01-02", "-9", "99999", "9999"]
    assert file.descriptions["born"].holds_dates
    assert columns["spell"] == columns["shift"] == [37.5 * HOUR, 12 * HOUR, 0 * HOUR, None]
    assert columns["began"] == ["09:00:00", "00:00:00", "-9", "99"]
    if name.endswith("ods"):
        # LibreOffice did not save the number.
        assert "`ended` has an error in cell G5" in str(read(name, ["id", "ended"], sheet=sheet).warnings)
    else:
        assert columns["ended"][1] == "99999999"


@pytest.mark.parametrize("sheet", ["near", "far"])
@pytest.mark.parametrize("name", BOOKS[:3])
def test_merged_cells_and_errors(name, sheet):
    file = read(name, ["id", "region", "ratio"], sheet=sheet)
    assert file.columns["region"].to_pylist() == ["North", "North", "South", "South"]
    assert file.columns["rent"].to_pylist() == [900, None, 30, 40]
    assert file.columns["ratio"].to_pylist() == [1.5, None, None, 8]
    rent, ratio, region = file.warnings
    assert "`rent` has no value of its own in cell C5" in rent
    assert "`ratio` has an error in cell D5," in ratio
    assert "copied down to 2 cells from B5 on" in region
    assert len(read(name, ["id", "ratio"], sheet=sheet, null_values=["#DIV/0!"]).warnings) == 1
    with pytest.raises(HotdeckError, match="`rent` has no value of its own"):
        read(name, ["id", "rent"], sheet=sheet)


@pytest.mark.parametrize("name", BOOKS[:3])
def test_a_far_cell_takes_one_row_and_one_column(name):
    sheet = Workbook(Blob(name, SAMPLES / name)).sheet("far")
    assert (len(sheet.cells), len(sheet.cells[0])) == (7, 13)
    assert sheet.value((65_535, 255)) == "checked"


def test_a_declared_null_number_leaves_a_column_of_dates():
    file = read("1900.xlsx", sheet="near", null_values=["-9", "99999", "9999"])
    assert file.columns["born"].to_pylist() == [DAY.date(), None, None, None]


def write(path, rows, merges=(), edit=None, cells=()):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for merge in merges:
            sheet.merge_range(merge, "")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        for place, value in cells:
            sheet.write(place, value, book.add_format({"bold": True}))
    return edited(path, path, edit) if edit else path


def edited(path, copy, edit):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(copy, "w") as new:
        for name, part in parts.items():
            new.writestr(name, edit(part) if "worksheets/" in name or name == "content.xml" else part)
    return copy


def without_results(result):
    return lambda xml: xml.replace(b"</f><v>0</v>", b"</f>" + result)


def as_other_programs_write(xml):
    """With a prefix on every tag, and no place on any cell."""
    xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", re.sub(rb' r="\w+"', b"", without_results(b"")(xml)))
    return xml.replace(b"xmlns=", b"xmlns:x=")


@pytest.mark.parametrize(
    "edit", [None, *map(without_results, [b"", b"<v/>", b"<v></v>"]), as_other_programs_write]
)
def test_a_formula_without_a_result(tmp_path, edit):
    path = write(tmp_path / "in.xlsx", [["id", "y"], [1, 10], [2, "=12*100"]], edit=edit)
    assert "`y` has a formula without a stored result in cell B3" in refusal(
        None, input={"path": path}, items={"y": NUMBER}
    )
    assert read(path).columns["y"].to_pylist() == [10, None]


def test_a_formula_that_gives_nothing_has_a_result(tmp_path):
    def edit(xml):
        return without_results(b"<v></v>")(xml).replace(b'"B3"', b'"B3" t="str"')

    assert not read(
        write(tmp_path / "in.xlsx", [["id", "y"], [1, 10], [2, '=""']], edit=edit), ["y"]
    ).warnings


def test_a_row_of_such_formulas_alone_is_no_record(tmp_path):
    file = read(write(tmp_path / "in.xlsx", [["id", "y"], [1, 10], [None, "=SUM(B2:B2)"]]), ["y"])
    assert file.size == 1 and "cell B3. Such a row holds nothing else" in file.warnings[0]


def test_a_formula_without_a_result_in_ods(tmp_path):
    def edit(xml):
        return re.sub(rb'(table:formula="of:=\[.A7\]\*2").*?</table:table-cell>', rb"\1/>", xml)

    with pytest.raises(HotdeckError, match="`ratio` has a formula without a stored result in cell D7"):
        read(edited(SAMPLES / "1900.ods", tmp_path / "in.ods", edit), ["id", "ratio"], sheet="near")


def test_a_merged_number_is_copied_only_where_the_spec_makes_it_a_code(tmp_path):
    path = write(tmp_path / "in.xlsx", [["id", "y"], [1, 7], [2], [3, 8]], ["B2:B3"])
    assert listed(run(None, input={"path": path}, items={"y": CATEGORY}).completed["y"]) == [7, 7, 8]
    assert "merged cells" in refusal(None, input={"path": path}, items={"y": NUMBER})


def test_a_word_merged_across_a_row_is_no_value_of_the_other_columns(tmp_path):
    with pytest.raises(HotdeckError, match="`z` has no value of its own in cell C2"):
        read(write(tmp_path / "in.xlsx", [["id", "y", "z"], [1, "refused"], [2, 3, 4]], ["B2:C2"]), ["z"])


def test_a_value_hidden_under_a_merge_is_read_with_a_warning(tmp_path):
    file = read(write(tmp_path / "in.xlsx", [["id", "y"], [1, 7], [2, 7], [3, 8]], ["B2:B4"]), ["y"])
    assert file.columns["y"].to_pylist() == [7, 7, 8]
    [warning] = file.warnings
    assert "hidden under merged cells in cell B4," in warning


def test_merges_that_hide_nothing_are_harmless(tmp_path):
    rows = [["id", "Income"], [None, "y", "z"], [1, 2, 3], [], [4], [5]]
    file = read(write(tmp_path / "in.xlsx", rows, ["A1:A2", "B1:C1", "B3:B4", "B5:C6"]), ["id", "y", "z"])
    assert file.columns.table().to_pydict() == {"id": [1, 4, 5], "y": [2, None, None], "z": [3, None, None]}
    assert not file.warnings


@pytest.mark.parametrize(
    "cell", [("XFD1048576", None), ("CU100000", " "), ("XFD1048576", "x"), ("F9", "note")]
)
def test_a_stray_cell_makes_no_record(tmp_path, cell):
    path = write(tmp_path / "in.xlsx", [["Title"], [], ["id", "y"], [1, 2], [3]], cells=[cell])
    for options in ({}, {"header_row": 3}):
        file = read(path, **options)
        assert file.columns.table().to_pydict() == {"id": [1, 3], "y": [2, None]}
        assert file.detected[0]["header_row"] == 3


def test_a_sheet_with_too_many_rows_and_columns_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_CELLS", 8)
    path = write(tmp_path / "in.xlsx", [["id", "y"], [1, 2]], cells=[("XFD1048576", "x")])
    with pytest.raises(HotdeckError, match="values in 3 rows and 3 columns"):
        read(path)


def record(kind, form="", *values):
    """One of an xlsb file, as [MS-XLSB] lays it out."""
    body = struct.pack(f"<{form}", *values)
    return (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind >> 7])) + bytes([len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def test_xlsb(tmp_path):
    def row(number, *cells):
        return record(0, "I13x", number) + b"".join(cells)

    def word(column, text):
        return record(6, f"II{len(wide(text))}s", column, 0, wide(text))

    def number(column, value, style=0):
        return record(5, "IId", column, style, value)

    rows = [
        row(0, *(word(column, name) for column, name in enumerate(["id", "region", "ratio", "born"]))),
        row(1, number(0, 1), word(1, "North"), record(3, "IIB", 2, 0, 7), number(3, 1462, style=1)),
        row(2, number(0, 2), number(2, 1.5), record(2, "IIi", 3, 1, -9 << 2 | 2)),
        row(1_048_575, word(16_383, "checked")),
    ]
    names = wide("rId1") + wide("Data")
    styles = [record(47, "HH12x", 0, shown) for shown in (0, 14)]
    parts = {
        "workbook.bin": [
            record(153, "I8x", 1),
            record(156, f"II{len(names)}s", 0, 1, names),
            record(144),
            record(132),
        ],
        "_rels/workbook.bin.rels": [
            b'<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
        ],
        "styles.bin": [record(617, "I", 2), *styles, record(618)],
        "worksheets/sheet1.bin": [
            record(148, "4I", 0, 1_048_575, 0, 16_383),
            record(145),
            *rows,
            record(146),
            record(176, "4I", 1, 2, 1, 1),
        ],
    }
    with zipfile.ZipFile(tmp_path / "in.xlsb", "w") as archive:
        for name, pieces in parts.items():
            archive.writestr(f"xl/{name}", b"".join(pieces))
        archive.writestr(
            "_rels/.rels",
            '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" '
            'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
        )
    file = read(tmp_path / "in.xlsb", ["id", "ratio"])
    assert file.columns.table().to_pydict() == {
        "id": [1, 2],
        "region": ["North", "North"],
        "ratio": [None, 1.5],
        "born": ["1908-01-02", "-9"],
    }
    assert "an error in cell C2" in file.warnings[0] and "'#DIV/0!'" in file.warnings[0]


@pytest.mark.parametrize("name", BOOKS[:3])
def test_a_workbook_that_was_cut_short_is_refused(tmp_path, name):
    content = (SAMPLES / name).read_bytes()
    for size in range(5, len(content) * 3 // 4, len(content) // 12):
        (tmp_path / name).write_bytes(content[:size])
        with pytest.raises(HotdeckError, match=name):
            read(tmp_path / name, sheet="near")
