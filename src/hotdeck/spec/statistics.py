"""The statistics that a table may ask for, and the keys that each of them requires.

The spec is checked without importing the estimators, so the keys are declared here. Everything else about a
statistic is declared on its class, which estimators/registry.py lists.
"""

from typing import TYPE_CHECKING, Literal, TypeAlias

# Any statistic may have `of`. The other keys here are refused for a statistic that does not require them.
REQUIRED_KEYS = {
    "total": ("of",),
    "mean": ("of",),
    "count": (),
    "percent": ("of",),
    "ratio": ("of", "over"),
    "quantile": ("of", "q"),
    "difference": ("of", "between"),
    "regression": ("of", "predictors"),
}

# pydantic can take a Literal that is computed, and mypy cannot.
if TYPE_CHECKING:
    StatisticName: TypeAlias = str
else:
    StatisticName = Literal[tuple(REQUIRED_KEYS)]
