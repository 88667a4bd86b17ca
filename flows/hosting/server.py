"""The Prefect server of a command: the configured one, or else one of our own, which has a password."""

import logging
import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from prefect.settings import get_current_settings, temporary_settings

from hotdeck.flows.hosting.configured_server import ConfiguredServer, configured_server
from hotdeck.release.access import NoAccess, protect

_SECONDS_TO_START, _SECONDS_TO_STOP = 300, 20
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

# The server is kept apart from the terminal, so that Ctrl-C leaves it time to record the run as interrupted.
if sys.platform == "win32":
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _CREATION_FLAGS = 0

_progress = logging.getLogger("hotdeck.progress")


class OwnServer:
    """Without a `home` it is temporary."""

    def __init__(self, url: str, process: subprocess.Popen[bytes], home: Path | None) -> None:
        self.url, self._process, self._home = url, process, home

    def __str__(self) -> str:
        if self._home is None:
            return "a temporary server on this machine, which keeps no history"
        return (
            f"a Prefect server of its own. Its UI is at {self.url.removesuffix('/api')}, and its password in "
            f"{self._home / 'password'}"
        )

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def wait(self) -> None:
        import httpx

        _progress.info("starting a Prefect server", extra={"is_transient": True})
        with suppress(httpx.TransportError):
            if httpx.get(f"{self.url}/health", timeout=_SECONDS_TO_START, trust_env=False).is_success:
                return
        if self._home is None:
            raise ConnectionError(
                f"Prefect's server did not start. Check that {tempfile.gettempdir()} can be written, and has room."
            )
        raise ConnectionError(
            f"Prefect's server did not start. Check that {self._home} can be written, and has room. If its database "
            "is damaged or from a newer Prefect, move that folder away: no release depends on it."
        )


Server = OwnServer | ConfiguredServer


def prefect_server(home: Path | None = None, port: int = 0) -> AbstractContextManager[Server]:
    """It may still be starting, so the caller can get ready meanwhile. With a `home` it has a UI and schedules."""
    return configured_server() if get_current_settings().api.url else _own_server(home, port)


@contextmanager
def _own_server(home: Path | None, port: int) -> Iterator[OwnServer]:
    password = _kept_password(home) if home else _new_password()
    own = {"PREFECT_SERVER_API_AUTH_STRING": password, "PREFECT_UI_ENABLED": str(home is not None)}
    if home:
        own |= {"PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"), "PREFECT_UI_API_URL": "/api"}
    with _process(port, home, _SETTINGS | dict(os.environ) | own) as server:
        # A proxy in the environment must not get the password.
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = ",".join(
                filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
            )
        with temporary_settings({"api.url": server.url, "api.auth_string": password}):
            try:
                yield server
            finally:
                if not server.has_ended():
                    _send_what_is_waiting()


@contextmanager
def _process(port: int, home: Path | None, environment: Mapping[str, str]) -> Iterator[OwnServer]:
    empty_database = get_current_settings().home.absolute() / "hotdeck" / f"empty-{version('prefect')}.db"
    arguments = [str(port), str(empty_database), *([str(home)] if home else [])]
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hotdeck.flows.hosting.server_process", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
        creationflags=_CREATION_FLAGS,
    ) as process:
        assert process.stdin is not None and process.stdout is not None
        if not (found := process.stdout.readline().strip()):
            raise ConnectionError(
                f"Prefect's server cannot listen on port {port}. Choose another with --port."
            )
        try:
            yield OwnServer(f"http://127.0.0.1:{int(found)}/api", process, home)
        except KeyboardInterrupt:
            # After Ctrl-C, Popen itself waits only a quarter of a second.
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_STOP)
            raise


def _new_password() -> str:
    return f"hotdeck:{secrets.token_urlsafe(24)}"


def _kept_password(home: Path) -> str:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform == "win32":
        # Windows ignores modes. A share that takes no access list keeps its own permissions.
        with suppress(NoAccess):
            protect(home, "owner")
    path = home / "password"
    path.touch(mode=0o600)
    if not path.read_text("utf-8").strip():
        path.write_text(_new_password() + "\n", "utf-8")
    return path.read_text("utf-8").strip()


def _send_what_is_waiting() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=10)
