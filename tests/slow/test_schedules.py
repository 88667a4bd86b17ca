"""Schedules that fire on a real server. `.ci/run` runs these against the installed wheel."""

import os
import signal
import subprocess
import sys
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


def test_a_worker_publishes_a_scheduled_wave_and_then_its_corrected_file(tmp_path):
    write_survey(tmp_path)
    deployments = yaml.safe_load(DEPLOYMENTS.read_text())
    scheduled = deployments["deployments"][0]
    scheduled["schedules"], scheduled["parameters"]["settle_seconds"] = [{"interval": 10}], 1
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
        prefect("deploy", "--all")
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


def test_serve_has_a_password_keeps_its_history_and_stops_what_it_started(tmp_path):
    write_survey(tmp_path)
    port = free_port()
    url, env = (
        f"http://127.0.0.1:{port}/api",
        environment(tmp_path / "client", PREFECT_RUNNER_POLL_FREQUENCY="1"),
    )
    serve = ["hotdeck", "serve", "survey.yaml", "--settle", 0, "--port", port, "--cron"]

    def completed_runs():
        password = tuple((tmp_path / "out/.prefect/password").read_text().strip().split(":"))
        runs = httpx.post(f"{url}/flow_runs/filter", auth=password, timeout=120).json()
        return {each["name"] for each in runs if each["state_type"] == "COMPLETED"}

    def stop(process, how):
        started = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(how)
        process.wait(timeout=60)
        assert started and not psutil.wait_procs(started, timeout=30)[1]

    with running(*serve, "* * * * *", env=env, folder=tmp_path) as process:
        eventually((tmp_path / "out/dashboard.html").exists, seconds=300)
        assert "wave main" in completed_runs()
        assert httpx.post(f"{url}/flow_runs/filter").status_code == 401
        assert "<html" in httpx.get(url.removesuffix("/api")).text
        stop(process, signal.SIGINT)
    assert not (tmp_path / "out/.prefect/password").stat().st_mode & 0o077
    with running(*serve, "0 0 1 1 *", env=env, folder=tmp_path) as process:
        eventually(lambda: any(each.net_connections() for each in psutil.Process(process.pid).children()))
        assert "wave main" in completed_runs()
        stop(process, signal.SIGTERM)
