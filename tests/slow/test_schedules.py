"""Schedules that fire on a real server. `.ci/run` runs these against the installed wheel."""

import configparser
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil
import pytest
import yaml

from commands import environment, write_survey
from releases import assert_holds_what_the_library_gives, hashes
from servers import eventually, free_port, prefect_server, running
from surveys import clustered

pytestmark = pytest.mark.operations

DEPLOYMENTS = Path(__file__).parents[2] / "deployments/prefect.yaml"
UNIT = DEPLOYMENTS.with_name("hotdeck.service")
PROGRAM = str(Path(sys.executable).with_name("hotdeck"))


def test_a_worker_publishes_a_scheduled_wave_and_then_its_corrected_file(tmp_path):
    write_survey(tmp_path)
    deployments = yaml.safe_load(DEPLOYMENTS.read_text())
    scheduled = deployments["deployments"][0]
    scheduled["schedules"], scheduled["parameters"]["settle_seconds"] = [{"interval": 5}], 1
    (tmp_path / "prefect.yaml").write_text(yaml.safe_dump(deployments))
    folder = tmp_path / "out/survey/main"
    with prefect_server(tmp_path / "server") as server:
        env = server.env | {
            "HOTDECK_SPEC": str(tmp_path / "survey.yaml"),
            "HOTDECK_OUT": str(tmp_path / "out"),
            "PREFECT_WORKER_QUERY_SECONDS": "1",
        }

        def prefect(*arguments):
            command = [sys.executable, "-m", "prefect", "--no-prompt", *arguments]
            done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, done.stdout + done.stderr

        prefect("work-pool", "create", "hotdeck", "--type", "process")
        # As hotdeck 0.1.0 deployed it.
        flow = httpx.post(f"{server.url}/flows/", json={"name": "hotdeck new waves"}).json()
        limited = {"name": "scheduled", "flow_id": flow["id"], "concurrency_limit": 1}
        assert httpx.post(f"{server.url}/deployments/", json=limited).json()["global_concurrency_limit"]
        prefect("deploy", "--all")

        def count_overdue():
            overdue = {"flow_runs": {"expected_start_time": {"before_": datetime.now(UTC).isoformat()}}}
            return httpx.post(f"{server.url}/flow_runs/count", json=overdue).json()

        eventually(lambda: count_overdue() >= 2)
        with running("prefect", "worker", "start", "--pool", "hotdeck", "--limit", 1, env=env) as worker:
            eventually((tmp_path / "out/dashboard.html").exists, seconds=240)
            assert_holds_what_the_library_gives(folder / "r001", tmp_path / "survey.yaml")
            first = hashes(folder / "r001")
            write_survey(tmp_path, clustered(seed=1))
            eventually((folder / "r002").exists, seconds=240)
            assert_holds_what_the_library_gives(folder / "r002", tmp_path / "survey.yaml")
            assert hashes(folder / "r001") == first

            [deployment] = (
                each
                for each in httpx.post(f"{server.url}/deployments/filter").json()
                if each["name"] == "scheduled"
            )
            assert deployment["global_concurrency_limit"] is None
            # Two runs were due when the worker started, and it takes one at a time.
            cancelled = {"flow_runs": {"state": {"type": {"any_": ["CANCELLED"]}}}}
            missed = httpx.post(f"{server.url}/flow_runs/filter", json=cancelled).json()
            assert missed and all("did its work" in each["state"]["message"] for each in missed)
            httpx.post(f"{server.url}/deployments/{deployment['id']}/pause_deployment").raise_for_status()
            eventually(lambda: not psutil.Process(worker.pid).children())
            write_survey(tmp_path, clustered(seed=1), seed=3)
            os.link(tmp_path / "main.csv", tmp_path / "may.csv")
            for arguments in (
                ["hotdeck/rerun", "-p", "wave=main"],
                ["hotdeck backfill/backfill", "-p", "first=may"],
            ):
                prefect("deployment", "run", *arguments, "--watch", "--watch-interval", "1")
            assert (folder / "r003").exists() and (folder.parent / "may/r001").exists()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/hotdeck/bin/hotdeck", PROGRAM))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and UNIT.name not in done.stderr, done.stderr


