"""The household variances as Markdown."""

import pandas as pd

from validity.households.classing import AS_IT_IS, MAIN_WEIGHT, OWN_FACTOR
from validity.tables import entry, markdown_table

_FIXED_WEIGHTS = (
    "`complete` is the ratio with nothing missing, which shows what the weights themselves give. The last two\n"
    "columns class the same samples in other ways, and give the change in the ratio and then the coverage.\n"
)


def section(title: str, results: pd.DataFrame) -> str:
    keys = ["survey", "deck", "scheme", "statistic"]
    rows = [
        [*(getattr(row, key) for key in keys), f"{row.samples:,}", entry(row), f"{row.naive:.2f}"]
        for row in results.itertuples()
    ]
    return f"## Households: {title}\n\n{markdown_table([*keys, 'samples', AS_IT_IS, 'naive'], rows)}"


def fixed_weights_section(results: pd.DataFrame) -> str:
    rows = []
    for (survey, scheme, statistic), own in results.groupby(["survey", "scheme", "statistic"], sort=False):
        ways = {row.classing: row for row in own.itertuples()}
        row = ways[AS_IT_IS]
        rows.append(
            [
                *(survey.removeprefix("ACS, "), scheme, statistic, f"{row.samples:,}"),
                *(entry(row), f"{row.naive:.2f}", f"{row.complete:.2f}±{row.complete_error:.2f}"),
                *(_change(ways[way]) if way in ways else "" for way in (OWN_FACTOR, MAIN_WEIGHT)),
            ]
        )
    headings = [
        "survey",
        "factors",
        "statistic",
        "samples",
        AS_IT_IS,
        "naive",
        "complete",
        OWN_FACTOR,
        MAIN_WEIGHT,
    ]
    return f"## Households: the weights of the ACS\n\n{_FIXED_WEIGHTS}\n{markdown_table(headings, rows)}"


def _change(row: tuple) -> str:
    return f"{row.change:+.3f}±{row.change_error:.3f}, {100 * row.coverage:.0f}".replace("-", "−")
