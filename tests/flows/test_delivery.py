"""When a file counts as delivered, and which records of a run count. These need no server."""

import json
import os
import sys
import time

import pytest

import hotdeck
from commands import write_survey
from hotdeck.runs.delivery import file_on_its_way
from hotdeck.runs.file_state import changed_at
from hotdeck.runs.status import files_fingerprint, last_status

DAY = 86_400


@pytest.fixture
def spec(tmp_path):
    write_survey(tmp_path)
    return hotdeck.load_spec(tmp_path / "survey.yaml")


def test_a_file_that_is_overwritten_with_its_old_size_and_time_counts_as_new(spec, tmp_path, monkeypatch):
    path = tmp_path / "main.csv"
    os.utime(path, (1e9, 1e9))
    first, fingerprint = changed_at(path), files_fingerprint(spec, "main")
    # Longer than a tick of the file system's clock.
    time.sleep(0.05)
    path.write_bytes(path.read_bytes().replace(b"1", b"2"))
    os.utime(path, (1e9, 1e9))
    assert changed_at(path) > first and files_fingerprint(spec, "main") != fingerprint
    monkeypatch.setattr(time, "time", lambda: first / 1e9 + 60.001)
    assert file_on_its_way(spec, "main", 60) == path
    monkeypatch.setattr(time, "time", lambda: changed_at(path) / 1e9 + 60.001)
    assert file_on_its_way(spec, "main", 60) is None


@pytest.mark.skipif(sys.platform not in ("linux", "win32"), reason="only these tell of a writer")
def test_no_file_is_on_its_way_for_ever(spec, tmp_path, monkeypatch):
    path, now = tmp_path / "main.csv", time.time()
    with path.open("ab"):
        assert file_on_its_way(spec, "main", 0) == path
        monkeypatch.setattr(time, "time", lambda: now + 2 * DAY)
        with pytest.raises(hotdeck.HotdeckError, match="open for writing, and has not changed for 24 hours"):
            file_on_its_way(spec, "main", 60)
    assert file_on_its_way(spec, "main", 60) is None
    monkeypatch.setattr(time, "time", lambda: now - 2 * DAY)
    with pytest.raises(hotdeck.HotdeckError, match="dated in the future"):
        file_on_its_way(spec, "main", 60)


def test_a_record_of_the_first_version_is_read_and_a_damaged_one_is_not(tmp_path):
    path = tmp_path / "last_run.json"
    first = {
        "status": "refused",
        "started": "2027-01-01T06:00:00+00:00",
        "flow_run": "a",
        "files": "b",
        "settings": "c",
    }
    path.write_text(json.dumps(first))
    assert last_status(tmp_path).status == "refused"
    for damaged in (
        [],
        5,
        {},
        first | {"status": "refusee"},
        first | {"started": "soon"},
        first | {"release": 1},
    ):
        path.write_text(json.dumps(damaged))
        assert last_status(tmp_path) is None
