"""`on_fail: localise`: the reported values of least total reliability whose change lets a record pass.

The principle is Fellegi and Holt's, which we know from Andridge and Little (2010), section 3.4. Missing values may
take any value at no cost, and skips stay. A category may take any value that a record reports, or its cold value.
"""

from math import prod

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.edits.edit_groups import Changes, EditGroup, failures, unfixable
from hotdeck.edits.integer_program import Program
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.balances import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING
from hotdeck.spec.logic import Junction, Leaf, Linear, Logic, atoms

_ALWAYS = 0
_RECORDS_AT_ONCE = 50
_MOST_COMBINATIONS = 100_000
# What `<` asks for beyond `<=`, where values have decimals. The solver's own tolerance is 1e-7.
_MARGIN = 1e-5
# Ties are broken by adding at most this share of the least reliability to a set's cost.
_TIE_BREAK = 1e-3


def localise(group: EditGroup, everyone: Records, failing: Records, draws: Floats) -> Changes:
    """The values to blank in the `failing` records. `draws` breaks ties, and has the shape (failing, items)."""
    wave = everyone.wave
    # The last choice of each is null.
    choices = {
        name: np.append(np.unique(occurring[~np.isnan(occurring)]), np.nan)
        for name in group.items
        if not wave.plan.items[name].is_number
        for occurring in [np.append(everyone.items[name], wave.cold[name])]
    }
    whole = {name for name in group.items if not np.any(np.nan_to_num(everyone.items[name]) % 1)}
    costs = group.reliability / group.reliability.min() + _TIE_BREAK * draws / len(group.items)
    blanked = np.zeros(draws.shape, bool)
    is_cut_short = np.zeros(len(draws), bool)
    stuck = []
    for start in range(0, len(failing), _RECORDS_AT_ONCE):
        rows = np.arange(start, min(start + _RECORDS_AT_ONCE, len(failing)))
        facts = _Facts(group, failing.take(rows), choices, whole)
        for position, row in enumerate(rows):
            record = _Record(facts, position, costs[row])
            chosen, is_cut_short[row] = record.program.solve(wave.plan.spec.settings.localisation.seconds)
            if chosen is not None:
                blanked[row] = [
                    name in record.changes and chosen[record.changes[name]] for name in group.items
                ]
            elif is_cut_short[row]:
                blanked[row] = [name in record.changes for name in group.items]
            else:
                stuck.append(row)
    if stuck:
        why = "no change to the items could pass all edits. Check the rules against each other, and the other columns"
        raise unfixable(group, failing, np.array(stuck), why)
    return Changes(blanked, is_cut_short)


class _Facts:
    """What DuckDB says of each part of the rules, for a few records."""

    def __init__(
        self, group: EditGroup, records: Records, choices: dict[str, Floats], whole: set[str]
    ) -> None:
        self.group = group
        self.records = records
        self.choices = choices
        self.whole = whole
        plan = records.wave.plan
        # These two have an array of the shape (records,) for each item, and `failed` has one for each edit.
        self.is_missing = {
            name: np.isnan(records.items[name]) & records.holds(plan.items[name].universe)
            for name in group.items
        }
        self.is_open = {name: records.holds(plan.awaiting([name])) for name in group.items}
        self.failed = [failures(edit, records) for edit in group.edits]
        # (records,) for each linear condition: the part of its sum that no item can change.
        self.rests: dict[Linear, Floats] = {}
        self.passes: dict[Leaf, Bools] = {}
        for edit in group.edits:
            assert edit.logic is not None
            for atom in atoms(edit.logic):
                if isinstance(atom, Linear):
                    self.rests[atom] = types.floats(
                        records.values(plan.catalog.made(atom.sum.rest, edit.rule))
                    )
                else:
                    self.passes[atom] = self._passes(atom)

    def _passes(self, leaf: Leaf) -> Bools:
        """Whether a condition passes. The axes are the record, and the choice for each of its category items."""
        records = self.records
        names = sorted(leaf.condition.items)
        if leaf.tests_null and names and names[0] not in self.choices:
            filled = np.where(self.is_missing[names[0]], 0.0, records.items[names[0]])
            is_undecided = self.is_open[names[0]] & ~self.is_missing[names[0]]
            return ~records.replacing({names[0]: filled}).fails(leaf.condition) | is_undecided
        shape = (len(records) if leaf.condition.columns else 1, *(len(self.choices[name]) for name in names))
        if prod(shape[1:]) > _MOST_COMBINATIONS:
            raise HotdeckError(
                f"{leaf.condition.place}: one condition compares {', '.join(names)}, which have over "
                f"{_MOST_COMBINATIONS:,} combinations. Split it with `and` and `or`, or use `on_fail: nim` in "
                f"place of `localise`."
            )
        row, *places = np.indices(shape).reshape(len(shape), -1)
        values = {name: self.choices[name][place] for name, place in zip(names, places, strict=True)}
        passes = ~records.take(row).replacing(values).fails(leaf.condition)
        return np.broadcast_to(passes.reshape(shape), (len(records), *shape[1:]))


