import pytest

from hotdeck import HotdeckError
from hotdeck.release.folder import drafting, locked, next_release


def test_a_release_appears_whole_or_not_at_all(tmp_path):
    with drafting(next_release(tmp_path)) as draft:
        (draft / "file").write_text("whole")
        assert not (tmp_path / "r001").exists()
    with pytest.raises(OSError, match="disk"), drafting(next_release(tmp_path)) as draft:
        (draft / "file").write_text("half")
        raise OSError("the disk is full")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["latest", "r001"]
    assert (tmp_path / (tmp_path / "latest").read_text().strip() / "file").read_text() == "whole"


def test_one_run_at_a_time_has_a_wave(tmp_path):
    with (
        locked(tmp_path, "survey", "may"),
        locked(tmp_path, "survey", "june"),
        pytest.raises(HotdeckError, match="another run"),
    ):
        locked(tmp_path, "survey", "may").__enter__()
