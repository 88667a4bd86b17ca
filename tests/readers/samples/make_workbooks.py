"""Writes the workbooks in this folder. Run it from here, with LibreOffice installed: python make_workbooks.py"""

import datetime as dt
import subprocess

import xlsxwriter

DAY = dt.datetime(2020, 1, 2)


def write(name, options):
    with xlsxwriter.Workbook(name, options) as book:
        date, clock, hours = (
            book.add_format({"num_format": each}) for each in ("yyyy-mm-dd hh:mm", "h:mm", "[h]:mm")
        )
        columns = {
            "id": ([1, 2, 3, 4], None),
            "region": ([], None),
            "rent": ([None, None, 30, 40], None),
            "ratio": ([1.5, None, None, None], None),
            "called": ([DAY, DAY.replace(hour=9), "NA", DAY], date),
            "born": ([DAY, -9, 99999, 9999], date),
            "ended": ([DAY, 99999999, DAY, DAY], date),
            "spell": ([1.5625, 0.5, 0, None], hours),
            "shift": ([1.5625, 0.5, 0, None], clock),
            "began": ([0.375, 0, -9, 99], clock),
            "a": ([-1.5, -2, -3, -4], None),
            "b": ([5, 6, 7, 8], None),
        }
        # The same table twice, and once with a note in the farthest cell that every format has.
        for sheet in map(book.add_worksheet, ("near", "far")):
            sheet.merge_range("A1:D1", "Household survey")
            for number, (heading, (cells, shown)) in enumerate(columns.items()):
                sheet.write(2, number, heading)
                sheet.write_column(3, number, cells, shown)
            sheet.merge_range("B4:B5", "North")
            sheet.merge_range("B6:B7", "South")
            sheet.merge_range("C4:C5", 900)
            sheet.write_formula("D5", "=1/0", None, "#DIV/0!")
            sheet.write_formula("D6", "=NA()", None, "#N/A")
            sheet.write_formula("D7", "=A7*2", None, 8)
        sheet.write("IV65536", "checked")
    for ending in ("xls", "ods"):
        subprocess.run(["soffice", "--headless", "--convert-to", ending, name], check=True)


write("1900.xlsx", {})
write("1904.xlsx", {"date_1904": True})
