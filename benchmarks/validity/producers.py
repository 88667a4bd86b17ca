"""`imputed_when`: estimated against true variance, on files that a producer has already imputed.

The producer's decks are written here in NumPy, and share no code with hotdeck. The true variance is that of the
producer's estimates.
"""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.pipeline import impute_full_sample
from hotdeck.spec.keys import Spec
from hotdeck.variance.warnings import distinct, variance_warnings
from validity.cases import DECKS, SCHEMES
from validity.point_estimates import point_estimates
from validity.populations import SURVEYS as POPULATIONS
from validity.study import summary
from validity.surveys import Generator, Keys, Survey, answered
from validity.tables import entry, markdown_table

SAMPLES_IN_A_RUN = 100
# A warning is about one file, so some of each run's samples are also run alone.
_ALONE_IN_A_RUN = 25


def _with_age(samples: int, random: Generator) -> pd.DataFrame:
    """`age` explains 40% of the item's variance, and has no bearing on who answers."""
    frame = POPULATIONS["one item"].draw(samples, random)
    frame["age"] = random.integers(4, size=len(frame))
    return frame.assign(**{name: frame[name] + 0.8 * (frame["age"] - 1.5) for name in ("y", answered("y"))})


_SUBSAMPLE = "a quarter of the producer's file"
SURVEYS = POPULATIONS | {
    "a strong predictor": replace(POPULATIONS["one item"], draw=_with_age),
    _SUBSAMPLE: POPULATIONS["one item"],
}


@dataclass(frozen=True)
class Case:
    survey: str
    producer_deck: str
    step_deck: str
    scheme: str = "fay"
    # Cell variables beyond the survey's own.
    producer_adds: tuple[str, ...] = ()
    step_adds: tuple[str, ...] = ()
    samples: int = 400
    truth_samples: int = 12_000


CASES = [
    Case("one item", "random", "random"),
    Case("one item", "sequential", "sequential"),
    Case("one item", "sequential, in no order", "random"),
    Case("one item", "random", "weighted-sequential"),
    Case("one item", "sequential", "random"),
    Case("one item", "random", "sequential"),
    Case("chain", "sequential", "sequential"),
    Case("chain with skips", "random", "random"),
    Case("half of the records", "sequential", "sequential", "bootstrap"),
    Case("a strong predictor", "random", "random", producer_adds=("age",)),
    Case("a strong predictor", "random", "random", step_adds=("age",)),
    Case(_SUBSAMPLE, "random", "random"),
]


def _random_donors(cell: np.ndarray, gives: np.ndarray, weight: np.ndarray, random: Generator) -> np.ndarray:
    """For each record, a donor of its cell, drawn in proportion to weight."""
    order = np.argsort(cell, kind="stable")
    totals = np.bincount(cell, weight * gives)
    points = (np.cumsum(totals) - totals)[cell] + totals[cell] * random.random(len(cell))
    return order[np.searchsorted(np.cumsum((weight * gives)[order]), points).clip(max=len(cell) - 1)]


def _sequential_donors(cell: np.ndarray, gives: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """For each record, the last donor of its cell before its `turn`, or else the first after it."""
    order = np.lexsort([turn, cell])
    by_cell = pd.Series(np.where(gives[order], order, np.nan)).groupby(cell[order])
    donors = np.empty(len(cell), int)
    donors[order] = by_cell.ffill().fillna(by_cell.transform("first"))
    return donors


# The records are in order of PSU, so the sequential deck takes most donors from the recipient's own.
PRODUCER_DECKS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray, Generator], np.ndarray]] = {
    "random": _random_donors,
    "sequential": lambda cell, gives, _, __: _sequential_donors(cell, gives, np.arange(len(cell))),
    "sequential, in no order": lambda cell, gives, _, random: _sequential_donors(
        cell, gives, random.random(len(cell))
    ),
}


