"""What a second run does again, and what it leaves alone."""

import json
import os

import pytest
from output_folders import add_release

import hotdeck
from commands import write_survey
from hotdeck.release.folder import Waiting, latest_in, locked
from releases import assert_holds_what_the_library_gives, assert_views_hold_the_release, hashes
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
    assert second.name == "r002" and reasons(first) == []
    [reason] = reasons(second)
    assert reason.startswith("the spec changed in tables")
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
    assert reasons(first.with_name("r003")) == ["the input changed in main.csv"]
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


def reasons(release):
    return json.loads((release / "manifest.json").read_text())["reasons"]


def test_a_withdrawn_release_comes_back_only_by_approval(flows, run, tmp_path, hotdeck_command):
    from hotdeck.flows.wave import run_wave
    from hotdeck.flows.waves import run_new_waves

    write_survey(tmp_path)
    first = run()
    hotdeck_command("withdraw", first, "--why", "a doubt")
    assert (
        run_wave(str(tmp_path / "survey.yaml"), "main", str(tmp_path / "out"), only_new_input=True) == first
    )
    # A look that finds nothing to do is still a sign of life.
    for path in (first.parents[1], first.with_name("last_run.json")):
        os.utime(path, (0, 0))
    assert hotdeck_command("status", "--max-silence", 1)[0] == 1
    assert run_new_waves(tmp_path / "survey.yaml", tmp_path / "out", 0) == []
    assert hotdeck_command("status", "--max-silence", 1)[0] == 0
    second = run()
    assert reasons(second) == ["r001 was withdrawn"] and latest_in(first.parent) is None
    assert hotdeck_command("approve", second)[0] == 0 and latest_in(first.parent) == second


def test_connected_waves_with_approval_damage_and_pruning(run, tmp_path, hotdeck_command):
    source = {"path": "{wave}.csv", "id": "id", "previous": {"columns": ["pay"]}}
    write_survey(tmp_path, input=source, publication={"approval": True})
    for wave in "12":
        os.link(tmp_path / "main.csv", tmp_path / f"{wave}.csv")
    (tmp_path / "main.csv").unlink()
    first = run("1")
    with pytest.raises(Waiting, match="hotdeck approve"):
        run("2")
    hotdeck_command("approve", first)
    hotdeck_command("dashboard")
    (first / "manifest.json").write_text("{")
    with pytest.raises(hotdeck.HotdeckError, match=r"r001 is damaged.*run the wave 1 again"):
        run("2")
    first = run("1")
    assert reasons(first) == ["r001 is damaged (manifest.json cannot be read)"]
    hotdeck_command("approve", first)
    second = run("2")
    hotdeck_command("approve", second)

    # A third wave, so that no later run needs the first.
    add_release(tmp_path / "out", "3", previous=second)
    hotdeck_command("prune", "--microdata-older-than", 0, "--yes")
    assert not (first / "microdata").exists()
    assert (run("1"), run("2")) == (first, second)


def test_a_damaged_warehouse_is_built_again(run, tmp_path, caplog):
    write_survey(tmp_path)
    release = run()
    warehouse = release.with_name("warehouse.duckdb")
    os.truncate(warehouse, warehouse.stat().st_size // 2)
    assert run() == release and "was damaged. It is only a cache" in caplog.text
    assert_views_hold_the_release(release)
