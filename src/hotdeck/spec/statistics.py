"""The statistics that a table may ask for.

To add one, subclass `Statistic` in a new file of estimators/, and list it here. The spec is checked without importing
the estimators, so a statistic's keys are declared here, and all its other traits on its class.
"""

from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias


class StatisticEntry(NamedTuple):
    # Its module in estimators/, and its class there.
    module: str
    class_name: str
    # Any statistic may have `of` and `by`. The other keys here are refused for a statistic that does not list them.
    required_keys: tuple[str, ...]
    optional_keys: tuple[str, ...] = ()
    # The variance methods that serve it, if not all do.
    methods: tuple[str, ...] = ()


# The other methods follow a donor's value through a weighted sum, or have not been tried on these statistics.
_ON_WHOLE_FILES = ("split", "multiple")

STATISTIC_ENTRIES = {
    "total": StatisticEntry("means", "Total", ("of",)),
    "mean": StatisticEntry("means", "Mean", ("of",)),
    "count": StatisticEntry("categories", "Count", (), ("of",)),
    "percent": StatisticEntry("categories", "Percent", ("of",)),
    "ratio": StatisticEntry("means", "Ratio", ("of", "over")),
    "quantile": StatisticEntry("quantiles", "Quantile", ("of", "q")),
    "difference": StatisticEntry("means", "Difference", ("of", "between")),
    "regression": StatisticEntry("regression", "Regression", ("of", "predictors")),
    "logistic": StatisticEntry("logistic", "Logistic", ("of", "predictors"), methods=_ON_WHOLE_FILES),
    "independence": StatisticEntry("independence", "Independence", ("of", "by"), methods=("split",)),
    "gini": StatisticEntry("gini", "Gini", ("of",), methods=_ON_WHOLE_FILES),
    "poverty-rate": StatisticEntry("poverty", "PovertyRate", ("of",), ("line",), _ON_WHOLE_FILES),
}
REQUIRED_KEYS = {name: entry.required_keys for name, entry in STATISTIC_ENTRIES.items()}

# pydantic can take a Literal that is computed, and mypy cannot.
if TYPE_CHECKING:
    StatisticName: TypeAlias = str
else:
    StatisticName = Literal[tuple(REQUIRED_KEYS)]
