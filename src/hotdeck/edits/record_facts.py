"""What error localisation needs to know of each part of the rules, for some records."""

from functools import cached_property
from math import prod

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.edits.edit_groups import EditGroup, failures
from hotdeck.edits.linear_search import LinearRules
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.wave import Records
from hotdeck.spec.balances import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING
from hotdeck.spec.logic import Junction, Leaf, Linear, Logic, atoms

_MOST_COMBINATIONS = 100_000
# What `<` asks for beyond `<=`, where values have decimals. The solver's own tolerance is 1e-7.
_MARGIN = 1e-5


class Domains:
    """The values that a group's items can take."""

    def __init__(self, group: EditGroup, everyone: Records) -> None:
        wave = everyone.wave
        # For each category item. The last choice is null.
        self.choices = {
            name: np.append(np.unique(occurring[~np.isnan(occurring)]), np.nan)
            for name in group.items
            if not wave.plan.items[name].is_number
            for occurring in [np.append(everyone.items[name], wave.cold[name])]
        }
        self.whole = {name for name in group.items if not np.any(np.nan_to_num(everyone.items[name]) % 1)}


class Facts:
    """Each dictionary has an array of the shape (records,) for each item."""

    def __init__(self, group: EditGroup, records: Records, domains: Domains) -> None:
        self.group = group
        self.records = records
        self.choices = domains.choices
        self._whole = domains.whole
        plan = records.wave.plan
        self.is_reported = {name: ~np.isnan(records.items[name]) for name in group.items}
        self.is_missing = {
            name: ~self.is_reported[name] & records.holds(plan.items[name].universe) for name in group.items
        }
        # Missing, or perhaps so once the items of its universe are imputed.
        self.is_open = {
            name: records.holds(plan.awaiting([name])) if plan.items[name].universe else self.is_missing[name]
            for name in group.items
        }
        self.residuals: dict[Linear, Floats] = {}
        self.passes: dict[Leaf, Bools] = {}
        for edit in group.edits:
            assert edit.logic is not None
            for atom in atoms(edit.logic):
                if isinstance(atom, Leaf):
                    self.passes[atom] = self._passes(atom)
                elif atom.sum.others:
                    rest = records.values(plan.catalog.made(atom.sum.rest, edit.rule))
                    self.residuals[atom] = self._residuals(atom, types.floats(rest))
                else:
                    self.residuals[atom] = self._residuals(
                        atom, np.full(len(records), float(atom.sum.constant))
                    )

    @cached_property
    def failed(self) -> list[Bools]:
        """(records,) for each edit."""
        return [failures(edit, self.records) for edit in self.group.edits]

    def linear_rules(self) -> LinearRules:
        """For a group that `is_linear`."""
        rows: list[tuple[Floats, Floats]] = []

        def add(logic: Logic, applies: Bools) -> None:
            if isinstance(logic, Junction):
                for part in logic.parts:
                    if isinstance(part, Leaf):
                        applies = applies & ~self.passes[part]
                for part in logic.parts:
                    add(part, applies)
            elif isinstance(logic, Linear):
                coefficients = np.zeros(len(self.group.items))
                for term in logic.sum.terms:
                    coefficients[self.group.items.index(term.item)] = term.coefficient
                residuals = np.where(applies, self.residuals[logic], np.nan)
                rows.append((coefficients, residuals))
                if logic.relation == "=":
                    rows.append((-coefficients, -residuals))

        for edit in self.group.edits:
            assert edit.logic is not None
            add(edit.logic, np.ones(len(self.records), bool))
        return LinearRules(np.array([each for each, _ in rows]), np.column_stack([each for _, each in rows]))

    def _residuals(self, linear: Linear, rest: Floats) -> Floats:
        """The sum as it stands, with a missing value as 0. It is NaN where a skip or a null makes the rule null."""
        terms = linear.sum.terms
        parts = [float(term.coefficient) * np.nan_to_num(self.records.items[term.item]) for term in terms]
        applies = np.isfinite(rest)
        for term in (term for term in terms if not term.skip_is_zero):
            applies &= self.is_reported[term.item] | self.is_missing[term.item]
        rest = np.where(applies, rest, np.nan)
        residual = rest + sum(parts)
        residual[np.abs(residual) <= ABSOLUTE_ROUNDING + RELATIVE_ROUNDING * sum(map(np.abs, parts))] = 0
        if linear.relation == "<":
            are_whole = all(term.item in self._whole and term.coefficient.denominator == 1 for term in terms)
            margin = np.where(residual < 0, np.minimum(_MARGIN, -residual), _MARGIN)
            residual += np.where(are_whole & (rest % 1 == 0), 1, margin)
        return np.asarray(residual)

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


def is_linear(group: EditGroup) -> bool:
    """Whether its rules are linear conditions that must all hold, some perhaps only where other columns say so."""

    def is_plain(logic: Logic | None) -> bool:
        if not isinstance(logic, Junction):
            return isinstance(logic, Linear)
        if logic.needs_all:
            return all(map(is_plain, logic.parts))
        open_parts = [part for part in logic.parts if not isinstance(part, Leaf) or part.condition.items]
        return len(open_parts) == 1 and is_plain(open_parts[0])

    return all(is_plain(edit.logic) for edit in group.edits)
