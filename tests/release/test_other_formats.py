"""The completed file in other formats, read back by pandas where it can, and by pyreadstat otherwise."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import hotdeck
from haven import read_in_haven
from hotdeck.pipeline import impute_full_sample
from hotdeck.records.columns import Columns
from hotdeck.release import package_limits
from hotdeck.release.completed_file import Completed, completed_file
from hotdeck.release.other_formats import check_formats, write_completed
from surveys import CATEGORY, FEW_REPLICATES, listed

DATA = pd.DataFrame(
    {
        "code": ["007", "008", "009"],
        "works": [1, None, 2],
        "my col": [0.1, None, 0],
        "serial": [2**60 + 1, 2, 3],
        "town": ["Zürich", None, "Bern"],
    }
)


def written(tmp_path, kind, data=DATA, **spec):
    spec = spec or {
        "items": {"works": CATEGORY},
        "imputation": {"steps": [{"items": ["works"]}]},
        "labels": {"works": {"label": "Has a job", "values": {1: "Yes", 2: "No"}}},
    }
    sample, _ = impute_full_sample(hotdeck.load_spec(spec | {"design": FEW_REPLICATES}), data, "main")
    renamed = write_completed(completed_file(sample.wave, sample.imputed), kind, tmp_path)
    return next(tmp_path.glob("completed.*")), renamed


@pytest.mark.parametrize(
    ("kind", "read"),
    [
        ("csv", lambda path: pd.read_csv(path, dtype={"code": str})),
        ("stata", lambda path: pd.read_stata(path, convert_categoricals=False)),
        ("spss", lambda path: pyreadstat.read_sav(path)[0]),
        ("xport", lambda path: pyreadstat.read_xport(path)[0]),
    ],
)
def test_every_value_comes_back(tmp_path, kind, read):
    path, renamed = written(tmp_path, kind)
    assert renamed == ({} if kind == "csv" else {"my col": "my_col"})
    found = read(path).rename(columns={"my_col": "my col"}).replace("", None)
    assert found.pop("works_flag").tolist() == ["reported", "imputed", "reported"]
    assert list(map(int, found.pop("serial"))) == DATA["serial"].tolist()
    for name, column in found.items():
        assert listed(column) == listed(DATA.fillna({"works": 1})[name])


def test_labels(tmp_path):
    with pd.read_stata(written(tmp_path, "stata")[0], iterator=True) as file:
        assert file.read()["works"].tolist() == ["Yes", "Yes", "No"]
        assert file.variable_labels()["works"] == "Has a job"
    written(tmp_path, "spss"), written(tmp_path, "xport")
    about = pyreadstat.read_sav(tmp_path / "completed.sav")[1]
    assert about.variable_value_labels == {"works": {1: "Yes", 2: "No"}}
    assert pyreadstat.read_xport(tmp_path / "completed.xpt")[1].column_names_to_labels["works"] == "Has a job"


@pytest.mark.parametrize(
    ("name", "kind", "read"),
    [
        ("haven_tagged-na-double.dta", "stata", pyreadstat.read_dta),
        ("pyreadstat_sample_missing.sav", "spss", pyreadstat.read_sav),
    ],
)
def test_columns_that_the_spec_never_mentions_keep_their_special_values(
    real_data, tmp_path, name, kind, read
):
    source = real_data / "formats" / name
    path, _ = written(tmp_path, kind, None, input={"path": source})
    (before, declared), (after, kept) = (read(each, user_missing=True) for each in (source, path))
    pd.testing.assert_frame_equal(after, before)
    assert kept.missing_ranges == declared.missing_ranges
    assert kept.variable_value_labels == declared.variable_value_labels


def test_each_stata_variable_has_its_own_value_labels(tmp_path):
    # With a count after each, as pyreadstat names the sets of labels, the 2nd and the 12th would both be q111.
    names = ["n" * 32, "q11", *"abcdefghi", "q1"]
    labels = {name: {"values": {1: name}} for name in names}
    path, renamed = written(tmp_path, "stata", pd.DataFrame(dict.fromkeys(names, (1, 1))), labels=labels)
    assert pd.read_stata(path).iloc[0].to_dict() == {name: name for name in names} and not renamed


def wave_of(data, formats):
    spec = hotdeck.load_spec({"design": FEW_REPLICATES, "output": {"formats": formats}})
    return impute_full_sample(spec, pd.DataFrame(data), "main")[0].wave


def test_what_a_format_will_change_is_known_beforehand():
    assert not check_formats(wave_of(DATA, ["csv", "stata", "spss", "xport"]))
    data = {"ratio": [1, float("inf")], "note": ["a\0b", "c"], "essay": ["x" * 40_000, "y"]}
    assert check_formats(wave_of(data, ["stata", "spss"])) == [
        "completed.dta: `ratio` holds numbers that Stata cannot store, and is written as text",
        "completed.dta: `note` holds NUL characters, which are written as ␀",
        "completed.sav: `note` holds NUL characters, which are written as ␀",
        "completed.sav: `essay` holds text of over 32,000 bytes, and is split into 2 variables",
    ]


def test_more_variables_than_stata_holds_are_refused_beforehand(monkeypatch):
    monkeypatch.setitem(
        package_limits._PACKAGES, "stata", replace(package_limits._PACKAGES["stata"], variables=4)
    )
    with pytest.raises(hotdeck.HotdeckError, match="has 5 variables, and Stata holds 4"):
        check_formats(wave_of(DATA, ["stata"]))


@pytest.mark.long
def test_haven_reads_long_text_beside_more_variables_than_format_118_holds(tmp_path):
    columns = {"note": pa.array(["x" * 3000])} | {
        f"v{number}": pa.array([number]) for number in range(32_767)
    }
    write_completed(Completed(Columns(columns), np.arange(1), {}, {}), "stata", tmp_path)
    [found] = read_in_haven(tmp_path / "completed.dta")
    assert found["note"][1][0] + found["note_2"][1][0] == "x" * 3000 and found["v32766"][1] == [32_766]
