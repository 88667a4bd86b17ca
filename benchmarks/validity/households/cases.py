"""The rows of the household part."""

from dataclasses import dataclass, field, replace
from functools import partial

from validity.households import acs, statistics
from validity.households.classing import AS_IT_IS, MAIN_WEIGHT, OWN_FACTOR
from validity.households.populations import Draw, clustered, finite, mixed, of_households, of_persons
from validity.households.statistics import Statistic
from validity.surveys import CATEGORY, NUMBER, Keys

RELATED = 0.5


@dataclass(frozen=True)
class Survey:
    draw: Draw
    items: Keys
    steps: list[Keys]
    statistics: dict[str, Statistic]
    design: Keys = field(default_factory=dict)
    # Fixed weights by name, of which `weight` is the main one. Without them, the draw has a weight.
    weights: dict[str, acs.Weights] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    survey: str
    deck: str
    # A replicate scheme, or with fixed weights a key of REPLICATE_WEIGHTS.
    scheme: str
    samples: int
    truth_samples: int
    classings: tuple[str, ...] = (AS_IT_IS,)


_OF_A_HOUSEHOLD = {"within": "household"}
BY_PERSON = {"items": ["income"], "cells": ["group", "line"]}
WITHOUT_LINE = {"items": ["income"], "cells": ["group"]}
ONE_DONOR = WITHOUT_LINE | _OF_A_HOUSEHOLD | {"members": ["line"]}
SORTED_BY_SUM = ONE_DONOR | {"by_pattern": True, "sort": ["family_income"]}


def _housing(draw: Draw) -> Survey:
    return Survey(
        draw,
        {"rents": CATEGORY | _OF_A_HOUSEHOLD, "rent": NUMBER | _OF_A_HOUSEHOLD | {"universe": "rents = 1"}},
        [{"items": [item], "cells": ["group"]} for item in ("rents", "rent")],
        {"mean rent": statistics.RENT, "share that rents": statistics.RENTERS},
    )


def incomes(draw: Draw, step: Keys) -> Survey:
    tables = {
        "mean income": statistics.INCOME,
        "family poverty": statistics.POVERTY,
        "median household income": statistics.MEDIAN,
    }
    return Survey(draw, {"income": NUMBER}, [step], tables)


_UNRELATED, _WHOLE = clustered(0, of_persons), clustered(RELATED, of_households)
_SAMPLED = {
    "household items": _housing(_UNRELATED),
    "persons missing": incomes(_UNRELATED, BY_PERSON),
    "households missing, one donor household": incomes(_WHOLE, ONE_DONOR),
}
_BESIDE = {
    "households missing, person by person": incomes(_WHOLE, WITHOUT_LINE),
    "households missing, person by person, line in the cells": incomes(_WHOLE, BY_PERSON),
    "persons missing, line not in the cells": incomes(_UNRELATED, WITHOUT_LINE),
    "persons missing, related incomes": incomes(clustered(RELATED, of_persons), BY_PERSON),
    "both missing, one donor household, sorted by its sum": incomes(
        clustered(RELATED, mixed(0.3)), SORTED_BY_SUM
    ),
}
_FINITE = {
    f"{size}, {name}": replace(survey, design={"strata": "region", "population_size": "population"})
    for size, fraction in (("half of the households", 0.5), ("a census", 1))
    for name, survey in (
        ("household items", _housing(finite(fraction, 0, of_persons))),
        ("persons missing", incomes(finite(fraction, 0, of_persons), BY_PERSON)),
        ("households missing", incomes(finite(fraction, RELATED, of_households), ONE_DONOR)),
    )
}


def _acs(is_whole: bool, item: str, tables: dict[str, Statistic], **weights: acs.Weights) -> Survey:
    keys = _OF_A_HOUSEHOLD if item == "cost" else {"universe": "not is_child"}
    step = _OF_A_HOUSEHOLD | {"members": ["line"]} if is_whole else {"cells": ["line = 1"]}
    return Survey(
        partial(acs.draw, is_whole=is_whole),
        {item: NUMBER | keys},
        [{"items": [item], "cells": []} | (step if item == "income" else {})],
        tables,
        weights={"weight": acs.person, **weights},
    )


_BOTH = {"mean income": statistics.INCOME, "family poverty": statistics.POVERTY}
_SECOND = {
    "a subsample": acs.second(0.5, is_unrelated=False),
    "unrelated factors": acs.second(1, is_unrelated=True),
    "a subsample with unrelated factors": acs.second(0.5, is_unrelated=True),
}
_COSTS = {
    "mean cost, housing weights": statistics.COST.under("housing"),
    "mean cost, person weights": statistics.PERSONS_COST,
}
_ACS = {
    "persons missing": _acs(False, "income", {"family poverty": statistics.POVERTY}),
    "households missing": _acs(True, "income", _BOTH),
    "a household item": _acs(True, "cost", _COSTS, housing=acs.housing),
}
_SECOND_WEIGHTS = {
    f"second weight: {name}": _acs(
        False, "income", {key: each.under("second") for key, each in _BOTH.items()}, second=weights
    )
    for name, weights in _SECOND.items()
}
_PARTED = {
    f"{share:.0%} within, {name}": acs.parted(share, is_added)
    for name, is_added in (("in place of the household's", False), ("added", True))
    for share in (0.1, 0.15, 0.25, 0.5)
}
# They all have the person weight as their full weight, and so share a true variance.
REPLICATE_WEIGHTS = {"ACS": acs.person} | _PARTED
SURVEYS = (
    _SAMPLED | _BESIDE | _FINITE | {f"ACS, {name}": each for name, each in (_ACS | _SECOND_WEIGHTS).items()}
)

_DECKS = ("sequential", "random")
_TWO_WAYS, _THREE_WAYS = (AS_IT_IS, OWN_FACTOR), (AS_IT_IS, OWN_FACTOR, MAIN_WEIGHT)

SAMPLED = [
    *(Case(name, deck, "brr", 2000, 16_000) for name in _SAMPLED for deck in _DECKS),
    *(Case(name, deck, "sdr", 2000, 16_000) for name in _SAMPLED for deck in _DECKS),
    *(Case(name, "sequential", "brr", 500, 3000) for name in _BESIDE),
]
FINITE = [Case(name, deck, "sdr", 400, 4000) for name in _FINITE for deck in _DECKS]
FIXED_WEIGHTS = [
    Case("ACS, persons missing", "sequential", "ACS", 1000, 16_000, _TWO_WAYS),
    Case("ACS, households missing", "sequential", "ACS", 1000, 16_000, _TWO_WAYS),
    Case("ACS, a household item", "sequential", "ACS", 1000, 16_000, _THREE_WAYS),
    *(Case(f"ACS, {name}", "sequential", "ACS", 400, 8000, _THREE_WAYS) for name in _SECOND_WEIGHTS),
    *(
        Case(f"ACS, {name} missing", "sequential", scheme, 200, 16_000, _TWO_WAYS)
        for name in ("persons", "households")
        for scheme in _PARTED
    ),
]
