"""The statistics, by their name in the spec.

To add one, subclass `Statistic` in a new file, list it here, and give its required keys in spec/statistics.py.
"""

from hotdeck.estimators.categories import Count, Percent
from hotdeck.estimators.means import Difference, Mean, Ratio, Total
from hotdeck.estimators.quantiles import Quantile
from hotdeck.estimators.regression import Regression
from hotdeck.estimators.statistic import Statistic

STATISTICS: dict[str, type[Statistic]] = {
    "total": Total,
    "mean": Mean,
    "count": Count,
    "percent": Percent,
    "ratio": Ratio,
    "quantile": Quantile,
    "difference": Difference,
    "regression": Regression,
}
