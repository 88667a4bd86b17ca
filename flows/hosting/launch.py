"""Starting a flow from this process. The flows are imported while the server starts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotdeck.flows.hosting.server import Server, prefect_server


def launch_wave(spec: Path, wave: str, out: Path, dask: str | None) -> Path:
    with prefect_server() as server, _own_errors():
        from hotdeck.flows.wave import run_wave

        _wait_for(server)
        return run_wave(str(spec.absolute()), wave, str(out.absolute()), dask)


def launch_backfill(
    spec: Path, first: str | None, last: str | None, out: Path, dask: str | None
) -> list[Path]:
    with prefect_server() as server, _own_errors():
        from hotdeck.flows.waves import backfill

        _wait_for(server)
        return backfill(str(spec.absolute()), first, last, str(out.absolute()), dask)


def _wait_for(server: Server) -> None:
    server.wait()
    logging.getLogger("hotdeck.progress").info("Using %s", server)


@contextmanager
def _own_errors() -> Iterator[None]:
    """A stage's own error, in place of the stand-in that Prefect saw."""
    from hotdeck.tasks.failures import StageFailed

    try:
        yield
    except StageFailed as failure:
        raise failure.error from None
