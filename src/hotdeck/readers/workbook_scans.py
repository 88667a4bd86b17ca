"""What a scan of a workbook's own bytes finds, and what the scans of all its formats share.

calamine reads the values. It gives an error, a formula without a result and a merged cell as empty, and a negative
number in a date cell as midnight. It also holds every cell up to the farthest one. So each format has a scan,
which finds such cells, and closes up the empty rows and columns of a sheet that is mostly empty.
"""

import io
import zipfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

from hotdeck import limits
from hotdeck.errors import HotdeckError
from hotdeck.readers.archives import CheckedZip

# A row and a column of the sheet as its user sees it, from 0.
Place = tuple[int, int]
# A sheet that reaches over no more cells than this is read as it is.
SMALL_SHEET = 1_000_000


@dataclass
class SheetScan:
    errors: dict[Place, str] = field(default_factory=dict)
    without_result: list[Place] = field(default_factory=list)
    # The first and the last cell of each.
    merges: list[tuple[Place, Place]] = field(default_factory=list)
    # What calamine misreads.
    values: dict[Place, object] = field(default_factory=dict)
    # Looked for only if the sheet has times of day.
    negative_numbers: Callable[[], Mapping[Place, float]] = dict
    # If the sheet was closed up: the rows and the columns that were kept, in order.
    rows: list[int] | None = None
    columns: list[int] | None = None

    def close_up(self, rows: Collection[int], columns: Collection[int], source: str) -> None:
        """Keeps these rows and columns, which are the ones that hold something."""
        check_cells(len(rows), len(columns), source)
        self.rows, self.columns = sorted(rows), sorted(columns)


@dataclass
class BookScan:
    # What calamine is to read.
    content: bytes
    # In the workbook's order.
    sheets: list[SheetScan]
    is_1904: bool = False


def check_cells(rows: int, columns: int, source: str) -> None:
    if rows * columns > limits.SHEET_CELLS:
        raise HotdeckError(
            f"{source}: a sheet has values in {rows:,} rows and {columns:,} columns, and the limit is "
            f"{limits.SHEET_CELLS:,} cells. Save it as CSV."
        )


def address(place: Place) -> str:
    """Such as B3."""
    letters, rest = "", place[1] + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def related_parts(archive: CheckedZip, book: str) -> dict[str, str]:
    """The members of an xlsx or xlsb file that its workbook refers to, by the id of the reference."""
    path, members = (
        PurePosixPath(book),
        {name.lower().replace("\\", "/"): name for name in archive.namelist()},
    )
    relations = ElementTree.fromstring(archive.part(members[f"{path.parent}/_rels/{path.name}.rels".lower()]))
    parts = {}
    for each in relations:
        target = each.get("Target", "").lower()
        for name in (str(path.parent / target).lstrip("/"), target):
            if name in members:
                parts[each.get("Id", "")] = members[name]
    return parts


def with_parts(content: bytes, parts: Mapping[str, bytes], source: str) -> bytes:
    """The zip file with these members replaced."""
    if not parts:
        return content
    packed = io.BytesIO()
    with (
        CheckedZip(source, content) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, parts[name] if name in parts else old.part(name))
    return packed.getvalue()
