"""What a second run does again, and what it leaves alone."""

import json
import os

import pytest

import hotdeck
from commands import write_survey
from hotdeck.release.folder import locked
from releases import assert_holds_what_the_library_gives, hashes
from surveys import clustered, clustered_spec, table

pytestmark = pytest.mark.long


@pytest.fixture
def run(flows, tmp_path):
    return lambda wave="main": flows.launch_wave(tmp_path / "survey.yaml", wave, tmp_path / "out", None)


def stages_run(release):
    stages = json.loads((release / "metrics.json").read_text())["stages"]
    return {each["stage"] for each in stages if not each["reused"]}


def test_each_change_runs_only_the_stages_that_it_touches(run, tmp_path):
    write_survey(tmp_path)
    first = run()
    published = hashes(first)
    assert run() == first
    write_survey(tmp_path, clustered().iloc[:, :].assign(id=lambda data: data["id"].astype(str) + " "))
    assert run() == first

    tables = [table("total", "pay", by=["group"])]
    write_survey(tmp_path, tables=tables)
    second = run()
    assert second.name == "r002"
    assert stages_run(second) == {"ingest", "re-impute", "tabulate", "diagnose", "publish"}
    assert_holds_what_the_library_gives(second, tmp_path / "survey.yaml")

    corrected = clustered()
    corrected.loc[corrected["pay"].idxmax(), "pay"] = 1
    for number, (data, spec) in enumerate(
        [
            (corrected, {}),
            (corrected.assign(area=corrected["area"] // 2), {}),
            (corrected, {"seed": 1, "imputation": clustered_spec("random")["imputation"]}),
        ],
        start=3,
    ):
        write_survey(tmp_path, data, tables=tables, **spec)
        release = run()
        assert release.name == f"r00{number}" and "impute" in stages_run(release)
        assert_holds_what_the_library_gives(release, tmp_path / "survey.yaml")
    assert hashes(first) == published and (first.parent / "latest").read_text() == "r005\n"


def test_a_damaged_release_is_followed_by_a_whole_one(run, tmp_path):
    write_survey(tmp_path)
    first = run()
    published = (first / "estimates.csv").read_text()
    (first / "estimates.csv").write_text("")
    assert (run() / "estimates.csv").read_text() == published


def test_a_wave_has_one_run_at_a_time_and_holds_up_no_other(run, tmp_path):
    write_survey(tmp_path)
    os.link(tmp_path / "main.csv", tmp_path / "may.csv")
    with locked(tmp_path / "out", "survey", "main"):
        with pytest.raises(hotdeck.HotdeckError, match="another run of this wave"):
            run()
        assert run("may") == tmp_path / "out/survey/may/r001"


@pytest.mark.parametrize("name", ["..", "../elsewhere", "/tmp", "a/b", ".", "a\\b", "main\n"])
def test_no_name_leads_outside_the_output_folder(run, tmp_path, name):
    write_survey(tmp_path, input={"path": "main.csv", "id": "id"})
    with pytest.raises(hotdeck.HotdeckError, match="names a folder"):
        run(name)
    with pytest.raises(hotdeck.HotdeckError, match="survey"):
        hotdeck.load_spec(clustered_spec() | {"survey": name})
    assert not (tmp_path / "out").exists()
