"""Leaving unused columns on disk, as a large wave does, changes nothing that is released."""

import json

import numpy as np
import pandas as pd
import pytest

import hotdeck
from commands import write_survey
from hotdeck.readers.ingest import ingest
from hotdeck.records import columns
from hotdeck.runs.wave_run import WaveRun
from releases import assert_same_results, assert_views_hold_the_release
from surveys import clustered, clustered_spec

UNUSED = {"stratum", "psu", "gappy", "small", 'a "word"', "born", "kind", "late"}
WEIGHTS = {"w1", "w2", "w3", "w4"}


@pytest.fixture
def as_if_large(monkeypatch):
    def pretend():
        monkeypatch.setattr(columns, "_FEWEST_VALUES_ON_DISK", 1)

    monkeypatch.setattr(columns, "_VALUES_IN_A_CHUNK", 1500)
    return pretend


def people():
    """Out of order, with unused columns of many types. `late` is whole until its last row."""
    data = clustered().assign(weight=10).sample(frac=1, random_state=0).reset_index(drop=True)
    up, rows = 20 * data["psu"], np.arange(len(data))
    return data.assign(
        w1=up,
        w2=20 - up,
        w3=up + 0.001,
        w4=20.001 - up,
        gappy=data["pay"].fillna(data["area"]).round().where(rows % 9 > 0),
        small=np.float32(10.1) * data["group"].astype(np.float32),
        born=pd.Timestamp("1990-01-02") + pd.to_timedelta(rows, "D"),
        kind=pd.Categorical(np.where(rows % 2, "odd", "even")),
        late=np.where(rows == len(data) - 1, 0.5, rows),
        **{'a "word"': np.where(rows % 5, " é ", " ")},
    )


def write(folder, *files):
    for number, data in enumerate(files):
        data.to_parquet(folder / f"part{number}.parquet", index=False)
    spec = clustered_spec()
    spec["imputation"]["defaults"]["sort"] = ["area"]
    write_survey(
        folder,
        input={"path": "part*.parquet", "id": "id", "where": "area < 11"},
        design={"weight": "weight", "replicates": {"method": "brr", "columns": "w{1..4}"}},
        imputation=spec["imputation"],
        output={"formats": ["csv"]},
    )
    return hotdeck.load_spec(folder / "survey.yaml")


def test_the_release_is_the_same(flows, tmp_path, as_if_large):
    spec = write(tmp_path, people()[:150], people()[150:])
    in_memory = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "memory", None)
    assert not WaveRun(spec, "main", in_memory.parent).wave.columns.on_disk()
    as_if_large()
    on_disk = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "disk", None)
    assert_same_results(in_memory, on_disk)
    assert_views_hold_the_release(on_disk)
    first, second = (json.loads((each / "manifest.json").read_text()) for each in (in_memory, on_disk))
    assert (
        first["fingerprints"] == second["fingerprints"]
        and first["outputs"].keys() == second["outputs"].keys()
    )
    assert ingest(spec, "main", leave_unused=True).columns.on_disk().keys() == UNUSED | WEIGHTS
    assert WaveRun(spec, "main", on_disk.parent).wave.columns.on_disk().keys() == UNUSED | WEIGHTS


@pytest.mark.parametrize(
    "files",
    [
        [people().rename(columns={"late": " late "})],
        [people()[:150], people()[150:].rename(columns={"late": "LATE"})],
        [people().assign(w2=lambda data: data["w2"].astype(str))],
    ],
    ids=["a name with spaces", "files that spell a name differently", "a weight as text"],
)
def test_an_untidy_file_gives_the_same_columns(tmp_path, as_if_large, files):
    spec = write(tmp_path, *files)
    as_if_large()
    assert ingest(spec, "main", leave_unused=True).columns.table() == ingest(spec, "main").columns.table()


def test_an_unused_column_that_only_one_file_has_is_null_in_the_other(tmp_path, as_if_large):
    spec = write(tmp_path, people()[:150].drop(columns="late"), people()[150:])
    as_if_large()
    ingested = ingest(spec, "main", leave_unused=True)
    assert "only one of them has late" in ingested.reading["warnings"][0].as_py()
    assert ingested.columns["late"].null_count == (people()[:150]["area"] < 11).sum()
    write(tmp_path, people()[:150].drop(columns="area"), people()[150:])
    with pytest.raises(hotdeck.HotdeckError, match="only one of them has area"):
        ingest(spec, "main", leave_unused=True)
