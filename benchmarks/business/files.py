"""The files and rules on which both programs run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

BALANCES = {
    "sales": "domestic + exports = turnover",
    "spending": "wages + materials + other = costs",
    "result": "turnover - costs = profit",
}
RULES = BALANCES | {
    "productivity": "turnover <= 2000 * employees",
    "margin": "costs between 0.3 * turnover and 2 * turnover",
}
AMOUNTS = ["turnover", "domestic", "exports", "costs", "wages", "materials", "other", "profit"]


class Problem(NamedTuple):
    """Records with an `id`, whose other columns are at least 0 and must pass linear rules."""

    name: str
    records: pd.DataFrame
    rules: list[str]


def example_groups(folder: Path) -> list[Problem]:
    """The five edit groups of the Banff Processor's third example."""
    records = pd.read_parquet(folder / "banff_example3_current.parquet").rename(columns=str.upper)
    problems = []
    for name, rules in pd.read_csv(folder / "banff_example3_edits.csv").groupby("group", sort=False)["rule"]:
        columns = sorted(set(rules.str.findall(r"F\w+").sum()))
        own = records[columns].astype(float).assign(id=records["I43600"].astype(str))
        problems.append(Problem(str(name), own, list(rules)))
    return problems


def synthetic(size: int = 10_000, seed: int = 0) -> Problem:
    """Ten variables and twelve rules. A tenth of the records have one to three wrong values."""
    random = np.random.default_rng(seed)
    records = businesses(size, random)[AMOUNTS[:-1]]
    records["surplus"] = (records["turnover"] - records["costs"]).clip(lower=0)
    records["staff"] = np.ceil(records["wages"] / random.uniform(25, 70, size)) + 1
    records["hours"] = (records["staff"] * random.uniform(900, 2100, size)).round()
    rules = [
        BALANCES["sales"],
        BALANCES["spending"],
        "surplus + costs >= turnover",
        "surplus <= 0.8 * turnover",
        "costs <= 3 * turnover",
        "exports <= 0.95 * turnover",
        "wages <= 0.95 * costs",
        "materials <= 0.98 * costs",
        "wages <= 100 * staff",
        "staff <= 0.1 * wages + 5",
        "hours <= 2500 * staff",
        "hours >= 500 * staff",
    ]
    return Problem("synthetic", corrupted(records, list(records), random).assign(id=np.arange(size)), rules)


def businesses(size: int, random: np.random.Generator) -> pd.DataFrame:
    """Skewed whole amounts that meet the three `BALANCES`. Most export nothing, and some make a loss."""
    industry = random.integers(6, size=size)
    employees = np.ceil(random.lognormal(2.2, 1.2, size))
    turnover = np.ceil(employees * (120 + 30 * industry) * random.lognormal(0, 0.35, size))
    exports = np.floor(turnover * random.beta(2, 5, size) * (random.random(size) < 0.3))
    costs = np.ceil(turnover * random.lognormal(-0.12, 0.13, size))
    shares = random.gamma(np.column_stack([9 - industry, 5 + industry, np.full(size, 2)]))
    wages, materials, _ = np.floor(costs * (shares / shares.sum(axis=1, keepdims=True)).T)
    amounts = [turnover, turnover - exports, exports, costs, wages, materials, costs - wages - materials]
    return pd.DataFrame(dict(zip(AMOUNTS, [*amounts, turnover - costs], strict=True))).assign(
        id=np.arange(size),
        industry=industry,
        employees=employees,
        size_band=np.digitize(employees, [5, 20, 100]),
        previous_turnover=np.ceil(turnover * random.lognormal(-0.03, 0.12, size)),
    )


def corrupted(records: pd.DataFrame, columns: list[str], random: np.random.Generator) -> pd.DataFrame:
    """A tenth of the records get one to three errors: a wrong unit, digit, size or sign, a zero, or a gap."""
    values = records[columns].to_numpy(copy=True)
    for row in random.choice(len(values), len(values) // 10, replace=False):
        for column in random.choice(len(columns), random.choice([1, 2, 3], p=[0.6, 0.3, 0.1]), replace=False):
            value = values[row, column]
            wrong = [1000 * value, 10 * value + 3, round(value * random.lognormal(0, 1)), -value, 0, np.nan]
            values[row, column] = random.choice(wrong)
    return records.assign(**dict(zip(columns, values.T, strict=True)))


def delivered_file(seed: int, size: int = 2_000) -> pd.DataFrame:
    """Besides the errors, 8% of each amount is missing, 2% reported nothing, and 10% have no last year."""
    random = np.random.default_rng(seed)
    records = corrupted(businesses(size, random), AMOUNTS, random)
    is_missing = (random.random((size, len(AMOUNTS))) < 0.08) | (random.random((size, 1)) < 0.02)
    records[AMOUNTS] = records[AMOUNTS].mask(is_missing)
    return records.assign(previous_turnover=records["previous_turnover"].mask(random.random(size) < 0.1))


def delivered_spec() -> dict[str, Any]:
    """One spec for every `delivered_file`."""
    items: dict[str, Any] = {name: {"type": "number", "range": [0, None]} for name in AMOUNTS}
    growth = {"outlier": "turnover / previous_turnover", "size": "turnover", "cells": ["industry"]}
    step = {
        "items": AMOUNTS,
        "cells": ["industry", "size_band"],
        "deck": "nearest",
        "metric": "ranks",
        "match": ["previous_turnover"],
        "scale_by": "previous_turnover",
        "prorate": True,
        "round": 0,
        "fallback": [
            {"match": ["employees"], "scale_by": "employees"},
            {"cells": [], "estimator": "ratio", "scale_by": "employees", "adjust": True},
        ],
    }
    return {
        "input": {"id": "id"},
        "design": {"weight": "1", "replicates": {"method": "bootstrap", "count": 64}},
        "items": items | {"profit": {"type": "number"}},
        "edits": [
            *({"name": name, "rule": rule, "on_fail": "localise"} for name, rule in RULES.items()),
            {"name": "units", "thousands": "turnover", "against": "previous_turnover", "items": AMOUNTS},
            {"name": "growth", **growth, "on_fail": "keep-out"},
        ],
        "imputation": {"steps": [step]},
        "tables": [{"name": name, "statistic": "total", "of": name} for name in ("turnover", "wages")],
    }
