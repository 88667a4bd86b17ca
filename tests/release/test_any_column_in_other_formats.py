"""Random tables of awkward columns, names and labels are written in every format, and read back value for value."""

import csv
import datetime as dt
import math
import random
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyreadstat
import pytest

from haven import read_in_haven
from hotdeck.records.columns import Columns
from hotdeck.records.labels import Description
from hotdeck.release.completed_file import Completed
from hotdeck.release.other_formats import write_completed

WORDS = [
    "",
    "a",
    " a",
    "é",
    "日本語",
    "a\0b",
    "a\rb",
    'a,"b"\n',
    "007",
    ".a",
    "-9",
    "😀" * 70,
    "x" * 2045,
    "é " * 11_000,
]
WORDS += ["y" * size for size in (8, 9, 200, 201, 255, 256, 504, 758, 1013, 2044, 32_767, 70_000)]
NAMES = [
    "a",
    "q1",
    "q11",
    "my col",
    "my_col",
    "é",
    "½",
    "٣x",
    "_n_",
    "_",
    "in",
    "ALL",
    "str1x",
    "1",
    "$",
    "a.",
    "日本",
]
NAMES += ["n" * 32, "n" * 33, "n" * 70, "é" * 40, "a_2", "record"]
CODES = ["1", "01", "1.0", "-9", "2.5", "3000000000", "1e400", "a", "ééééé", "true", ".a", "2020-03-04", "\0"]
FLOATS = [
    0.0,
    0.1,
    -1 / 3,
    1e-78,
    1e-80,
    5e-324,
    4e74,
    7e75,
    8.9e307,
    1e308,
    -1.7976931348623157e308,
    math.inf,
]
MOMENTS = [
    dt.datetime.min,
    dt.datetime(1500, 3, 1),
    dt.datetime(1959, 12, 31, 23, 59, 59, 250_000),
    dt.datetime.max,
]
MOMENTS += [dt.datetime(2020, 10, 25, 0, 30), dt.datetime(2020, 10, 25, 1, 30, 0, 123_456)]
SPANS = [dt.timedelta(seconds=each) for each in (0, 3600, 135_000, -5400, -0.25, 0.000_001, 10**9)]
POOLS = {
    pa.null(): [None],
    pa.bool_(): [True, False],
    pa.int8(): [-128, 0, 1, 127],
    pa.int64(): [1, 2**31, 2**53 - 1, 2**53 + 1, -(2**63)],
    pa.uint64(): [1, 2**64 - 1],
    pa.float64(): [*FLOATS, -math.inf],
    pa.decimal128(38, 2): [Decimal("0.10"), Decimal("12345678901234567890.12")],
    pa.string(): WORDS,
    pa.large_string(): WORDS,
    pa.dictionary(pa.int8(), pa.string()): WORDS,
    pa.binary(): [b"", b"\0\xff", b"abc"],
    pa.list_(pa.float64()): [[], [1 / 3, None], [0.1] * 1200],
    pa.struct({"a": pa.int64(), "b": pa.string()}): [{"a": 2**60 + 1, "b": "é"}, {"a": None, "b": None}],
    pa.map_(pa.string(), pa.int64()): [[], [("a", 1)]],
    pa.date32(): [each.date() for each in MOMENTS],
    pa.date64(): [each.date() for each in MOMENTS],
    pa.timestamp("s"): [each.replace(microsecond=0) for each in MOMENTS],
    pa.timestamp("us"): MOMENTS,
    pa.timestamp("ns", "Europe/Berlin"): [each.replace(tzinfo=dt.UTC) for each in MOMENTS[-2:]],
    pa.time32("s"): [dt.time(0), dt.time(23, 59, 59)],
    pa.time64("us"): [each.time() for each in MOMENTS],
    pa.time64("ns"): [each.time() for each in MOMENTS],
    pa.duration("s"): SPANS[:4],
    pa.duration("us"): SPANS,
}
READERS = {"stata": pyreadstat.read_dta, "spss": pyreadstat.read_sav, "xport": pyreadstat.read_xport}


def random_table(seed):
    """Each column's Python values, and the same as a completed file."""
    draw = random.Random(seed)
    size, values, columns, descriptions = draw.choice([1, 2, 5]), {}, {}, {}
    for name in draw.sample(NAMES, draw.choice([1, 3, 12])):
        kind = draw.choice(list(POOLS))
        values[name] = draw.choices(draw.choices([None, *POOLS[kind]], k=3), k=size)
        columns[name] = pa.array(values[name], kind)
        labels = {code: draw.choice(WORDS) for code in draw.sample(CODES, draw.choice([0, 0, 5]))}
        descriptions[name] = Description(draw.choice([None, *WORDS]), labels)
    return values, Completed(Columns(columns), np.arange(size), descriptions, {})


