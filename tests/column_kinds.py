"""Columns of every pandas and Arrow type. Each kind makes a column from some distinct values in their own order."""

import datetime as dt
import uuid
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from hypothesis import strategies as st

LEVELS = 3


class Kind(NamedTuple):
    # Of LEVELS values, from the lowest.
    values: st.SearchStrategy
    # From those values and each record's place among them, which is None for a null.
    make: object
    # Whether a run must accept it as a cell, a domain, a sort key and an item.
    is_usable: bool = True
    has_order: bool = True
    has_nulls: bool = True


def ascending(elements):
    return st.lists(elements, min_size=LEVELS, max_size=LEVELS, unique=True).map(sorted)


def cells(values, places):
    return [None if place is None else values[place] for place in places]


def series(values, dtype, **traits):
    return Kind(values, lambda values, places: pd.Series(cells(values, places), dtype=dtype), **traits)


def arrow(values, kind, convert=lambda column: column, **traits):
    return Kind(values, lambda values, places: convert(pa.array(cells(values, places), kind)), **traits)


def categorical(values, ordered, **traits):
    def make(values, places):
        codes = [-1 if place is None else place for place in places]
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(values), ordered=ordered))

    return Kind(values, make, **traits)


def integers(name):
    limits = np.iinfo(name.lower())
    # A uint64 beyond int64 is read as text, as other long identifiers are.
    return ascending(st.integers(limits.min, min(limits.max, 2**63 - 1)))


def in_zone(zone):
    return MOMENTS.map(lambda values: [pd.Timestamp(each, tz="UTC").tz_convert(zone) for each in values])


def nested(kind, *values):
    return arrow(st.just(values), kind, is_usable=False)


def extension(values, kind):
    return arrow(st.just(values), kind.storage_type, kind.wrap_array, has_order=False)


INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
WORDS = ascending(st.text("abcéß", min_size=2, max_size=4))
SHUFFLED_WORDS = WORDS.flatmap(st.permutations)
HALVES = ascending(st.integers(-200, 200).map(lambda each: each / 2))
DOUBLES = ascending(st.floats(allow_nan=False).map(lambda each: each + 0.0))
DATES = ascending(st.dates())
MOMENTS = ascending(
    st.datetimes(dt.datetime(1971, 1, 1), dt.datetime(2200, 1, 1)).map(
        lambda each: each.replace(microsecond=0, fold=0)
    )
)
TIMES = ascending(st.times().map(lambda each: each.replace(microsecond=0, fold=0)))
SPANS = ascending(st.integers(-(10**7), 10**7).map(lambda seconds: dt.timedelta(seconds=seconds)))
TICKS = ascending(st.integers(0, 10**6).map(lambda each: each * 1_000_003))
DECIMALS = ascending(st.decimals(-999, 999, places=2).map(lambda each: each + Decimal("0.00")))
BYTES = ascending(st.binary(min_size=2, max_size=2))
EDGES = st.lists(st.integers(0, 200), min_size=LEVELS + 1, max_size=LEVELS + 1, unique=True).map(sorted)
BANDS = EDGES.map(lambda edges: list(pd.IntervalIndex.from_breaks(np.array(edges, float))))
UNITS = ("s", "ms", "us", "ns")
DAY, HOUR = dt.date(2020, 1, 2), dt.timedelta(hours=1)


def periods(frequency):
    return ascending(st.integers(0, 200)).map(
        lambda each: [pd.Period(ordinal=one, freq=frequency) for one in each]
    )


PANDAS = {
    **{name: series(integers(name), name, has_nulls=False) for name in INTEGERS},
    **{
        name: series(integers(name), name) for name in (each.title().replace("Ui", "UI") for each in INTEGERS)
    },
    **{name: series(HALVES, name) for name in ("float16", "float32", "Float32", "Float64", "longdouble")},
    "float64": series(DOUBLES, "float64"),
    "complex": series(st.just([1j, 2j, 1 + 1j]), "complex128", has_order=False, has_nulls=False),
    "bool": series(st.just([False, True]), "bool", has_nulls=False),
    "boolean": series(st.just([False, True]), "boolean"),
    **{name: series(WORDS, name) for name in ("str", "string[python]", "string[pyarrow]", "object")},
    **{f"datetime64[{unit}]": series(MOMENTS, f"datetime64[{unit}]") for unit in UNITS},
    **{f"timedelta64[{unit}]": series(SPANS, f"timedelta64[{unit}]") for unit in UNITS},
    **{
        f"zone {zone}": series(in_zone(zone), None)
        for zone in ("America/New_York", "+05:30", "dateutil/Europe/Paris")
    },
    **{
        f"period[{each}]": series(periods(each), f"period[{each}]") for each in ("Y", "Q", "M", "W", "D", "h")
    },
    "interval": series(BANDS, "interval[float64, right]"),
    "sparse": series(HALVES, pd.SparseDtype(float)),
    "category": categorical(WORDS, False),
    "ordered": categorical(SHUFFLED_WORDS, True),
    "ordered numbers": categorical(integers("int8").flatmap(st.permutations), True),
    "ordered dates": categorical(MOMENTS.flatmap(st.permutations), True),
    "cut": categorical(BANDS, True),
    "category of periods": categorical(periods("Q"), False),
    "partly labelled": categorical(st.just([9.0, 35.5, "Other"]), True),
    **{
        f"objects: {name}": series(values, object)
        for name, values in {"dates": DATES, "times": TIMES, "spans": SPANS, "decimals": DECIMALS}.items()
    },
    "objects: periods": series(periods("M"), object),
    "objects: bytes": series(BYTES, object, is_usable=False),
    "objects: uuids": series(
        ascending(st.integers(0, 2**127)).map(lambda each: [uuid.UUID(int=one) for one in each]), object
    ),
    "objects: long integers": series(st.just([10**25, 10**25 + 1, 10**25 + 2]), object),
    "objects: dates and times": series(
        st.just([DAY, dt.datetime(2020, 1, 2, 9), dt.date(2021, 1, 1)]), object
    ),
    "objects: two zones": series(
        st.just(
            [
                pd.Timestamp("2020-01-01 10:00+09:00"),
                pd.Timestamp("2020-01-01 05:00Z"),
                pd.Timestamp("2020-01-01 01:00-05:00"),
            ]
        ),
        object,
    ),
    "objects: a mixture": series(st.just([1.125, "2,5", True]), object, has_order=False),
    "objects: anything": series(st.just([len, frozenset([1]), range(2)]), object, has_order=False),
    "objects: lists": series(st.just([[1], [1, 2], []]), object, is_usable=False),
    "objects: ragged": series(st.just([[1], ["a", 2], {"b": 1}]), object, has_order=False),
    "objects: dicts": series(st.just([{"a": 1}, {"A": 2}, {}]), object, is_usable=False, has_order=False),
}

