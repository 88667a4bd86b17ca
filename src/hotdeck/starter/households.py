"""Which columns of a file of persons belong to the household, and how a table can count each household once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools, Integers
from hotdeck.design.recognition import Labels, is_household_weight
from hotdeck.diagnostics.agreement import members_agree, one_member_answers
from hotdeck.records import column_types as types
from hotdeck.records.grouping import group_numbers
from hotdeck.records.households import NOBODY, Households
from hotdeck.sandbox import sql_name
from hotdeck.starter.syntax import sql_value
from hotdeck.starter.variables import GAP, Variable
from hotdeck.starter.weights import Replicates, Weight

_MOST_RECORDS = 20_000


@dataclass(frozen=True)
class Counting:
    """How the tables of household items count each household once."""

    # Those keys of a table, and the reason for them. Without a reason, the default tables do it.
    keys: dict[str, object]
    evidence: str = ""
    # The entry of `design.weights` or of `derived` that they need.
    weight: Weight | None = None
    replicates: Replicates | None = None
    derived: tuple[str, dict[str, object]] | None = None


class Members:
    """The records as members of households. Without `keys`, no column is a household's."""

    def __init__(self, columns: Mapping[str, pa.Array], keys: Sequence[str], size: int) -> None:
        self._columns, self.keys = columns, list(keys)
        self.households = Households(group_numbers([columns[name] for name in keys], size))
        step = -(-size // _MOST_RECORDS) if keys else 1
        # Some whole households.
        self.rows: Integers = np.flatnonzero(self.households.of_record % step == 0)
        # Why a column seems to be the household's, and those of them that only one member has.
        self.evidence: dict[str, str] = {}
        self.from_one: set[str] = set()
        self._is_constant: dict[str, bool] = {}

    @property
    def within(self) -> object:
        return self.keys[0] if len(self.keys) == 1 else self.keys

    def examine(self, variable: Variable, origin: str | None) -> None:
        """`variable` has the records in `rows`. Its `origin` is given if the file says that it is the household's."""
        name, household = variable.name, self.households.of_record[self.rows]
        values = np.where(variable.level >= 0, variable.level, np.nan)
        # A code for the other members is a skip, and makes a universe.
        is_given = (variable.state != GAP) | (variable.code >= 0)
        if origin and self.is_constant(name):
            self.evidence[name] = origin
        elif counts := members_agree(household, values, is_number=variable.is_number):
            self.evidence[name] = (
                f"members agree in {counts[0]:,} of {counts[1]:,} households with several answers"
            )
        elif counts := one_member_answers(household, np.where(is_given, variable.level, np.nan)):
            self.evidence[name] = (
                f"one member alone has it in {counts[0]:,} of {counts[1]:,} households of several"
            )
            self.from_one.add(name)

    def shared(self, name: str, column: pa.Array) -> pa.Array:
        """As a run will see it: what one member reported for the household, the others have too."""
        if name not in self.from_one:
            return column
        reporter = self.households.first_where(types.present(column))
        return column.take(np.where(reporter == NOBODY, np.arange(len(column)), reporter))

    def is_constant(self, name: str) -> bool:
        """In every household, with null as a value."""
        if name not in self._is_constant:
            self._is_constant[name] = not self.households.differs(self._columns[name]).any()
        return self._is_constant[name]

    def never_differ(self, variable: Variable) -> bool:
        """In their answers. `variable` has all records."""
        first = variable.level[self.households.first_where(variable.level >= 0)]
        return not np.any((variable.level >= 0) & (variable.level != first))

    def standing(self, rows: Integers, preferred: Bools) -> Bools:
        """(rows,) One for each household among `rows`, if possible a `preferred` one."""
        order, stands = np.argsort(~preferred, kind="stable"), np.zeros(len(rows), bool)
        stands[order[np.unique(self.households.of_record[rows][order], return_index=True)[1]]] = True
        return stands

    def own_weights(self, weights: Sequence[Weight], labels: Labels) -> list[Weight]:
        return [
            each
            for each in (weights if self.keys else ())
            if is_household_weight(each.name, labels) and self.is_constant(each.name)
        ]

    def counting(
        self,
        main: Weight | None,
        own: Sequence[Weight],
        replicates: Sequence[Replicates],
        id_columns: Sequence[str],
    ) -> Counting:
        """`own` are the households' weights, and the first `replicates` are those of the `main` one."""
        within = {"within": self.within}
        for weight in own if main and main.name not in [each.name for each in own] else ():
            theirs = [
                each for each in replicates if each.weight == weight.name and self._fit(each, replicates[0])
            ]
            if theirs or (not replicates and main and not np.array_equal(weight.values, main.values)):
                evidence = f"{weight.name} is the households' weight"
                return Counting(within | {"weights": "household"}, evidence, weight, next(iter(theirs), None))
        columns = [*([main.name] if main else []), *(replicates[0].columns if replicates else ())]
        if all(map(self.is_constant, columns)):
            return Counting(within)
        reason = "the members' weights differ, and the file has no household weight that fits the design"
        lines = [name for name in id_columns if name not in self.keys]
        if len(lines) != 1:
            return Counting(
                {}, f"{reason}, nor an id by which to pick a member, so these figures are of persons"
            )
        evidence, line = f"{reason}, so the first member stands for the household", sql_name(lines[0])
        column = self._columns[lines[0]]
        lowest = column.sort()[0].as_py()
        is_lowest = types.trues(pc.equal(column, lowest))
        if np.all(np.bincount(self.households.of_record, is_lowest) == 1):
            return Counting({"where": f"{line} = {sql_value(lowest)}"}, evidence)
        name, taken = "is_first_member", {each.lower() for each in self._columns}
        while name in taken:
            name += "_"
        return Counting(
            {"where": name}, evidence, derived=(name, {"value": f"{line} = min({line})"} | within)
        )

    def _fit(self, own: Replicates, main: Replicates) -> bool:
        """The weights of one spec need one scheme."""
        schemes = {(len(each.columns), each.keys.get("method"), each.keys.get("fay")) for each in (own, main)}
        return len(schemes) == 1 and all(map(self.is_constant, own.columns))
