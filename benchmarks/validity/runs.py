"""One run of the library on a stack of samples. Its random numbers depend on its survey, purpose and number alone."""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import hotdeck
from validity import papers
from validity.cases import ALL_SCHEMES, DECKS, SEVERAL_IMPUTATIONS, SURVEYS, Case
from validity.point_estimates import point_estimates
from validity.surveys import Keys, Survey, answered

# For the truth only the estimates are wanted, so the replicates are as few as can be, and drop nobody.
TOKEN_REPLICATES = {
    "strata": None,
    "psu": "psu % 2",
    "population_size": None,
    "replicates": {"method": "fay", "fay": 0.9},
}
FULL_RESPONSE = " with full response"


@dataclass(frozen=True)
class Run:
    survey: str
    deck: str
    # None for a run that only adds to the true variance.
    scheme: str | None
    methods: tuple[str, ...]
    number: int


def runs_of(case: Case) -> tuple[list[Run], list[Run]]:
    """Those that estimate the variance, and those from which its true value comes."""
    size = SURVEYS[case.survey].samples_in_a_run
    own = case.methods if case.methods[0] in SEVERAL_IMPUTATIONS else ()
    return (
        [
            Run(case.survey, case.deck, case.scheme, case.methods, each)
            for each in range(case.samples // size)
        ],
        [Run(case.survey, case.deck, None, own, each) for each in range(case.truth_samples // size)],
    )


def perform(run: Run) -> pd.DataFrame:
    """A row for each sample, table and method."""
    survey = SURVEYS[run.survey]
    random = np.random.default_rng([zlib.crc32(run.survey.encode()), run.scheme is None, run.number])
    data = survey.draw(survey.samples_in_a_run, random)
    scheme = ALL_SCHEMES[run.scheme] | survey.design if run.scheme else survey.design | TOKEN_REPLICATES
    spec = {
        "seed": int(random.integers(2**31)),
        "design": {"weight": "weight", "psu": "psu", **scheme},
        "items": survey.items,
        "imputation": {
            "defaults": DECKS[run.deck],
            "steps": [step | {"cells": ["sample", *step["cells"]]} for step in survey.steps],
        },
    }
    if not run.methods:
        return point_estimates(survey, _completed(spec, data))
    tables = _tables(survey, {item: item for item in survey.items})
    if run.scheme:
        tables += _tables(survey, {item: answered(item) for item in survey.items}, FULL_RESPONSE)
    variance = SEVERAL_IMPUTATIONS.get(run.methods[0], {"method": list(run.methods)})
    if run.methods == ("chen-shao",):
        # The completed file as its users get it, without flags, and a spec that imputes nothing.
        data, spec = _completed(spec, data)[data.columns], {"design": spec["design"]}
        rates = {"y": {"rate": "response_rate", "cells": ["sample", *survey.steps[0]["cells"]]}}
        variance |= {"response_rates": rates}
    rows = _run(spec | {"variance": variance, "tables": tables}, data).estimates.query(
        "category != 'intercept'"
    )
    rows = rows.assign(sample=rows["domain"].str.removeprefix("sample=").astype(int))
    if not run.scheme:
        return rows[["table", "estimate"]]
    if run.methods[0] in SEVERAL_IMPUTATIONS:
        rows["method"] = run.methods[0]
    is_full = rows["table"].str.endswith(FULL_RESPONSE)
    full = rows[is_full].assign(table=rows["table"].str.removesuffix(FULL_RESPONSE))
    keys = ["table", "sample", "method"]
    rows = rows[~is_full].merge(
        full[[*keys, "estimate"]].rename(columns={"estimate": "full_response"}), on=keys
    )
    if run.survey in papers.ADULT_SURVEYS and "split" in run.methods:
        rows = pd.concat(
            [*_by_formula(rows[rows["method"] == "split"], data, papers.CELLS[run.survey]), rows]
        )
    return rows.drop(columns=["statistic", "item", "category", "domain"]).assign(note=rows["note"] != "")


def _run(spec: Keys, data: pd.DataFrame) -> hotdeck.Result:
    # The study is of the standard errors, so each interval comes from one alone.
    spec = spec | {"publication": {"proportion_interval": "t"}, "diagnostics": {"bias": False}}
    with warnings.catch_warnings(action="ignore", category=hotdeck.HotdeckWarning):
        return hotdeck.run(hotdeck.load_spec(spec), data)


def _tables(survey: Survey, columns: dict[str, str], suffix: str = "") -> list[Keys]:
    return [
        table | {"name": name + suffix, "of": table["of"].format(**columns), "by": ["sample"]}
        for name, table in survey.tables.items()
    ]


def _completed(spec: Keys, data: pd.DataFrame) -> pd.DataFrame:
    return _run(spec | {"design": spec["design"] | TOKEN_REPLICATES, "tables": []}, data).completed


def _by_formula(rows: pd.DataFrame, data: pd.DataFrame, cells: str) -> list[pd.DataFrame]:
    errors = {
        "naive": rows["se_naive"],
        "exact formula": rows["sample"].map(papers.exact_variance(data, cells)) ** 0.5,
    }
    t = stdtrit(rows["df"], 0.975)
    return [
        rows.assign(
            method=name, se=se, ci_low=rows["estimate"] - t * se, ci_high=rows["estimate"] + t * se, note=""
        )
        for name, se in errors.items()
    ]
