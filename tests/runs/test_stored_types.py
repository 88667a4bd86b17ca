"""Dates, zones, durations and orders mean the same in a whole run, its warehouse and its release as in memory."""

import numpy as np
import pandas as pd
import pytest

import hotdeck
from commands import write_survey
from hotdeck.verify import verify
from releases import query
from surveys import clustered

LEVELS = ["low", "mid", "high"]


@pytest.mark.long
def test_a_release_has_what_the_library_gives(flows, tmp_path):
    data = clustered()
    rows = np.arange(len(data))
    moments = pd.Timestamp("2020-12-30 21:00", tz="America/New_York") + pd.to_timedelta(rows * 7, "h")
    data = data.assign(
        edu=pd.Categorical.from_codes(np.where(rows % 11, rows % 3, -1), LEVELS, ordered=True),
        seen=moments,
        written=moments.strftime("%d/%m/%Y"),
        worked=pd.to_timedelta(np.where(rows % 7, rows % 50, np.nan), "h").as_unit("s"),
        quarter=moments.tz_localize(None).to_period("Q"),
        tags=[[pd.Timedelta(hours=int(row))] for row in rows],
    )
    data.to_parquet(tmp_path / "wave.parquet")
    write_survey(
        tmp_path,
        input={"path": "wave.parquet", "id": "id"},
        derived={
            "hour": "hour(seen)",
            "rest": "interval 50 hours - worked",
            "age": "age(seen, '1990-01-01')",
        },
        items={"edu": {"type": "category"}, "worked": {"type": "category"}},
        edits=[],
        imputation={
            "steps": [{"items": ["edu"], "sort": ["written"]}, {"items": ["worked"], "sort": ["edu"]}]
        },
        tables=[
            {"name": "edu", "statistic": "percent", "of": "edu", "by": ["year(seen)"]},
            {"name": "hours", "statistic": "mean", "of": "epoch(worked) / 3600", "where": "edu >= 'mid'"},
        ],
        output={"formats": ["csv", "stata", "spss", "xport"]},
    )
    path = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)
    release, result = hotdeck.open_release(path), hotdeck.run(hotdeck.load_spec(tmp_path / "survey.yaml"))
    pd.testing.assert_frame_equal(release.estimates, result.estimates)
    pd.testing.assert_frame_equal(release.completed, result.completed)
    assert release.completed["seen"].equals(data["seen"]) and release.completed["hour"].tolist() == list(
        moments.hour
    )
    assert list(verify(path, tmp_path))[-1].startswith("A new run gives the same")

    stored = pd.read_parquet(path / "microdata/completed.parquet")["edu"]
    assert stored.dtype == data["edu"].dtype
    assert query(path.parent, "select distinct edu from completed order by edu")[0].to_pylist() == LEVELS
    assert query(path.parent, "select max(worked) = interval 49 hours from completed")[0][0].as_py()

    answer = release.estimate("count", by=["edu"], where="written < '2021-01-05' and quarter = '2021Q1'")
    chosen = (moments.year == 2021) & (moments.day_of_year < 5)
    assert answer["domain"].tolist() == [f"edu={level}" for level in LEVELS]
    assert answer["n"].tolist() == stored[chosen].value_counts(sort=False).tolist()
