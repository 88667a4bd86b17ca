"""The commands that read releases. Their answers go to standard output."""

from pathlib import Path
from typing import Annotated

import typer

from hotdeck.cli.app import ReleaseArgument, app


@app.command()
def explain(
    release: ReleaseArgument,
    record: Annotated[str, typer.Argument(metavar="ID", help="The parts of a compound id are joined by |.")],
) -> None:
    """Show where each of one record's values came from."""
    from hotdeck.api import open_release
    from hotdeck.cli.answers import show_explanation
    from hotdeck.release.explain import explain as explanation_of

    show_explanation(*explanation_of(open_release(release).path, record))


@app.command()
def diff(first: ReleaseArgument, second: ReleaseArgument) -> None:
    """Show which inputs, settings, imputed values and estimates changed."""
    from hotdeck.api import open_release
    from hotdeck.cli.answers import show_difference
    from hotdeck.diff import compare

    show_difference(compare(open_release(first), open_release(second)))


@app.command()
def verify(
    release: ReleaseArgument,
    inputs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder that the spec was in.")
    ] = None,
) -> None:
    """Check a release's hashes and, with --inputs, reproduce it."""
    from hotdeck.release.manifest import find_release
    from hotdeck.verify import verify as findings_of

    for finding in findings_of(find_release(release), inputs):
        print(finding, flush=True)


@app.command()
def dashboard(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder for releases.")] = Path("out"),
) -> None:
    """Write one page across all waves, and print its path."""
    from hotdeck.runs.history import write_dashboard

    print(write_dashboard(folder.absolute()))
