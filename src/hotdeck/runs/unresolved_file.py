"""The file in a wave's folder that lists the records which its last run could not complete."""

import csv
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd

from hotdeck.edits.unresolved import UNRESOLVED
from hotdeck.release.access import Access, hand_over, private_folder
from hotdeck.release.writing import as_safe_csv

_STEM, _ENDING = Path(UNRESOLVED).stem, Path(UNRESOLVED).suffix


def write_unresolved(folder: Path, unresolved: pd.DataFrame, access: Access) -> Path:
    """It names records, so it is protected like the microdata. A list that someone has filled in is left alone."""
    remove_untouched(folder)
    names = (f"{_STEM}-{number}{_ENDING}" if number > 1 else UNRESOLVED for number in count(1))
    path = next(folder / name for name in names if not (folder / name).exists())
    with private_folder(folder, _STEM, access) as private:
        # With the mark by which Excel knows UTF-8.
        (private / path.name).write_text(as_safe_csv(unresolved), "utf-8-sig", newline="")
        hand_over(private / path.name, path, access)
    return path


def remove_untouched(folder: Path) -> None:
    for path in folder.glob(f"{_STEM}*{_ENDING}"):
        with suppress(OSError, ValueError, csv.Error):
            header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines(keepends=True))
            is_ours = header[-3:] == ["value", "reason", "blocked_by"]
            if is_ours and all(len(row) == len(header) and row[-3:-1] == ["", ""] for row in rows):
                path.unlink()
