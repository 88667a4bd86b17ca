"""Real processes that are killed, interrupted or left without room, and the same command again."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from commands import command, environment, write_survey
from releases import assert_same_results
from servers import eventually
from surveys import clustered_spec

pytestmark = pytest.mark.operations

FINISH, KEEP = "hotdeck.runs.warehouse.Warehouse.finish", "hotdeck.tasks.artifacts.ProgressBar.show"
STAGES = ["ingest", "edit", "gate the incoming wave", "impute", "gate the completed file"]
LATER_STAGES = ["re-impute", "tabulate", "diagnose"]


@pytest.fixture
def survey(tmp_path):
    # More replicates than one block holds.
    write_survey(tmp_path, design=clustered_spec(replicates={"method": "bootstrap", "count": 150})["design"])
    return tmp_path


@pytest.fixture
def finishes(survey, flows):
    def check(env):
        done = command("run", "survey.yaml", folder=survey, env=env)
        assert done.returncode == 0, done.stderr
        folder = survey / "out/survey/main"
        assert [path.name for path in folder.glob("r*")] == ["r001"]
        assert (folder / "latest").read_text() == "r001\n"
        assert_same_results(
            folder / "r001", flows.launch_wave(survey / "survey.yaml", "main", survey / "undisturbed", None)
        )
        return done

    return check


def faulty_command(fault, moment):
    return [sys.executable, "-P", Path(__file__).with_name("faulty.py"), fault, moment, "run", "survey.yaml"]


def faulty(fault, moment, folder, env):
    arguments = faulty_command(fault, moment)
    return subprocess.run(arguments, cwd=folder, env=env, capture_output=True, text=True, timeout=400)


@pytest.fixture
def killed_at(survey, server):
    """Runs the survey until it is killed at a moment, and gives what it has written to the terminal."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(faulty_command("kill", "-"), cwd=survey, env=server.env, **pipes) as parent:

        def run(moment):
            print(moment, file=parent.stdin, flush=True)
            status, errors = json.loads(parent.stdout.readline())
            assert status == -9, (moment, errors)
            return errors

        yield run


def processes_with(home):
    return [
        each
        for each in psutil.process_iter(["environ"])
        if (each.info["environ"] or {}).get("PREFECT_HOME") == str(home)
    ]


def test_a_kill_in_every_stage(survey, server, killed_at, finishes):
    """A stage is killed when it has written everything and committed nothing."""
    folder = survey / "out/survey/main"
    moments = (
        [f"{FINISH}={stage}" for stage in STAGES] + [KEEP] + [f"{FINISH}={stage}" for stage in LATER_STAGES]
    )
    for moment in [*moments, "hotdeck.release.writing.write_microdata"]:
        errors = killed_at(moment)
        assert not list(folder.glob("r*")) and not (folder / "latest").exists()
        if moment.endswith("=re-impute"):
            assert "Kept 64 replicates from the run that was interrupted" in errors
    killed_at("pathlib.Path.rename")
    assert (folder / "r001").exists() and not (folder / "latest").exists()
    finishes(server.env)
    stages = json.loads((folder / "r001/metrics.json").read_text())["stages"]
    assert [each["stage"] for each in stages if not each["reused"]] == ["publish"]


def test_its_own_server_outlives_neither_a_kill_nor_ctrl_c(survey, finishes):
    """Nor does its database. The user's own is never opened, and a damaged copy of the empty one is made again."""
    home, temporary = survey / "prefect", survey / "temporary"
    for folder in (home, temporary):
        folder.mkdir()
    (home / "prefect.db").write_text("of another version")
    own_database = f"sqlite+aiosqlite:///{home / 'prefect.db'}"
    env = environment(home, TMPDIR=str(temporary), PREFECT_API_DATABASE_CONNECTION_URL=own_database)
    assert faulty("kill", KEEP, survey, env).returncode == -9
    eventually(lambda: not processes_with(survey / "prefect"), seconds=30)
    [empty] = home.glob("hotdeck/*.db")
    empty.write_bytes(empty.read_bytes()[:100_000])
    interrupted = faulty("interrupt", KEEP, survey, env)
    assert interrupted.returncode == 130 and "Traceback" not in interrupted.stderr, interrupted.stderr
    assert not processes_with(survey / "prefect")
    assert "Kept 128 replicates" in finishes(env).stderr
    assert (home / "prefect.db").read_text() == "of another version" and not list(temporary.glob("hotdeck*"))
    with closing(sqlite3.connect(empty)) as database:
        assert database.execute("select count(*) from flow_run").fetchall() == [(0,)]


@pytest.mark.parametrize("moment", [f"{FINISH}=impute", "hotdeck.release.writing.write_estimates"])
def test_a_full_disk(survey, server, finishes, moment):
    full = faulty("full", moment, survey, server.env)
    assert full.returncode == 1 and "Traceback" not in full.stderr, full.stderr
    assert "tried again" in full.stderr and "the same command goes on" in full.stderr.splitlines()[-1]
    assert not list((survey / "out/survey/main").glob("r*"))
    finishes(server.env)


def test_a_run_and_its_server_connect_to_nothing_else(survey):
    """Every Python process of the run logs each name that it looks up and each address that it connects to."""
    (survey / "site").mkdir()
    (survey / "site/sitecustomize.py").write_text(
        "import os, sys\n"
        "def watch(event, arguments):\n"
        "    if event in ('socket.connect', 'socket.sendto', 'socket.getaddrinfo', 'socket.gethostbyname'):\n"
        "        place = arguments[1] if event in ('socket.connect', 'socket.sendto') else arguments[:2]\n"
        f"        print(*place[:2], file=open({str(survey / 'contacts')!r}, 'a'), flush=True)\n"
        f"open({str(survey / 'watched')!r}, 'a').write(' '.join(sys.orig_argv) + '\\n')\n"
        "sys.addaudithook(watch)\n"
    )
    env = environment(survey / "prefect", PYTHONPATH=str(survey / "site"))
    del env["DO_NOT_TRACK"]
    assert command("run", "survey.yaml", folder=survey, env=env).returncode == 0
    assert "server_process" in (survey / "watched").read_text()
    contacts = {
        line.replace("b'", "").replace("'", "") for line in (survey / "contacts").read_text().splitlines()
    }
    [(host, _)] = map(str.split, contacts)
    assert host == "127.0.0.1"
