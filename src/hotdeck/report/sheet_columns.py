"""The columns of numbers that the workbook's sheets choose from."""

from collections.abc import Callable
from typing import NamedTuple

from hotdeck.report import formatting
from hotdeck.report.arranging import Arranged
from hotdeck.report.formatting import Footnotes, Row
from hotdeck.report.sheets import Cell, number_format

_P_VALUE = '[<0.001]"<0.001";0.000'


class Column(NamedTuple):
    heading: str
    width: int
    value: Callable[[Row], float | None]
    # Its number format, or None for that of the estimate.
    form: str | Callable[[Row, float], str] | None = None

    def cell(self, row: Row, decimals: int | None) -> Cell:
        """`decimals` are those that the table's rows share, if they do."""
        if row["status"] == "suppressed":
            return formatting.SUPPRESSED_MARK, "General"
        value = self.value(row)
        if self.form is None:
            return value, number_format(formatting.decimals_of(row) if decimals is None else decimals)
        return value, self.form if isinstance(self.form, str) else self.form(row, value or 0)


def number_columns(level: str, value_heading: str = "Estimate") -> dict[str, Column]:
    """`level` is that of the intervals, such as "95%"."""
    stored: dict[str, tuple[str, int, str | Callable[[Row, float], str] | None]] = {
        "estimate": (value_heading, 14, None),
        "se_naive": ("Naive standard error", 14, None),
        "se": ("Standard error with imputation", 15, None),
        "se_ratio": ("Ratio", 7, "0.00"),
        "ci_low": (f"{level} interval, from", 14, None),
        "ci_high": ("to", 14, None),
        "n": ("Records", 9, "#,##0"),
        "imputed_share": ("Imputation rate", 11, "0.0%"),
        "deduced_share": ("Deduction rate", 11, "0.0%"),
        "deff": ("Design effect", 9, "0.00"),
        "effective_n": ("Effective sample size", 11, "#,##0"),
        "cv": ("Coefficient of variation", 12, "0.0%"),
        "p_value": ("p-value", 9, _P_VALUE),
        "df_numerator": ("Numerator degrees of freedom", 12, "0.00"),
        "poverty_line": (
            "Poverty line",
            12,
            lambda _, line: number_format(formatting.decimals_for(None, line)),
        ),
    }
    odds = {
        "odds_ratio": ("Odds ratio", "estimate"),
        "odds_low": (f"Odds ratio's {level} interval, from", "ci_low"),
        "odds_high": ("Odds ratio's interval, to", "ci_high"),
    }
    return {
        **{key: Column(heading, width, _stored(key), form) for key, (heading, width, form) in stored.items()},
        **{name: Column(heading, 14, _odds(key), _odds_format) for name, (heading, key) in odds.items()},
        "df": Column(
            "Degrees of freedom",
            11,
            formatting.df_of,
            lambda _, df: number_format(formatting.df_decimals(df)),
        ),
    }


def optional_columns(arranged: Arranged) -> list[str]:
    """The names of those that only some tables have."""
    odds = ["odds_ratio", "odds_low", "odds_high"] if arranged.has_odds_ratios else []
    return [*odds, *filter(arranged.shows, ("p_value", "deff", "effective_n", "cv"))]


def flag_of(row: Row) -> str:
    return formatting.FLAGGED_MARK if row["status"] == "flagged" else ""


def references(row: Row, footnotes: Footnotes) -> str:
    return " ".join(f"({number})" for number in footnotes.of(row))


def _stored(key: str) -> Callable[[Row], float | None]:
    return lambda row: row.get(key)


def _odds(key: str) -> Callable[[Row], float | None]:
    return lambda row: formatting.odds_ratio(row[key]) if formatting.traits_of(row).has_odds_ratios else None


def _odds_format(row: Row, ratio: float) -> str:
    return "0.0E+00" if formatting.is_extreme(ratio) else number_format(formatting.odds_decimals(row))
