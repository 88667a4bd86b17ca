"""The scan of an xlsx or xlsm file. Its XML is searched, since parsing it would take longer than reading it."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from xml.etree import ElementTree

from hotdeck.readers.archives import CheckedZip
from hotdeck.readers.workbook_scans import (
    SMALL_SHEET,
    BookScan,
    Place,
    SheetScan,
    address,
    check_cells,
    related_parts,
    with_parts,
)

_REFERENCE = re.compile(rb"\$?([A-Za-z]{1,3})\$?(\d{1,9})")
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"([^>]*(?<!/)>(?!\s*</c>).*?</c>)', re.DOTALL)
_ERROR = re.compile(rb""" t=["']e["'][^>]*(?<!/)>(?:(?!</c>).)*?<v>([^<]+)""", re.DOTALL)
_FORMULA = rb"<f(?: [^>]*)?(?:/>|>[^<]*</f>)\s*"
_WITHOUT_RESULT = re.compile(_FORMULA + rb"(<v ?/>|<v></v>)?\s*</c>")
_WITH_RESULT = re.compile(_FORMULA + rb"<v>([^<]+)")
_NEGATIVE = re.compile(rb"<v>(-\d+\.?\d*(?:[eE][-+]?\d+)?)</v>")


def scan_xlsx(content: bytes, archive: CheckedZip, book: str, source: str) -> BookScan:
    root, parts = ElementTree.fromstring(archive.part(book)), related_parts(archive, book)

    def is_set(element: str, key: str) -> bool:
        return any(each.get(key) in ("1", "true") for each in root.iterfind(f"{{*}}{element}"))

    sheets, rewritten = [], {}
    for sheet in root.iterfind("{*}sheets/{*}sheet"):
        part = parts.get(next((value for key, value in sheet.items() if key.endswith("}id")), ""))
        xml = b"" if part is None else _regular(archive.part(part))
        scan = _scan(xml, is_never_calculated=is_set("calcPr", "fullCalcOnLoad"))
        if part is not None:
            scan.negative_numbers = partial(_negative_numbers, content, part)
            if _is_mostly_empty(xml, source):
                rewritten[part] = _closed_up(xml, scan, source)
        sheets.append(scan)
    return BookScan(with_parts(content, rewritten, source), sheets, is_set("workbookPr", "date1904"))


def _regular(xml: bytes) -> bytes:
    """As Excel writes it: tags have no prefix, and each row and cell gives its place first."""
    if prefix := re.search(rb"<(\w+:)worksheet\b", xml[:2000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if not re.search(rb'<c(?! r="[A-Z])[\s/>]', xml):
        return xml
    row = column = -1

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb"""\sr\s*=\s*["']([^"']*)["']""", tag[2])
        if tag[1] == b"row":
            row, column = int(given[1]) - 1 if given else row + 1, -1
            return b'<row r="%d"%b>' % (row + 1, tag[2].replace(given[0], b"") if given else tag[2])
        own_row, column = _place(given[1]) if given else (row, column + 1)
        rest = tag[2].replace(given[0], b"") if given else tag[2]
        return b'<c r="%b"%b>' % (address((own_row, column)).encode(), rest)

    return re.sub(rb"<(row|c)(?=[\s/>])([^>]*)>", placed, xml)


def _scan(xml: bytes, is_never_calculated: bool) -> SheetScan:
    scan = SheetScan(errors={place: found[1].decode() for place, found in _cells_with(_ERROR, xml)})
    for place, found in _cells_with(_WITHOUT_RESULT, xml):
        # A formula that gives "" has a result, and says that it is text.
        if not found[1] or b'"str"' not in xml[xml.rfind(b"<c ", 0, found.start()) : found.start()]:
            scan.without_result.append(place)
    if is_never_calculated:
        # XlsxWriter, and so pandas, stores 0 for every formula and asks Excel to calculate them.
        results: dict[int, list[Place]] = {}
        calculated = set()
        for place, found in _cells_with(_WITH_RESULT, xml):
            if found[1] == b"0":
                results.setdefault(place[1], []).append(place)
            else:
                calculated.add(place[1])
        scan.without_result += [each for column in results.keys() - calculated for each in results[column]]
    ranges = re.findall(rb"""<mergeCell\s[^>]*?ref=["']([\w$]+):([\w$]+)""", xml[xml.rfind(b"sheetData") :])
    scan.merges = [(_place(first), _place(last)) for first, last in ranges]
    return scan


def _negative_numbers(content: bytes, part: str) -> dict[Place, float]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = _regular(archive.read(part))
    return {place: float(found[1]) for place, found in _cells_with(_NEGATIVE, xml)}


def _cells_with(pattern: re.Pattern[bytes], xml: bytes) -> Iterator[tuple[Place, re.Match[bytes]]]:
    for found in pattern.finditer(xml, 0, max(xml.rfind(b"sheetData"), 0)):
        if (start := xml.rfind(b'<c r="', 0, found.start())) >= 0:
            yield _place(xml[start + 6 : start + 20]), found


def _place(reference: bytes) -> Place:
    if (found := _REFERENCE.match(reference)) is None:
        raise ValueError("not the place of a cell")
    return int(found[2]) - 1, _column(found[1].upper())


@cache
def _column(letters: bytes) -> int:
    return sum((each - 64) * 26**at for at, each in enumerate(letters[::-1])) - 1


def _is_mostly_empty(xml: bytes, source: str) -> bool:
    if (last := xml.rfind(b'<c r="')) < 0:
        return False
    # Rows are in order. Columns of one letter are too few to matter, and too many to list quickly.
    height = _place(xml[last + 6 : last + 20])[0] + 1
    beyond_z = set(re.findall(rb'<c r="([A-Z]{2,3})', xml))
    width = max(map(_column, beyond_z), default=25) + 1
    if height * width <= SMALL_SHEET:
        return False
    rows = xml.count(b"</row>")
    if height > 2 * rows or width > 26 + len(beyond_z) or height * width > 32 * xml.count(b"</c>"):
        return True
    check_cells(height, width, source)
    return False


def _closed_up(xml: bytes, scan: SheetScan, source: str) -> bytes:
    rows, letters = set(), set()
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        rows.add(cell[2])
    scan.close_up({int(each) - 1 for each in rows}, set(map(_column, letters)), source)
    new_rows = {old: b"%d" % new for new, old in enumerate(sorted(rows, key=int), start=1)}
    new_letters = {
        old: address((0, new))[:-1].encode() for new, old in enumerate(sorted(letters, key=_column))
    }
    sheet = io.BytesIO()
    # Each cell gives its own place, so one row element can hold them all.
    sheet.write(b"<worksheet><sheetData><row>")
    sheet.writelines(
        b'<c r="%b%b"%b' % (new_letters[cell[1]], new_rows[cell[2]], cell[3])
        for cell in _FILLED_CELL.finditer(xml)
    )
    sheet.write(b"</row></sheetData></worksheet>")
    return sheet.getvalue()
