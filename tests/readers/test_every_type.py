"""A column of any type ends in the right values or a HotdeckError, and one that is not used is never the cause."""

from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hotdeck
from column_kinds import ARROW, PANDAS
from hotdeck.readers.ingest import ingest
from hotdeck.records.column_types import python_values
from hotdeck.runs.fingerprints import digests_of
from hotdeck.runs.warehouse import transaction

RECORDS = 12
KINDS = {f"pandas {name}": kind for name, kind in PANDAS.items()} | {
    f"arrow {name}": kind for name, kind in ARROW.items()
}
DESIGN = {"weight": 1, "replicates": {"method": "bootstrap", "count": 2}}
# The recipients are the last three records. Each value of y shows which record gave it.
Y = [*map(float, range(RECORDS - 3)), None, None, None]


def drawn(data, kind, with_nulls):
    """A column in which the first records have every value, and each record's place among the values."""
    values = data.draw(kind.values)
    choices = [*range(len(values)), *([None] if with_nulls and kind.has_nulls else [])]
    rest = RECORDS - len(choices)
    places = data.draw(st.permutations(choices)) + data.draw(
        st.lists(st.sampled_from(choices), min_size=rest, max_size=rest)
    )
    return kind.make(values, places), places


def frame_of(columns):
    is_pandas = isinstance(next(iter(columns.values())), pd.Series)
    return pd.DataFrame({"y": Y} | columns) if is_pandas else pa.table({"y": Y} | columns)


def spec_of(step=(), **keys):
    steps = [{"items": ["y"], "min_donors": 1, **dict(step)}]
    plain = {"design": DESIGN, "items": {"y": {"type": "number"}}, "imputation": {"steps": steps}}
    return hotdeck.load_spec(plain | {"diagnostics": {"bias": False}} | keys)


def pattern(column):
    """Which records have the same value, and which have none."""
    if str(column.dtype).startswith("date32"):
        column = column.astype(pd.ArrowDtype(pa.string()))
    firsts = {}
    return [
        None if null else firsts.setdefault(repr(each), len(firsts))
        for each, null in zip(column, pd.isna(column), strict=True)
    ]


def same_values(first, second):
    return first.equals(second) or first.to_pylist() == second.to_pylist()


def pattern_of(places):
    return pattern(pd.Series(places, dtype=object))


@pytest.mark.parametrize("library", ["pandas", "arrow"])
@settings(max_examples=3, phases=[Phase.generate])
@given(data=st.data())
def test_unused_columns_pass_through_the_run_the_warehouse_and_parquet(library, tmp_path_factory, data):
    kinds = PANDAS if library == "pandas" else ARROW
    made = {name: drawn(data, kind, with_nulls=True) for name, kind in kinds.items()}
    frame = frame_of({f"{number} {name}": column for number, (name, (column, _)) in enumerate(made.items())})
    spec = spec_of(diagnostics={"bias": True})
    result = hotdeck.run(spec, frame)
    assert result.completed["y"].tolist() == [*Y[:-3], 8, 8, 8]
    names = list(result.completed.columns[2:])
    if kinds is PANDAS:
        pd.testing.assert_frame_equal(result.data[names], frame[names])
    for name, (column, places) in zip(names, made.values(), strict=True):
        if kinds is ARROW:
            assert same_values(result.data[name].array.__arrow_array__().chunk(0), column), name
        if not name.endswith(" null"):
            assert pattern(result.completed[name]) == pattern_of(places), name

    folder, ingested = tmp_path_factory.mktemp("types"), ingest(spec, "main", frame)
    table = ingested.columns.table()
    with transaction(folder / "warehouse.duckdb") as warehouse:
        warehouse.store("ingested", {"whole": table, "chunks": iter([table[:5], table[5:]])})
        loaded = [warehouse.load("ingested", name) for name in ("whole", "chunks")]
    assert len(digests_of(ingested).columns) > len(kinds)
    pq.write_table(loaded[0], folder / "completed.parquet")
    published = pq.read_table(folder / "completed.parquet")
    for name in (name for name in names if "list of nulls" not in name):
        assert all(each[name].equals(table[name]) for each in loaded), name
        assert published[name].cast(table[name].type).equals(table[name]), name


def as_cell(frame, places):
    donors = hotdeck.run(spec_of({"cells": ["x"]}), frame).completed["y"].astype(int)
    assert [places[donor] for donor in donors] == places


def as_sort_key(frame, places):
    donors, last = {}, None
    walk = sorted(range(RECORDS), key=lambda row: 99 if places[row] is None else places[row])
    for row in walk:
        donors[row] = last = last if Y[row] is None else row
    assert hotdeck.run(spec_of({"sort": ["x"]}), frame).completed["y"].tolist() == [
        donors[row] for row in range(RECORDS)
    ]


def as_domain(frame, places, has_order):
    counts = hotdeck.run(spec_of(tables=[{"name": "n", "statistic": "count", "by": ["x"]}]), frame).estimates
    expected = [
        count for _, count in sorted(Counter(99 if each is None else each for each in places).items())
    ]
    assert counts["domain"].is_unique
    assert (
        counts["estimate"].tolist() == expected
        if has_order
        else sorted(counts["estimate"]) == sorted(expected)
    )


def as_item(frame, places):
    spec = spec_of(items={"x": {"type": "category"}}, imputation={"steps": [{"items": ["x"]}]})
    result = hotdeck.run(spec, frame)
    rows = pd.Series([None if place is None else row for row, place in enumerate(places)]).ffill().bfill()
    rows = rows.astype(int).tolist()
    assert pattern(result.completed["x"]) == pattern_of([places[row] for row in rows])
    if isinstance(frame, pd.DataFrame):
        pd.testing.assert_series_equal(result.data["x"], frame["x"].take(rows).reset_index(drop=True))
    else:
        values = python_values(frame["x"])
        assert python_values(result.data["x"].array.__arrow_array__()) == [values[row] for row in rows]


@pytest.mark.long
@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=2, phases=[Phase.generate])
@given(data=st.data())
def test_a_used_column_gives_the_right_values_or_is_refused(name, data):
    kind = KINDS[name]
    column, places = drawn(data, kind, with_nulls=True)
    frame = frame_of({"x": column})
    if name == "arrow null":
        places = [None] * RECORDS
    uses = [as_cell, as_item, lambda *given: as_domain(*given, kind.has_order)]
    for use in [*uses, as_sort_key] if kind.has_order else uses:
        try:
            use(frame, places)
        except hotdeck.HotdeckError:
            if kind.is_usable:
                raise
