"""The tasks that stand around the waves of a schedule or a backfill."""

from pathlib import Path

from hotdeck.runs import history, wave_order
from hotdeck.spec.keys import Spec
from hotdeck.tasks.retry import stage


@stage("list the waves")
def list_waves(spec: Spec) -> list[str]:
    return wave_order.input_waves(spec)


@stage("refresh the dashboard")
def refresh_dashboard(out: Path) -> None:
    history.write_dashboard(out)
