"""The stacked parts' results as Markdown."""

from collections.abc import Iterable, Sequence

import pandas as pd

# A bias beyond this many true standard errors is shown, since it lowers the coverage by itself.
SHOWN_BIAS = 0.2

HEADING = """# Results of the study

`python -m validity` writes this page. [The study](study.md) describes the surveys and reads the results.

An entry such as `1.01±0.02, 95±1` is the mean estimated variance over the true one, and the percentage of 95%
intervals that hold the population's value, each with its Monte Carlo standard error. `bias` is the estimate's own, in
true standard errors, where it passes 0.2. A star means that most of those estimates carry a note. `naive` is the ratio
for the first statistic when imputed values are treated as reported.
"""
_TITLES = {
    "crossed": "`split`: every deck with every replicate scheme",
    "varied": "`split`: one thing varied at a time",
    "methods": "The other methods",
    "brick-kalton-kim": "Brick, Kalton and Kim (2004), Table 2",
    "brick-2005": "Brick, Jones, Kalton and Valliant (2005)",
    "andridge-little": "Andridge and Little (2010), Table 3",
}
_KEYS = {
    "crossed": ["deck", "scheme"],
    "varied": ["survey", "deck", "scheme"],
    "methods": ["method", "survey", "deck", "scheme"],
    "brick-kalton-kim": ["survey", "method"],
    "brick-2005": ["survey", "method"],
    "andridge-little": ["survey", "method"],
}
# Their Table 2: the mean and the bias of the total, sampling, imputation and mixed estimates.
_PRINTED = [
    "104 (−0.5) | 50 (−1.9) | 54 (−0.9) | 0 (1.2)",
    "16 (−0.1) | 12 (0.3) | 11 (0.0) | −4 (−0.2)",
    "126 (−19.6) | 86 (−20.7) | 61 (−0.1) | 0 (0.9)",
    "18 (−1.0) | 16 (−1.0) | 12 (0.1) | −4 (−0.1)",
]


def section(part: str, results: pd.DataFrame) -> str:
    keys, statistics = _KEYS[part], list(results["statistic"].unique())
    rows = [
        [
            *labels,
            *map(entry, own.itertuples()),
            f"{own['naive'].iloc[0]:.2f}"
            if not own["method"].iloc[0].startswith(("multiple", "fractional"))
            else "",
        ]
        for labels, own in results.groupby(keys, sort=False)
    ]
    text = f"## {_TITLES[part]}\n\n{markdown_table([*keys, *statistics, 'naive'], rows)}"
    return f"{text}\n{_components(results)}" if part == "brick-kalton-kim" else text


def entry(row: tuple) -> str:
    text = f"{row.ratio:.2f}±{row.ratio_error:.2f}, {100 * row.coverage:.0f}±{100 * row.coverage_error:.0f}"
    return text + f", bias {row.bias:+.1f}" * (abs(row.bias) > SHOWN_BIAS) + " *" * (row.noted > 0.5)


def _components(results: pd.DataFrame) -> str:
    rows = []
    for row, printed in zip(results.query("method == 'model-assisted'").itertuples(), _PRINTED, strict=True):
        pairs = [(row.ratio * row.true_variance, row.true_variance)]
        pairs += [
            (getattr(row, name), getattr(row, f"true_{name}")) for name in ("sampling", "imputation", "mixed")
        ]
        entries = [f"{mean:.1f} ({mean - true:.1f})".replace("-", "−") for mean, true in pairs]
        rows += [[row.survey, row.statistic, "here", *entries], ["", "", "printed", printed]]
    table = markdown_table(
        ["survey", "statistic", "source", "total", "sampling", "imputation", "mixed"], rows
    )
    return f"The mean of each `model-assisted` estimate, and in brackets its bias:\n\n{table}"


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
