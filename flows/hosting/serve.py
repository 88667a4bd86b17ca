"""`hotdeck serve`: the schedule on one machine, with a server of its own if none is configured."""

from collections.abc import Callable
from pathlib import Path

from prefect import serve as serve_deployments
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from hotdeck.errors import HotdeckError
from hotdeck.flows.hosting.server import prefect_server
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
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
        )
    except ValueError:
        raise HotdeckError(
            f'--cron "{cron}" in the time zone {timezone} is no schedule. Give five fields, such as "0 6 * * *", and '
            "a zone such as Europe/Paris."
        ) from None
    others = [each.to_deployment(**common, parameters=paths) for each in (run_wave, backfill)]  # type: ignore[arg-type]
    is_own, home = not get_current_settings().api.url, out.absolute() / HOME
    with prefect_server(home, port) as server:
        server.wait()
        password = f", and its password in {home / 'password'}" if is_own else ""
        say(f"Prefect's UI is at {server.url.removesuffix('/api')}{password}")
        say(f'Looking for new waves of {survey} at "{cron}" ({timezone}). Ctrl-C stops it.')
        serve_deployments(scheduled, *others, print_starting_message=False)  # type: ignore[arg-type]
