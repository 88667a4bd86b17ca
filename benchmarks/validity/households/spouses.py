"""The correlation of spouses' incomes in the completed file, against that with full response."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from validity.households.cases import BY_PERSON, ONE_DONOR, RELATED, SORTED_BY_SUM, incomes
from validity.households.populations import clustered, mixed, of_households
from validity.households.runs import SAMPLES_IN_A_RUN, completed, spec_of
from validity.surveys import answered
from validity.tables import markdown_table

RUNS = 3

NONRESPONSE = {
    "whole households, 30%": of_households,
    "as in the ACS, 16%": mixed(0.16),
    "the same mix, 30%": mixed(0.3),
}
_BY_PATTERN = ONE_DONOR | {"by_pattern": True}
_BANDS = "least(floor(family_income / 10000), 5)"
# Each with its deck.
STEPS = {
    "person by person, sequential": (BY_PERSON, "sequential"),
    "person by person, random": (BY_PERSON, "random"),
    "one donor household, sequential": (ONE_DONOR, "sequential"),
    "one donor household, random": (ONE_DONOR, "random"),
    "`by_pattern`, `sort` on the sum": (SORTED_BY_SUM, "sequential"),
    "`by_pattern`, `match` on the sum": (
        _BY_PATTERN | {"deck": "nearest", "match": ["family_income"], "metric": "gower"},
        "random",
    ),
    "`by_pattern`, the sum's band in `cells`": (_BY_PATTERN | {"cells": ["group", _BANDS]}, "random"),
}


@dataclass(frozen=True)
class Couples:
    """All steps get the same samples."""

    nonresponse: str
    step: str
    number: int

    def perform(self) -> pd.DataFrame:
        """A row for each sample."""
        step, deck = STEPS[self.step]
        survey = incomes(clustered(RELATED, NONRESPONSE[self.nonresponse]), step)
        random = np.random.default_rng([zlib.crc32(self.nonresponse.encode()), self.number])
        data = survey.draw(SAMPLES_IN_A_RUN, random)
        file = completed(spec_of(survey, deck, random), data)
        return pd.DataFrame(
            {
                "estimate": _correlations(file, "income"),
                "full_response": _correlations(file, answered("income")),
            }
        )


def _correlations(file: pd.DataFrame, column: str) -> pd.Series:
    """By sample: the weighted correlation of the first two members."""
    couples = file.assign(first=file[column].shift())[file["line"] == 2]

    def correlation(own: pd.DataFrame) -> float:
        products = np.cov(own["first"], own[column], aweights=own["weight"])
        return products[0, 1] / np.sqrt(products[0, 0] * products[1, 1])

    return couples.groupby("sample")[["first", column, "weight"]].apply(correlation)


def jobs_of(nonresponse: str, step: str) -> list[Couples]:
    return [Couples(nonresponse, step, number) for number in range(RUNS)]


def compare(nonresponse: str, step: str, result_of: Callable[[Couples], pd.DataFrame]) -> dict[str, object]:
    rows = pd.concat(map(result_of, jobs_of(nonresponse, step)))
    errors = rows["estimate"] - rows["full_response"]
    return {
        "nonresponse": nonresponse,
        "step": step,
        "full_response": rows["full_response"].mean(),
        "bias": errors.mean(),
        "bias_error": errors.sem(),
    }


def section(results: pd.DataFrame) -> str:
    truths = results.groupby("nonresponse", sort=False)["full_response"].first()
    rows = [
        [step, *(f"{row.bias:+.3f}±{row.bias_error:.3f}".replace("-", "−") for row in own.itertuples())]
        for step, own in results.groupby("step", sort=False)
    ]
    table = markdown_table(
        ["step", *truths.index], [["(full response)", *map("{:.3f}".format, truths)], *rows]
    )
    return (
        "## Households: the correlation of spouses' incomes\n\n"
        f"The correlation in the completed file less that with full response, over {RUNS * SAMPLES_IN_A_RUN} samples. "
        f"The columns say who is missing.\n\n{table}"
    )
