import doctest
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hotdeck
from surveys import clustered, clustered_spec, run


def test_the_public_names():
    assert hotdeck.__all__ == [
        "GateError",
        "HotdeckError",
        "HotdeckWarning",
        "Release",
        "Result",
        "Series",
        "load_spec",
        "open_release",
        "open_series",
        "run",
    ]
    assert all(callable(getattr(hotdeck, name)) for name in hotdeck.__all__)
    assert issubclass(hotdeck.GateError, hotdeck.HotdeckError)


@pytest.mark.parametrize(
    "documented",
    [
        hotdeck.load_spec,
        hotdeck.run,
        hotdeck.open_release,
        hotdeck.Release.estimate,
        hotdeck.Release.replicate,
        hotdeck.Result.report,
    ],
)
def test_the_docstrings_examples(documented, tmp_path, monkeypatch):
    [published] = Path(__file__).parent.glob("*/format-1/survey")
    shutil.copytree(published, tmp_path / "survey")
    monkeypatch.chdir(tmp_path)
    [examples] = doctest.DocTestFinder().find(documented, globs={})
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


def test_a_run_imports_no_prefect_or_great_expectations_and_writes_no_file(tmp_path):
    program = """
import sys, pandas, hotdeck
spec = {"design": {"weight": 1}, "items": {"y": {"type": "number"}}, "imputation": {"steps": [{"items": "y"}]}}
print(hotdeck.run(hotdeck.load_spec(spec), pandas.DataFrame({"y": [1, None, 4]})).estimates["estimate"][0])
print({"prefect", "great_expectations"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["2.0", "set()"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["brr", "sdr", "bootstrap", "jackknife"])
def test_shuffled_rows_get_the_same_values_in_their_own_order(deck, method):
    data, spec = clustered(), clustered_spec(deck, {"method": method})
    shuffled = data.sample(frac=1, random_state=1)
    first, second = run(data, **spec), run(shuffled, **spec)
    pd.testing.assert_frame_equal(
        second.completed, first.completed.loc[shuffled.index].reset_index(drop=True)
    )
    pd.testing.assert_frame_equal(second.estimates, first.estimates, check_exact=True)
    pd.testing.assert_frame_equal(second.donors, first.donors)


def test_the_callers_frame_and_the_result_are_independent():
    data = clustered()
    result = hotdeck.run(hotdeck.load_spec(clustered_spec()), data)
    pd.testing.assert_frame_equal(data, clustered())
    data.loc[0, ["weight", "area"]] = -1
    assert result.completed.loc[0, ["weight", "area"]].min() >= 0


def test_warnings_are_issued():
    with pytest.warns(hotdeck.HotdeckWarning, match="the edit small fails in 1 record"):
        run({"x": [1, 9]}, edits=[{"name": "small", "rule": "x < 5", "on_fail": "warn"}])


def test_the_wrong_kind_of_argument_is_explained():
    with pytest.raises(hotdeck.HotdeckError, match="load_spec"):
        hotdeck.run(clustered_spec())
    with pytest.raises(hotdeck.HotdeckError, match="DataFrame"):
        hotdeck.run(hotdeck.load_spec(clustered_spec()), [1, 2])
    with pytest.raises(hotdeck.HotdeckError, match=r"input\.path"):
        hotdeck.run(hotdeck.load_spec(clustered_spec()))


@pytest.mark.parametrize("types_mapper", [None, pd.ArrowDtype])
def test_a_later_change_to_the_memory_behind_a_frame_leaves_the_result_alone(types_mapper):
    weight = np.array([1.5, 2.5, 3.5, 4.5])
    table = pa.table({"w": weight, "y": [1.5, None, 3.5, 4.5]})
    frame = table.to_pandas(types_mapper=types_mapper, split_blocks=True)
    spec = {
        "design": {"weight": "w"},
        "items": {"y": {"type": "number"}},
        "imputation": {"steps": [{"items": ["y"]}]},
    }
    result = hotdeck.run(hotdeck.load_spec(spec), frame)
    weight[0] = 999
    assert frame["w"][0] == 999
    assert result.completed["w"].tolist() == [1.5, 2.5, 3.5, 4.5]