ARROW = {
    **{name: arrow(integers(name), name) for name in INTEGERS},
    "float16": arrow(HALVES, pa.float64(), lambda column: column.cast(pa.float16())),
    "float32": arrow(HALVES, pa.float32()),
    "float64": arrow(DOUBLES, pa.float64()),
    "bool": arrow(st.just([False, True]), pa.bool_()),
    "null": arrow(st.just([None]), pa.null(), is_usable=False),
    **{str(kind): arrow(WORDS, kind) for kind in (pa.string(), pa.large_string(), pa.string_view())},
    **{
        str(kind): arrow(BYTES, kind, is_usable=False)
        for kind in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(2))
    },
    **{
        str(kind): arrow(DECIMALS, kind)
        for kind in (pa.decimal32(8, 2), pa.decimal64(12, 2), pa.decimal128(30, 2), pa.decimal256(50, 2))
    },
    **{str(kind): arrow(DATES, kind) for kind in (pa.date32(), pa.date64())},
    "far dates": arrow(st.just([-800_000, 0, 3_000_000]), pa.date32(), is_usable=False),
    **{
        str(kind): arrow(TIMES, kind)
        for kind in (pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns"))
    },
    **{f"timestamp[{unit}]": arrow(MOMENTS, pa.timestamp(unit)) for unit in UNITS},
    **{f"timestamp[{unit}, zone]": arrow(MOMENTS, pa.timestamp(unit, "Asia/Kolkata")) for unit in UNITS},
    "nanoseconds": arrow(TICKS, pa.timestamp("ns", "-05:00")),
    **{f"duration[{unit}]": arrow(SPANS, pa.duration(unit)) for unit in UNITS},
    "duration in nanoseconds": arrow(TICKS, pa.duration("ns")),
    "interval of days": arrow(st.just([(0, 0, 3000), (0, 2, 0), (0, 10, 0)]), pa.month_day_nano_interval()),
    "interval of months": arrow(st.just([(1, 0, 0), (2, 0, 0), (3, 1, 0)]), pa.month_day_nano_interval()),
    "dictionary": arrow(WORDS, pa.string(), pc.dictionary_encode),
    "ordered dictionary": Kind(
        SHUFFLED_WORDS,
        lambda values, places: pa.DictionaryArray.from_arrays(
            pa.array(places, pa.uint8()), values, ordered=True
        ),
    ),
    "run ends": arrow(WORDS, pa.string(), pc.run_end_encode),
    "uuid": extension([uuid.UUID(int=number).bytes for number in (1, 2, 3)], pa.uuid()),
    "json": extension(["[1]", "{}", '"a"'], pa.json_()),
    "bool8": extension([0, 1], pa.bool8()),
    "opaque": extension([5, 6, 7], pa.opaque(pa.int32(), "thing", "maker")),
    "tensor": extension([[1, 2], [3, 4], [5, 6]], pa.fixed_shape_tensor(pa.int8(), [2]))._replace(
        is_usable=False
    ),
    "list": nested(pa.list_(pa.int16()), [1], [], [2, None]),
    "large list": nested(pa.large_list(pa.string()), ["a"], [], ["b", "c"]),
    "fixed list": nested(pa.list_(pa.float32(), 2), [1, 2], [3, 4], [5, 6.5]),
    "list view": nested(pa.list_view(pa.int64()), [1], [], [2, 3]),
    "list of nulls": nested(pa.list_(pa.null()), [], [None], [None, None]),
    "list of durations": nested(pa.list_(pa.duration("ns")), [HOUR], [], [HOUR * 37]),
    "list of zoned times": nested(pa.list_(pa.timestamp("s", "Asia/Tokyo")), [0], [], [5, 6]),
    "list of categories": nested(pa.list_(pa.dictionary(pa.int8(), pa.string())), ["a"], [], ["b"]),
    "list of views": nested(pa.large_list(pa.string_view()), ["a"], [], ["b"]),
    "struct": nested(pa.struct({"a": pa.int8(), "b c": pa.date32()}), {"a": 1}, {"b c": DAY}, {"a": 2}),
    "empty struct": nested(pa.struct({}), {}),
    "map": nested(pa.map_(pa.string(), pa.int32()), [("a", 1)], [], [("b", 2), ("c", 3)]),
    "union": Kind(
        st.just([1, 2, 3]),
        lambda values, places: pa.UnionArray.from_sparse(
            pa.array([place % 2 for place in places], pa.int8()),
            [pa.array(cells(values, places)), pa.array(["word"] * len(places))],
        ),
        has_nulls=False,
        has_order=False,
    ),
}
