"""The parts of the study: for each, the work to do, and the way from its results to a table."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from types import ModuleType
from typing import Any

import pandas as pd

from validity import analyses, business, cases, deck_runs, decks, producers, runs, study, tables
from validity.households import cases as household_cases
from validity.households import page as household_page
from validity.households import runs as household_runs
from validity.households import spouses
from validity.panels import runs as panels
from validity.promise import page as promise_page
from validity.promise import runs as promise_runs
from validity.promise.scoring import score

ResultOf = Callable[[Any], pd.DataFrame]


@dataclass(frozen=True)
class Part:
    # Each job gives one frame, and its `repr` names the file in which that is kept.
    jobs: Sequence[Hashable]
    perform: ResultOf
    summarise: Callable[[ResultOf], pd.DataFrame]
    # From the summary: its section of the page.
    section: Callable[[pd.DataFrame], str]


def _stacked(name: str) -> Part:
    own = cases.PARTS[name]
    return Part(
        list(dict.fromkeys(run for case in own for each in runs.runs_of(case) for run in each)),
        runs.perform,
        lambda result_of: pd.concat(study.compare(case, result_of) for case in own),
        partial(tables.section, name),
    )


def _decks() -> Part:
    return Part(
        [batch for row in decks.ROWS for batch in deck_runs.batches_of(row)],
        deck_runs.Batch.perform,
        lambda result_of: pd.DataFrame(deck_runs.compare(row, result_of) for row in decks.ROWS),
        deck_runs.section,
    )


def _households(own: Sequence[household_cases.Case], section: Callable[[pd.DataFrame], str]) -> Part:
    return Part(
        list(dict.fromkeys(run for case in own for each in household_runs.runs_of(case) for run in each)),
        household_runs.Run.perform,
        lambda result_of: pd.concat(household_runs.compare(case, result_of) for case in own),
        section,
    )


def _spouses() -> Part:
    rows = list(product(spouses.NONRESPONSE, spouses.STEPS))
    return Part(
        [job for row in rows for job in spouses.jobs_of(*row)],
        spouses.Couples.perform,
        lambda result_of: pd.DataFrame(spouses.compare(*row, result_of) for row in rows),
        spouses.section,
    )


def _of_module(module: ModuleType) -> Part:
    """For a module with `CASES`, `Run`, `runs_of`, `compare` and `section`."""
    return Part(
        list(dict.fromkeys(run for case in module.CASES for each in module.runs_of(case) for run in each)),
        module.Run.perform,
        lambda result_of: pd.concat(module.compare(case, result_of) for case in module.CASES),
        module.section,
    )


def _promise() -> Part:
    batches = {name: promise_runs.batches_of(name) for name in promise_runs.SITUATIONS}

    def summarise(result_of: ResultOf) -> pd.DataFrame:
        return pd.concat(
            score(name, pd.concat(map(result_of, own), ignore_index=True)) for name, own in batches.items()
        )

    jobs = [batch for own in batches.values() for batch in own]
    return Part(jobs, promise_runs.Batch.perform, summarise, promise_page.section)


# In the order of the page.
PARTS = {
    "crossed": _stacked("crossed"),
    "varied": _stacked("varied"),
    "decks": _decks(),
    "households": _households(household_cases.SAMPLED, partial(household_page.section, "samples of PSUs")),
    "households-finite": _households(
        household_cases.FINITE, partial(household_page.section, "large sampling fractions")
    ),
    "households-acs": _households(household_cases.FIXED_WEIGHTS, household_page.fixed_weights_section),
    "spouses": _spouses(),
    "panels": _of_module(panels),
    "analyses": _of_module(analyses),
    "producers": _of_module(producers),
    "business": _of_module(business),
    "methods": _stacked("methods"),
    "brick-kalton-kim": _stacked("brick-kalton-kim"),
    "brick-2005": _stacked("brick-2005"),
    "andridge-little": _stacked("andridge-little"),
    "promise": _promise(),
}
