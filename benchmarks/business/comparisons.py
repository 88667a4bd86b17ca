"""The same task for each program: as a job for Banff, and as a run of hotdeck."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hotdeck
from business.files import Problem, businesses
from hotdeck.edits.answers import FIRST_EDIT
from hotdeck.edits.apply import edit
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave

PARTS = ["wages", "materials", "other"]
_NUMBER = {"type": "number"}


class Job(NamedTuple):
    procedure: str
    tables: dict[str, pd.DataFrame]
    options: dict[str, Any]


class Comparison(NamedTuple):
    job: Job
    # Gives the values that hotdeck marks or imputes, by "id item".
    ours: Callable[[], dict[str, float]]
    # The values that Banff is given, since it lists only those that it changes.
    given: dict[str, float] | None = None


def localisation_job(problem: Problem) -> Job:
    records = problem.records.assign(id=problem.records["id"].astype(str))
    options = {"unit_id": "id", "edits": "; ".join(problem.rules) + ";", "seed": 1, "time_per_obs": 10}
    return Job("errorloc", {"indata": records}, options)


def localised(problem: Problem) -> tuple[float, pd.Series]:
    """The seconds from the spec and the frame to the edited values, and the reported values blanked in each record.

    Banff adds the rule that no value is negative, so it is added here too.
    """
    columns = [name for name in problem.records if name != "id"]
    rules = dict.fromkeys([*problem.rules, *(f"{name} >= 0" for name in columns)])
    started = time.perf_counter()
    spec = {
        "input": {"id": "id"},
        "design": {"weight": "1"},
        "items": dict.fromkeys(columns, _NUMBER),
        "edits": [
            {"name": f"rule{number}", "rule": rule, "on_fail": "localise"}
            for number, rule in enumerate(rules)
        ],
    }
    loaded = hotdeck.load_spec(spec)
    wave = Wave(loaded, ingest(loaded, "main", problem.records))
    reasons = edit(wave).reasons.to_pandas()
    seconds = time.perf_counter() - started
    return seconds, (reasons >= FIRST_EDIT).sum(axis=1).set_axis(wave.ids.to_pylist())


def comparisons() -> dict[str, Comparison]:
    """On 300 businesses, of which some have a wild growth and some lack their costs or their parts."""
    random = np.random.default_rng(0)
    data = businesses(300, random)
    data["id"], data["weight"] = data["id"].astype(str), random.integers(1, 20, len(data)).astype(float)
    wild = random.lognormal(0, 1, len(data)) ** (random.random(len(data)) < 0.15)
    data["previous_turnover"] = np.ceil(data["previous_turnover"] * wild)
    data["previous_costs"] = np.ceil(data["costs"] * random.lognormal(-0.03, 0.1, len(data)))
    lacks = random.random(len(data)) < 0.1
    return {
        "outliers, exponent 0, width 4": _outliers(data, 0, 4),
        "outliers, exponent 0.5, width 6": _outliers(data, 0.5, 6),
        "outliers, exponent 1, width 20": _outliers(data, 1, 20),
        "mean": _estimator(data, lacks, "CURMEAN", None),
        "ratio": _estimator(data, lacks, "CURRATIO", "employees"),
        "trend": _estimator(data, lacks, "DIFTREND", "previous_costs"),
        "prorating, 6 decimals": _prorating(data, lacks, 6),
        "prorating, whole numbers": _prorating(data, lacks, 0),
    }


def _run(data: pd.DataFrame, items: list[str], **spec: Any) -> hotdeck.Result:
    design = {"weight": "weight", "replicates": {"method": "bootstrap", "count": 2}}
    spec |= {"input": {"id": "id"}, "design": design, "items": dict.fromkeys(items, _NUMBER), "tables": []}
    with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
        return hotdeck.run(hotdeck.load_spec(spec), data)


def _imputed(data: pd.DataFrame, step: dict[str, Any], **spec: Any) -> dict[str, float]:
    result = _run(data, step["items"], imputation={"steps": [step]}, **spec)
    completed = result.completed.set_index(result.completed["id"].astype(str))
    return {
        f"{id} {item}": float(completed.loc[id, item])
        for id, item in result.donors[["id", "item"]].to_numpy()
    }


def _outliers(data: pd.DataFrame, exponent: float, width: float) -> Comparison:
    options = {"unit_id": "id", "method": "RATIO", "var": "turnover", "with_var": "previous_turnover"}
    options |= {"by": "industry", "exponent": exponent, "mei": width}
    test = {"outlier": "turnover / previous_turnover", "size": "greatest(turnover, previous_turnover)"}
    test |= {
        "name": "growth",
        "cells": ["industry"],
        "exponent": exponent,
        "width": width,
        "on_fail": "keep-out",
    }

    def ours() -> dict[str, float]:
        turnover = data.set_index("id")["turnover"]
        return {
            f"{id} turnover": turnover[id]
            for id in _run(data, ["turnover"], edits=[test]).edit_failures["id"]
        }

    return Comparison(Job("outlier", {"indata": data}, options), ours)


def _estimator(data: pd.DataFrame, lacks: np.ndarray, algorithm: str, size: str | None) -> Comparison:
    data, is_trend = data.assign(costs=data["costs"].mask(lacks)), algorithm == "DIFTREND"
    row = {
        "fieldid": "costs",
        "algorithmname": algorithm,
        "auxvariables": size if size and not is_trend else "",
        "weightvariable": "weight",
        "countcriteria": 1.0,
        "percentcriteria": 1.0,
        "variancevariable": "",
        "varianceperiod": "",
        "varianceexponent": np.nan,
        "excludeimputed": "Y",
        "excludeoutliers": "Y",
        "randomerror": "N",
    }
    status = data.loc[lacks, ["id"]].assign(fieldid="costs", status="FTI")
    tables = {"indata": data, "instatus": status, "inestimator": pd.DataFrame([row])}
    if is_trend:
        tables["indata_hist"] = data.assign(costs=data["previous_costs"])
    step = {
        "items": ["costs"],
        "cells": ["industry"],
        "estimator": "ratio" if size else "mean",
        "scale_by": size,
    }
    return Comparison(
        Job("estimator", tables, {"unit_id": "id", "by": "industry"}), partial(_imputed, data, step)
    )


def _prorating(data: pd.DataFrame, lacks: np.ndarray, decimals: int) -> Comparison:
    """Banff is given the donor's values, and scales them. Every other recipient has reported its wages."""
    data = data.copy()
    data.loc[lacks, PARTS[1:]] = np.nan
    data.loc[lacks & (data.index % 2 == 0), PARTS[0]] = np.nan
    step = {"items": PARTS, "deck": "nearest", "metric": "ranks", "match": ["costs"]}
    copied = _run(data, PARTS, imputation={"steps": [step]})
    status = copied.donors[["id", "item"]].rename(columns={"item": "fieldid"}).assign(status="IDN")
    records = copied.completed[[*PARTS, "costs"]].astype(float).assign(id=data["id"])
    options = {"unit_id": "id", "edits": "wages + materials + other = costs;", "modifier": "IMPUTED"}
    job = Job("prorate", {"indata": records, "instatus": status}, options | {"decimal": decimals})
    return Comparison(
        job, partial(_imputed, data, step | {"prorate": "costs", "round": decimals}), _imputed(data, step)
    )
