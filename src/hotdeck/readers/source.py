"""What a reader is given, and what it gives back."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from hotdeck import limits
from hotdeck.errors import HotdeckError
from hotdeck.records.labels import Description
from hotdeck.records.quoting import FEWEST_RECORDS
from hotdeck.spec.input_keys import File


@dataclass(frozen=True)
class Blob:
    """A file on disk, or what a compressed file held. Confidential data are never unpacked to disk."""

    name: str
    content: Path | bytes

    def open(self) -> BinaryIO:
        return self.content.open("rb") if isinstance(self.content, Path) else io.BytesIO(self.content)

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content


@dataclass(frozen=True)
class Uses:
    """What the spec does with a file's columns, by their lower-cased names."""

    mentioned: frozenset[str] = frozenset()
    # Weights and number items; category items; and ids, join keys, strata and PSUs.
    amounts: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    keys: frozenset[str] = frozenset()
    # Each item's name with each word that it lists under `skip`.
    skips: frozenset[tuple[str, str]] = frozenset()
    # What the spec uses as only a number can be used, as in `day > 21900`.
    calculated: frozenset[str] = frozenset()
    # What it uses in arithmetic that a number and a date both allow, as in `stop - start`.
    in_arithmetic: frozenset[str] = frozenset()
    # Each item's name with each word that it lists under `missing` or `skip`.
    word_codes: frozenset[tuple[str, str]] = frozenset()
    # Each item's name with each number that it lists under `missing` or `skip`, as a range.
    number_codes: frozenset[tuple[str, float, float]] = frozenset()
    # There is no spec yet, so every column may be wanted and no ambiguity stops the reading.
    is_exploring: bool = False
    # How many records must share a value before a warning shows it.
    fewest_to_quote: int = FEWEST_RECORDS

    def names_among(self, cells: Iterable[str]) -> int:
        """How many of these the spec mentions. The 1 of `weight: 1` is no sign of a row of names."""
        names = self.mentioned.intersection(cell.strip().lower() for cell in cells)
        return sum(any(map(str.isalpha, name)) for name in names)

    def under(self, prefix: str) -> "Uses":
        """For a joined file, whose columns get this prefix."""
        start = prefix.lower()

        def bare(names: frozenset[str]) -> frozenset[str]:
            return frozenset(name.removeprefix(start) for name in names if name.startswith(start))

        return Uses(
            mentioned=bare(self.mentioned) | self.keys,
            amounts=bare(self.amounts),
            categories=bare(self.categories),
            keys=bare(self.keys) | self.keys,
            skips=frozenset((name.removeprefix(start), word) for name, word in self.skips),
            calculated=bare(self.calculated),
            in_arithmetic=bare(self.in_arithmetic),
            word_codes=frozenset((name.removeprefix(start), word) for name, word in self.word_codes),
            number_codes=frozenset(
                (name.removeprefix(start), low, high) for name, low, high in self.number_codes
            ),
            fewest_to_quote=self.fewest_to_quote,
        )


@dataclass(frozen=True)
class Request:
    options: File
    uses: Uses
    # The key of `options` in the spec, and the folder to which its paths are relative.
    key: str = "input"
    folder: Path = Path()
    # Of a Parquet file, read these columns and no others.
    only: frozenset[str] | None = None

    def nulls(self, name: str, otherwise: tuple[str, ...] = ()) -> tuple[str, ...]:
        """The words for null in a column. `N/A` is not one where it is a skip code, for it would be imputed."""
        words = otherwise if self.options.null_values is None else self.options.null_values
        return ("", *(word for word in words if (name.lower(), word) not in self.uses.skips))

    @property
    def encoding_remedy(self) -> str:
        return f"Save it as UTF-8, or name its encoding in `{self.key}.encoding`, such as `windows-1250`."


@dataclass
class Source:
    names: list[str]
    columns: list[pa.Array | pa.ChunkedArray]
    # The text columns that may turn out to hold numbers.
    untyped: set[str] = field(default_factory=set)
    # Those of them whose numbers came as numbers, and so were written here with a decimal point.
    pointed: set[str] = field(default_factory=set)
    descriptions: dict[str, Description] = field(default_factory=dict)
    # By column: `.a` where the value is tagged as missing, and the value itself where it is declared missing.
    specials: dict[str, pa.Array] = field(default_factory=dict)
    # For the manifest, so it holds no record's values.
    detected: dict[str, object] = field(default_factory=dict)
    # By column, and given only if the spec uses that column. They are public: see records/quoting.py.
    warnings: dict[str, str] = field(default_factory=dict)
    # By column: why its values cannot be trusted. The run stops if the spec uses it, and warns if not.
    # So these are public too.
    faults: dict[str, str] = field(default_factory=dict)


def check_width(columns: int, source: str) -> None:
    if columns > limits.COLUMNS:
        raise HotdeckError(
            f"{source} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Check that it has a line "
            "for each record, or leave out the columns that you do not need."
        )


def header_among(rows: Iterable[list[str]], uses: Uses) -> int:
    """Which of a file's first rows holds the column names. Those above it are a title."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    named = [uses.names_among(row) for row in filled]
    if max(named, default=0):
        return named.index(max(named))
    widest = max(map(len, filled), default=0)
    return next((number for number, row in enumerate(filled) if 2 * len(row) > widest), 0)
