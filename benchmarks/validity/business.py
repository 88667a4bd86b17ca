"""Estimators, fallbacks and prorating in a stratified sample of businesses, with a take-all stratum.

The population is fixed. Each sample is drawn anew without replacement, and so is its nonresponse. The true variance is
that of the estimates over many such samples.

A census, like the take-all stratum, has only the error of imputation. In a fixed population that depends on how its
few largest businesses happen to lie. So the censuses are also run with new amounts each time, and the true variance is
then that of the estimate's error.
"""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

import hotdeck
from validity.study import summary
from validity.surveys import Generator, Keys
from validity.tables import entry, markdown_table

SAMPLES_IN_A_RUN = 50
# From the smallest businesses to the largest.
POPULATION, SAMPLE = np.array([3000, 1200, 400, 100]), np.array([90, 120, 120, 100])
NONRESPONSE = 0.3
PARTS = ["wages", "materials", "other"]

_NEAREST = {"deck": "nearest", "metric": "ranks", "match": ["employees"], "cells": ["industry"]}
_RATIO = {"estimator": "ratio", "scale_by": "employees", "cells": ["industry"]}
_TREND = _RATIO | {"scale_by": "previous_costs"}
# Each has its steps, and the item of its tables.
METHODS: dict[str, tuple[list[Keys], str]] = {
    "mean": ([{"items": ["costs"], "estimator": "mean", "cells": ["stratum"]}], "costs"),
    "ratio": ([{"items": ["costs"], **_RATIO}], "costs"),
    "trend, then ratio": ([{"items": ["costs"], **_TREND, "fallback": [{"scale_by": "employees"}]}], "costs"),
    "nearest, then ratio": (
        [
            {"items": ["costs"], **_NEAREST, "match": ["previous_costs"], "scale_by": "previous_costs"}
            | {"fallback": [_RATIO]}
        ],
        "costs",
    ),
    "thin cells, then wider": (
        [
            {"items": ["costs"], "deck": "random", "scale_by": "employees", "min_donors": 5}
            | {"cells": ["stratum", "industry", "region"], "fallback": [{"cells": ["stratum"]}]}
        ],
        "costs",
    ),
    "ratio, then a donor's parts prorated": (
        [{"items": ["costs"], **_RATIO}, {"items": PARTS, **_NEAREST, "prorate": "costs", "round": 0}],
        "wages",
    ),
    "a donor prorated to the balance": (
        [{"items": ["costs", *PARTS], **_NEAREST, "scale_by": "employees", "prorate": True, "round": 0}],
        "wages",
    ),
    "ratios prorated to the balance": ([{"items": ["costs", *PARTS], **_RATIO, "prorate": True}], "wages"),
}
SCHEMES: dict[str, Keys] = {
    "bootstrap": {"method": "bootstrap", "count": 64},
    "jackknife": {"method": "jackknife", "groups": 20},
}
TABLES = {"total": "true", "a region's total": "region = 0", "take-all total": "stratum = 3"}


@dataclass(frozen=True)
class Case:
    method: str
    scheme: str = "bootstrap"
    is_census: bool = False
    has_new_amounts: bool = False
    samples: int = 1000
    truth_samples: int = 12_000


CASES = [
    *(Case(method) for method in METHODS),
    *(Case(method, "jackknife") for method in ("mean", "ratio", "ratio, then a donor's parts prorated")),
    *(Case(method, is_census=True) for method in ("mean", "ratio", "ratios prorated to the balance")),
    *(Case(method, is_census=True, has_new_amounts=True) for method in METHODS),
]


@cache
def population() -> pd.DataFrame:
    random, size = np.random.default_rng(17), POPULATION.sum()
    employees, industry = np.sort(np.ceil(random.lognormal(2, 1.1, size))), random.integers(4, size=size)
    return _with_amounts(employees, industry, random).assign(
        stratum=np.repeat(np.arange(len(POPULATION)), POPULATION)
    )


def _with_amounts(employees: np.ndarray, industry: np.ndarray, random: Generator) -> pd.DataFrame:
    """The spread of costs grows less than in proportion to size. One business in seven has no last year."""
    size = len(employees)
    shape = 4 * employees**0.4
    costs = np.ceil(employees * (90 + 20 * industry) * random.gamma(shape) / shape)
    shares = random.gamma(np.column_stack([8 - industry, 5 + industry, np.full(size, 3)]))
    wages, materials, _ = np.floor(costs * (shares / shares.sum(axis=1, keepdims=True)).T)
    previous = np.ceil(costs * random.lognormal(-0.04, 0.15, size))
    return pd.DataFrame(
        {
            "industry": industry,
            "region": random.integers(4, size=size),
            "employees": employees,
            "previous_costs": np.where(random.random(size) < 1 / 7, np.nan, previous),
            "costs": costs,
            "wages": wages,
            "materials": materials,
            "other": costs - wages - materials,
        }
    )


