"""The statistics that a table may ask for.

To add one, subclass `Statistic` in a new file of estimators/, and list it here. The spec is checked without importing
the estimators, so a statistic's keys are declared here, and all its other traits on its class.
"""

from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias


class StatisticEntry(NamedTuple):
    # Its module in estimators/, and its class there.
    module: str
    class_name: str
    # Any statistic may have `of`. The other keys here are refused for a statistic that does not require them.
    required_keys: tuple[str, ...]


STATISTIC_ENTRIES = {
    "total": StatisticEntry("means", "Total", ("of",)),
    "mean": StatisticEntry("means", "Mean", ("of",)),
    "count": StatisticEntry("categories", "Count", ()),
    "percent": StatisticEntry("categories", "Percent", ("of",)),
    "ratio": StatisticEntry("means", "Ratio", ("of", "over")),
    "quantile": StatisticEntry("quantiles", "Quantile", ("of", "q")),
    "difference": StatisticEntry("means", "Difference", ("of", "between")),
    "regression": StatisticEntry("regression", "Regression", ("of", "predictors")),
}
REQUIRED_KEYS = {name: entry.required_keys for name, entry in STATISTIC_ENTRIES.items()}

# pydantic can take a Literal that is computed, and mypy cannot.
if TYPE_CHECKING:
    StatisticName: TypeAlias = str
else:
    StatisticName = Literal[tuple(REQUIRED_KEYS)]
