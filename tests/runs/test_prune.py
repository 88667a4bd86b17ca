import shutil

import pytest
from output_folders import KEPT, add_release, record_run

import hotdeck
from hotdeck.release.folder import locked
from releases import hashes


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def with_microdata(out):
    return sorted(f"{path.parts[-3]}/{path.parts[-2]}" for path in out.glob("*/*/*/microdata"))


def test_it_deletes_only_when_told_and_never_under_a_run(out, hotdeck_command):
    for wave in "12":
        folder = add_release(out, wave, days_old=9).parent
        for name in ("warehouse.duckdb", "warehouse.duckdb.wal", "warehouse.duckdb.bak"):
            (folder / name).write_text("records")
    before = hashes(out)
    assert hotdeck_command("prune", "--microdata-older-than", 1)[1].count(f"Would delete {out}") == 6
    assert hashes(out) == before
    with locked(out, "survey", "2"):
        status, output, _ = hotdeck_command("prune", "--yes")
    assert status == 0 and "a run is going on" in output
    assert before.keys() - hashes(out).keys() == {
        "survey/1/warehouse.duckdb",
        "survey/1/warehouse.duckdb.wal",
    }


def test_pruned_microdata_are_not_damage(out, hotdeck_command):
    old, _ = add_release(out, "1", days_old=31), add_release(out, "2", days_old=29)
    add_release(out, "3", days_old=31, waits=True)
    hotdeck_command("prune", "--microdata-older-than", 30, "--yes")
    assert with_microdata(out) == ["2/r001", "3/r001"]
    assert hotdeck_command("verify", old)[0] == 0
    status, output, _ = hotdeck_command("status", "--max-wait", 40)
    assert status == 0 and "were pruned" in output and "damaged" not in output
    assert len(hotdeck.open_release(old).estimates)
    status, _, errors = hotdeck_command("estimate", old, "mean", "pay")
    assert status == 2 and "were pruned by" in errors
    shutil.copytree(KEPT / "microdata", old / "microdata")
    assert len(hotdeck.open_release(old).completed) == 160
    (old / "estimates.csv").unlink()
    assert hotdeck_command("verify", old)[0] == 2


def test_a_connected_survey_keeps_what_its_next_runs_read(out, hotdeck_command):
    previous = add_release(out, "1")
    for wave in "2345":
        previous = add_release(out, wave, previous=previous)
    add_release(out, "6", previous=previous)
    add_release(out, "6", previous=previous)
    record_run(out / "survey/3", "failed")
    hotdeck_command("prune", "--microdata-older-than", 0, "--yes")
    assert with_microdata(out) == ["2/r001", "3/r001", "5/r001", "6/r002"]


def test_changes_keep_the_waves_of_their_longest_lag(out, hotdeck_command):
    for wave in "123456":
        add_release(out, wave, changes=[1, 3])
    hotdeck_command("prune", "--microdata-older-than", 0, "--yes")
    assert with_microdata(out) == [f"{wave}/r001" for wave in "3456"]
