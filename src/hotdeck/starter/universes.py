"""The search for a universe: at most two terms that hold for all who answered, and for few of the gaps."""

from collections.abc import Collection, Iterator

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.starter.conditions import Filters, Term, Universe, needed_surprise, tightest_term
from hotdeck.starter.screening import Screen
from hotdeck.starter.variables import ANSWER, MISSING

_SCREENED, _FIRST_TERMS = 12, 3
# A large household that refused also leaves a block of gaps, and it makes no universe.
_FEWEST_GAPS, _LEAST_SHARE = 15, 0.05
# Such a block does not end at an age, so an age limit needs fewer.
_FEWEST_GAPS_BY_AGE = 4


def fewest_gaps(gaps: Bools) -> int:
    """How many of these gaps a group of records must hold to be taken for skips."""
    return max(_FEWEST_GAPS, int(_LEAST_SHARE * gaps.sum()))


class UniverseSearch:
    def __init__(self, screen: Screen, filters: Filters, later: Collection[str]) -> None:
        """`later` are the columns after the item's own. Such a one may be a summary of it, and is the second choice."""
        self._screen, self._filters, self._later = screen, filters, later

    def best(self, asked: Bools, gaps: Bools, are_skips: bool) -> Universe:
        """The universe that leaves the fewest gaps inside it. If the gaps `are_skips`, it must leave none."""
        options = [Universe(), *self._conjunctions(asked, gaps, are_skips)]

        def left(universe: Universe) -> int:
            return int(np.sum(gaps & universe.split(self._filters, len(gaps))[0]))

        def rank(universe: Universe) -> tuple[int, ...]:
            shut_out = int(np.sum(gaps & universe.split(self._filters, len(gaps))[1]))
            later = sum(name in self._later and not self._filters[name].is_age for name in universe.filters)
            if are_skips:
                return left(universe), len(universe.terms), later, -shut_out
            cost = sum(
                _FEWEST_GAPS_BY_AGE if self._filters[name].is_age else _FEWEST_GAPS
                for name in universe.filters
            )
            return cost - shut_out, -len(universe.terms), later

        best = min(options, key=rank)
        if left(best):
            # Those who skipped may be a conjunction too, and the universe is then its opposite.
            for skipped in self._conjunctions(gaps, asked, True):
                terms = tuple(
                    filter(None, (term.opposite(self._filters[term.name]) for term in skipped.terms))
                )
                inside, outside = (either := Universe(terms, is_either=True)).split(self._filters, len(gaps))
                if len(terms) == 2 and not np.any(asked & outside) and not np.any(gaps & inside):
                    return either
        return Universe() if are_skips and left(best) else best

    def _conjunctions(self, asked: Bools, gaps: Bools, are_skips: bool) -> Iterator[Universe]:
        for first in self._terms(asked, gaps, are_skips)[:_FIRST_TERMS]:
            yield Universe((first,))
            left = gaps & first.holds(self._filters[first.name])
            seconds = [term for term in self._terms(asked, left, are_skips) if term.name != first.name]
            yield from (Universe((first, second)) for second in seconds[:1])

    def _terms(self, asked: Bools, gaps: Bools, are_skips: bool) -> list[Term]:
        """The best first. Of equals, an age wins, and then the filter that more records answered."""
        if not (gaps.any() and asked.any()):
            return []
        names = [name for name in self._screen.filters(asked, gaps) if name in self._filters]
        ranks, needed = {}, needed_surprise(len(self._filters))
        for name in (*names[:_SCREENED], *(name for name in names if self._filters[name].is_age)):
            variable = self._filters[name]
            # A filter that is missing wherever the item is, such as a summary of it, cannot be tested.
            if np.sum(gaps & (variable.state == MISSING)) > gaps.sum() / 2 and are_skips:
                continue
            if term := tightest_term(variable, asked, gaps, needed):
                shut_out = int(np.sum(gaps & ~term.holds(variable) & (variable.state != MISSING)))
                if are_skips or shut_out >= (_FEWEST_GAPS_BY_AGE if variable.is_age else fewest_gaps(gaps)):
                    ranks[term] = (-shut_out, not variable.is_age, -int(np.sum(variable.state == ANSWER)))
        return sorted(ranks, key=ranks.__getitem__)
