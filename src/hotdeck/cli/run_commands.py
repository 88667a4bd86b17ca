"""The commands that run flows."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from hotdeck.cli.app import DaskOption, OutOption, SpecArgument, ThreadsOption, WaveOption, app
from hotdeck.threads import THREADS

_INTERRUPTED = 130


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("demo"),
) -> None:
    """Write a synthetic labour-force survey, and run it."""
    from hotdeck.cli.screen import say
    from hotdeck.demo.population import write_demo

    spec = write_demo(folder)
    say(f"The demo's spec is {spec}")
    run(spec, out=folder / "out")


@app.command()
def run(
    spec: SpecArgument,
    wave: WaveOption = "main",
    out: OutOption = Path("out"),
    threads: ThreadsOption = None,
    dask: DaskOption = None,
) -> None:
    """Run a wave, and print its release's folder."""
    from hotdeck.readers.paths import input_files
    from hotdeck.spec.loading import load_spec

    # What can be refused without reading the data is refused before Prefect starts.
    input_files(load_spec(spec), wave)
    with _running(threads):
        from hotdeck.flows.hosting.launch import launch_wave

        release = launch_wave(spec, wave, out, dask)
    from hotdeck.cli.summaries import show_release

    show_release(release)
    print(release)


@app.command()
def backfill(
    spec: SpecArgument,
    first: Annotated[str | None, typer.Option(metavar="W", help="The wave to begin with.")] = None,
    last: Annotated[str | None, typer.Option(metavar="W", help="The wave to end with.")] = None,
    out: OutOption = Path("out"),
    threads: ThreadsOption = None,
    dask: DaskOption = None,
) -> None:
    """Run all waves in their order, and print their releases' folders."""
    from hotdeck.spec.loading import load_spec

    load_spec(spec)
    with _running(threads):
        from hotdeck.flows.hosting.launch import launch_backfill

        releases = launch_backfill(spec, first, last, out, dask)
    print(*releases, sep="\n")


@app.command()
def serve(
    spec: SpecArgument,
    cron: Annotated[str, typer.Option(metavar="WHEN", help='When to look for waves, such as "0 6 * * *".')],
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The schedule's time zone.")] = "UTC",
    settle: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long a file must lie still.")
    ] = 60,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Of its own server; 0 is any.")
    ] = 4200,
    out: OutOption = Path("out"),
    threads: ThreadsOption = None,
) -> None:
    """Publish each new or changed wave on a schedule, until it is stopped."""
    from hotdeck.cli.screen import say

    _use(threads)
    # For the time before Prefect's runner handles it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from hotdeck.flows.hosting.serve import serve as serve_on_schedule

    serve_on_schedule(spec, out, cron, timezone, settle, port, say)


def _use(threads: int | None) -> None:
    if threads:
        os.environ[THREADS] = str(threads)


@contextmanager
def _running(threads: int | None) -> Iterator[None]:
    from hotdeck.cli.screen import say, showing_progress

    _use(threads)
    # Prefect's background workers log outside its own logger, so the root is quietened too.
    for logger in ("LOGGING", "LOGGING_INTERNAL", "LOGGING_ROOT"):
        os.environ.setdefault(f"PREFECT_{logger}_LEVEL", "CRITICAL")
    try:
        with showing_progress():
            yield
    except KeyboardInterrupt:
        say("Interrupted. The same command goes on from here.")
        raise typer.Exit(_INTERRUPTED) from None
