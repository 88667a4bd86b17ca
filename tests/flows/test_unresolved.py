"""From a run that cannot finish, through an analyst's corrections, to a release."""

import sys

import pandas as pd
import pytest

import hotdeck
from business.files import delivered_file, delivered_spec
from commands import write_survey
from hotdeck.release.explain import explain
from releases import assert_holds_what_the_library_gives, assert_views_hold_the_release, query

pytestmark = pytest.mark.long


def test_the_list_of_unresolved_records_comes_back_as_overrides(flows, tmp_path):
    data, spec = delivered_file(0, 300), delivered_spec()
    data.loc[7, ["employees", "previous_turnover", "turnover", "domestic", "exports", "profit"]] = None
    data.loc[7, ["costs", "wages", "materials", "other"]] = 900, 500, 300, 100
    data.loc[8, ["previous_turnover", "wages", "other"]] = None
    del spec["input"]
    path, folder = tmp_path / "survey.yaml", tmp_path / "out" / "survey" / "main"

    def run():
        return flows.launch_wave(path, "main", tmp_path / "out", None)

    write_survey(tmp_path, data, **spec)
    with pytest.raises(hotdeck.HotdeckError, match=r"unresolved\.csv"):
        run()
    listed = folder / "unresolved.csv"
    assert sys.platform == "win32" or listed.stat().st_mode & 0o777 == 0o600
    rows = pd.read_csv(listed, dtype=str)
    assert set(rows["id"]) == {"7"} and rows["blocked_by"].str.contains("`employees` is null").all()

    # Work that was begun in the list itself outlasts another failed run.
    costs = int(data.loc[7, "costs"])
    rows.loc[rows["item"].isin(["turnover", "domestic"]), ["value", "reason"]] = str(costs), "their accounts"
    rows.to_csv(listed, index=False)
    with pytest.raises(hotdeck.HotdeckError):
        run()
    assert "their accounts" in listed.read_text() and (folder / "unresolved-2.csv").exists()

    source = {"path": "main.csv", "id": "id", "overrides": "out/survey/main/unresolved.csv"}
    write_survey(tmp_path, data, **spec, input=source)
    first = run()
    assert listed.exists() and not (folder / "unresolved-2.csv").exists() and run() == first
    assert_holds_what_the_library_gives(first, path)
    assert_views_hold_the_release(first)
    turnover = explain(first, "7")[0][0]
    assert (turnover["value"], turnover["flag"], turnover["how"]) == (costs, "overridden", "their accounts")
    assert query(folder, "select sum(overridden) from imputation_rates")[0][0].as_py() == 2
    assert set(query(folder, "select fallback from collapse_summary")["fallback"].to_pylist()) >= {0, 1}
    assert query(folder, "select turnover_flag from edited where id = 7")[0].to_pylist() == ["overridden"]
    report = (first / "report.html").read_text()
    assert "Fallback 1" in report and "An analyst set 2 values" in report and "their accounts" not in report
    again = hotdeck.open_release(first).estimate("total", "wages")
    assert again["se"][0] == pytest.approx(pd.read_parquet(first / "estimates.parquet")["se"][1])

    rows.replace("their accounts", "a call").to_csv(listed, index=False)
    assert run().name == "r002"
