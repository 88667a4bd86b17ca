"""Whether a sum over records takes a household's whole amount from several of its members."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.diagnostics.household_amounts import HouseholdAmounts, Level
from hotdeck.diagnostics.members import input_of
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.evaluation import evaluate
from hotdeck.records.grouping import group_numbers
from hotdeck.records.wave import Records
from hotdeck.spec.expressions import Expression

# A household's size may be the sum of so many fields, such as its adults and its children.
_MOST_PARTS, _MOST_FIELDS = 3, 20
# In a real file, the size of a few households differs from the number of their records.
_SHARE_THAT_AGREES = 0.9
# `input.where` may have dropped so many records of every household, as it does the parents in a study of children.
_MOST_DROPPED = 2
# A share may be rounded.
_TOLERANCE = 0.02
# An amount is raised twice by this share. A result that holds it moves twice alike, and a condition on it does not.
_STEP, _UNEVENNESS = 0.1, 0.25
# Two members' own amounts may be equal by chance.
_FEWEST_HOUSEHOLDS = 3
_MOST_RECORDS = 20_000

Columns = Mapping[str, pa.Array]


@dataclass(frozen=True)
class Repeat:
    level: Level
    # The input that is the household's, if the expression as a whole differs between the members.
    part: str | None = None


@dataclass(frozen=True, eq=False)
class Counting:
    """How a table or an aggregate adds up the members of some households."""

    records: Records
    # (records,) Those that it takes, and what parts them into several sums.
    rows: Bools
    domains: Sequence[pa.Array] = ()
    # Otherwise it is a ratio or an average.
    is_total: bool = True

    def repeat_in(self, measure: Expression, amounts: HouseholdAmounts) -> Repeat | None:
        if level := amounts.level_of(measure):
            return Repeat(level) if self.counts_again(measure, level.grouping.households.of_record) else None
        for name, level in amounts.among(measure):
            if self._counts_part_again(measure, name, level.grouping.households.of_record):
                is_mixed = level.grouping.households.differs(self.records.values(measure))[self.rows].any()
                return Repeat(level, name if is_mixed else None)
        return None

    def _groups(self, households: Integers) -> Integers:
        return group_numbers([pa.array(households), *self.domains], len(households))

    def counts_again(self, measure: Expression, households: Integers) -> bool:
        """For a measure that is the household's as a whole."""
        values = self.records.values(measure)
        # What is only 0 and 1 is a condition, and counts the persons who meet it.
        if not types.is_numeric(values) or np.isin(types.floats(values.drop_null()), (0, 1)).all():
            return False
        repeats = np.bincount(self._groups(households)[self.rows & types.present(values)]).max(initial=0) > 1
        return bool(repeats) and not self.is_share(measure, households)

    def _counts_part_again(self, measure: Expression, name: str, households: Integers) -> bool:
        """Whether raising this input raises the measure of several members alike, as in `wage + rent`.

        In `wage * index` it moves each by another amount, and in `rent * (line = 1)::int` it moves only one.
        """
        is_given = self.rows & (np.nan_to_num(types.floats(input_of(self.records, measure, name))) != 0)
        some = np.unique(households[is_given])[:: 1 + int(is_given.sum()) // _MOST_RECORDS]
        rows = np.flatnonzero(is_given & np.isin(households, some))
        rise = partial(_rise, measure, name)
        try:
            rises = rise(self.records.take(rows).inputs(measure)) if rows.size else np.empty(0)
        except HotdeckError:
            return False
        rows, rises = rows[np.isfinite(rises)], rises[np.isfinite(rises)]
        _, first, groups = np.unique(self._groups(households)[rows], return_index=True, return_inverse=True)
        several = int(np.sum(np.bincount(groups) > 1))
        alike = several - len(np.unique(groups[~np.isclose(rises, rises[first][groups], rtol=1e-6, atol=0)]))
        if alike < max(_FEWEST_HOUSEHOLDS, _SHARE_THAT_AGREES * several):
            return False
        return not self._falls_with_size(measure, households, rows, rise)

    def is_share(self, measure: Expression, households: Integers) -> bool:
        rows = np.flatnonzero(self.rows)
        return self._falls_with_size(
            measure, households, rows, lambda columns: types.floats(evaluate(measure, columns, len(rows)))
        )

    def _falls_with_size(
        self,
        measure: Expression,
        of_record: Integers,
        rows: Integers,
        amounts_from: Callable[[Columns], Floats],
    ) -> bool:
        """Whether the amount halves when the household's size is doubled, as `RENT / PERSONS` does.

        Outside a total it need only fall, as `INCOME / sqrt(PERSONS)` does. So too for a scale of adult equivalents.
        """
        households, own = of_record[rows], measure.own_inputs
        names = {*own, *(each.mark for each in measure.aggregates)}
        columns = {
            name: each for name, each in self.records.take(rows).inputs(measure).items() if name in names
        }
        counts = [np.bincount(each)[households] for each in (households, of_record)]
        amounts = np.abs(amounts_from(columns))
        # A size such as 03 is text, which the expression casts.
        numbers = {
            name: types.parsed_numbers(each) if types.is_text(each) else types.floats(each)
            for name, each in columns.items()
            if types.is_text(each) or types.is_numeric(each)
        }
        sizes = dict.fromkeys(self._sizes(numbers, counts), self.is_total)
        # As in `rent * hours / sum(hours)`.
        sizes |= {
            (each.mark,): True
            for each in measure.aggregates
            if own & each.argument.own_inputs and each.function in ("sum", "total")
        }
        sizes |= {
            (name,): False
            for name, each in numbers.items()
            if np.any(each % 1 > 0) and not np.any((each > counts[1]) | (each < 1))
        }
        for size, must_halve in sizes.items():
            doubled = {name: types.from_floats(2 * numbers[name]).cast(columns[name].type) for name in size}
            try:
                probed = np.abs(amounts_from(columns | doubled))
            except HotdeckError:
                continue
            known = np.isfinite(amounts + probed)
            before, after = amounts[known].sum(), probed[known].sum()
            if known.any() and (
                after <= before * (0.5 + _TOLERANCE) if must_halve else after < before * (1 - _TOLERANCE)
            ):
                return True
        return False

    def _sizes(self, numbers: dict[str, Floats], counts: list[Integers]) -> Iterator[tuple[str, ...]]:
        """The columns, alone or added up, that give the number of a household's records.

        `counts` has that number for each record, in the table and then in the wave.
        """
        source = self.records.wave.plan.spec.settings.input
        dropped = (
            _MOST_DROPPED if source.where or any(each.unmatched == "drop" for each in source.join) else 0
        )

        def is_size(size: Floats) -> bool:
            known = ~np.isnan(size)
            if not known.any():
                return False
            surplus = [(size - count)[known] for count in counts]
            # Some persons may have no record. Then the size is never too small, and fits some household.
            return any(np.mean(each == 0) >= _SHARE_THAT_AGREES for each in surplus) or bool(
                surplus[0].min() >= 0 and surplus[1].min() <= dropped
            )

        # Amounts of money are far too large, and leaving them out keeps the sums to try few.
        small = [name for name, each in numbers.items() if np.any(each <= counts[1] + dropped)]
        for parts in range(1, _MOST_PARTS + 1):
            for names in combinations(small[:_MOST_FIELDS], parts):
                if is_size(np.sum([numbers[name] for name in names], axis=0)):
                    yield names


def _rise(measure: Expression, name: str, columns: Columns) -> Floats:
    """How far each record's measure moves with this input. NaN where it stays, or jumps."""
    amounts = types.floats(columns[name])
    results = [
        evaluate(measure, {**columns, name: types.from_floats(amounts * (1 + steps * _STEP))}, len(amounts))
        for steps in range(3)
    ]
    if not types.is_numeric(results[0]):
        return np.full(len(amounts), np.nan)
    first, second = np.diff([types.finite(each) for each in results], axis=0)
    return np.where(np.abs(first - second) < _UNEVENNESS * np.abs(first), first, np.nan)
