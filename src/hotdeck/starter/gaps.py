"""Sorting each variable's gaps into nonresponse and skips, or finding that the file cannot tell them apart."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hotdeck.arrays import Bools
from hotdeck.errors import counted, in_words, listing
from hotdeck.starter.conditions import Filters, Term, Universe, needed_surprise, surprise
from hotdeck.starter.echoes import why_echo
from hotdeck.starter.excuses import is_computed_from, without_questionnaire
from hotdeck.starter.screening import Screen
from hotdeck.starter.syntax import percent
from hotdeck.starter.universes import UniverseSearch, fewest_gaps
from hotdeck.starter.variables import ANSWER, GAP, MISSING, SKIP, Variable

# Beyond these shares of a universe, gaps are more likely to be skips than nonresponse. The second is for an item in
# which some gaps are known to be skips.
_MOST_GAPS, _MOST_GAPS_BESIDE_SKIPS = 0.25, 0.15
# Where the file writes a code for nonresponse and null for a skip.
_MOST_NULLS_BESIDE_CODES = 0.05
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Finding:
    # Its `state` has no GAP left. A record whose universe awaits the imputation of a filter is MISSING.
    variable: Variable
    universe: Universe
    missing: list[str]
    skip: list[str]
    # Of the shape (records,): those known to be in the universe, without a skip code.
    inside: Bools
    # Why it must not be imputed.
    objection: str | None = None
    # The weight that is zero for some records, none of which has an answer.
    weight: str | None = None
    # The variable that it seems to be computed from, and that is therefore no filter.
    source: str | None = None

    @property
    def nonresponse(self) -> Bools:
        return np.asarray(self.inside & (self.variable.state == MISSING))


def sort_gaps(
    variables: Sequence[Variable],
    weights: Sequence[Variable],
    imputed: Collection[str],
    no_items: Collection[str],
    joined: Collection[str],
) -> tuple[dict[str, Finding], Bools]:
    """A finding for each variable, with every filter before its follow-ups, and the records with no questionnaire.

    `weights` are those that are zero in some records. The producer `imputed` some variables, so their nulls are skips.
    One of `no_items` is a filter only if it is complete. The place of a `joined` column says nothing of its origin.
    """
    size = len(variables[0].state) if variables else 0
    screen = Screen([each for each in variables if each.has_few_values], size)
    silent = without_questionnaire([each for each in variables if each.name not in imputed], weights, size)
    filters = {each.name: each for each in weights}
    findings: dict[str, Finding] = {}
    order = [each.name for each in variables]
    # A follow-up usually has fewer answers than its filter. One that has more is settled in a later round.
    waiting = [each for each in variables if each.name not in no_items or np.all(each.state == ANSWER)]
    waiting.sort(key=lambda each: int(np.sum(each.state >= SKIP)))
    for _ in range(_ROUNDS):
        known = len(filters)
        for variable in waiting:
            later = set(order[order.index(variable.name) :])
            finding = _examine(variable, screen, filters, later, weights, variable.name in imputed, silent)
            if variable.name not in imputed and not finding.objection:
                own_file = {name for name in later if (name in joined) == (variable.name in joined)}
                if echoes := _echoes(variable, finding, filters, own_file):
                    others = {name: each for name, each in filters.items() if name not in echoes}
                    second = _examine(variable, screen, others, later, weights, False, silent)
                    finding = _without_echoes(variable, second, echoes, others, own_file)
            findings.pop(variable.name, None)
            findings[variable.name] = finding
            if variable.has_few_values and (not finding.objection or np.all(variable.state == ANSWER)):
                filters[variable.name] = finding.variable
        waiting = [each for each in waiting if findings[each.name].objection and each.name not in filters]
        if len(filters) == known:
            break
    return findings, silent


def _examine(
    variable: Variable,
    screen: Screen,
    filters: Filters,
    later: Collection[str],
    weights: Sequence[Variable],
    is_imputed: bool,
    excused: Bools,
) -> Finding:
    """The gaps of the `excused` records are nonresponse, and no evidence of a skip."""
    state, size = variable.state, len(variable.state)
    asked = state == ANSWER
    weight = next((each for each in weights if _needs(each, asked, len(weights))), None)
    has_weight = np.ones(size, bool) if weight is None else weight.values > 0
    # Where a code marks the skips, a null is nonresponse.
    has_skip_code = bool(np.any(state == SKIP))
    gaps = has_weight & (state == SKIP if has_skip_code and not is_imputed else state >= SKIP)
    search, are_skips = UniverseSearch(screen, filters, later), is_imputed or has_skip_code
    universe = search.best(asked, gaps if are_skips else gaps & ~excused, are_skips)
    terms = () if are_skips or universe.is_either else universe.terms
    if source := next((term for term in terms if is_computed_from(variable, term, filters)), None):
        excused = excused | ~source.holds(filters[source.name])
        universe = search.best(asked, gaps & ~excused, are_skips)
    if weight and not universe.is_either and np.any(~has_weight & ~universe.split(filters, size)[1]):
        universe = Universe((Term(weight.name, low=0, is_open=True), *universe.terms))
    finding = judge(variable, universe, filters, is_imputed)
    gathering = None if is_imputed else _gathering(screen, variable, finding.inside & ~excused)
    objection = gathering or finding.objection
    return replace(
        finding,
        objection=objection,
        weight=weight.name if weight else None,
        source=source.name if source else None,
    )


def _echoes(variable: Variable, finding: Finding, filters: Filters, later: Collection[str]) -> dict[str, str]:
    """The filters that may follow from the variable itself, with the reason. Only they make its gaps skips."""
    is_unmarked = np.isin(variable.state, (MISSING, GAP))
    # Nonresponse inside the universe shows that the filter does more than record who answered.
    if np.any(is_unmarked & finding.inside):
        return {}
    reasons = {
        term.name: why_echo(filters[term.name], variable, term.name in later)
        for term in finding.universe.terms
        if np.any(is_unmarked & Universe((term,)).split(filters, len(is_unmarked))[1])
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _without_echoes(
    variable: Variable, finding: Finding, echoes: Mapping[str, str], filters: Filters, later: Collection[str]
) -> Finding:
    """`finding` was made without the `echoes`. It stands if credible filters account for every gap."""
    gaps = int(np.sum(finding.inside & (variable.state == GAP)))
    if not (gaps or _echoes(variable, finding, filters, later)):
        return finding
    name, reason = next(iter(echoes.items()))
    objection = (
        f"{name} fits its gaps exactly, but {reason}, so the file cannot tell whether they are skips or "
        f"nonresponse. If {name} decided who was asked, put it in the universe"
    )
    return replace(finding, objection=objection)


def _needs(weight: Variable, asked: Bools, trials: int) -> bool:
    is_zero = weight.values == 0
    if np.any(asked & is_zero):
        return False
    return surprise(int(is_zero.sum()), int(asked.sum()), int(np.sum(~asked))) > needed_surprise(trials)


def judge(variable: Variable, universe: Universe, filters: Filters, is_imputed: bool) -> Finding:
    """What follows for a variable from this universe."""
    state, codes = variable.state, variable.codes
    inside, outside = universe.split(filters, len(state))
    # An unlabelled code that occurs only outside the universe is the file's way to write a skip.
    occurs = {code: variable.code == codes.all.index(code) for code in codes.unsorted}
    skips = [code for code, rows in occurs.items() if np.any(rows & outside) and not np.any(rows & inside)]
    missing = [code for code in codes.unsorted if code not in skips]
    is_skip = outside | (inside & (state == SKIP))
    sorted_state = np.where(is_skip, SKIP, np.where(state == ANSWER, ANSWER, MISSING)).astype(np.int8)
    gaps, asked = int(np.sum(inside & (state == GAP))), int(np.sum(inside & ~is_skip))
    among = f"the {asked:,} records" + (f" with {universe.text(filters)}" if universe.terms else "")
    objection = None
    if strays := int(np.sum(outside & (state == ANSWER))):
        objection = f"{counted(strays, 'answer')} would be erased by the universe {universe.text(filters)}"
    elif universe.terms and np.any(inside & (state == SKIP)):
        # A run refuses a skip code inside a universe, and the code does the work alone.
        return judge(variable, Universe(), filters, is_imputed)
    elif codes.worded:
        worded = in_words([f'{code} ("{word}")' for code, word in codes.worded.items()])
        objection = (
            f"{worded} cannot be averaged with the amounts. List such a value under `missing` or `skip`. If it "
            f"stands for 0, say, publish `case when {variable.sql} = {next(iter(codes.worded))} then 0 else "
            f"{variable.sql} end` under `tables`"
        )
    elif codes.doubtful:
        objection = f"{listing(codes.doubtful)} may be a code or an answer"
    elif gaps and is_imputed:
        objection = f"in an imputed file a null is a skip, and no simple condition fits {gaps:,} of them"
    elif gaps > asked * (_MOST_GAPS_BESIDE_SKIPS if np.any(outside) and not skips else _MOST_GAPS):
        objection = (
            f"{percent(gaps / asked)} of {among} have no answer, which is too many to take for nonresponse"
        )
    elif (
        np.any(outside)
        and (codes.missing or missing)
        and (nulls := np.sum(inside & (state == GAP) & (variable.code < 0)))
        > asked * _MOST_NULLS_BESIDE_CODES
    ):
        objection = (
            f"refusals have codes and skips are null, and {percent(nulls / asked)} of {among} are null too"
        )
    elif "-1" in missing and len(missing) + len(codes.missing) > 1 and np.any(occurs["-1"] & inside):
        objection = "beside other codes, -1 often means a skip, and no simple condition fits it"
    return Finding(
        replace(variable, state=sorted_state),
        universe,
        missing=[*codes.missing, *missing],
        skip=[*codes.skip, *skips],
        inside=inside & ~is_skip,
        objection=objection,
    )


def _gathering(screen: Screen, variable: Variable, rows: Bools) -> str | None:
    gaps = rows & (variable.state == GAP)
    if not (found := screen.gathering(rows, gaps, fewest_gaps(gaps))):
        return None
    condition, count, size = found
    return f"{count:,} of the {size:,} records with {condition} have no answer, which looks like a skip"


def filters_of(names: Sequence[str], findings: Mapping[str, Finding]) -> list[str]:
    """The filters of these variables, their filters in turn, and so on."""
    found = list(names)
    for name in found:
        found += [each for each in findings[name].universe.filters if each in findings and each not in found]
    return found[len(names) :]
