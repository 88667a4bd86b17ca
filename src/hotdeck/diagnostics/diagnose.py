"""The diagnose stage: each estimate's bias, and each item's profile."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from hotdeck.arrays import Integers
from hotdeck.diagnostics.bias.check import table_bias
from hotdeck.diagnostics.bias.predictors import Predictors
from hotdeck.diagnostics.profiles import item_profile
from hotdeck.estimators.domain_sums import DomainSums
from hotdeck.imputation.cache import Cache
from hotdeck.imputation.donor_map import cell_numbers
from hotdeck.records import column_types as types
from hotdeck.spec.steps import StepPlan
from hotdeck.threads import in_threads
from hotdeck.variance.imputed_sample import ImputedSample

# Checking a table takes up to 500 bytes a record, so a larger wave checks one table at a time.
_MOST_RECORDS_FOR_THREADS = 1_000_000

_BIASES = pa.schema(
    {"table": pa.string(), "remedy": pa.string()}
    | dict.fromkeys(("bias", "p_value", "unchecked"), pa.float64())
)


@dataclass(frozen=True)
class Diagnosed:
    # A row for each domain and category of `sample.shown`. It is empty under `diagnostics.bias: false`.
    biases: pa.Table
    # A row for each item, as `json`.
    profiles: pa.Table


def diagnose(sample: ImputedSample, estimates: pa.Table, with_profiles: bool) -> Diagnosed:
    """The biases of the tabulate stage's `estimates`, and the items' profiles if they are asked for."""
    plan = sample.wave.plan
    cache = Cache()
    weight = sample.design.replicates.full_weight

    def cells(step: StepPlan) -> Integers:
        return cache.get_evictable(
            ("cell numbers", step.names),
            lambda: cell_numbers(step, sample.start, sample.completed, weight, cache),
        )

    def biases(table: tuple[DomainSums, pa.Table]) -> pa.Table:
        domain_sums, rows = table
        se, df = (
            np.fmin.reduce(types.floats(rows[name]).reshape(*domain_sums.estimate_shape, -1), axis=2)
            for name in ("se", "df")
        )
        own = sample.under(domain_sums.table)
        predictors = partial(cache.get, ("predictors", domain_sums.table.weights), partial(Predictors, own))
        checked_bias = table_bias(own, domain_sums, se, df, predictors, lambda step: list(cells(step)))
        columns = (checked_bias.remedy, checked_bias.bias, checked_bias.p_value, checked_bias.unchecked)
        return pa.table([[domain_sums.table.name] * se.size, *(each.ravel() for each in columns)], _BIASES)

    def profiles(step: StepPlan) -> list[str]:
        cell = None if step.number is None or step.settings.by_pattern else cells(step)[0]
        return [json.dumps(item_profile(sample, name, cell, donors[name])) for name in step.names]

    donors = dict.fromkeys(plan.items, sample.imputed.donors.slice(0, 0))
    donors |= _by_item(sample.imputed.donors) if with_profiles else {}
    tables = zip(sample.shown, sample.by_table(estimates, by_method=True), strict=True)
    checked = list(tables) if plan.spec.settings.diagnostics.bias else []
    described = [
        each for of_step in in_threads(profiles, plan.steps if with_profiles else ()) for each in of_step
    ]
    # Each table has a thread, and the linear algebra's own threads would only get in their way.
    with threadpool_limits(1, "blas") if len(checked) > 1 else nullcontext():
        in_turn = sample.wave.size > _MOST_RECORDS_FOR_THREADS
        bias_tables = list(map(biases, checked) if in_turn else in_threads(biases, checked))
    return Diagnosed(
        pa.concat_tables([_BIASES.empty_table(), *bias_tables]),
        pa.table({"json": pa.array(described, pa.string())}),
    )


def _by_item(donors: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    """Each item with its rows of the donor table, which lie together."""
    start = 0
    for each in donors["item"].value_counts().to_pylist():
        yield each["values"], donors.slice(start, each["counts"])
        start += each["counts"]