def seconds(span):
    return Fraction(span // dt.timedelta(microseconds=1), 10**6)


def since_midnight(time):
    return dt.datetime.combine(dt.date.min, time) - dt.datetime.min


def stored_number(value, kind):
    """By each package's manual."""
    origin, scale = (
        dt.datetime(1582, 10, 14) if kind == "spss" else dt.datetime(1960, 1, 1),
        1000 if kind == "stata" else 1,
    )
    if isinstance(value, dt.datetime):
        return seconds(value.replace(tzinfo=None) - origin) * scale
    if isinstance(value, dt.date):
        return (value - origin.date()).days * (86_400 if kind == "spss" else 1)
    return seconds(since_midnight(value) if isinstance(value, dt.time) else value) * scale


def is_same_text(value, text):
    if value is None:
        return text == ""
    if isinstance(value, bool):
        return text == str(value)
    if isinstance(value, float | Decimal):
        return type(value)(text) == value
    if isinstance(value, dt.datetime | dt.time):
        return type(value).fromisoformat(text) == value or str(value.astimezone(dt.UTC)) == str(
            dt.datetime.fromisoformat(text).astimezone(dt.UTC)
        )
    if isinstance(value, dt.timedelta):
        sign, hours, minutes, rest = re.fullmatch(r"(-?)(\d\d+):(\d\d):(\d\d(?:\.\d+)?)", text).groups()
        return (int(hours) * 3600 + int(minutes) * 60 + Fraction(rest)) * (-1 if sign else 1) == seconds(
            value
        )
    return text == str(value)


def is_same(value, found, kind):
    if isinstance(found, str):
        if isinstance(value, str):
            value = value.replace("\0", "␀")
            return found == (value if kind == "stata" else value.rstrip(" "))
        return is_same_text(value, found)
    if value is None or found is None:
        return value is found
    if isinstance(value, dt.date | dt.time | dt.timedelta):
        return abs(Fraction(found) - stored_number(value, kind)) <= math.ulp(found)
    return Decimal(repr(found)) == value if isinstance(value, Decimal) else found == value


def read_back(path, kind):
    """The variables, and the same as columns: with the parts of a long text joined again."""
    variables, about = READERS[kind](path, output_format="dict", disable_datetime_conversion=True)
    columns = {}
    for (name, values), label in zip(variables.items(), about.column_labels, strict=True):
        if re.search(r"\(part (?!1 )\d+ of \d+\)$", label or ""):
            first = list(columns)[-1]
            columns[first] = [start + rest for start, rest in zip(columns[first], values, strict=True)]
        elif label != "Record number":
            columns[name] = values
    return variables, columns


def check_table(seed, folder):
    values, completed = random_table(seed)
    write_completed(completed, "csv", folder)
    with (folder / "completed.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(values)
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        assert all(is_same_text(*pair) for pair in zip(values[name], cells, strict=True)), (seed, name)
    files = {}
    for kind, ending in {"stata": "dta", "spss": "sav", "xport": "xpt"}.items():
        renamed, path = write_completed(completed, kind, folder), folder / f"completed.{ending}"
        files[path], columns = read_back(path, kind)
        assert list(columns) == [renamed.get(name, name) for name in values], (seed, kind)
        for name, found in zip(values, columns.values(), strict=True):
            assert all(is_same(*pair, kind) for pair in zip(values[name], found, strict=True)), (
                seed,
                kind,
                name,
            )
    return files


@pytest.mark.parametrize("seed", range(12))
def test_every_value_comes_back(tmp_path, seed):
    check_table(seed, tmp_path)


@pytest.mark.long
def test_haven_reads_the_same_values(tmp_path):
    files = {}
    for seed in range(12, 132):
        (tmp_path / str(seed)).mkdir()
        files |= check_table(seed, tmp_path / str(seed))
    for (path, variables), in_r in zip(files.items(), read_in_haven(*files), strict=True):
        assert list(in_r) == list(variables), path
        for name, (kind, found, _) in in_r.items():
            if kind not in ("Date", "POSIXct"):
                assert found == variables[name], (path, name)
