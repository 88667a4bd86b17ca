"""Whether a column's values show that it belongs to the household, and not to its members.

Members may well agree by chance, and they often share a race or a language. So the households that disagree are
counted against those that would if the same values were dealt out at random.
"""

import numpy as np
from scipy.special import pdtr, pdtrc

from hotdeck.arrays import Floats, Integers

# Two shares of the disagreement that chance would give: the most that is taken for slips in a household's value, and
# the least that is expected of something that members only tend to share. The count must rule out the second.
# In the ACS, the share is 0.10 to 0.17 for race, and 0.06 for the language of those who speak another than English.
_OF_CATEGORIES, _OF_AMOUNTS, _OF_SOME_MEMBERS = (0.03, 0.08), (0.03, 0.3), (0.01, 0.04)
# The same for the households in which a second member has an answer.
_OF_SECOND_ANSWERS = (0.1, 0.5)
_FEW_SLIPS, _MOST_OWN_ANSWERS = 3, 0.01
# The share that passes for slips in an item which the spec says is the household's.
_MOST_SLIPS = 0.1
_CHANCE = 0.01
# The chance that two records have the same amount, apart from the commonest. Codes of languages repeat more often.
_MOST_REPEATS_OF_AMOUNTS = 0.025
# Of the answers in households with several members. One who is drawn at random is the first in under half.
_FROM_FIRST_MEMBER = 0.8


def members_agree(
    household: Integers, values: Floats, *, is_number: bool, has_own_skips: bool = False
) -> tuple[int, int] | None:
    """The households that agree, and those in which several members have a value. None if that proves nothing.

    Both arrays have the shape (records,). A record without an answer has NaN. With `has_own_skips` only some members
    of a household are asked, such as a couple or its children, and those are the most alike.
    """
    known = ~np.isnan(values)
    if not known.any():
        return None
    household = household[known]
    counts, sizes = np.unique(values[known], return_counts=True)[1], np.bincount(household)
    differing = _differing(household, values[known])
    by_chance, several = _by_chance(counts, sizes), int(np.sum(sizes > 1))
    others = np.sort(counts)[:-1]
    is_amount = is_number and np.sum(others**2.0) < _MOST_REPEATS_OF_AMOUNTS * others.sum() ** 2.0
    limits = _OF_SOME_MEMBERS if has_own_skips else _OF_AMOUNTS if is_amount else _OF_CATEGORIES
    if not _is_rare(differing, by_chance, limits):
        return None
    return several - differing, several


def members_disagree(household: Integers, values: Floats) -> tuple[int, int] | None:
    """The households that disagree, and those in which several members have a value. None if slips explain it.

    The arrays are as above. Chance gives no disagreement to those who live alone, and little where most amounts are 0.
    """
    known = ~np.isnan(values)
    if not known.any():
        return None
    counts, sizes = np.unique(values[known], return_counts=True)[1], np.bincount(household[known])
    differing, slips = _differing(household[known], values[known]), _MOST_SLIPS * _by_chance(counts, sizes)
    if differing <= _FEW_SLIPS or pdtrc(differing - 1, slips) >= _CHANCE:
        return None
    return differing, int(np.sum(sizes > 1))


def one_member_answers(household: Integers, values: Floats) -> tuple[int, int] | None:
    """The households of several members that have one answer, and those with any. None unless the first is asked alone.

    The arrays are as above, with the members in their order.
    """
    sizes, is_first = np.bincount(household), np.zeros(len(household), bool)
    is_first[np.unique(household, return_index=True)[1]] = True
    with_others = sizes[household] > 1
    answered = ~np.isnan(values) & with_others
    if not answered.any() or is_first[answered].mean() < _FROM_FIRST_MEMBER:
        return None
    answers = np.bincount(household[answered], minlength=len(sizes))
    # If the others answered as often as the first members do.
    others, rate = sizes[answers > 0] - 1, answered[is_first & with_others].mean()
    several, by_chance = int(np.sum(answers > 1)), float(np.sum(1 - (1 - rate) ** others))
    # Second earners may be few, but they have wages of their own.
    if _differing(household[answered], values[answered]) > max(1, _MOST_OWN_ANSWERS * len(others)):
        return None
    return (len(others) - several, len(others)) if _is_rare(several, by_chance, _OF_SECOND_ANSWERS) else None


def _by_chance(counts: Integers, sizes: Integers) -> float:
    """The households of these sizes that would disagree, if values with these frequencies were dealt out."""
    # Most values of an amount are equally rare.
    frequencies, values = np.unique(counts, return_counts=True)
    shares, (members, households) = (
        frequencies / counts.sum(),
        np.unique(sizes[sizes > 1], return_counts=True),
    )
    return float(
        sum(count * (1 - values @ shares**size) for size, count in zip(members, households, strict=True))
    )


def _differing(household: Integers, values: Floats) -> int:
    example = np.zeros(household.max() + 1)
    example[household] = values
    return len(np.unique(household[values != example[household]]))


def _is_rare(count: int, by_chance: float, limits: tuple[float, float]) -> bool:
    slips, tendency = limits
    return bool(count <= max(slips * by_chance, _FEW_SLIPS) and pdtr(count, tendency * by_chance) < _CHANCE)
