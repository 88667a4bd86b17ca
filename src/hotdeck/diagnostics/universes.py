"""Records that became skips because their universe is unknown, and not because it is false.

With `universe: age >= 16`, a record without an age is treated as not asked. If `age` is not an item, nothing
imputes it, and every total of the item lacks that record. A null that is another item's skip is different:
with `universe: status = 'employed'`, a child's null status does mean that the question was not asked.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from hotdeck import notes
from hotdeck.arrays import Bools, Integers
from hotdeck.diagnostics.members import has_weight
from hotdeck.errors import counted, listing
from hotdeck.imputation.full_sample import Imputed
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate, truth
from hotdeck.records.wave import Records, Wave
from hotdeck.spec.expressions import Expression
from hotdeck.spec.hidden_columns import skip_of

_TRIAL_VALUES = 8


@dataclass(frozen=True)
class _Unknown:
    """Where one item's universe is unknown, and why."""

    # Of the shape (records,).
    rows: Bools
    # The columns that are null there, and the items whose own universes use those columns.
    columns: frozenset[str]
    sources: frozenset[str]


def unknown_universes(wave: Wave, imputed: Imputed) -> dict[str, str]:
    """A warning for each item whose universe is unknown in some records that have weight.

    That includes an item whose universe depends on such an item. Items with the same cause share one text.
    """
    universes = {item.name: item.universe for step in wave.plan.steps for item in step.items if item.universe}
    if not any(wave.columns[name].null_count for each in universes.values() for name in each.columns):
        return {}
    completed = wave.records(imputed.items)
    counts = has_weight(wave)
    by_item: dict[str, _Unknown] = {}
    for item, universe in universes.items():
        if unknown := _unknown(item, universe, completed, counts, by_item):
            by_item[item] = unknown
    by_cause: dict[frozenset[str], dict[str, _Unknown]] = defaultdict(dict)
    for item, unknown in by_item.items():
        by_cause[unknown.columns][item] = unknown
    return {item: _warning(by_cause[unknown.columns], universes) for item, unknown in by_item.items()}


def _unknown(
    item: str, universe: Expression, completed: Records, counts: Bools, earlier: Mapping[str, _Unknown]
) -> _Unknown | None:
    columns = completed.wave.columns
    outcome = completed.truth(universe)
    inside = types.trues(outcome)
    is_null = ~types.present(outcome)
    # For each input of the universe, the records in which it has a value that nobody knows.
    traced = list(_gaps(universe, completed, earlier))
    gaps: dict[str, Bools] = {}
    for name, cause, gap in traced:
        gaps[name] = gaps.get(name, False) | (gap if cause in earlier else gap & is_null)
    if not gaps:
        return None
    rows = np.logical_or.reduce(list(gaps.values())) & ~inside & counts
    if skip_of(item) in columns:
        rows &= ~types.trues(columns[skip_of(item)])
    # `status = 'employed' and age >= 16` is null for a record whose status is a skip, whatever its age is.
    may_be_outside = ~is_null
    for name in universe.own_items:
        may_be_outside |= np.isnan(completed.items[name]) & ~gaps.get(name, np.zeros_like(rows))
    undecided = np.flatnonzero(rows & may_be_outside)
    rows[undecided] = _could_hold(universe, completed, gaps, undecided, np.flatnonzero(inside))
    causes = {cause for name, cause, gap in traced if np.any(gap & gaps[name] & rows)}
    if not causes:
        return None
    null_columns = causes & universe.columns
    parents = [earlier[name] for name in causes & universe.items]
    return _Unknown(
        rows,
        columns=frozenset(null_columns).union(*(parent.columns for parent in parents)),
        sources=frozenset([item] if null_columns else []).union(*(parent.sources for parent in parents)),
    )


def _gaps(
    expression: Expression, completed: Records, earlier: Mapping[str, _Unknown]
) -> Iterator[tuple[str, str, Bools]]:
    """Each input, a column or an item that can make it unknown, and the records in which it does.

    An aggregate is unknown if it is null, and so is a chosen member's value. It is known to be null without a member.
    """
    for name in expression.own_inputs:
        if name in expression.columns:
            yield name, name, ~types.present(completed.wave.columns[name])
        elif name in earlier:
            yield name, name, earlier[name].rows
    for each in expression.aggregates:
        if (is_null := ~types.present(completed.aggregate(each))).any():
            chosen = completed.holds(each.chosen)
            for _, cause, gap in _gaps(each.argument, completed, earlier):
                yield each.mark, cause, is_null & completed.wave.reached_by(each, gap & chosen)


def _could_hold(
    universe: Expression, completed: Records, gaps: Mapping[str, Bools], rows: Integers, inside: Integers
) -> Bools:
    """For each of `rows`, whether the universe holds once its gaps take the values of a record inside it."""
    holds = np.zeros(len(rows), bool)
    if not (rows.size and inside.size):
        return holds
    records = completed.take(rows)
    inputs = records.inputs(universe)
    for example in np.unique(inside[np.linspace(0, len(inside) - 1, _TRIAL_VALUES).astype(int)]):
        lender = completed.take(np.array([example])).inputs(universe)
        filled = {name: pc.if_else(gap[rows], lender[name][0], inputs[name]) for name, gap in gaps.items()}
        holds |= types.trues(truth(universe, evaluate(universe, inputs | filled, len(rows))))
    return holds


def _warning(items: Mapping[str, _Unknown], universes: Mapping[str, Expression]) -> str:
    """For items whose universes are unknown because of the same columns."""
    count = int(np.logical_or.reduce([each.rows for each in items.values()]).sum())
    columns = sorted(next(iter(items.values())).columns)
    sources = [name for name in universes if any(name in each.sources for each in items.values())]
    example = f"`coalesce({' '.join(universes[sources[0]].text.split())}, false)`"
    if len(sources) > 1:
        example += f", and likewise for {listing(sources[1:])}"
    text = (
        f"the universe of {listing(items)} is unknown in {counted(count, 'record')}, which the estimates leave "
        f"out as skips, because {' or '.join(columns)} is null there and is not imputed: add "
        f"{' and '.join(columns)} to `items` and to an earlier step or, if a null means that the question was not "
        f"asked, write `items.{sources[0]}.universe` as {example}"
    )
    return notes.joined([text])