class _Record:
    """One record's integer program."""

    def __init__(self, facts: _Facts, position: int, costs: Floats) -> None:
        self._facts = facts
        self._position = position
        self.program = Program()
        self._values = {name: facts.records.items[name][position] for name in facts.group.items}
        self.changes = {
            name: self.program.binary(cost)
            for (name, value), cost in zip(self._values.items(), costs, strict=True)
            if not np.isnan(value)
        }
        self._moves = {
            name: self.program.move(self.changes.get(name, _ALWAYS))
            for name in self._values
            if name not in facts.choices and (name in self.changes or facts.is_open[name][position])
        }
        self._takes = {name: self._category(name) for name in facts.choices}
        for edit, failed in zip(facts.group.edits, facts.failed, strict=True):
            assert edit.logic is not None
            self._require(edit.logic, _ALWAYS)
            # This follows from the rest, and spares the solver the answers that only its tolerance allows.
            if failed[position] and edit.items <= self.changes.keys():
                self.program.implies(_ALWAYS, [self.changes[name] for name in sorted(edit.items)])

    def _category(self, name: str) -> dict[int, int]:
        """A binary for each choice that the record can take, of which exactly one is 1."""
        facts, position, program = self._facts, self._position, self.program
        null = len(facts.choices[name]) - 1
        may_be_null = name not in self.changes and not facts.is_missing[name][position]
        places = list(range(null)) if name in self.changes or facts.is_open[name][position] else []
        if may_be_null:
            places.append(null)
        takes = {place: program.binary() for place in places}
        program.at_most(dict.fromkeys(takes.values(), 1), 1)
        program.implies(_ALWAYS, list(takes.values()))
        if name in self.changes:
            reported = int(np.searchsorted(facts.choices[name], self._values[name]))
            program.implies(_ALWAYS, [takes[reported], self.changes[name]])
        return takes

    def _require(self, logic: Logic, switch: int) -> None:
        if isinstance(logic, Junction):
            switches = [switch if logic.needs_all else self.program.binary() for _ in logic.parts]
            self.program.implies(switch, switches)
            for part, part_switch in zip(logic.parts, switches, strict=True):
                self._require(part, part_switch)
        elif isinstance(logic, Linear):
            self._require_linear(logic, switch)
        else:
            self._require_leaf(logic, switch)

    def _require_leaf(self, leaf: Leaf, switch: int) -> None:
        passes = self._facts.passes[leaf][self._position]
        if not passes.ndim:
            if not passes:
                self.program.implies(switch, [])
            return
        *others, last = (self._takes[name] for name in sorted(leaf.condition.items))
        for places in np.argwhere(~passes.all(axis=-1, keepdims=True))[:, :-1].tolist():
            if all(place in takes for place, takes in zip(places, others, strict=True)):
                given = [switch, *(takes[place] for place, takes in zip(places, others, strict=True))]
                allowed = [binary for place, binary in last.items() if passes[(*places, place)]]
                self.program.at_most(dict.fromkeys(given, 1) | dict.fromkeys(allowed, -1), len(given) - 1)

    def _require_linear(self, linear: Linear, switch: int) -> None:
        facts = self._facts
        position = self._position
        terms = linear.sum.terms
        rest = facts.rests[linear][position]
        may_be_null = [
            term
            for term in terms
            if term.item not in self.changes and not facts.is_missing[term.item][position]
        ]
        if not np.isfinite(rest) or any(not term.skip_is_zero for term in may_be_null):
            return
        parts = [float(term.coefficient) * np.nan_to_num(self._values[term.item]) for term in terms]
        residual = rest + sum(parts)
        if abs(residual) <= ABSOLUTE_ROUNDING + RELATIVE_ROUNDING * sum(map(abs, parts)):
            residual = 0.0
        moves = {
            self._moves[term.item]: float(term.coefficient) for term in terms if term.item in self._moves
        }
        if linear.relation == "<":
            is_whole = rest % 1 == 0 and all(
                term.item in facts.whole and term.coefficient.denominator == 1 for term in terms
            )
            residual += 1 if is_whole else min(_MARGIN, -residual) if residual < 0 else _MARGIN
        self.program.require(switch, moves, residual)
        if linear.relation == "=":
            self.program.require(switch, {move: -each for move, each in moves.items()}, -residual)
