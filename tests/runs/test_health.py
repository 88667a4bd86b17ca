"""What `hotdeck status` and the dashboard say of waves that need attention."""

import json
import os
import shutil
import time

import pytest
from output_folders import add_release, record_run

from hotdeck.release.folder import locked, sha256
from hotdeck.runs.history import write_dashboard


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def problems(hotdeck_command):
    def lines(*options):
        status, output, _ = hotdeck_command("status", *options)
        found = {line.split()[0]: line for line in output.splitlines() if line.split()[1] == "PROBLEM"}
        assert status == bool(found)
        return found

    return lines


def test_each_kind_of_problem_has_its_line(out, problems):
    first = add_release(out, "1")
    add_release(out, "2", previous=first)
    add_release(out, "3", waits=True, days_old=4)
    assert not problems()
    assert "waited for approval" in problems("--max-wait", 3)["survey/3"]
    add_release(out, "1")
    for wave, status in enumerate(["failed", "refused", "stopped"], start=4):
        record_run(add_release(out, str(wave)).parent, status)
    record_run(out / "survey/4", "failed", cause="impute: MemoryError")
    add_release(out, "7")
    shutil.rmtree(add_release(out, "7"))
    (add_release(out, "8").parent / "last_run.json").write_text("{")
    words = {
        "2": "stale",
        "4": "failed (impute: MemoryError)",
        "5": "refused",
        "6": "stopped",
        "7": "missing",
        "8": "last_run.json",
    }
    found = problems()
    assert list(found) == [f"survey/{wave}" for wave in words]
    assert all(word in found[f"survey/{wave}"] for wave, word in words.items())


def test_a_run_is_killed_if_nothing_holds_its_lock(out, problems):
    with locked(out, "survey", "1") as folder:
        record_run(folder, "running")
        assert not problems()
        record_run(folder, "running", days_old=6)
        assert "running since" in problems()["survey/1"]
    assert "was killed" in problems()["survey/1"]


def test_a_wave_with_nothing_in_force_may_not_wait_for_ever(out, problems, hotdeck_command):
    release = add_release(out, "1")
    hotdeck_command("withdraw", release, "--why", "wrong")
    assert not problems()
    os.utime(release.with_name("r001.withdrawn"), (0, time.time() - 6 * 86400))
    assert "no release is in force" in problems()["survey/1"]


def test_a_monitor_can_see_that_nothing_runs(out, problems, hotdeck_command):
    assert hotdeck_command("status")[0] == 2
    wave = add_release(out, "1", days_old=40).parent
    for path in (wave / "last_run.json", wave.parent):
        os.utime(path, (0, time.time() - 7200))
    assert not problems("--max-silence", 3, "--max-age", 41)
    assert list(problems("--max-silence", 1)) == list(problems("--max-age", 39)) == ["survey"]


def test_a_schedule_that_fails_before_any_wave_runs_is_a_problem(out, problems):
    survey = add_release(out, "1").parents[1]
    (survey / "schedule_failed.txt").write_text("data cannot be read\n", "utf-8")
    assert "data cannot be read" in problems()["survey"]
    assert "The last scheduled run failed. Data cannot be read" in write_dashboard(out).read_text("utf-8")


def test_a_lost_wave_makes_its_change_stale_unless_it_was_the_oldest(out, problems):
    releases = [add_release(out, "1")]
    for wave in "234":
        releases.append(add_release(out, wave, since=releases[-1]))
    shutil.rmtree(releases[0].parent)
    assert not problems()
    shutil.rmtree(releases[2].parent)
    assert "r001 of the wave 3, which is missing" in problems()["survey/4"]


def test_the_dashboard_shows_no_older_release_in_place_of_a_missing_one(out):
    add_release(out, "1")
    shutil.rmtree(add_release(out, "1"))
    page = write_dashboard(out).read_text("utf-8")
    assert "r002 of wave 1 is missing" in page and "0 of 1 wave published" in page


def test_a_thorough_check_reads_large_files_that_look_untouched(out, problems):
    release = add_release(out, "1")
    large, manifest = release / "microdata/large", json.loads((release / "manifest.json").read_text())
    large.write_bytes(bytes(10_000_001))
    manifest["outputs"]["microdata/large"] = sha256(large)
    (release / "manifest.json").write_text(json.dumps(manifest))
    large.write_bytes(bytes(10_000_002))
    os.utime(large, (0, time.time() + 1))
    assert problems()
    os.utime(large, (0, 0))
    assert not problems() and problems("--thorough")


def without(key):
    def change(path):
        manifest = json.loads(path.read_text())
        del manifest[key]
        path.write_text(json.dumps(manifest))

    return change


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("metrics.json", os.remove),
        ("microdata/donors.parquet", lambda path: path.write_text("")),
        ("manifest.json", os.remove),
        ("manifest.json", lambda path: path.write_bytes(b"\xff[]")),
        ("manifest.json", without("connects_waves")),
        ("manifest.json", without("levels")),
    ],
)
def test_damage_is_named_and_stays_with_its_release(out, problems, hotdeck_command, name, harm):
    first = add_release(out, "1")
    add_release(out, "2")
    harm(first / name)
    assert hotdeck_command("dashboard")[0] == 0
    page = (out / "dashboard.html").read_text("utf-8")
    assert f"r001 of wave 1 is damaged: {name}" in page and "in wave 2" in page
    assert list(problems()) == ["survey/1"]
    add_release(out, "1")
    assert not problems() and f"r001 is damaged: {name}" in hotdeck_command("status")[1]
