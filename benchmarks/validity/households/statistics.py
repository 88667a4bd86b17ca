"""Each statistic twice: as a table of the spec, and worked out here from a completed file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from validity.surveys import Keys


@dataclass(frozen=True)
class Statistic:
    # Without `name` and `by`. Items are in braces, so that a table can be made with full response too.
    table: Keys
    # From the frame: each record's value, which is null where the record does not count.
    values: Callable[[pd.DataFrame], pd.Series]

    def under(self, weights: str) -> "Statistic":
        return Statistic(self.table | {"weights": weights}, self.values)

    def of_samples(self, frame: pd.DataFrame, weight: pd.Series) -> np.ndarray:
        values = self.values(frame).to_numpy(float)
        counts = ~np.isnan(values) & ((frame["line"] == 1).to_numpy() | ("within" not in self.table))
        sample, values, weights = (
            frame["sample"].to_numpy()[counts],
            values[counts],
            weight.to_numpy()[counts],
        )
        if self.table["statistic"] == "mean":
            return np.bincount(sample, weights * values) / np.bincount(sample, weights)
        starts = np.flatnonzero(np.diff(sample)) + 1
        return np.array(
            [
                np.quantile(own, self.table["q"], weights=theirs, method="inverted_cdf")
                for own, theirs in zip(np.split(values, starts), np.split(weights, starts), strict=True)
            ]
        )


def _family_income(frame: pd.DataFrame) -> pd.Series:
    return pd.Series(
        np.bincount(frame["household"], frame["income"].fillna(0))[frame["household"]], frame.index
    )


def _of_households(item: str) -> Statistic:
    return Statistic(
        {"statistic": "mean", "of": f"{{{item}}}", "within": "household"}, lambda frame: frame[item]
    )


RENT, RENTERS, COST = map(_of_households, ("rent", "rents", "cost"))
PERSONS_COST = Statistic({"statistic": "mean", "of": "{cost}"}, lambda frame: frame["cost"])
INCOME = Statistic({"statistic": "mean", "of": "{income}"}, lambda frame: frame["income"])
POVERTY = Statistic(
    {"statistic": "mean", "of": "family_{income} < threshold"},
    lambda frame: _family_income(frame) < frame["threshold"],
)
MEDIAN = Statistic(
    {"statistic": "quantile", "of": "family_{income}", "q": 0.5, "within": "household"}, _family_income
)
