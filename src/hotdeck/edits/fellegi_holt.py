"""`on_fail: localise`: the reported values of least total reliability whose change lets a record pass.

The principle is Fellegi and Holt's, which we know from Andridge and Little (2010), section 3.4. Missing values may
take any value at no cost, and skips stay. A category may take any value that a record reports, or its cold value.

linear_search.py serves rules that are all linear. Other rules, and the few records that it leaves, get an integer
program each.
"""

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.edits.edit_groups import Changes, EditGroup
from hotdeck.edits.integer_program import Program, quiet_solver
from hotdeck.edits.linear_search import cheapest_sets
from hotdeck.edits.record_facts import Domains, Facts, is_linear
from hotdeck.edits.unresolved import unfixable
from hotdeck.records.wave import Records
from hotdeck.spec.logic import Junction, Leaf, Linear, Logic

_ALWAYS = 0
_RECORDS_AT_ONCE = 50
# Ties are broken by adding at most this share of the least reliability to a set's cost.
_TIE_BREAK = 1e-3
# HiGHS stops at a set that is within this of the cheapest. It chooses among such sets, so that a seed keeps its result.
_SOLVER_GAP = 1.001e-6


def localise(group: EditGroup, everyone: Records, failing: Records, draws: Floats) -> Changes:
    """The values to blank in the `failing` records. `draws` breaks ties, and has the shape (failing, items)."""
    domains = Domains(group, everyone)
    costs = group.reliability / group.reliability.min() + _TIE_BREAK * draws / len(group.items)
    # An override is blanked only if nothing else helps, and that is an error.
    is_fixed = np.column_stack([everyone.wave.is_overridden(name)[failing.rows] for name in group.items])
    costs = np.where(is_fixed, 2 * costs.sum(axis=1, keepdims=True), costs)
    blanked, is_cut_short = np.zeros(draws.shape, bool), np.zeros(len(draws), bool)
    left = np.arange(len(failing))
    if is_linear(group):
        facts = Facts(group, failing, domains)
        is_reported, is_open = (
            np.column_stack([*each.values()]) for each in (facts.is_reported, facts.is_open)
        )
        blanked, margins = cheapest_sets(facts.linear_rules(), is_reported, is_open, costs)
        left = np.flatnonzero(~(margins > _SOLVER_GAP))
    seconds, stuck = everyone.wave.plan.spec.settings.localisation.seconds, []
    for start in range(0, len(left), _RECORDS_AT_ONCE):
        rows = left[start : start + _RECORDS_AT_ONCE]
        facts = Facts(group, failing.take(rows), domains)
        with quiet_solver():
            for position, row in enumerate(rows):
                found, is_cut_short[row] = _Record(facts, position, costs[row]).cheapest_set(seconds)
                if found is None:
                    stuck.append(row)
                else:
                    blanked[row] = found
    if stuck:
        why = "no change to the items could pass all edits. Check the rules against each other, and the other columns"
        raise unfixable(group, failing, np.array(stuck), why)
    return Changes(blanked, is_cut_short)


def can_pass(group: EditGroup, record: Records, domains: Domains) -> bool:
    """Whether any change lets this one record pass, or the search for one runs out of time."""
    program = _Record(Facts(group, record, domains), 0, np.ones(len(group.items)))
    with quiet_solver():
        return program.cheapest_set(record.wave.plan.spec.settings.localisation.seconds)[0] is not None


class _Record:
    """One record's integer program."""

    def __init__(self, facts: Facts, position: int, costs: Floats) -> None:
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

    def cheapest_set(self, seconds: float) -> tuple[Bools | None, bool]:
        """(items,) The values to blank, or None if no set will do. And whether the time ran out."""
        chosen, is_cut_short = self.program.solve(seconds)
        if chosen is None and not is_cut_short:
            return None, False
        changes = [self.changes.get(name) for name in self._values]
        return np.array(
            [each is not None and (chosen is None or chosen[each]) for each in changes]
        ), is_cut_short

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
        residual = self._facts.residuals[linear][self._position]
        if np.isnan(residual):
            return
        moves = {
            self._moves[term.item]: float(term.coefficient)
            for term in linear.sum.terms
            if term.item in self._moves
        }
        self.program.require(switch, moves, residual)
        if linear.relation == "=":
            self.program.require(switch, {move: -each for move, each in moves.items()}, -residual)
