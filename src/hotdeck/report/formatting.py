"""Numbers and labels as people read them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median
from typing import Any

from hotdeck import notes
from hotdeck.estimators.registry import STATISTICS
from hotdeck.estimators.statistic import Statistic

Row = Mapping[str, Any]

SUPPRESSED_MARK, FLAGGED_MARK, NO_VALUE = "‡", "!", "\N{EN DASH}"
MARKS = f"{FLAGGED_MARK} Interpret with caution. {SUPPRESSED_MARK} Suppressed: it does not meet the publication rules."
NOISY_RATIO = (
    "The ratio is the standard error with imputation divided by the naive one. Both are estimated, so the ratio is "
    "itself noisy and can fall below 1, above all with few degrees of freedom."
)
NO_RATIO = (
    "Where the naive standard error is 0, as in a census, all of the standard error comes from imputation and "
    "there is no ratio."
)

_MOST_DECIMALS = 8
_LARGEST_ODDS = 1e6


def level_text(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def traits_of(row: Row) -> type[Statistic]:
    """The statistic's class. The dashboard may meet one from a later version, which gets the defaults."""
    return STATISTICS.get(row.get("statistic", ""), Statistic)


def decimals_for(se: float | None, estimate: float | None = None) -> int:
    """The decimals that give a standard error two significant digits, or three if it begins with 1 or 2.

    Where the standard error is 0 or missing, they give the estimate four.
    """
    if se:
        decimals = 1 - math.floor(math.log10(se / 3))
    elif estimate:
        decimals = 3 - math.floor(math.log10(abs(estimate)))
    else:
        decimals = 2
    return min(max(decimals, 0), _MOST_DECIMALS)


def decimals_of(row: Row) -> int:
    return 2 if traits_of(row).is_test else decimals_for(row["se"], row["estimate"])


def shared_decimals(rows: Sequence[Row]) -> int:
    """The decimals for estimates that are shown together, which are those that suit the typical one."""
    errors = [row["se"] for row in rows if row["se"]]
    sizes = [abs(row["estimate"]) for row in rows if row["estimate"]]
    return decimals_for(median(errors or [0]), median(sizes or [0]))


def number(value: float | None, decimals: int = 0) -> str:
    return NO_VALUE if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 1) -> str:
    return NO_VALUE if share is None else f"{share:z.{decimals}%}"


def df_decimals(df: float) -> int:
    """The decimals for degrees of freedom, whose fraction matters only where they are few."""
    return 1 if df < 10 and round(df, 1) != round(df) else 0


def df_text(df: float | None) -> str:
    return NO_VALUE if df is None else number(df, df_decimals(df))


def df_of(row: Row) -> float | None:
    """The row's degrees of freedom, or None if it has no interval or test for them to describe."""
    if traits_of(row).is_test:
        return None if row["p_value"] is None else row["df"]
    return None if row["se"] is None or row["ci_low"] == row["ci_high"] else row["df"]


def p_text(p_value: float | None) -> str:
    return "<0.001" if p_value is not None and p_value < 0.001 else number(p_value, 3)


def odds_ratio(log_odds: float | None) -> float | None:
    """None too where it is past what a number can hold."""
    return None if log_odds is None or log_odds > 700 else math.exp(log_odds)


def odds_decimals(row: Row) -> int:
    """Two, or more where the interval is narrow, as for a predictor in small units."""
    ratio = odds_ratio(row["estimate"]) or 1
    return max(decimals_for(ratio * (row["se"] or 0), ratio) - 1, 2)


def is_extreme(ratio: float) -> bool:
    return not 100 / _LARGEST_ODDS < ratio < _LARGEST_ODDS


def odds_cells(row: Row) -> dict[str, str]:
    """A coefficient and the ends of its interval, as odds ratios."""

    def text(ratio: float | None) -> str:
        if ratio is None:
            return SUPPRESSED_MARK if row["status"] == "suppressed" else NO_VALUE
        return f"{ratio:.1e}" if is_extreme(ratio) else number(ratio, odds_decimals(row))

    return {key: text(odds_ratio(row[key])) for key in ("estimate", "ci_low", "ci_high")}


def varies_by_imputation_alone(row: Row) -> bool:
    return bool(row["se_naive"] == 0 and row["se"])


def ratio_notes(rows: Sequence[Row]) -> list[str]:
    """What a reader needs to know about these rows' `se_ratio`."""
    texts = []
    if any(row["se_ratio"] is not None and row["se_naive"] for row in rows):
        texts.append(NOISY_RATIO)
    if any(varies_by_imputation_alone(row) for row in rows):
        texts.append(NO_RATIO)
    return texts


def naive_interval(row: Row) -> tuple[float, float] | None:
    """The naive interval for a chart: the published one, scaled by the ratio of the standard errors."""
    if None in (row["se"], row["se_naive"], row["ci_low"], row["ci_high"]):
        return None
    if row["se"] == row["se_naive"]:
        return row["ci_low"], row["ci_high"]
    if row["se"] == 0:
        return None
    estimate = row["estimate"]
    scale = row["se_naive"] / row["se"]
    return estimate + scale * (row["ci_low"] - estimate), estimate + scale * (row["ci_high"] - estimate)


def chart_ends(rows: Sequence[Row]) -> list[float]:
    """The ends of both intervals of each row, all of which a chart's axis must hold."""
    ends = [end for row in rows for end in (row["ci_low"], row["ci_high"], *(naive_interval(row) or ()))]
    return [end for end in ends if end is not None]


def labelled(row: Row, key: str) -> str:
    return str(row.get(f"{key}_label") or row[key] or "")


def row_label(row: Row) -> str:
    domain = "" if row["domain"] == "all" else labelled(row, "domain")
    return ", ".join(filter(None, [domain, labelled(row, "category")])) or "all"


def estimate_cells(row: Row, decimals: int | None = None) -> dict[str, str]:
    """Each of a row's numbers as text. The rows of version 0.1.0 lack some."""
    places = decimals_of(row) if decimals is None else decimals
    cells = {key: number(row[key], places) for key in ("estimate", "se", "se_naive", "ci_low", "ci_high")}
    cells |= {key: number(row.get(key), 2) for key in ("se_ratio", "deff", "df_numerator")}
    cells["effective_n"] = number(row.get("effective_n"))
    cells["cv"] = percent(row.get("cv"))
    cells["p_value"] = p_text(row.get("p_value"))
    cells["df"] = df_text(df_of(row))
    return dict.fromkeys(cells, SUPPRESSED_MARK) if row["status"] == "suppressed" else cells


@dataclass(frozen=True)
class Table:
    """The rows of one of the spec's tables."""

    name: str
    rows: list[Row]

    @property
    def statistic(self) -> str:
        return str(self.rows[0]["statistic"])

    @property
    def traits(self) -> type[Statistic]:
        return traits_of(self.rows[0])

    @property
    def title(self) -> str:
        item = labelled(self.rows[0], "item")
        return f"{self.traits.title} of {item}" if item else self.traits.title

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(row["method"] for row in self.rows))

    @property
    def decimals(self) -> int | None:
        """The decimals that all rows share, or None where each has its own, as a model's terms do."""
        return None if self.traits.has_coefficients or self.traits.is_test else shared_decimals(self.rows)


def tables_of(estimates: Sequence[Row]) -> list[Table]:
    return [Table(name, list(rows)) for name, rows in groupby(estimates, key=lambda row: row["table"])]


class Footnotes:
    """Numbers each note when it is first met."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def of(self, row: Row) -> list[int]:
        return sorted(
            self.numbers.setdefault(text, len(self.numbers) + 1) for text in notes.split(row["note"])
        )


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
