"""The jobs that are timed. Each item is 15% missing, and has its own 1,152 cells with two collapse levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Keys = dict[str, Any]

CATEGORIES = {"a": 2, "b": 8, "c": 6, "d": 4, "e": 3}
_VERSIONS = 3
_MISSING = 0.15
DECKS: dict[str, Keys] = {
    "sequential": {"sort": ["psu"]},
    "random": {"deck": "random"},
    "weighted sequential": {"deck": "weighted-sequential", "sort": ["psu"]},
    "predictive mean matching": {"deck": "nearest", "metric": "predictive-mean", "match": ["x1", "x2"]},
}


@dataclass(frozen=True)
class Job:
    records: int
    items: int
    replicates: int
    deck: str = "sequential"
    is_chain: bool = False
    has_edits: bool = True
    # Without any, each item has its mean or its percentages.
    domains: int = 0
    checks_bias: bool = True

    def make(self) -> tuple[Keys, pd.DataFrame]:
        random = np.random.default_rng(1)
        columns = self._sample(random)
        spec: Keys = {
            "design": {
                "weight": "weight",
                "replicates": {"method": "fay", "fay": 0.5, "columns": f"w{{1..{self.replicates}}}"},
            },
            "items": {},
            "edits": [],
            "imputation": {"defaults": DECKS[self.deck], "steps": []},
            "diagnostics": {"bias": self.checks_bias},
        }
        for number in range(self.items):
            name = f"y{number}"
            cells = [
                f"{each}{number // _VERSIONS**place % _VERSIONS}" for place, each in enumerate(CATEGORIES)
            ]
            columns[name] = random.normal(columns[cells[1]] + columns["x1"] + columns["x2"], 3)
            spec["items"][name] = {"type": "number", "cold": 0}
            spec["imputation"]["steps"].append({"items": [name], "cells": cells, "collapse": cells[1:3]})
            if self.is_chain:
                _link(number, spec, columns, random)
        for name in spec["items"]:
            columns[name] = np.where(random.random(self.records) < _MISSING, np.nan, columns[name])
        if not self.has_edits:
            spec["edits"] = []
        if self.domains:
            columns["domain"] = random.integers(self.domains, size=self.records)
            spec["tables"] = [
                {"name": name, "statistic": "mean", "of": name, "by": ["domain"]} for name in spec["items"]
            ]
        return spec, pd.DataFrame(columns, copy=False)

    def _sample(self, random: np.random.Generator) -> Keys:
        psu = np.sort(random.integers(2 * self.replicates, size=self.records))
        columns = {"psu": psu, "weight": random.uniform(50, 150, self.records)}
        columns |= {name: random.normal(size=self.records) for name in ("x1", "x2")}
        for name, count in CATEGORIES.items():
            # Uneven categories, so that some cells are thin enough to collapse.
            shares = 0.7 ** np.arange(count)
            for version in range(_VERSIONS):
                columns[f"{name}{version}"] = random.choice(count, self.records, p=shares / shares.sum())
        for replicate in range(1, self.replicates + 1):
            first_psu_is_up = random.integers(2, size=self.replicates)[psu // 2]
            columns[f"w{replicate}"] = columns["weight"] * np.where(first_psu_is_up == psu % 2, 1.5, 0.5)
        return columns


SASS, ASEC = Job(47_105, 249, 48), Job(150_000, 60, 160)


def _link(number: int, spec: Keys, columns: Keys, random: np.random.Generator) -> None:
    """In threes: a status whose cells use the last one, an amount that it filters, and one tied to that by an edit."""
    name, status, cells = f"y{number}", f"y{number - number % 3}", spec["imputation"]["steps"][-1]["cells"]
    if name == status:
        columns[name] = random.choice(3, len(columns[name]), p=[0.5, 0.35, 0.15])
        spec["items"][name]["type"] = "category"
        if number:
            cells[-1] = f"y{number - 3}"
        return
    cells[0], spec["items"][name]["universe"] = status, f"{status} < 2"
    if number % 3 == 2:
        columns[name] = np.minimum(columns[name], columns[f"y{number - 1}"] + 8)
        spec["items"][name]["cold"] = -100
        spec["edits"].append({"name": name, "rule": f"{name} <= y{number - 1} + 8", "on_fail": "blank"})
        spec["items"][f"y{number - 1}"]["cold"] = 100
    columns[name] = np.where(columns[status] < 2, columns[name], np.nan)
