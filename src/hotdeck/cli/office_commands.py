"""The commands that look after an output folder: sign-off, monitoring and pruning. They need no Prefect."""

from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from hotdeck.cli.app import app
from hotdeck.errors import HotdeckError, command

_NamedRelease = Annotated[Path, typer.Argument(metavar="RELEASE", help="Such as out/SURVEY/WAVE/r001.")]
_Out = Annotated[Path, typer.Argument(metavar="[OUT]", help="The folder for releases.")]


def _period(unit: str, text: str) -> Any:
    return typer.Option(metavar=unit, min=0, max=1_000_000, help=text)


@app.command()
def approve(release: _NamedRelease) -> None:
    """Check a waiting release's hashes, and put it in force."""
    from hotdeck.runs import sign_off

    _sign_off(release, sign_off.approve(release))


@app.command()
def withdraw(
    release: _NamedRelease,
    why: Annotated[str, typer.Option(metavar="TEXT", help="The reason. The dashboard shows it.")],
) -> None:
    """Take a release out of force. Its files stay as they are."""
    from hotdeck.runs import sign_off

    _sign_off(release, sign_off.withdraw(release, why))


@app.command()
def status(
    out: _Out = Path("out"),
    max_wait: Annotated[float, _period("DAYS", "How long a wave may wait for approval or correction.")] = 5,
    max_silence: Annotated[
        float | None, _period("HOURS", "How long a schedule may go without a look.")
    ] = None,
    max_age: Annotated[
        float | None, _period("DAYS", "How long a survey may go without a new release.")
    ] = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Check the hashes of large files too.")
    ] = False,
) -> None:
    """Show a line for each wave, and exit with 1 if anything needs attention."""
    from hotdeck.runs.health import Limits, findings

    silence = None if max_silence is None else timedelta(hours=max_silence)
    limits = Limits(timedelta(days=max_wait), silence, _days(max_age))
    lines = list(findings(out.absolute(), limits, is_quick=not thorough))
    width = max(len(name) for name, _ in lines)
    for name, found in lines:
        verdict = "PROBLEM" if any(each.needs_attention for each in found) else "ok"
        print(f"{name:{width}}  {verdict:7}  {'; '.join(each.text for each in found)}")
    if any(each.needs_attention for _, found in lines for each in found):
        raise typer.Exit(1)


@app.command()
def prune(
    out: _Out = Path("out"),
    microdata_older_than: Annotated[
        float | None, _period("DAYS", "Also the microdata of releases that are this old.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Go ahead. Without it, nothing is deleted.")] = False,
) -> None:
    """Delete warehouses and, on request, old microdata."""
    from hotdeck.runs.prune import prune as prunings

    verb, total, has_failed = "Deleted" if yes else "Would delete", 0, False
    for each in prunings(out.absolute(), _days(microdata_older_than), yes):
        if each.why_kept:
            print(f"Kept {each.path}: {each.why_kept}.", flush=True)
        else:
            print(f"{verb} {each.path} ({each.size / 1e6:,.1f} MB)", flush=True)
            total += each.size
        has_failed |= each.has_failed
    print(f"{verb} {total / 1e6:,.1f} MB in all." + ("" if yes else " Add --yes to go ahead."))
    if has_failed:
        raise typer.Exit(1)


def _days(count: float | None) -> timedelta | None:
    return None if count is None else timedelta(days=count)


def _sign_off(release: Path, steps: Iterable[str]) -> None:
    for step in steps:
        print(step, flush=True)
    from hotdeck.runs.history import DASHBOARD, write_dashboard

    out = release.resolve().parents[2]
    if (out / DASHBOARD).exists():
        try:
            write_dashboard(out)
        except OSError as error:
            raise HotdeckError(
                f"That is recorded, but {out / DASHBOARD} cannot be written ({error.strerror}). Someone who may write "
                f"it should run {command('dashboard', out)}."
            ) from None
