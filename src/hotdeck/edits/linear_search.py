"""Error localisation under rules that are all linear, by a search over sets of values and with no integer program.

1. Let the missing values, and those of the set so far, take any value. The simplex method says whether the record can
   then pass.
2. If it cannot, the method ends with a sum of rules that fails whatever those values are. So one of the other values
   in that sum must change too, and the search tries each, the cheapest first.
3. The search is repeated with a rising limit on the cost. Most records need one or two values, and are done at once.

A row of the tableau is a rule's slack, which must not be negative. It has a coefficient for each item's column, then
the slack itself, and last the size of the amounts behind it, from which the rounding error follows.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.compiled import loop, part_of_loop
from hotdeck.spec.balances import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING

# A column stands for the slack of the rule with that number, or for an item that may or may not be changed.
_MAY_CHANGE, _STAYS = -1, -2
# A row that a free value has taken over binds nothing.
_DROPPED = -1
_PASSES, _FAILS, _UNSURE = range(3)

_MOST_SETS, _MOST_PIVOTS = 100_000, 1_000
# A rule that fails by no more than this many rounding errors is left to the integer program.
_DOUBTFUL = 1_000
_CANCELLED = 1e-11


class LinearRules(NamedTuple):
    """For each record and rule: Σ coefficient × an item's change + residual ≤ 0."""

    # (rules, items)
    coefficients: Floats
    # (records, rules) NaN where the rule does not apply.
    residuals: Floats


class _Stack(NamedTuple):
    """The first axis of each array is the size of the set."""

    # (sizes, rules, items + 2)
    tableau: Floats
    # (sizes, rules) and (sizes, items): what each row and column stands for.
    rows: Integers
    columns: Integers
    # (sizes, items) The items that are still to be tried.
    candidates: Bools
    # (sizes,) The item that was added, and the cost so far.
    added: Integers
    cost: Floats


def cheapest_sets(
    rules: LinearRules, is_reported: Bools, is_free: Bools, costs: Floats
) -> tuple[Bools, Floats]:
    """Each record's set, and by how much the next one costs more, if that is under 0.01.

    The arguments and the sets have the shape (records, items). The margin is NaN where the search gives no answer.
    """
    count, items = rules.coefficients.shape
    sizes = items + 2
    stack = _Stack(
        np.zeros((sizes, count, items + 2)),
        np.zeros((sizes, count), np.int64),
        np.zeros((sizes, items), np.int64),
        np.zeros((sizes, items), bool),
        np.zeros(sizes, np.int64),
        np.zeros(sizes),
    )
    sets, margins = np.zeros(costs.shape, bool), np.zeros(len(costs))
    _search_each(rules, is_reported, is_free, costs, stack, sets, margins)
    return sets, margins


@loop
def _search_each(
    rules: LinearRules,
    is_reported: Bools,
    is_free: Bools,
    costs: Floats,
    stack: _Stack,
    sets: Bools,
    margins: Floats,
) -> None:
    count, items = rules.coefficients.shape
    tableau, rows, columns = stack.tableau[0], stack.rows[0], stack.columns[0]
    for record in range(len(costs)):
        for rule in range(count):
            residual = rules.residuals[record, rule]
            rows[rule] = rule if residual == residual else _DROPPED
            for item in range(items):
                tableau[rule, item] = -rules.coefficients[rule, item]
            tableau[rule, items], tableau[rule, items + 1] = -residual, abs(residual)
        for item in range(items):
            columns[item] = _MAY_CHANGE if is_reported[record, item] else _STAYS
        for item in range(items):
            if is_free[record, item]:
                _set_free(tableau, rows, columns, item)
        outcome = _examine(tableau, rows, columns, stack.candidates[-1])
        margins[record] = np.inf if outcome == _PASSES else np.nan
        if outcome == _FAILS:
            margins[record] = _search(stack, costs[record], sets[record])


