"""Estimated against true variance, for a month's change and for the average of twelve months.

The waves stay in memory, so this calls what `open_series` calls, and writes no releases.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import hotdeck
from hotdeck.pipeline import impute_full_sample
from hotdeck.release.restore import as_previous, as_restored
from hotdeck.series.comparison import Comparison, Source
from validity.panels.populations import MONTHS, PERSONS_IN_A_PSU, PSUS, Panel
from validity.study import summary
from validity.surveys import Keys
from validity.tables import entry, markdown_table

SAMPLES_IN_A_RUN = 100
CHANGE, AVERAGE = "change", "average"
# The first month has none before it to take values from, so it is in no estimate.
_FIRST = 1
_HIGH = 11

_CLUSTERS = {"strata": "stratum", "psu": "psu"}
_FAY = {"replicates": {"method": "fay", "fay": 0.5}}
_BOOTSTRAP = {"replicates": {"method": "bootstrap", "count": 60}}
DESIGNS: dict[str, tuple[Panel, Keys]] = {
    "persons rotate, Fay": (Panel("persons", 2), _CLUSTERS | _FAY),
    "PSUs rotate, 4 to a stratum, bootstrap": (Panel("PSUs", 4), _CLUSTERS | _BOOTSTRAP),
    "PSUs rotate, 2 to a stratum, jackknife": (
        Panel("PSUs", 2),
        _CLUSTERS | {"replicates": {"method": "jackknife"}},
    ),
    "PSUs rotate, 3 or 4 to a stratum, bootstrap": (Panel("PSUs", 4, has_gaps=True), _CLUSTERS | _BOOTSTRAP),
    "no PSUs, successive differences": (
        Panel("persons", 2, is_clustered=False),
        {"strata": "sample", "replicates": {"method": "sdr", "count": 60}},
    ),
    "a census": (
        Panel("nothing", 2, is_clustered=False),
        {"strata": "sample", "population_size": str(PSUS * PERSONS_IN_A_PSU), **_BOOTSTRAP},
    ),
}
# The records are in order of id, which is by PSU.
_SEQUENTIAL = {"deck": "sequential"}
DECKS: dict[str, Keys] = {
    "sequential": _SEQUENTIAL,
    "random": {"deck": "random"},
    "`start: previous-wave`": _SEQUENTIAL | {"start": "previous-wave"},
    "carried forward": _SEQUENTIAL,
}
TABLES: dict[str, Keys] = {
    "mean": {"statistic": "mean", "of": "y"},
    "total of a domain": {"statistic": "total", "of": "y", "where": "cell = 0"},
    "share": {"statistic": "mean", "of": f"y > {_HIGH}"},
    "median": {"statistic": "quantile", "of": "y", "q": 0.5},
}


@dataclass(frozen=True)
class Case:
    design: str
    deck: str
    samples: int = 500
    truth_samples: int = 6000
    months: int = MONTHS


CASES = [
    *(Case(design, deck) for design in list(DESIGNS)[:2] for deck in DECKS),
    *(Case(design, "sequential") for design in list(DESIGNS)[2:]),
]


@dataclass(frozen=True)
class Run:
    design: str
    deck: str
    months: int
    # False for a run that only adds to the true variance.
    estimates_variance: bool
    number: int

    def perform(self) -> pd.DataFrame:
        """A row for each kind, table and sample. The truth has every month's change, and the estimates two."""
        seed = zlib.crc32(f"{self.design}, {self.deck}".encode())
        random = np.random.default_rng([seed, self.estimates_variance, self.number])
        spec = hotdeck.load_spec(self._spec(int(random.integers(2**31))))
        sources, completed, full, previous = [], [], [], None
        frames = DESIGNS[self.design][0].draw(SAMPLES_IN_A_RUN, random)
        for month, frame in zip(range(self.months), frames, strict=False):
            if self.is_census:
                frame = frame.assign(weight=1.0)
            sample, _ = impute_full_sample(spec, frame.drop(columns="answer"), str(month), previous)
            restored = as_restored(sample)
            previous = as_previous(restored, str(month)) if sample.wave.plan.connects_waves else None
            sources.append(Source(str(month), spec.settings, lambda restored=restored: restored))
            completed.append(_estimates(frame, sample.completed.items["y"]))
            full.append(_estimates(frame, frame["answer"].to_numpy()))
        rows = pd.DataFrame({"estimate": _contrasts(completed), "full_response": _contrasts(full)})
        if self.estimates_variance:
            found = pd.concat(dict(_published(sources[_FIRST:])), names=["kind", "month"])
            assert np.allclose(found["estimate"], rows["estimate"][found.index])
            rows = found.assign(full_response=rows["full_response"])
        if self.is_census:
            columns = [name for name in ("estimate", "ci_low", "ci_high", "full_response") if name in rows]
            rows[columns] = rows[columns].sub(rows["full_response"], axis=0)
        return rows.reset_index()

    @property
    def is_census(self) -> bool:
        return "population_size" in DESIGNS[self.design][1]

    def _spec(self, seed: int) -> Keys:
        design = DESIGNS[self.design][1]
        if not self.estimates_variance:
            design = {"replicates": {"method": "bootstrap", "count": 2}}
        source, item = {"id": "id"}, {"type": "number"}
        if self.deck == "carried forward":
            source |= {"previous": {"columns": ["y"]}}
            item |= {"deduce": [{"when": "previous_y is not null", "value": "previous_y"}]}
        return {
            "seed": seed,
            "input": source,
            "design": {"weight": "weight", **design},
            "items": {"y": item},
            "imputation": {"steps": [{"items": ["y"], "cells": ["sample", "cell"], **DECKS[self.deck]}]},
            "tables": [],
            "publication": {"proportion_interval": "t"},
            "diagnostics": {"bias": False},
        }


