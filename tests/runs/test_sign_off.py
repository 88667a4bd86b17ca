"""Approval and withdrawal. tests/flows/test_reruns.py has what a run does about them."""

import json
import shlex
import shutil
import sys

import pytest
from output_folders import add_release

import hotdeck
from hotdeck.release.folder import Waiting, latest_in, locked, next_release
from hotdeck.release.marks import NEEDS_APPROVAL, caution
from releases import hashes


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.skipif(sys.platform == "win32", reason="it splits the command as a POSIX shell does")
def test_the_suggested_command_can_be_pasted(tmp_path, hotdeck_command):
    release = add_release(tmp_path / "the office's out", "1", waits=True)
    with pytest.raises(Waiting) as raised:
        hotdeck.open_release(release.parent)
    assert hotdeck_command(*shlex.split(str(raised.value).split("`")[1])[1:])[0] == 0
    assert latest_in(release.parent) == release


def test_a_release_is_ignored_until_it_is_approved(out, hotdeck_command):
    release = add_release(out, "1", waits=True)
    wave, before = release.parent, hashes(release)
    assert not (wave / "latest").exists() and "waiting for approval" in caution(release)
    with pytest.raises(Waiting, match="hotdeck approve"):
        hotdeck.open_release(wave)
    hotdeck_command("dashboard")
    page = (out / "dashboard.html").read_text("utf-8")
    assert "r001 of wave 1 is waiting for approval" in page and "<figure>" not in page
    status, _, errors = hotdeck_command("approve", wave)
    assert status == 2 and str(release) in errors

    with locked(out, "survey", "1"):
        assert hotdeck_command("approve", release)[0] == 0
    assert (wave / "latest").read_text() == "r001\n" and hotdeck.open_release(wave).path == release
    record = json.loads((wave / "r001.approved").read_text())
    assert record["by"] and record["at"] >= hotdeck.open_release(wave).manifest["created"]
    assert caution(release) is None and hashes(release) == before
    page = (out / "dashboard.html").read_text("utf-8")
    assert "waiting" not in page and "<figure>" in page
    assert add_release(out, "1", waits=True) and latest_in(wave) == release


@pytest.mark.parametrize("lost", [NEEDS_APPROVAL, "manifest.json", "microdata/donors.parquet"])
def test_damage_approves_nothing_and_cannot_be_approved(out, hotdeck_command, lost):
    release = add_release(out, "1", waits=True)
    (release / lost).unlink()
    status, _, errors = hotdeck_command("approve", release)
    assert status == 2 and "is damaged" in errors and lost in errors
    assert latest_in(release.parent) is None


def test_a_new_release_does_not_inherit_the_approval_of_a_deleted_one(out, hotdeck_command):
    release = add_release(out, "1", waits=True)
    hotdeck_command("approve", release)
    shutil.rmtree(release)
    assert next_release(release.parent).name == "r002"


def test_withdrawal_moves_latest_back_and_makes_later_waves_stale(out, hotdeck_command):
    first, second = add_release(out, "1"), add_release(out, "1")
    later = add_release(out, "2", previous=second)
    waiting = add_release(out, "2", previous=second, waits=True)
    add_release(out, "3", previous=later)
    before = hashes(second)
    hotdeck_command("dashboard")
    status, output, _ = hotdeck_command("withdraw", second, "--why", "wrong <weights>")
    assert status == 0 and "is r001" in output and "2, 3" in output
    assert (first.parent / "latest").read_text() == "r001\n" and hashes(second) == before
    assert {path.parent.name for path in out.glob("*/*/stale")} == {"2", "3"}
    assert "wrong <weights>" in caution(second)
    assert "wrong &lt;weights&gt;" in (out / "dashboard.html").read_text("utf-8")
    for release in (second, waiting):
        status, _, errors = hotdeck_command("approve", release)
        assert status == 2 and "was withdrawn" in errors

    (out / "dashboard.html").unlink()
    assert "no release in force" in hotdeck_command("withdraw", first, "--why", "also wrong")[1]
    assert not (first.parent / "latest").exists() and (later.parent / "stale").exists()
    with pytest.raises(hotdeck.HotdeckError, match="no release in force"):
        hotdeck.open_release(first.parent)


def test_the_same_command_completes_one_that_was_interrupted(out, hotdeck_command):
    add_release(out, "1")
    second = add_release(out, "1")
    second.with_name("r002.withdrawn").write_text("")
    assert "already withdrawn" in hotdeck_command("withdraw", second, "--why", "again")[1]
    assert second.with_name("latest").read_text() == "r001\n"


def test_a_wave_may_be_named_like_a_release(out, hotdeck_command):
    release = add_release(out, "r2027")
    assert hotdeck.open_release(release.parent).path == release
    assert hotdeck_command("withdraw", release.parent, "--why", "x")[0] == 2


@pytest.mark.parametrize("since", ["a release", "an approval", "a withdrawal"])
def test_an_older_copy_of_a_wave_puts_no_release_back_in_force(out, tmp_path, hotdeck_command, since):
    first = add_release(out, "1")
    wave, second = first.parent, None if since == "a release" else add_release(out, "1", waits=True)
    if since == "a withdrawal":
        hotdeck_command("approve", second)
    shutil.copytree(wave, tmp_path / "backup")
    second = second or add_release(out, "1", waits=True)
    hotdeck_command(*(["withdraw", "--why", "wrong"] if since == "a withdrawal" else ["approve"]), second)
    shutil.rmtree(wave)
    shutil.copytree(tmp_path / "backup", wave)

    assert next_release(wave).name == "r003"
    if since == "a withdrawal":
        assert hotdeck.open_release(wave).path == first and "(wrong)" in caution(second)
        return
    is_lost = since == "a release"
    with pytest.raises(hotdeck.HotdeckError, match="has lost its latest" if is_lost else "r002 is waiting"):
        hotdeck.open_release(wave)
    assert ("r002 is missing" if is_lost else "no release is in force") in hotdeck_command("status")[1]
    assert hotdeck_command(*(["withdraw", "--why", "lost"] if is_lost else ["approve"]), second)[0] == 0
    assert latest_in(wave) == (first if is_lost else second) and hotdeck_command("status")[0] == 0


def test_a_series_keeps_the_place_of_a_wave_whose_folder_is_lost(out, hotdeck_command):
    for wave in "123":
        hotdeck_command("approve", add_release(out, wave, waits=True))
    shutil.rmtree(out / "survey/1")
    shutil.rmtree(out / "survey/3")
    series = hotdeck.open_series(out / "survey")
    assert series.waves == ("2", "3")
    with pytest.raises(hotdeck.HotdeckError, match="The wave 3 has no release"):
        series.average("mean", "pay")
