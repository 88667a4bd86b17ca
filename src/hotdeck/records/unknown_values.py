"""Telling a null that nobody knows from a skip, by trying other records' values in its place."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from hotdeck.arrays import Bools, any_of
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate, truth
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Aggregate, Expression
from hotdeck.spec.hidden_columns import is_mark

_TRIAL_VALUES = 4


def null_columns(
    expression: Expression,
    records: Records,
    among: Bools,
    *,
    is_condition: bool = False,
    only: Collection[str] | None = None,
) -> dict[str, Bools]:
    """The columns other than items whose nulls make the expression null `among` some records, and where they do.

    Such a record would have a value, or meet the condition, if these columns had values. `records` is a whole wave.
    """
    columns = [
        name
        for name in sorted(expression.columns if only is None else only)
        if not is_mark(name) and records.column(name).null_count
    ]
    # A trial value may not suit a record's other values, and a check must not stop the run.
    with suppress(HotdeckError):
        if columns and among.any():
            return _null_columns(expression, records, among, columns, is_condition)
    return {}


def _null_columns(
    expression: Expression, records: Records, among: Bools, columns: list[str], is_condition: bool
) -> dict[str, Bools]:
    values = records.values(expression)
    is_null = among & ~types.present(values)
    if not is_null.any():
        return {}
    # For each input, the columns that make it null.
    gaps = {name: {name: ~types.present(records.column(name))} for name in columns if expression.reads(name)}
    gaps |= {each.mark: _of_aggregate(each, records, columns) for each in expression.aggregates}
    is_gap = {name: any_of(causes.values(), len(records)) for name, causes in gaps.items() if causes}
    rows = np.flatnonzero(is_null & any_of(is_gap.values(), len(records)))
    lenders = np.flatnonzero(
        types.trues(truth(expression, values)) if is_condition else types.present(values)
    )
    if not (rows.size and lenders.size):
        return {}
    inputs, is_unknown = records.take(rows).inputs(expression), np.zeros(len(records), bool)
    for example in np.unique(lenders[np.linspace(0, len(lenders) - 1, _TRIAL_VALUES).astype(int)]):
        lender = records.take(np.array([example])).inputs(expression)
        filled = {name: pc.if_else(gap[rows], lender[name][0], inputs[name]) for name, gap in is_gap.items()}
        tried = evaluate(expression, inputs | filled, len(rows))
        is_unknown[rows] |= types.trues(truth(expression, tried)) if is_condition else types.present(tried)
    found: dict[str, Bools] = {}
    for causes in gaps.values():
        for name, gap in causes.items():
            found[name] = found.get(name, False) | (gap & is_unknown)
    return {name: found[name] for name in sorted(found) if found[name].any()}


def _of_aggregate(aggregate: Aggregate, records: Records, columns: list[str]) -> dict[str, Bools]:
    """A null aggregate is unknown if a member's part is. Without a member it is known to be null."""
    is_null = ~types.present(records.aggregate(aggregate))
    used = aggregate.value.columns.intersection(columns)
    if not (used and is_null.any()):
        return {}
    causes = null_columns(aggregate.value, records, ~records.fails(aggregate.chosen), only=used)
    return {name: is_null & records.wave.reached_by(aggregate, members) for name, members in causes.items()}