def _published(sources: list[Source]) -> Iterator[tuple[tuple[str, int], pd.DataFrame]]:
    """`se_apart` is what a change gets if the waves' variances are added."""
    tables = [table | {"name": name, "by": ["sample"]} for name, table in TABLES.items()]

    def frame(rows: object) -> pd.DataFrame:
        found = rows.to_pandas()
        found["sample"] = found["domain"].str.removeprefix("sample=").astype(int)
        columns = ["estimate", "se", "se_naive", "ci_low", "ci_high", "note"]
        return found.set_index(["table", "sample"])[columns]

    paired, apart = (Comparison(tables, sources[-1].settings, each) for each in (None, True))
    for month in sorted({1, len(sources) - 1}):
        rows = frame(paired.change(sources[month - 1], sources[month]))
        if month == 1:
            rows["se_apart"] = frame(apart.change(sources[0], sources[1]))["se"]
        yield (CHANGE, _FIRST + month), rows
    yield (AVERAGE, 0), frame(paired.average(sources))


def _estimates(frame: pd.DataFrame, values: np.ndarray) -> pd.Series:
    """The tables by plain NumPy. The frame is in order of id, and each sample has the same number of records."""
    values, weight, cell = (
        np.reshape(each, (SAMPLES_IN_A_RUN, -1))
        for each in (values, frame["weight"].to_numpy(), frame["cell"].to_numpy())
    )
    found = [
        np.average(values, 1, weight),
        np.sum(weight * values * (cell == 0), axis=1),
        np.average(values > _HIGH, 1, weight),
        np.quantile(values, 0.5 - 1e-12, axis=1, weights=weight, method="inverted_cdf"),
    ]
    return pd.concat(dict(zip(TABLES, map(pd.Series, found), strict=True)), names=["table", "sample"])


def _contrasts(by_month: list[pd.Series]) -> pd.Series:
    found = {
        (CHANGE, month): by_month[month] - by_month[month - 1] for month in range(_FIRST + 1, len(by_month))
    }
    found[AVERAGE, 0] = sum(by_month[_FIRST:]) / len(by_month[_FIRST:])
    return pd.concat(found, names=["kind", "month"])


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes."""
    estimating, drawing = (range(each // SAMPLES_IN_A_RUN) for each in (case.samples, case.truth_samples))
    return (
        [Run(case.design, case.deck, case.months, True, each) for each in estimating],
        [Run(case.design, case.deck, case.months, False, each) for each in drawing],
    )


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """A row for each kind and statistic."""
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    keys = ["kind", "table", "month"]
    if DESIGNS[case.design][0].has_gaps:
        # The true variance differs between months, by whether the PSU that is left out is also replaced.
        drawn = drawn[drawn["month"].isin(estimated["month"])].copy()
    # Each month has its own true change.
    origin = drawn.groupby(keys)["full_response"].mean()
    for rows in (estimated, drawn):
        columns = [name for name in ("estimate", "ci_low", "ci_high", "full_response") if name in rows]
        rows[columns] = rows[columns].sub(rows.join(origin.rename("origin"), on=keys)["origin"], axis=0)
    truths = dict(list(drawn.groupby(keys[:2])["estimate"]))
    return pd.DataFrame(
        {"design": case.design, "deck": case.deck, "kind": kind, "statistic": table}
        | summary(rows.assign(note=rows["note"] != ""), truths[kind, table])
        | {"apart": (rows["se_apart"] ** 2).mean() / truths[kind, table].var()}
        for (kind, table), rows in estimated.groupby(keys[:2], sort=False)
    )


def section(results: pd.DataFrame) -> str:
    text = ""
    for kind, title in ((CHANGE, "a month's change"), (AVERAGE, "the average of twelve months")):
        last = ["naive", "apart"] if kind == CHANGE else ["naive"]
        rows = [
            [*labels, *map(entry, own.itertuples()), *(f"{own[name].iloc[0]:.2f}" for name in last)]
            for labels, own in results[results["kind"] == kind].groupby(["design", "deck"], sort=False)
        ]
        text += f"## Panels: {title}\n\n{markdown_table(['design', 'deck', *TABLES, *last], rows)}\n"
    return text.rstrip() + "\n"
