"""What follows from a rule that adds values up.

It is tested with a tolerance for rounding. It fails as soon as the missing parts, within their ranges, can no
longer make it hold. And an equality with one missing part gives that part.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from hotdeck.sandbox import quoted
from hotdeck.spec.catalog import Catalog
from hotdeck.spec.expressions import Expression
from hotdeck.spec.gaps import Gaps
from hotdeck.spec.logic import Junction, Leaf, Linear, Logic, Term, atoms, conjuncts, signed

# The relative and the absolute size below which a difference is rounding.
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-14, 1e-9
_DIGITS = 14
_ALWAYS = "true"

Ranges = Mapping[str, tuple[float, float]]
_ANY_VALUE = (-math.inf, math.inf)


def ranges_in(rules: Iterable[Logic]) -> Ranges:
    """The items' ranges, from the parts of the rules that bound one item by a constant."""
    ranges: dict[str, tuple[float, float]] = {}
    for part in (part for logic in rules for part in conjuncts(logic)):
        if isinstance(part, Linear) and len(part.sum.terms) == 1 and not part.sum.others:
            [term] = part.sum.terms
            bound = float(-part.sum.constant / term.coefficient)
            (low, high) = ranges.get(term.item, _ANY_VALUE)
            ranges[term.item] = (low, min(high, bound)) if term.coefficient > 0 else (max(low, bound), high)
    return ranges


