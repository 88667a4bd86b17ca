"""A frame as `data`, and the same frame back as `Result.data`."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hotdeck
from hotdeck.release.completed_file import orders_in

DESIGN = {"weight": 1, "replicates": {"method": "bootstrap", "count": 2}}


def run(data, items=None, step=(), **keys):
    items = items or {"y": {"type": "number"}}
    steps = [{"items": [name], **dict(step)} for name in items]
    return hotdeck.run(
        hotdeck.load_spec({"design": DESIGN, "items": items, "imputation": {"steps": steps}} | keys), data
    )


def test_data_keeps_the_index_the_order_and_the_dtypes():
    index = pd.MultiIndex.from_tuples([(2, "b"), (1, "a"), (2, "a")], names=["hh", "person"])
    frame = pd.DataFrame(
        {
            "Y": np.array([np.nan, 1.1, 3.3], np.float32),
            "n": np.array([7, -9, 5], np.int8),
            "band": pd.cut([np.nan, 5, 25], [0, 18, 99]),
            7: [" a ", "", None],
        },
        index,
    )
    before = frame.copy()
    items = {"y": {"type": "number"}, "n": {"type": "number", "missing": [-9]}, "band": {"type": "category"}}
    result = run(frame, items, input={"id": ["hh", "person"]})
    frame.iloc[1, 0] = 99
    expected = before.copy()
    expected.iloc[0, 0], expected.iloc[1, 1], expected.iloc[0, 2] = before.iloc[2, 0], 5, before.iloc[2, 2]
    pd.testing.assert_frame_equal(result.data.iloc[:, :4], expected)
    assert result.data.iloc[0, 4:].to_dict() == {
        "y_flag": "imputed",
        "n_flag": "reported",
        "band_flag": "imputed",
    }
    assert result.donors["donor_id"].tolist() == ["2|a"] * 3


def test_a_dtype_widens_only_for_a_value_that_it_cannot_hold():
    frame = pd.DataFrame({"y": [10, -9, -1], "size": [4, 1, 1], "c": pd.Categorical([None, "a", "a"])})
    items = {"y": {"type": "number", "missing": [-9], "skip": [-1]}}
    assert run(frame, items).data["y"].equals(pd.Series([10, 10, None], dtype="Int64"))
    assert run(frame, items, {"scale_by": "size"}).data["y"].tolist()[:2] == [10, 2.5]
    deduced = run(frame, {"c": {"type": "category", "deduce": [{"when": "size = 4", "value": "'b'"}]}}).data[
        "c"
    ]
    assert deduced.dtype == "category" and deduced.tolist() == ["b", "a", "a"]


def test_data_has_the_rows_of_the_wave():
    frame = pd.DataFrame({"y": [1, 2, None], "month": [2, 1, 2]}, index=["a", "b", "c"])
    assert run(frame, input={"where": "month = 2"}).data["y"].to_dict() == {"a": 1, "c": 1}


def test_completed_warns_only_if_it_does_not_align():
    frame = pd.DataFrame({"y": [1, None, 3], "q": pd.period_range("2020Q1", periods=3, freq="Q")})
    with warnings.catch_warnings(record=True) as caught:
        results = run(frame), run(frame.iloc[::-1])
        warnings.simplefilter("always")
        caught.clear()
        assert results[0].completed["q"].equals(frame["q"]) and len(results[1].data) == 3 and not caught
    with pytest.warns(hotdeck.HotdeckWarning, match="Result.data"):
        assert results[1].completed.index.tolist() == [0, 1, 2]


def test_a_polars_frame():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(
        {
            "y": [1, 2, None, 4],
            "edu": polars.Series(
                ["low", "mid", "high", "top"], dtype=polars.Enum(["low", "mid", "high", "top"])
            ),
            "word": ["a", "b", None, "d"],
            "kind": polars.Series(["x", "y", "x", "y"], dtype=polars.Categorical),
            "tags": [["a"], [], ["b", "c"], None],
            "day": [dt.date(2020, 1, 1)] * 4,
        }
    )
    data = run(frame, step={"sort": ["edu"]}).data
    assert (
        polars.from_pandas(data).drop("y_flag").rows()
        == frame.with_columns(y=polars.Series([1, 2, 2, 4])).rows()
    )
    with pytest.raises(hotdeck.HotdeckError, match=r"polars.LazyFrame. Call its `collect\(\)`"):
        run(frame.lazy())


def test_a_partly_labelled_category_is_an_amount_with_a_code():
    frame = pd.DataFrame({"y": pd.Categorical([35.0, 37.5, "Refused", 20.0], ordered=False)})
    result = run(frame, {"y": {"type": "number", "missing": ["Refused"]}})
    assert result.data["y"].tolist() == [35, 37.5, 37.5, 20] and result.estimates["estimate"][0] == 32.5


def test_objects_keep_their_values():
    with pytest.raises(hotdeck.HotdeckError, match="same decimal mark"):
        run(pd.DataFrame({"y": pd.Series([1.125, "2,5", None], dtype=object)}))
    mixed = pd.DataFrame({"y": [1, None], "x": pd.Series([dt.date(2020, 1, 1), -9], dtype=object)})
    assert run(mixed).completed["x"].tolist() == ["2020-01-01", "-9"]


def test_a_repeated_name_stops_only_a_spec_that_uses_it():
    frame = pd.DataFrame([[1, 2, 3], [None, 5, 6]], columns=["y", "x", "X"])
    assert list(run(frame).completed) == ["y", "y_flag", "x", "X_2"]
    with pytest.raises(hotdeck.HotdeckError, match="two columns are named"):
        run(frame, step={"cells": ["x"]})


def educated():
    levels = ["primary", "secondary", "college", "doctorate"]
    return pd.DataFrame(
        {"y": [1, None, 3, 4], "ed": pd.Categorical([*levels[:3], "college"], levels, ordered=True)}
    )


ABOVE_PRIMARY = [{"name": "t", "statistic": "mean", "of": "ed >= 'secondary'"}]


def test_a_second_run_on_the_completed_frame_keeps_the_order_of_a_category():
    completed = run(educated()).completed.drop(columns="y_flag")
    assert completed.ed.dtype == "str"
    assert run(completed, tables=ABOVE_PRIMARY).estimates.estimate[0] == 3 / 4
    some = completed[completed.ed != "secondary"].assign(z=1)
    assert run(some, tables=ABOVE_PRIMARY).estimates.estimate[0] == 2 / 3


def test_a_completed_category_that_was_changed():
    completed = run(educated()).completed.drop(columns="y_flag")

    def lost(ed, **keys):
        return any("lost its order" in text for text in run(completed.assign(ed=ed), **keys).warnings)

    merged = completed.ed.replace("college", "higher")
    assert lost(merged, tables=ABOVE_PRIMARY)
    assert not lost(merged)
    assert not lost(merged.astype("category"), tables=ABOVE_PRIMARY)
    assert not lost(completed.ed.str.upper(), tables=ABOVE_PRIMARY)


def test_the_order_is_found_in_a_releases_file(tmp_path):
    result = run(educated())
    pq.write_table(pa.concat_tables(result._completed.chunks(tmp_path)), tmp_path / "completed.parquet", 2)
    assert orders_in(pq.read_table(tmp_path / "completed.parquet")) == {
        "ed": tuple(educated().ed.cat.categories)
    }


@pytest.mark.parametrize("names", [["Ann", "Bob"], [f"person {number}" for number in range(101)]])
def test_a_factor_of_names_stays_out_of_the_attrs(names):
    assert not run(pd.DataFrame({"y": 1, "name": pd.Categorical(names, names, ordered=True)})).completed.attrs