def test_serve_as_the_unit_runs_it_survives_a_power_cut_and_stops_what_it_started(tmp_path):
    write_survey(tmp_path)
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    port, folder = free_port(), tmp_path / "out/survey/main"
    # Every 15 seconds, which is less than a run takes, so that runs overlap.
    here = {"/opt/hotdeck/bin/hotdeck": PROGRAM, "0 6 * * *": "* * * * * */15", "4200": str(port)}
    arguments = [here.get(word, word) for word in shlex.split(unit["Service"]["ExecStart"])]
    url = f"http://127.0.0.1:{port}/api"
    env = environment(tmp_path / "client", PREFECT_RUNNER_POLL_FREQUENCY="1")

    @contextmanager
    def serving():
        with (
            (tmp_path / "log").open("w") as log,
            psutil.Popen(
                [*arguments, "--settle", "0"], cwd=tmp_path, env=env, stdout=log, stderr=log
            ) as process,
        ):
            try:
                yield process
            finally:
                with suppress(psutil.NoSuchProcess):
                    kill_all(process)

    def kill_all(process):
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()

    def ask(method, path, **body):
        password = tuple((tmp_path / "out/.prefect/password").read_text().strip().split(":"))

        def answer():
            response = httpx.request(method, f"{url}/{path}", auth=password, timeout=120, json=body)
            # The server's database is busy. Prefect's own client tries again too.
            return response.status_code != 503 and response

        return eventually(answer).raise_for_status()

    def states():
        runs = ask("POST", "flow_runs/filter", flow_runs={"start_time": {"is_null_": False}}).json()
        return {each["id"]: each["state_type"] for each in runs}

    def exit_status(process, cause):
        started = process.children(recursive=True)
        cause()
        status = process.wait(timeout=90)
        assert started and not psutil.wait_procs(started, timeout=30)[1]
        return status

    def is_looking():
        return "Looking for new waves" in (tmp_path / "log").read_text()

    with serving() as process:
        eventually((folder / "last_run.json").exists, seconds=300)
        # hotdeck 0.1.0 set this limit, whose slot stays taken after a crash.
        [scheduled] = (each for each in ask("POST", "deployments/filter").json() if each["schedules"])
        ask("PATCH", f"deployments/{scheduled['id']}", concurrency_limit=1)
        kill_all(process)
    killed = json.loads((folder / "last_run.json").read_text())
    assert killed["status"] == "running"
    killed_runs = [killed["flow_run"], (folder.parent / ".schedule").read_text()]

    with serving() as process:
        eventually((tmp_path / "out/dashboard.html").exists, seconds=300)
        assert_holds_what_the_library_gives(folder / "r001", tmp_path / "survey.yaml")
        assert ask("GET", f"deployments/{scheduled['id']}").json()["global_concurrency_limit"] is None
        found = states()
        assert [found[each] for each in killed_runs] == ["CRASHED", "CRASHED"]
        assert "COMPLETED" in found.values() and "FAILED" not in found.values()
        assert httpx.post(f"{url}/flow_runs/filter").status_code == 401
        assert "<html" in httpx.get(url.removesuffix("/api")).text
        assert (
            exit_status(process, lambda: process.send_signal(signal.Signals[unit["Service"]["KillSignal"]]))
            == 0
        )
    password = tmp_path / "out/.prefect/password"
    assert not password.stat().st_mode & 0o077
    assert password.read_text().strip().split(":")[1] not in (tmp_path / "log").read_text()

    with serving() as process:
        eventually(is_looking)
        eventually(lambda: states().keys() - found.keys())
        [server] = (each for each in process.children() if "server_process" in " ".join(each.cmdline()))
        assert exit_status(process, server.kill) == 1
    assert "has lost the Prefect server" in (tmp_path / "log").read_text().splitlines()[-1]

    with serving() as process:
        eventually(is_looking)
        assert exit_status(process, lambda: process.send_signal(signal.SIGINT)) == 0
