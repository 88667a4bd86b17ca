"""The commands that ask releases for a new table. Their answers go to standard output, as CSV."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hotdeck.cli.app import ReleaseArgument, app

if TYPE_CHECKING:
    import pandas as pd

    from hotdeck.series.api import Series


def _key(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar="X", help=text)


Statistic = Annotated[
    str, typer.Argument(metavar="STATISTIC", help="As in a table of the spec, such as mean.")
]
Of = Annotated[str | None, typer.Argument(metavar="[OF]", help="A column or an expression.")]
By = Annotated[list[str] | None, _key("by", "Makes domains. It can be repeated.")]
Where = Annotated[str | None, _key("where", "Restricts the domains.")]
Over = Annotated[str | None, _key("over", "A ratio's denominator.")]
Quantiles = Annotated[list[float] | None, _key("q", "A quantile. It can be repeated.")]
Between = Annotated[list[str] | None, _key("between", "Given twice: a difference's two groups.")]
Predictors = Annotated[list[str] | None, _key("predictor", "Of a regression. It can be repeated.")]
Within = Annotated[list[str] | None, _key("within", "Counts each household once. It can be repeated.")]
Weights = Annotated[str | None, _key("weights", "A name under design.weights.")]
Method = Annotated[list[str] | None, _key("method", "The variance method, if not the release's.")]
Totals = Annotated[bool, typer.Option("--totals", help="Adds the margins of --by.")]
Line = Annotated[
    float | None, _key("line", "The poverty line, as a share of the median. The default is 0.6.")
]
_TABLE_KEYS = (
    "by",
    "where",
    "over",
    "q",
    "between",
    "predictors",
    "within",
    "weights",
    "method",
    "totals",
    "line",
)

Survey = Annotated[
    Path, typer.Argument(metavar="SURVEY", help="A survey's folder, or the first release of a list.")
]
Releases = Annotated[
    list[Path] | None,
    typer.Option("--release", metavar="PATH", help="The next release of the list. It can be repeated."),
]
First = Annotated[str | None, typer.Option(metavar="W", help="The wave to begin with.")]
Last = Annotated[str | None, typer.Option(metavar="W", help="The wave to end with.")]
Independent = Annotated[
    bool | None,
    typer.Option(
        "--independent/--paired",
        help="Whether each wave is a fresh sample. The default is the spec's design.independent_waves.",
    ),
]


@app.command()
def estimate(
    context: typer.Context,
    release: ReleaseArgument,
    statistic: Statistic,
    of: Of = None,
    by: By = None,
    where: Where = None,
    over: Over = None,
    q: Quantiles = None,
    between: Between = None,
    predictors: Predictors = None,
    within: Within = None,
    weights: Weights = None,
    method: Method = None,
    totals: Totals = False,
    line: Line = None,
) -> None:
    """Answer a new question from a release, as CSV."""
    from hotdeck.api import open_release

    _print(open_release(release).estimate(statistic, of, **_table_keys(context)))


@app.command()
def change(
    context: typer.Context,
    survey: Survey,
    statistic: Statistic,
    of: Of = None,
    lag: Annotated[int, typer.Option(metavar="N", min=1, help="How many waves to look back.")] = 1,
    first: First = None,
    last: Last = None,
    independent: Independent = None,
    releases: Releases = None,
    by: By = None,
    where: Where = None,
    over: Over = None,
    q: Quantiles = None,
    between: Between = None,
    predictors: Predictors = None,
    within: Within = None,
    weights: Weights = None,
    method: Method = None,
    totals: Totals = False,
    line: Line = None,
) -> None:
    """Each wave's estimate minus an earlier wave's, as CSV."""
    waves: dict[str, Any] = {"lag": lag, "first": first, "last": last, "independent": independent}
    _print(_series(survey, releases).change(statistic, of, **waves, **_table_keys(context)))


@app.command()
def average(
    context: typer.Context,
    survey: Survey,
    statistic: Statistic,
    of: Of = None,
    first: First = None,
    last: Last = None,
    independent: Independent = None,
    releases: Releases = None,
    by: By = None,
    where: Where = None,
    over: Over = None,
    q: Quantiles = None,
    between: Between = None,
    predictors: Predictors = None,
    within: Within = None,
    weights: Weights = None,
    method: Method = None,
    totals: Totals = False,
    line: Line = None,
) -> None:
    """The average of the waves' estimates, as CSV."""
    waves: dict[str, Any] = {"first": first, "last": last, "independent": independent}
    _print(_series(survey, releases).average(statistic, of, **waves, **_table_keys(context)))


def _table_keys(context: typer.Context) -> dict[str, Any]:
    return {key: context.params[key] for key in _TABLE_KEYS if context.params[key] or key == "line"}


def _series(survey: Path, releases: list[Path] | None) -> "Series":
    from hotdeck.series.api import open_series

    return open_series([survey, *releases] if releases else survey)


def _print(rows: "pd.DataFrame") -> None:
    from hotdeck.release.writing import as_safe_csv

    print(as_safe_csv(rows), end="")