def draw(samples: int, case: Case, random: Generator) -> pd.DataFrame:
    """A census is of one fixed sample. A business that lacks its costs lacks its parts too, and others only those."""
    is_census = case.is_census
    starts, chooser = np.cumsum(POPULATION) - POPULATION, np.random.default_rng(0) if is_census else random

    def chosen() -> np.ndarray:
        strata = zip(starts, POPULATION, SAMPLE, strict=True)
        return np.concatenate(
            [start + chooser.choice(size, taken, replace=False) for start, size, taken in strata]
        )

    rows = np.tile(chosen(), samples) if is_census else np.concatenate([chosen() for _ in range(samples)])
    data = population().iloc[rows].reset_index(drop=True)
    if case.has_new_amounts:
        frame = (data[name].to_numpy() for name in ("employees", "industry"))
        data = _with_amounts(*frame, random).assign(stratum=data["stratum"], region=data["region"])
    data["sample"], data["unit"] = np.divmod(data.index, SAMPLE.sum())
    data["units"] = (SAMPLE if is_census else POPULATION)[data["stratum"]]
    data["weight"] = data["units"] / SAMPLE[data["stratum"]]
    data[["true_costs", "true_wages"]] = data[["costs", "wages"]]
    silence = random.random(len(data))
    data.loc[silence < NONRESPONSE, ["costs", *PARTS]] = np.nan
    data.loc[silence > 0.9, PARTS] = np.nan
    data.loc[(silence > 0.8) & (silence <= 0.9), PARTS[:2]] = np.nan
    return data


def spec_of(case: Case, seed: int, with_tables: bool) -> Keys:
    def within_sample(step: Keys) -> Keys:
        cells = {"cells": ["sample", *step["cells"]]} if "cells" in step else {}
        fallback = {"fallback": list(map(within_sample, step["fallback"]))} if "fallback" in step else {}
        return step | cells | fallback

    steps, item = METHODS[case.method]
    names = [name for step in steps for name in step["items"]]
    balance = {"name": "spending", "rule": "wages + materials + other = costs", "on_fail": "stop"}
    design = {
        "strata": "stratum",
        "psu": "unit",
        "population_size": "units",
        "replicates": SCHEMES[case.scheme],
    }
    tables = [
        {"name": name, "statistic": "total", "of": item, "where": where, "by": ["sample"]}
        for name, where in TABLES.items()
    ]
    return {
        "seed": seed,
        "design": {"weight": "weight"}
        | (design if with_tables else {"psu": "unit % 2", "replicates": {"method": "fay", "fay": 0.9}}),
        "items": {name: {"type": "number", "range": [0, None]} for name in names},
        "edits": [balance] if len(names) > 1 else [],
        "imputation": {"steps": list(map(within_sample, steps))},
        "tables": tables if with_tables else [],
        "diagnostics": {"bias": False},
    }


def _totals(data: pd.DataFrame, column: str) -> pd.Series:
    """By table and sample."""
    amounts = data[column] * data["weight"]
    domains = {
        name: data.eval(where.replace("=", "==").replace("true", "True")) for name, where in TABLES.items()
    }
    totals = {name: (amounts * inside).groupby(data["sample"]).sum() for name, inside in domains.items()}
    return pd.concat(totals, names=["table"])


@dataclass(frozen=True)
class Run:
    case: Case
    is_for_the_truth: bool
    number: int

    def perform(self) -> pd.DataFrame:
        """A row for each sample and table."""
        case, item = self.case, METHODS[self.case.method][1]
        random = np.random.default_rng([zlib.crc32(case.method.encode()), self.is_for_the_truth, self.number])
        data = draw(SAMPLES_IN_A_RUN, case, random)
        spec = hotdeck.load_spec(spec_of(case, int(random.integers(2**31)), not self.is_for_the_truth))
        with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
            result = hotdeck.run(spec, data)
        full_response = _totals(data, f"true_{item}").rename("full_response")
        if self.is_for_the_truth:
            return (
                (_totals(result.completed, item) - case.has_new_amounts * full_response)
                .rename("estimate")
                .reset_index()
            )
        rows = result.estimates.assign(
            sample=result.estimates["domain"].str.removeprefix("sample=").astype(int),
            note=result.estimates["note"] != "",
        )
        rows = rows[["table", "sample", "estimate", "se", "se_naive", "ci_low", "ci_high", "note"]]
        rows = rows.join(full_response, on=["table", "sample"])
        levels = ["estimate", "ci_low", "ci_high", "full_response"]
        rows[levels] = rows[levels].sub(case.has_new_amounts * rows["full_response"], axis=0)
        return rows


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes, whatever the scheme."""
    plain = replace(case, scheme="bootstrap")
    return (
        [Run(case, False, number) for number in range(case.samples // SAMPLES_IN_A_RUN)],
        [Run(plain, True, number) for number in range(case.truth_samples // SAMPLES_IN_A_RUN)],
    )


def compare(case: Case, result_of: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """A row for each table."""
    estimated, drawn = (pd.concat(map(result_of, runs), ignore_index=True) for runs in runs_of(case))
    truths = dict(list(drawn.groupby("table")["estimate"]))
    census = "census, new amounts" if case.has_new_amounts else "census"
    labels = {"method": case.method, "design": census if case.is_census else case.scheme}
    return pd.DataFrame(
        labels | {"statistic": table} | summary(rows, truths[table])
        for table, rows in estimated.groupby("table", sort=False)
    )


def section(results: pd.DataFrame) -> str:
    rows = [
        [*labels, *map(entry, own.itertuples()), f"{own['naive'].iloc[0]:.2f}"]
        for labels, own in results.groupby(["method", "design"], sort=False)
    ]
    table = markdown_table(["imputation", "design", *TABLES, "naive"], rows)
    return f"## Businesses: estimators, fallbacks and prorating\n\n{table}"