class Balances:
    def __init__(self, catalog: Catalog, gaps: Gaps, ranges: Ranges) -> None:
        self._catalog = catalog
        self._gaps = gaps
        self._ranges = ranges

    def as_judged(self, rule: Expression, logic: Logic) -> Expression:
        if not any(
            atom.is_balance if isinstance(atom, Linear) else _fills_nulls(atom) for atom in atoms(logic)
        ):
            return rule
        reachable = [
            self._reachable(each) if applies == _ALWAYS else f"(not {applies} or {self._reachable(each)})"
            for applies, each in self._demands(logic)
            if not self._is_always_reachable(each)
        ]
        sql = self._sql(logic)
        if reachable:
            # Only a rule that cannot be decided yet needs the second test, and DuckDB then skips it for the rest.
            sql = f"coalesce({sql}, case when not ({' and '.join(reachable)}) then false end)"
        tolerant = self._catalog.made(sql, rule)
        leaves = [atom.condition for atom in atoms(logic) if isinstance(atom, Leaf)]
        return replace(tolerant, propagates_nulls=all(leaf.propagates_nulls for leaf in leaves))

    def deductions(
        self, rule: Expression, logic: Logic
    ) -> Iterator[tuple[str, tuple[Expression, Expression]]]:
        """For each item in an equality: when it follows from the others, and its value."""
        for applies, balance in self._demands(logic):
            for term in balance.sum.terms if balance.relation == "=" else ():
                others = [each for each in balance.sum.terms if each is not term]
                known = f"{applies} and not {self._gaps.awaiting(each.item for each in others if each.skip_is_zero)}"
                rest = balance.sum.rest + "".join(signed(each.coefficient, _value(each)) for each in others)
                # To the digits that the largest part leaves, so that what should be 0 is 0.
                sizes = "".join(f" + abs(coalesce({quoted(each.item)}, 0))" for each in others)
                digits = f"greatest({_DIGITS} - ceil(log(10e0{sizes})), 0)::int"
                value = f"round(0{signed(-1 / term.coefficient, f'({rest})')}, {digits}) + 0"
                yield term.item, (self._catalog.made(known, rule), self._catalog.made(value, rule))

    def _demands(self, logic: Logic) -> Iterator[tuple[str, Linear]]:
        """Each balance that must hold, with the condition under which it must."""
        for clause in conjuncts(logic):
            parts = clause.parts if isinstance(clause, Junction) else (clause,)
            for part in parts:
                if isinstance(part, Linear) and part.is_balance and len(parts) == 1:
                    yield _ALWAYS, part
                elif isinstance(part, Linear) and part.is_balance:
                    others = Junction(False, tuple(each for each in parts if each is not part))
                    leaves = [atom.condition for atom in atoms(others) if isinstance(atom, Leaf)]
                    unsure = {item for leaf in leaves if not leaf.propagates_nulls for item in leaf.items}
                    yield (
                        f"(not coalesce({self._sql(others)}, true) and not {self._gaps.awaiting(unsure)})",
                        part,
                    )

    def _sql(self, logic: Logic) -> str:
        if isinstance(logic, Leaf) and _fills_nulls(logic):
            return (
                f"(case when not {self._gaps.awaiting(logic.condition.items)} then {logic.condition.sql} end)"
            )
        if isinstance(logic, Leaf):
            return logic.condition.sql
        if isinstance(logic, Junction):
            return (
                "("
                + ((" and " if logic.needs_all else " or ").join(map(self._sql, logic.parts)) or "false")
                + ")"
            )
        terms = logic.sum.terms
        rounding = _rounding(logic, _value)
        gap = logic.sum.rest + "".join(signed(term.coefficient, _value(term)) for term in terms)
        tests = {"<": f"{gap} < -{rounding}", "<=": f"{gap} <= {rounding}", "=": f"abs({gap}) <= {rounding}"}
        if not any(term.skip_is_zero for term in terms):
            return f"({tests[logic.relation]})"
        unknown = self._gaps.awaiting(term.item for term in terms if term.skip_is_zero)
        return f"(case when not {unknown} then {tests[logic.relation]} end)"

    def _reachable(self, balance: Linear) -> str:
        """Whether the sum can still come down to zero, and for an equality also up to it."""
        tests = []
        sides = [balance.sum]
        if balance.relation == "=":
            sides.append(balance.sum.times(Fraction(-1)))
        for side in sides:
            least = " + ".join([side.rest, *map(self._least, side.terms)])
            tests.append(f"{least} <= {_rounding(balance, _value_or_zero)}")
        return f"coalesce({' and '.join(tests)}, true)"

    def _is_always_reachable(self, balance: Linear) -> bool:
        """Whether any one missing item could bring the sum to zero, because nothing bounds it."""
        terms = balance.sum.terms
        if balance.relation == "=":
            terms += balance.sum.times(Fraction(-1)).terms
        return not balance.sum.others and all(
            self._bound(term) == -math.inf and not term.skip_is_zero for term in terms
        )

    def _bound(self, term: Term) -> float:
        """The least that the term can be, by its item's range."""
        low, high = self._ranges.get(term.item, _ANY_VALUE)
        return float(term.coefficient) * (high if term.coefficient < 0 else low)

    def _least(self, term: Term) -> str:
        least = self._bound(term)
        undecided = ""
        if term.skip_is_zero:
            undecided = f"when {self._gaps.awaiting([term.item])} then '{min(least, 0)}'::double "
        value = f"0{signed(term.coefficient, _value(term))}"
        return (
            f"(case when {self._gaps.missing(term.item)} then '{least}'::double {undecided}else {value} end)"
        )


def _fills_nulls(leaf: Leaf) -> bool:
    """What stands in for a skip must not stand in for a value that awaits imputation."""
    texts = " ".join([leaf.condition.sql, *(sql for _, sql in leaf.condition.derived)])
    return bool(leaf.condition.items and re.search(r"(?i)\b(coalesce|ifnull)\s*\(", texts))


def _value(term: Term) -> str:
    return f"coalesce({quoted(term.item)}, 0)" if term.skip_is_zero else quoted(term.item)


def _rounding(linear: Linear, value: Callable[[Term], str]) -> str:
    """The error that rounding may leave in the sum of the terms' values."""
    sizes = "".join(signed(abs(term.coefficient), f"abs({value(term)})") for term in linear.sum.terms)
    return f"({ABSOLUTE_ROUNDING:e} + {RELATIVE_ROUNDING:e} * (0e0{sizes}))"


def _value_or_zero(term: Term) -> str:
    return f"coalesce({quoted(term.item)}, 0)"
