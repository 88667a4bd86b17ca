"""Gini's index, the poverty rate, logistic regression and the test of independence, in a chain of skewed incomes.

`kind` is imputed, and is then a cell variable for the income `y`. `colour` has four values, is clustered, is imputed
too, and is independent of both.
"""

import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import hotdeck
from validity import populations
from validity.cases import DECKS, SCHEMES
from validity.runs import TOKEN_REPLICATES
from validity.study import summary
from validity.surveys import CATEGORY, NUMBER, Generator, Keys, answered, stratified_samples, with_nonresponse
from validity.tables import entry, markdown_table

ITEMS = {"kind": CATEGORY, "colour": CATEGORY, "y": NUMBER}
CELLS = {"kind": ["group"], "colour": ["group"], "y": ["group", "kind"]}
# Many samples are stacked in one run, with `sample` as the first domain.
STACKED = {
    "Gini": {"statistic": "gini", "of": "{y}"},
    "Gini in a domain": {"statistic": "gini", "of": "{y}", "where": "domain"},
    "logistic, outcome imputed": {"statistic": "logistic", "of": "{kind} = 1", "predictors": ["group"]},
    "logistic, both imputed": {"statistic": "logistic", "of": "{y} > 2.5", "predictors": ["{kind} = 1"]},
}
# All domains share the median, so these need a run for each sample.
ALONE = {
    "poverty": {"statistic": "poverty-rate", "of": "y"},
    "poverty in a domain": {"statistic": "poverty-rate", "of": "y", "where": "domain"},
}
TESTS = {
    "2 × 2": ("kind", "domain"),
    "2 × 4": ("kind", "colour"),
    "4 × 4": ("(y > 1)::int + (y > 2)::int + (y > 4)::int", "colour"),
    "4 × 4, against the cells": ("colour", "group"),
}
SAMPLES_IN_A_RUN, LEVEL = 100, 0.05
SAMPLES, SAMPLES_ALONE, TRUTH_SAMPLES = 1000, 400, 6000
HALF = "half of the records"


@dataclass(frozen=True)
class Case:
    survey: str
    deck: str
    scheme: str


CASES = [
    *(Case("clustered", "sequential", scheme) for scheme in SCHEMES),
    Case("clustered", "random", "brr"),
    Case("PSUs 20% of the variance", "random", "fay"),
    Case(HALF, "random", "bootstrap"),
]


def _population(samples: int, psu_spread: float, random: Generator) -> pd.DataFrame:
    frame = populations.sample_frame(samples, random, psu_spread)
    size = len(frame)
    frame["domain"] = random.random(size) < 0.4
    frame["kind"] = (random.random(size) < 0.3 + 0.1 * frame["group"]).astype(float)
    frame["y"] = np.exp(0.7 * (0.3 * frame["group"] + 0.5 * frame["kind"] + frame["noise"]))
    of_psu = np.repeat(random.normal(0, psu_spread, samples * populations.PSUS), populations.RECORDS_IN_PSU)
    return frame.assign(colour=np.digitize(of_psu + random.normal(size=size), [-0.8, 0, 0.6]).astype(float))


