import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from hotdeck import HotdeckError
from hotdeck.runs.warehouse import Finished, prepare, transaction


def ingested(value):
    return {"columns": pa.table({"my col": [value]})}


def test_a_stage_that_fails_stores_nothing(tmp_path):
    with transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store("ingested", ingested("first"))
    with pytest.raises(OSError, match="lost"), transaction(tmp_path / "w.duckdb") as warehouse:
        warehouse.store("ingested", ingested("second"))
        raise OSError("lost")
    with transaction(tmp_path / "w.duckdb") as warehouse:
        assert warehouse.load("ingested", "columns") == ingested("first")["columns"]


def test_a_newer_format_is_refused(tmp_path):
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        connection.execute("create table format as select 99 as version")
    with pytest.raises(HotdeckError, match="newer hotdeck"):
        prepare(tmp_path / "w.duckdb", "owner")
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        assert connection.sql("from format").fetchall() == [(99,)]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "w.duckdb"
    with transaction(path) as warehouse:
        warehouse.store("ingested", {"columns": pa.table({"x": np.random.default_rng(0).random(100_000)})})
        warehouse.finish(Finished("ingest", "same", 1, None))
    return path.read_bytes()


def has_its_stage(path):
    with transaction(path) as warehouse:
        return warehouse.finished("ingest", "same") is not None


def flipped(content):
    at = len(content) // 2
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda _: b"garbage" * 9999, lambda whole: whole[: len(whole) // 2], flipped]
)
def test_a_damaged_warehouse_is_replaced(tmp_path, sound, harm):
    (path := tmp_path / "w.duckdb").write_bytes(harm(sound))
    assert prepare(path, "owner") and not has_its_stage(path)


def test_a_bad_log_costs_no_finished_stage(tmp_path, sound):
    (path := tmp_path / "w.duckdb").write_bytes(sound)
    (tmp_path / "w.duckdb.wal").write_bytes(b"d\0be\0\2garbage" * 50)
    assert not prepare(path, "owner") and has_its_stage(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_warehouse_that_another_program_has_open_keeps_its_log(tmp_path, sound):
    (path := tmp_path / "w.duckdb").write_bytes(sound)
    code = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); "
    code += "c.execute('create table mine as select 1'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, path], stdin=PIPE, stdout=PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises((duckdb.IOException, OSError)):
            prepare(path, "owner")
        assert (tmp_path / "w.duckdb.wal").stat().st_size
        holder.communicate(b"\n")
    assert has_its_stage(path)


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_deletes_nothing(tmp_path, sound):
    import resource

    (path := tmp_path / "w.duckdb").write_bytes(sound)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with suppress(duckdb.IOException, duckdb.FatalException):
            assert not prepare(path, "owner")
        with pytest.raises(duckdb.Error, match="too large"), transaction(path) as warehouse:
            warehouse.store("ingested", ingested("lost"))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not prepare(path, "owner") and has_its_stage(path)


@pytest.mark.skipif(sys.platform == "win32", reason="it reads POSIX modes")
@pytest.mark.parametrize(("access", "closed"), [("owner", 0o077), ("group", 0o007)])
def test_nothing_beside_the_warehouse_is_open_to_others(tmp_path, monkeypatch, access, closed):
    monkeypatch.delattr(os, "umask")
    prepare(path := tmp_path / "w.duckdb", access)
    with transaction(path) as warehouse:
        warehouse.store("ingested", ingested("secret"))
        [(spill,)] = warehouse._connection.sql("select current_setting('temp_directory')").fetchall()
        assert set(tmp_path.iterdir()) == {path, Path(spill)}
        assert not any(each.stat().st_mode & closed for each in tmp_path.iterdir())
    assert bool(path.stat().st_mode & 0o060) == (access == "group")
