"""`hotdeck serve`: the schedule on one machine, with a server of its own if none is configured."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from hotdeck.errors import HotdeckError
from hotdeck.flows.hosting.server import OwnServer, Server, prefect_server
from hotdeck.flows.wave import run_wave
from hotdeck.flows.waves import backfill, run_new_waves
from hotdeck.spec.loading import load_spec

HOME = ".prefect"


def serve(
    spec: Path, out: Path, cron: str, timezone: str, settle: float, port: int, say: Callable[[str], None]
) -> None:
    survey, paths = (
        load_spec(spec).settings.survey,
        {"spec": str(spec.absolute()), "out": str(out.absolute())},
    )
    common = {"name": survey, "entrypoint_type": EntrypointType.MODULE_PATH}
    try:
        scheduled = run_new_waves.to_deployment(
            **common,  # type: ignore[arg-type]
            schedule=Cron(cron, timezone=timezone),
            parameters=paths | {"settle_seconds": settle},
        )
    except ValueError:
        raise HotdeckError(
            f'--cron "{cron}" in the time zone {timezone} is no schedule. Give five fields, such as "0 6 * * *", and '
            "a zone such as Europe/Paris."
        ) from None
    others = [each.to_deployment(**common, parameters=paths) for each in (run_wave, backfill)]  # type: ignore[arg-type]
    with prefect_server(out.absolute() / HOME, port) as server, suppress(KeyboardInterrupt):
        server.wait()
        say(f"Using {server}")
        # A server that goes on without us would otherwise go on scheduling runs.
        runner = Runner(pause_on_shutdown=not isinstance(server, OwnServer))
        for deployment in (scheduled, *others):
            runner.add_deployment(deployment)  # type: ignore[arg-type]
        say(f'Looking for new waves of {survey} at "{cron}" ({timezone}). Ctrl-C stops it.')
        asyncio.run(_poll(runner, server))


async def _poll(runner: Runner, server: Server) -> None:
    """Until it is told to stop. Without its server the runner would wait, and no one would know."""
    polling = asyncio.create_task(runner.start())
    while not (polling.done() or server.has_ended()):
        await asyncio.wait([polling], timeout=0.5)
    was_stopped = runner.stopping
    polling.cancel()
    [ending] = await asyncio.gather(polling, return_exceptions=True)
    if not was_stopped:
        cause = "its process has ended" if server.has_ended() else type(ending).__name__
        raise ConnectionError(
            f"The schedule has lost the Prefect server at {server.url} ({cause}). Start it again."
        )
