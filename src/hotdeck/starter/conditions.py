"""Simple conditions on filters, and the test of whether one accounts for an item's gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, lgamma, log

import numpy as np

from hotdeck.arrays import Bools, Integers
from hotdeck.starter.syntax import sql_value
from hotdeck.starter.variables import MISSING, SKIP, Level, Variable

_MOST_LISTED = 6
_NEAREST = 30
# A limit in a number other than age must hold this share of the gaps. A few sites whose samples were lost do not.
LEAST_SHARE_OF_A_CUT = 0.25

# Variables whose gaps are all sorted into nonresponse and skips.
Filters = Mapping[str, Variable]


@dataclass(frozen=True)
class Term:
    """A category has one of `values`, or a number lies between `low` and `high`."""

    name: str
    values: tuple[Level, ...] | None = None
    low: float = -inf
    high: float = inf
    # Whether `low` and `high` themselves lie outside.
    is_open: bool = False
    # Whether it also holds for those who skipped the filter.
    with_skips: bool = False

    def holds(self, variable: Variable) -> Bools:
        if self.values is not None:
            holds = np.array([*(each in self.values for each in variable.levels), False])[variable.level]
        elif self.is_open:
            holds = (self.low < variable.values) & (variable.values < self.high)
        else:
            holds = (self.low <= variable.values) & (variable.values <= self.high)
        return np.asarray(holds | (self.with_skips & (variable.state == SKIP)))

    def opposite(self, variable: Variable) -> "Term | None":
        with_skips = not self.with_skips and bool(np.any(variable.state == SKIP))
        if self.values is not None:
            others = tuple(each for each in variable.levels if each not in self.values)
            return Term(self.name, others, with_skips=with_skips)
        if self.low > -inf and self.high < inf:
            return None
        low, high = (-inf, self.low) if self.low > -inf else (self.high, inf)
        return Term(self.name, None, low, high, not self.is_open, with_skips)

    def text(self, variable: Variable) -> str:
        if self.values is not None:
            text = _among(variable, self.values)
        elif self.low == self.high:
            text = f"= {sql_value(self.low)}"
        elif self.low > -inf and self.high < inf:
            text = f"between {sql_value(self.low)} and {sql_value(self.high)}"
        else:
            sign, limit = (">", self.low) if self.low > -inf else ("<", self.high)
            text = f"{sign}{'' if self.is_open else '='} {sql_value(limit)}"
        return (
            f"({variable.sql} {text} or {variable.sql} is null)"
            if self.with_skips
            else f"{variable.sql} {text}"
        )


def _among(variable: Variable, values: tuple[Level, ...]) -> str:
    others = [each for each in variable.levels if each not in values]
    if len(values) > 3 and not variable.is_text:
        for sign, end, run in (("<=", -1, slice(len(values))), (">=", 0, slice(-len(values), None))):
            if tuple(variable.levels[run]) == values:
                return f"{sign} {sql_value(values[end])}"
    is_negated = len(values) > max(3, len(others)) and bool(others)
    listed = [sql_value(each) for each in (others if is_negated else values)]
    if len(listed) == 1:
        return f"{'<>' if is_negated else '='} {listed[0]}"
    return f"{'not in' if is_negated else 'in'} ({', '.join(listed)})"


@dataclass(frozen=True)
class Universe:
    terms: tuple[Term, ...] = ()
    # Whether one term is enough. Otherwise all must hold.
    is_either: bool = False

    @property
    def filters(self) -> list[str]:
        return [term.name for term in self.terms]

    def split(self, filters: Filters, size: int) -> tuple[Bools, Bools]:
        """The records that are inside, and those outside. The rest await the imputation of a filter."""
        if not self.terms:
            return np.ones(size, bool), np.zeros(size, bool)
        holds = np.array([term.holds(filters[term.name]) for term in self.terms])
        fails = ~holds & np.array([filters[name].state != MISSING for name in self.filters])
        if self.is_either:
            return np.asarray(holds.any(axis=0)), np.asarray(fails.all(axis=0))
        return np.asarray(holds.all(axis=0)), np.asarray(fails.any(axis=0))

    def text(self, filters: Filters) -> str:
        texts = [term.text(filters[term.name]) for term in self.terms]
        if len(texts) == 1 and self.terms[0].with_skips:
            return texts[0][1:-1]
        return (" or " if self.is_either else " and ").join(texts)


def tightest_term(variable: Variable, asked: Bools, gaps: Bools, needed: float) -> Term | None:
    """The term on this filter that holds for all of `asked` and for the fewest `gaps`.

    Each of its limits must shut out more gaps than chance would, by a `surprise` of at least `needed`.
    """
    is_known = variable.state != MISSING
    asked, gaps = asked & is_known, gaps & is_known
    totals = int(asked.sum()), int(gaps.sum())
    # Place 0 is for those who skipped the filter.
    answers, blanks = (
        np.bincount(variable.level[each] + 1, minlength=len(variable.levels) + 1) for each in (asked, gaps)
    )
    with_skips, used = bool(answers[0]), np.flatnonzero(answers[1:])
    if not used.size:
        return None
    if not variable.is_number:
        unused = len(variable.levels) - len(used)
        choices = _log_choose(len(variable.levels), unused)
        shut_out = int(blanks[1:][answers[1:] == 0].sum())
        is_run = not variable.is_text and (used[-1] == len(used) - 1 or used[0] == unused)
        if surprise(shut_out, *totals) < needed + choices or not (
            is_run or min(unused, len(used)) <= _MOST_LISTED
        ):
            return None
        return Term(variable.name, tuple(variable.levels[each] for each in used), with_skips=with_skips)
    below, above = int(blanks[1 : used[0] + 1].sum()), int(blanks[used[-1] + 2 :].sum())
    has_low = surprise(below, totals[0], totals[1] - above) >= needed
    has_high = surprise(above, totals[0], totals[1] - below) >= needed
    if not (has_low or has_high):
        return None
    low, high = float(variable.levels[used[0]]), float(variable.levels[used[-1]])
    if has_low and not has_high and variable.levels[used[0] - 1] == 0 and not variable.is_age:
        return Term(variable.name, low=0, is_open=True, with_skips=with_skips)
    if not variable.is_age:
        # A child's height also shuts out the gaps of an age limit. At a real limit, the answers begin at once.
        edges = [slice(used[0] + 1, None)] * has_low + [slice(used[-1] + 1, 0, -1)] * has_high
        is_minor = below * has_low + above * has_high < LEAST_SHARE_OF_A_CUT * totals[1]
        if is_minor or not all(_begins_at_once(answers[edge], blanks[edge]) for edge in edges):
            return None
    return Term(
        variable.name, None, low if has_low else -inf, high if has_high else inf, with_skips=with_skips
    )


def _begins_at_once(answers: Integers, gaps: Integers) -> bool:
    """Whether the records nearest a limit answer at least half as often as all within it. Both count from the limit."""
    nearest = slice(int(np.searchsorted(np.cumsum(answers + gaps), _NEAREST)) + 1)
    shares = [answers[part].sum() / (answers + gaps)[part].sum() for part in (nearest, slice(None))]
    return bool(shares[0] >= shares[1] / 2)


def surprise(count: int, answers: int, gaps: int) -> float:
    """Minus the log of the chance that `count` records, drawn from `answers` and `gaps`, are all gaps."""
    return _log_choose(answers + gaps, count) - _log_choose(gaps, count)


def needed_surprise(trials: int) -> float:
    """So that chance passes one of so many trials once in a thousand times."""
    return log(1000 * max(trials, 1))


def _log_choose(total: int, count: int) -> float:
    return lgamma(total + 1) - lgamma(count + 1) - lgamma(total - count + 1)
