"""A real Prefect server on loopback, and what it has recorded."""

import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from commands import environment


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(find, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


@dataclass
class Server:
    url: str
    home: Path

    @property
    def env(self):
        return environment(self.home / "client", PREFECT_API_URL=self.url)

    def is_up(self):
        try:
            return httpx.get(f"{self.url}/health").is_success
        except httpx.TransportError:
            return False

    def last_run(self, tasks):
        """The flow's final state, and each task's state and attempts, once the server has recorded them."""
        flow = httpx.post(f"{self.url}/flow_runs/filter", json={"sort": "START_TIME_DESC"}).json()[0]

        def recorded():
            query = {"flow_runs": {"id": {"any_": [flow["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
            runs = httpx.post(f"{self.url}/task_runs/filter", json=query).json()
            return sum(run["state_type"] in ("COMPLETED", "FAILED") for run in runs) >= tasks and runs

        runs = eventually(recorded)
        return flow["state_type"], [(run["name"], run["state_type"], run["run_count"]) for run in runs]

    def task_name(self, task_run):
        return httpx.get(f"{self.url}/task_runs/{task_run}").json()["name"]

    def artifacts(self, **query):
        return httpx.post(f"{self.url}/artifacts/filter", json={"sort": "CREATED_DESC", **query}).json()

    def stored(self):
        return b"".join(path.read_bytes() for path in self.home.rglob("*") if path.is_file())


@contextmanager
def running(*arguments, env, folder=None):
    """A Python module in a process of its own, which ends with the block."""
    command = [sys.executable, "-m", *map(str, arguments)]
    # Not the null device: Windows takes it for a terminal, and Prefect's server then does not start under Wine.
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command, env=env, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=30)
            process.kill()


@contextmanager
def prefect_server(home):
    port = free_port()
    arguments = ["server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--analytics-off"]
    # Writes one by one keep SQLite locked, and a client that meets the lock waits two seconds before it tries again.
    sizes = (
        "TASK_RUN_RECORDER",
        "TASK_RUN_RECORDER_READ",
        "EVENT_PERSISTER",
        "EVENT_PERSISTER_READ",
        "TRIGGERS_READ",
    )
    env = environment(
        home,
        **{f"PREFECT_SERVER_SERVICES_{each}_BATCH_SIZE": "200" for each in sizes},
        PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL="1",
        PREFECT_API_BLOCKS_REGISTER_ON_START="false",
        PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="2",
    )
    with running("prefect", *arguments, env=env):
        server = Server(f"http://127.0.0.1:{port}/api", home)
        # A new database takes a hundred migrations, which are slow on Windows.
        eventually(server.is_up, seconds=300)
        yield server
