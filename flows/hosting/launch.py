"""Starting a flow from this process. The flows are imported while the server starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hotdeck.flows.hosting.server import prefect_server


def launch_wave(spec: Path, wave: str, out: Path, dask: str | None) -> Path:
    with prefect_server() as server, _own_errors():
        from hotdeck.flows.wave import run_wave

        server.wait()
        return run_wave(str(spec.absolute()), wave, str(out.absolute()), dask)


def launch_backfill(
    spec: Path, first: str | None, last: str | None, out: Path, dask: str | None
) -> list[Path]:
    with prefect_server() as server, _own_errors():
        from hotdeck.flows.waves import backfill

        server.wait()
        return backfill(str(spec.absolute()), first, last, str(out.absolute()), dask)


@contextmanager
def _own_errors() -> Iterator[None]:
    """A stage's own error, in place of the stand-in that Prefect saw."""
    from hotdeck.tasks.failures import StageFailed

    try:
        yield
    except StageFailed as failure:
        raise failure.error from None