def produced(case: Case, frame: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """The file as the producer publishes it: complete, and with a flag for each item."""
    survey, frame = SURVEYS[case.survey], frame.copy()
    file = frame["sample"] // (4 if case.survey == _SUBSAMPLE else 1)
    for step in survey.steps:
        [item] = step["items"]
        universe = survey.items[item].get("universe")
        inside = frame.eval(universe.replace("=", "==")).to_numpy() if universe else np.ones(len(frame), bool)
        cell = frame.groupby([file, *step["cells"], *case.producer_adds]).ngroup().to_numpy()
        values = frame[item].to_numpy()
        lacks = inside & np.isnan(values)
        donors = PRODUCER_DECKS[case.producer_deck](cell, inside & ~lacks, frame["weight"].to_numpy(), random)
        frame[item], frame[f"{item}_allocated"] = np.where(lacks, values[donors], values), lacks
    return frame


@dataclass(frozen=True)
class Run:
    case: Case
    # False for a run that only adds to the true variance.
    estimates_variance: bool
    number: int

    def perform(self) -> pd.DataFrame:
        """A row for each table and sample."""
        survey = SURVEYS[self.case.survey]
        seed = zlib.crc32(self.case.survey.encode())
        random = np.random.default_rng([seed, self.estimates_variance, self.number])
        frame = produced(self.case, survey.draw(SAMPLES_IN_A_RUN, random), random)
        rows = point_estimates(survey, frame)
        if not self.estimates_variance:
            return rows
        full = point_estimates(survey, frame.assign(**{item: frame[answered(item)] for item in survey.items}))
        # The truth must not reach the check of the cells, and nor must the noise that it was made from.
        public = frame.drop(columns=["noise", *map(answered, survey.items)])
        spec = hotdeck.load_spec(self._spec(survey, int(random.integers(2**31))))
        with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
            found = hotdeck.run(spec, public).estimates.query("category != 'intercept'")
        assert np.allclose(found["estimate"], rows["estimate"])
        warned = [_is_warned(spec, public[public["sample"] == each]) for each in range(_ALONE_IN_A_RUN)]
        columns = {name: found[name].to_numpy() for name in ("se", "se_naive", "ci_low", "ci_high")}
        return rows.assign(**columns, full_response=full["estimate"], note=np.mean(warned))

    def _spec(self, survey: Survey, seed: int) -> Keys:
        case = self.case
        names = {item: item for item in survey.items}
        return {
            "seed": seed,
            "design": {"weight": "weight", "psu": "psu", **SCHEMES[case.scheme], **survey.design},
            "items": {
                item: keys | {"imputed_when": f"{item}_allocated"} for item, keys in survey.items.items()
            },
            "imputation": {
                "defaults": DECKS[case.step_deck],
                "steps": [
                    step | {"cells": ["sample", *step["cells"], *case.step_adds]} for step in survey.steps
                ],
            },
            "tables": [
                table | {"name": name, "of": table["of"].format(**names), "by": ["sample"]}
                for name, table in survey.tables.items()
            ],
            "publication": {"proportion_interval": "t"},
            "diagnostics": {"bias": False},
        }


def _is_warned(spec: Spec, frame: pd.DataFrame) -> bool:
    sample, methods = impute_full_sample(spec, frame, "main")
    return any("producer" in text for text in distinct(sample, variance_warnings(sample, methods)))


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes, which the step has no part in."""
    of_producer = replace(case, step_deck="", step_adds=())
    return (
        [Run(case, True, each) for each in range(case.samples // SAMPLES_IN_A_RUN)],
        [Run(of_producer, False, each) for each in range(case.truth_samples // SAMPLES_IN_A_RUN)],
    )


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """A row for each statistic. `noted` is the share of samples with a warning about the producer's values."""
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    truths = dict(list(drawn.groupby("table")["estimate"]))
    cells = "the same"
    if case.producer_adds or case.step_adds:
        cells = "one more predictor" if case.producer_adds else "one fewer predictor"
    labels = {"survey": case.survey, "producer": case.producer_deck, "step": case.step_deck, "cells": cells}
    return pd.DataFrame(
        labels | {"statistic": table} | summary(rows, truths[table])
        for table, rows in estimated.groupby("table", sort=False)
    )


def section(results: pd.DataFrame) -> str:
    keys, statistics = ["survey", "producer", "step", "cells"], list(results["statistic"].unique())
    rows = [
        [*labels, *map(entry, own.itertuples()), f"{own['naive'].iloc[0]:.2f}", f"{own['noted'].iloc[0]:.0%}"]
        for labels, own in results.groupby(keys, sort=False)
    ]
    headings = [
        "survey",
        "producer's deck",
        "step's deck",
        "producer's cells, beside the step's",
        *statistics,
        "naive",
        "warned",
    ]
    return f"## `imputed_when`: files that a producer has imputed\n\n{markdown_table(headings, rows)}"
