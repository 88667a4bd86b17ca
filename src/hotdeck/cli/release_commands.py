"""The commands that read releases. Their answers go to standard output."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hotdeck.cli.app import ReleaseArgument, app


def _key(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar="X", help=text)


@app.command()
def estimate(
    release: ReleaseArgument,
    statistic: Annotated[
        str, typer.Argument(metavar="STATISTIC", help="As in a table of the spec, such as mean.")
    ],
    of: Annotated[str | None, typer.Argument(metavar="[OF]", help="A column or an expression.")] = None,
    by: Annotated[list[str] | None, _key("by", "Makes domains. It can be repeated.")] = None,
    where: Annotated[str | None, _key("where", "Restricts the domains.")] = None,
    over: Annotated[str | None, _key("over", "A ratio's denominator.")] = None,
    q: Annotated[list[float] | None, _key("q", "A quantile. It can be repeated.")] = None,
    between: Annotated[list[str] | None, _key("between", "Given twice: a difference's two groups.")] = None,
    predictors: Annotated[list[str] | None, _key("predictor", "Of a regression. It can be repeated.")] = None,
    within: Annotated[
        list[str] | None, _key("within", "Counts each household once. It can be repeated.")
    ] = None,
    weights: Annotated[str | None, _key("weights", "A name under design.weights.")] = None,
    method: Annotated[list[str] | None, _key("method", "The variance method, if not the release's.")] = None,
) -> None:
    """Answer a new question from a release, as CSV."""
    from hotdeck.api import open_release
    from hotdeck.release.writing import as_safe_csv

    keys = {
        "by": by,
        "where": where,
        "over": over,
        "q": q,
        "between": between,
        "predictors": predictors,
        "within": within,
        "weights": weights,
        "method": method,
    }
    rows = open_release(release).estimate(
        statistic, of, **{key: value for key, value in keys.items() if value}
    )
    print(as_safe_csv(rows), end="")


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
