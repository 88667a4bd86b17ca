"""The Prefect server of a command: the configured one, or else one of our own, which has a password."""

import logging
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    get_current_settings,
    temporary_settings,
)

_SECONDS_TO_START = 300
_SETTINGS = {
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    # With its default batching it loses most task records at exit.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "200",
    # Prefect rounds this down, and at 0 it keeps a core busy.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    # No page from elsewhere may call it.
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}

_progress = logging.getLogger("hotdeck.progress")


class Server:
    def __init__(self, url: str, is_own: bool) -> None:
        self.url, self._is_own = url, is_own

    def wait(self) -> None:
        import httpx
        from prefect import get_client

        if self._is_own:
            _progress.info("starting a Prefect server", extra={"is_transient": True})
            with suppress(httpx.TransportError):
                httpx.get(f"{self.url}/health", timeout=_SECONDS_TO_START, trust_env=False)
        with get_client(sync_client=True) as client:
            error = client.api_healthcheck()
        if error and self._is_own:
            raise ConnectionError(
                "Prefect's server did not start. Check that its home (PREFECT_HOME) can be written, and has room."
            )
        if error:
            raise ConnectionError(
                f"The Prefect server at {self.url} does not answer ({type(error).__name__}). Start it, or unset "
                "PREFECT_API_URL to use a temporary one."
            )


@contextmanager
def prefect_server(home: Path | None = None, port: int = 0) -> Iterator[Server]:
    """It may still be starting, so the caller can get ready meanwhile. With a `home` it has a UI and schedules."""
    if url := get_current_settings().api.url:
        yield Server(url, is_own=False)
        return
    password = _kept_password(home) if home else _new_password()
    own = {"PREFECT_SERVER_API_AUTH_STRING": password, "PREFECT_UI_ENABLED": str(home is not None)}
    if home:
        own |= {
            "PREFECT_HOME": str(home),
            "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_UI_API_URL": "/api",
        }
    with _process(port, "lasting" if home else "temporary", _SETTINGS | dict(os.environ) | own) as url:
        # A proxy in the environment must not get the password.
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = ",".join(
                filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
            )
        with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: password}):
            try:
                yield Server(url, is_own=True)
            finally:
                _send_what_is_waiting()


@contextmanager
def _process(port: int, kind: str, environment: Mapping[str, str]) -> Iterator[str]:
    # In a session of its own, so that Ctrl-C leaves it time to record the run as interrupted.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hotdeck.flows.hosting.server_process", str(port), kind],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
    ) as process:
        assert process.stdout is not None
        if not (found := process.stdout.readline().strip()):
            raise ConnectionError(
                f"Prefect's server cannot listen on port {port}. Choose another with --port."
            )
        yield f"http://127.0.0.1:{int(found)}/api"


def _new_password() -> str:
    return f"hotdeck:{secrets.token_urlsafe(24)}"


def _kept_password(home: Path) -> str:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = home / "password"
    path.touch(mode=0o600)
    if not path.read_text().strip():
        path.write_text(_new_password() + "\n")
    return path.read_text().strip()


def _send_what_is_waiting() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=10)