def draw(survey: str, samples: int, random: Generator) -> pd.DataFrame:
    if survey == HALF:
        population = _population(2, 0, np.random.default_rng(0))
        population["stratum"] = population["region"]
        frame = stratified_samples(population, [populations.RECORDS // 2] * 2, samples, random)
    else:
        frame = _population(samples, 0.15 if survey == "clustered" else 0.5, random)
    return with_nonresponse(frame, list(ITEMS), 0.26 + 0.06 * frame["group"], random)


def poverty_rates(frame: pd.DataFrame, column: str) -> Iterator[tuple[str, int, float]]:
    """The table, the sample and the rate, without the library."""
    for sample, rows in frame.groupby("sample"):
        values, weight, domain = (rows[name].to_numpy() for name in (column, "weight", "domain"))
        order = np.argsort(values)
        median = values[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
        for name, chosen in zip(ALONE, (weight, weight * domain), strict=True):
            yield name, sample, 100 * np.average(values < 0.6 * median, weights=chosen)


@dataclass(frozen=True)
class Run:
    """Its `purpose` is "truth", "stacked" or "alone". The truth does not depend on the scheme, and has none."""

    case: Case
    purpose: str
    number: int

    def perform(self) -> pd.DataFrame:
        case = self.case
        random = np.random.default_rng([zlib.crc32(f"{case.survey} {self.purpose}".encode()), self.number])
        data = draw(case.survey, SAMPLES_IN_A_RUN, random)
        design = {"weight": "weight", "psu": "psu"} | SCHEMES.get(case.scheme, TOKEN_REPLICATES)
        if case.survey == HALF and case.scheme:
            design["population_size"] = "population"
        steps = [{"items": [item], "cells": ["sample", *cells]} for item, cells in CELLS.items()]
        spec = {
            "seed": int(random.integers(2**31)),
            "design": design,
            "items": ITEMS,
            "imputation": {"defaults": DECKS[case.deck], "steps": steps},
        }
        return {"truth": _truth, "stacked": _stacked, "alone": _alone}[self.purpose](spec, data)


def _run(spec: Keys, tables: list[Keys], data: pd.DataFrame) -> hotdeck.Result:
    spec = spec | {"tables": tables, "diagnostics": {"bias": False}}
    with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
        return hotdeck.run(hotdeck.load_spec(spec), data)


def _tables(column: Callable[[str], str]) -> list[Keys]:
    names = {item: column(item) for item in ITEMS}
    return [
        table
        | {"name": name, "of": table["of"].format(**names), "by": ["sample"]}
        | {"predictors": [each.format(**names) for each in table.get("predictors", ())]}
        for name, table in STACKED.items()
    ]


def _rows(result: hotdeck.Result) -> pd.DataFrame:
    rows = result.estimates.query("category != 'intercept'")
    rows = rows.assign(sample=rows["domain"].str.removeprefix("sample=").astype(int), note=rows["note"] != "")
    return rows[["table", "sample", "estimate", "se", "se_naive", "ci_low", "ci_high", "p_value", "note"]]


def _truth(spec: Keys, data: pd.DataFrame) -> pd.DataFrame:
    completed = _run(spec, [], data).completed[data.columns]
    rates = pd.DataFrame(poverty_rates(completed, "y"), columns=["table", "sample", "estimate"])
    return pd.concat([_rows(_run({"design": spec["design"]}, _tables(str), completed)), rates])[rates.columns]


def _stacked(spec: Keys, data: pd.DataFrame) -> pd.DataFrame:
    tests = [
        {"name": name, "statistic": "independence", "of": of, "by": ["sample", by]}
        for name, (of, by) in TESTS.items()
    ]
    result = _run(spec, _tables(str) + tests, data)
    token = {"design": {"weight": "weight"} | TOKEN_REPLICATES}
    full = _rows(_run(token, _tables(answered), data))[["table", "sample", "estimate"]]
    rows = _rows(result).merge(full.rename(columns={"estimate": "full_response"}), "left")
    answers = data.assign(**{item: data[answered(item)] for item in ITEMS})
    for name, file in (("p_value_naive", result.completed[data.columns]), ("p_value_full", answers)):
        tested = _rows(_run({"design": spec["design"]}, tests, file))
        rows = rows.merge(tested[["table", "sample", "p_value"]].rename(columns={"p_value": name}), "left")
    return rows


def _alone(spec: Keys, data: pd.DataFrame) -> pd.DataFrame:
    tables = [table | {"name": name, "by": ["sample"]} for name, table in ALONE.items()]
    rows = pd.concat(
        _rows(_run(spec | {"seed": spec["seed"] + sample}, tables, own))
        for sample, own in data.groupby("sample")
    )
    return rows.merge(
        pd.DataFrame(poverty_rates(data, answered("y")), columns=["table", "sample", "full_response"])
    )


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes."""

    def runs(own: Case, purpose: str, samples: int) -> list[Run]:
        return [Run(own, purpose, number) for number in range(samples // SAMPLES_IN_A_RUN)]

    return (
        [*runs(case, "stacked", SAMPLES), *runs(case, "alone", SAMPLES_ALONE)],
        runs(Case(case.survey, case.deck, ""), "truth", TRUTH_SAMPLES),
    )


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    truths, found = dict(list(drawn.groupby("table")["estimate"])), []
    for table, rows in estimated.groupby("table", sort=False):
        if table in truths:
            found.append({"statistic": table} | summary(rows, truths[table]))
        # In one finite population, the variables are not exactly independent.
        elif case.survey != HALF:
            sizes = {
                f"size{kind}": np.mean(rows[f"p_value{kind}"] < LEVEL) for kind in ("", "_full", "_naive")
            }
            error = np.sqrt(sizes["size"] * (1 - sizes["size"]) / len(rows))
            found.append({"statistic": table, **sizes, "size_error": error})
    return pd.DataFrame(
        {"survey": case.survey, "deck": case.deck, "scheme": case.scheme} | each for each in found
    )


def section(results: pd.DataFrame) -> str:
    keys = ["survey", "deck", "scheme"]
    estimates, tests = (
        results[results[name].notna()].groupby(keys, sort=False) for name in ("ratio", "size")
    )
    ratios = [
        [*labels, *map(entry, own.itertuples()), f"{own['naive'].iloc[0]:.2f}"] for labels, own in estimates
    ]
    sizes = [
        [
            *labels,
            *(
                f"{100 * row.size:.1f}±{100 * row.size_error:.1f} "
                f"({100 * row.size_full:.1f}, {100 * row.size_naive:.1f})"
                for row in own.itertuples()
            ),
        ]
        for labels, own in tests
    ]
    return (
        "## Inequality, poverty, logistic regression and tests\n\n"
        f"{markdown_table([*keys, *STACKED, *ALONE, 'naive'], ratios)}\n"
        "The percentage of samples in which the test rejects a true independence at 5%. The brackets have the same "
        "with nothing missing, and with imputed values treated as reported:\n\n"
        f"{markdown_table([*keys, *TESTS], sizes)}"
    )