@part_of_loop
def _search(stack: _Stack, costs: Floats, best_set: Bools) -> float:
    """Depth first, from the record as it stands in the stack's first place. Its candidates are in the last."""
    tableau, rows, columns, candidates, added, cost = stack
    items, tried = len(costs), 0
    best = second = beyond = np.inf
    limit = 1.01
    while True:
        size = 0
        for item in range(items):
            candidates[0, item] = candidates[-1, item]
            if candidates[0, item]:
                columns[0, item] = _MAY_CHANGE
        while size >= 0:
            chosen = -1
            for item in range(items):
                if candidates[size, item] and (chosen < 0 or costs[item] < costs[chosen]):
                    chosen = item
            total = cost[size] + costs[chosen] if chosen >= 0 else np.inf
            if total > min(limit, best + 0.01):
                beyond = min(beyond, total)
                size -= 1
                continue
            tried += 1
            # The sets that follow at this size go without it, so that none is tried twice.
            candidates[size, chosen], columns[size, chosen] = False, _STAYS
            larger = size + 1
            _copy(stack, size, larger)
            added[larger], cost[larger] = chosen, total
            _set_free(tableau[larger], rows[larger], columns[larger], chosen)
            outcome = _examine(tableau[larger], rows[larger], columns[larger], candidates[larger])
            if outcome == _UNSURE or tried > _MOST_SETS:
                return np.nan
            if outcome == _FAILS:
                size = larger
                continue
            second = min(second, max(best, total))
            if total < best:
                best = total
                for item in range(items):
                    best_set[item] = False
                for place in range(1, larger + 1):
                    best_set[added[place]] = True
        if best + 0.01 <= limit or beyond == np.inf:
            return second - best
        limit = best + 0.01 if best < np.inf else max(beyond + 0.02, limit + 1)
        best = second = beyond = np.inf


@part_of_loop
def _copy(stack: _Stack, source: int, target: int) -> None:
    for row in range(stack.tableau.shape[1]):
        stack.rows[target, row] = stack.rows[source, row]
        for column in range(stack.tableau.shape[2]):
            stack.tableau[target, row, column] = stack.tableau[source, row, column]
    for column in range(stack.columns.shape[1]):
        stack.columns[target, column] = stack.columns[source, column]


@part_of_loop
def _set_free(tableau: Floats, rows: Integers, columns: Integers, item: int) -> None:
    """Solve one rule for the item. The item has no bounds of its own, so that row is then dropped."""
    largest, chosen = 0.0, -1
    for row in range(len(rows)):
        if rows[row] != _DROPPED and abs(tableau[row, item]) > largest:
            largest, chosen = abs(tableau[row, item]), row
    columns[item] = _STAYS
    if chosen >= 0:
        _pivot(tableau, rows, columns, chosen, item)
        rows[chosen] = _DROPPED


@part_of_loop
def _examine(tableau: Floats, rows: Integers, columns: Integers, candidates: Bools) -> int:
    """Pivot until no slack is negative, or one cannot be raised. The items of that row are the `candidates`.

    The lowest numbers go first, which is Bland's rule against cycles.
    """
    items = len(columns)
    for _ in range(_MOST_PIVOTS):
        pivot_row = pivot_column = hopeless = -1
        fewest = items + 1
        for row in range(len(rows)):
            slack, rounding = tableau[row, items], ABSOLUTE_ROUNDING + RELATIVE_ROUNDING * tableau[row, -1]
            if rows[row] == _DROPPED or slack >= -rounding:
                continue
            if slack >= -_DOUBTFUL * rounding:
                return _UNSURE
            raising, count = -1, 0
            for column in range(items):
                count += columns[column] == _MAY_CHANGE and tableau[row, column] != 0
                can_raise = columns[column] >= 0 and tableau[row, column] > 0
                if can_raise and (raising < 0 or columns[column] < columns[raising]):
                    raising = column
            if raising < 0 and count < fewest:
                hopeless, fewest = row, count
            if raising >= 0 and (pivot_row < 0 or rows[row] < rows[pivot_row]):
                pivot_row, pivot_column = row, raising
        if hopeless >= 0:
            for column in range(items):
                candidates[column] = columns[column] == _MAY_CHANGE and tableau[hopeless, column] != 0
            return _FAILS
        if pivot_row < 0:
            return _PASSES
        _pivot(tableau, rows, columns, pivot_row, pivot_column)
    return _UNSURE


@part_of_loop
def _pivot(tableau: Floats, rows: Integers, columns: Integers, row: int, column: int) -> None:
    """The row and the column change places."""
    items, pivot = len(columns), tableau[row, column]
    tableau[row, column] = -1
    for each in range(items + 1):
        tableau[row, each] /= -pivot
    tableau[row, -1] /= abs(pivot)
    for other in range(len(rows)):
        factor = tableau[other, column]
        if other == row or rows[other] == _DROPPED or factor == 0:
            continue
        tableau[other, column] = 0
        for each in range(items):
            total = tableau[other, each] + factor * tableau[row, each]
            tableau[other, each] = total if abs(total) > _CANCELLED * abs(tableau[other, each]) else 0
        tableau[other, items] += factor * tableau[row, items]
        tableau[other, -1] += abs(factor) * tableau[row, -1]
    rows[row], columns[column] = columns[column], rows[row]
