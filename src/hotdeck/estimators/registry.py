"""The statistics' classes, by their name in the spec. spec/statistics.py lists them."""

from importlib import import_module

from hotdeck.estimators.statistic import Statistic
from hotdeck.spec.statistics import STATISTIC_ENTRIES

STATISTICS: dict[str, type[Statistic]] = {
    name: getattr(import_module(f"hotdeck.estimators.{entry.module}"), entry.class_name)
    for name, entry in STATISTIC_ENTRIES.items()
}
