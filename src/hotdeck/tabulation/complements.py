"""Complementary suppression: the further cells that keep a suppressed one from being found by subtraction.

A table has a dimension for each variable under `by`, and one for its categories. Each dimension has its values and a
total. To protect a cell, pick a second value or the total in each dimension, and suppress all corners of that box. An
amount can then be added to the cell, and added to or taken from the other corners, so that no published number
changes. So the published numbers cannot tell what the cell holds. Every corner must have records, since an empty
cell is known to be empty. Of the boxes tried, the one that hides the fewest further rows is taken, and among those the
one that hides the fewest records.

The total over the categories has no row of its own, but each of a domain's rows gives it away. So to suppress it is to
suppress them all.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers

# In place of a variable's value, or of a category.
TOTAL = -1

# For each cell: the values that are tried in one dimension, and about how many corners in all.
_MOST_TRIED, _MOST_CORNERS = 12, 4000


def complements(domains: Integers, records: Floats, hidden: Bools) -> Bools:
    """The further cells to suppress, of the shape (domains, categories) like `records` and `hidden`.

    `domains` has the shape (domains, variables), with a number for each value, or TOTAL. It holds the inner cells and
    all margins. A table without margins has one variable, in which each domain has a number of its own.
    """
    table = _Table(domains, records, hidden)
    # Suppressing a whole domain hides cells that are no corner, and these need boxes in turn.
    while len(cells := np.argwhere(table.hidden & ~table.is_safe & (records > 0))):
        # Margins first, since their boxes reach furthest and may serve the inner cells too.
        totals = np.sum(domains[cells[:, 0]] == TOTAL, axis=1)
        for domain, category in cells[np.argsort(-totals, kind="stable")].tolist():
            table.protect(domain, category)
    return table.hidden & ~hidden


class _Table:
    def __init__(self, domains: Integers, records: Floats, hidden: Bools) -> None:
        self.hidden, self._records = hidden.copy(), records
        self._keys: list[tuple[int, ...]] = [tuple(each) for each in domains.tolist()]
        self._place = {key: place for place, key in enumerate(self._keys)}
        self._values = domains
        # The variables that have a total. Without one, the domains have nothing to do with each other.
        self._linked: list[int] = np.flatnonzero((domains == TOTAL).any(axis=0)).tolist()
        # By a variable and the values of the others: the domains along that line.
        lines = defaultdict(list)
        for variable, (place, key) in itertools.product(self._linked, enumerate(self._keys)):
            lines[variable, _with(key, variable, TOTAL)].append(place)
        self._lines = {line: np.array(places) for line, places in lines.items()}
        self.is_safe = np.zeros(hidden.shape, bool)
        # A row counts for more than any number of records. The last column is for the total over the categories.
        self._row = 1 + 2.0 ** (len(self._linked) + 1) * records.sum()
        self._cost = np.full((len(records) + 1, records.shape[1] + 1), np.inf)
        self._price(slice(len(records)))

    def protect(self, domain: int, category: int) -> None:
        if self.is_safe[domain, category]:
            return
        # (boxes, corners) A domain that the table lacks is -1, whose cost is infinite.
        boxes = np.array([self._corners(domain, other) for other in self._opposites(domain, category)])
        costs = self._cost[boxes].sum(axis=1)
        if self.hidden.shape[1] > 1:
            # Each box also needs a second category, or the total over all, which includes the first.
            costs[:, :-1] += costs[:, [category]]
            costs[:, category] = np.inf
            costs[np.isinf(self._cost[boxes, category]).any(axis=1)] = np.inf
        box, second = np.unravel_index(costs.argmin(), costs.shape)
        takes_total = second == self.hidden.shape[1]
        corners = np.ix_(boxes[box], [category] if takes_total else [category, int(second)])
        self.is_safe[corners] = self.hidden[corners] = True
        self.hidden[boxes[box]] |= takes_total
        self._price(boxes[box])

    def _price(self, domains: Integers | slice) -> None:
        records = self._records[domains]
        cost = np.where(self.hidden[domains], 0, self._row + records)
        self._cost[domains, :-1] = np.where(records > 0, cost, np.inf)
        self._cost[domains, -1] = cost.sum(axis=1)

    def _opposites(self, domain: int, category: int) -> Iterator[Sequence[int]]:
        """The values in the far corners of the boxes to try: in each line, those of the cheapest cells."""
        key, count = self._keys[domain], len(self._linked)
        tried = int(np.clip(_MOST_CORNERS ** (1 / max(count, 1)) / 2, 2, _MOST_TRIED))
        choices = []
        for variable in self._linked:
            line = self._lines[variable, _with(key, variable, TOTAL)]
            line = line[(line != domain) & (self._records[line, category] > 0)]
            cheapest = line[np.argsort(self._cost[line, category], kind="stable")[:tried]]
            choices.append(
                dict.fromkeys([*self._values[cheapest, variable].tolist(), TOTAL]).keys() - {key[variable]}
            )
        yield from itertools.product(*map(sorted, choices))
        # One box always exists: from an inner cell within this one to the grand total.
        inner = key
        for variable in (each for each in self._linked if key[each] == TOTAL):
            line = self._lines[variable, inner]
            line = line[(self._values[line, variable] != TOTAL) & (self._records[line, category] > 0)]
            inner = self._keys[line[0]] if line.size else inner
        yield [inner[variable] if key[variable] == TOTAL else TOTAL for variable in self._linked]

    def _corners(self, domain: int, opposite: Sequence[int]) -> list[int]:
        by_variable = [[value] for value in self._keys[domain]]
        for variable, value in zip(self._linked, opposite, strict=True):
            by_variable[variable].append(value)
        return [self._place.get(key, -1) for key in itertools.product(*by_variable)]


def _with(key: tuple[int, ...], variable: int, value: int) -> tuple[int, ...]:
    return (*key[:variable], value, *key[variable + 1 :])
