"""A release of a file whose producer imputed some values."""

import json

import numpy as np
import pandas as pd
import pytest

import hotdeck
from commands import write_survey
from hotdeck.release.explain import explain
from hotdeck.verify import verify
from releases import assert_views_hold_the_release, query
from surveys import clustered, clustered_spec, table

pytestmark = pytest.mark.filterwarnings("ignore::hotdeck.HotdeckWarning")


def test_every_part_of_a_release_tells_the_producers_values_from_ours(flows, tmp_path):
    data, items = clustered(), clustered_spec()["items"]
    data["allocated"] = data["pay"].notna() & (data["id"] % 3 == 0)
    items["pay"] |= {"imputed_when": "flag = 1", "range": [0, 1000]}
    data.loc[data.index[data["pay"].notna() & ~data["allocated"]][0], "pay"] = 5000
    write_survey(
        tmp_path, data.assign(flag=data["allocated"] * 1), items=items, tables=[table("mean", "pay")]
    )
    release = flows.launch_wave(tmp_path / "survey.yaml", "main", tmp_path / "out", None)

    assert_views_hold_the_release(release)
    why = np.select(
        [data["pay"].isna(), data["pay"] > 1000, data["allocated"]],
        ["null", "edit pay_range", "imputed_when"],
        "reported",
    )
    assert query(release.parent, "from edited")["pay_flag"].to_pylist() == list(why)
    completed = pd.read_parquet(release / "microdata/completed.parquet")[data["allocated"]]
    np.testing.assert_allclose(completed["pay"], data["pay"][data["allocated"]], rtol=1e-15)
    assert set(completed["pay_flag"]) == {"imputed"}

    assert "same completed file, donors, audit and estimates" in list(verify(release, tmp_path))[-1]
    stored, asked = pd.read_parquet(release / "estimates.parquet"), hotdeck.open_release(release).estimate
    assert asked(statistic="mean", of="pay")["se"][0] == stored["se"][0] > stored["se_naive"][0]
    with pytest.raises(hotdeck.HotdeckError, match="Use `method: split`"):
        asked(statistic="mean", of="pay", method="rao-shao")
    [_, pay], _ = explain(release, str(completed["id"].iloc[0]))
    assert (pay["how"], pay["donor_id"], pay["value"]) == (
        "by the file's producer, and kept",
        None,
        pay["came_in"],
    )

    counts = json.loads((release / "manifest.json").read_text())["items"]
    kept, report = len(completed), (release / "report.html").read_text("utf-8")
    assert counts[1]["kept"] == kept and "kept" not in counts[0]
    assert f"had imputed {kept} values of pay" in report and "standing in for the producer" in report
    assert f"Hot decks filled {sum(each['imputed'] for each in counts) - kept} other values" in report
    assert "Imputed by the producer, and kept" in report
