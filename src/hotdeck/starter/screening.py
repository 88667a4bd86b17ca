"""A quick look at every variable at once, for the groups of records in which an item's gaps gather."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import rel_entr

from hotdeck.arrays import Bools, Floats, Integers, Keys
from hotdeck.starter.conditions import LEAST_SHARE_OF_A_CUT, needed_surprise
from hotdeck.starter.syntax import sql_value
from hotdeck.starter.variables import Variable

_CUTS, _CUTS_OF_AGE = 8, 120
_NEARLY_ALL = 0.9
_SECOND_LOOKS = 3


class Screen:
    """Each group is a category of a variable, or one side of a cut in a number. It is held as a bit for each record."""

    def __init__(self, variables: Sequence[Variable], size: int) -> None:
        groups = [(each, text, _packed(rows)) for each in variables for text, rows in _groups(each)]
        self._names = np.array([each.name for each, _, _ in groups], object)
        self._texts = [text for _, text, _ in groups]
        self._is_cut = np.array([each.is_number for each, _, _ in groups], bool)
        self._is_minor = self._is_cut & np.array([not each.is_age for each, _, _ in groups], bool)
        # (groups, words)
        self._bits = np.array([bits for _, _, bits in groups], np.uint64).reshape(len(groups), -(-size // 64))

    def _counts(self, rows: Keys) -> Integers:
        return np.asarray(np.bitwise_count(self._bits & rows).sum(axis=1, dtype=np.int64))

    def filters(self, asked: Bools, gaps: Bools) -> list[str]:
        """The variables with groups in which nobody was asked, by how many gaps those hold."""
        empty = np.flatnonzero(self._counts(_packed(asked)) == 0)
        counts = np.bitwise_count(self._bits[empty] & _packed(gaps)).sum(axis=1, dtype=np.int64)
        held: dict[str, int] = {}
        for name, is_cut, count in zip(self._names[empty], self._is_cut[empty], counts.tolist(), strict=True):
            held[name] = max(held.get(name, 0), count) if is_cut else held.get(name, 0) + count
        return sorted((name for name in held if held[name]), key=lambda name: -held[name])

    def gathering(self, rows: Bools, gaps: Bools, fewest: int) -> tuple[str, int, int] | None:
        """The overlap of up to three groups of `rows` that nearly always has a gap: its condition, gaps and size."""
        if not self._texts or gaps.sum() < fewest:
            return None
        usual, within, holes = gaps.sum() / rows.sum(), _packed(rows), _packed(gaps)
        counts, sizes, evidence = self._compare(within, holes, usual)
        # The strongest group of each of a few variables.
        strongest = np.argsort(-evidence, kind="stable")[: np.sum(evidence > needed_surprise(len(counts)))]
        places = np.sort(np.unique(self._names[strongest], return_index=True)[1])[:_SECOND_LOOKS]
        looks: list[tuple[int, ...]] = [(), *((first,) for first in strongest[places].tolist())]
        for groups in looks:
            if groups:
                overlap = np.bitwise_and.reduce([within, *self._bits[list(groups)]])
                counts, sizes, evidence = self._compare(overlap, holes, usual)
            if len(groups) == 1:
                looks.append((*groups, int(np.argmax(evidence))))
            is_minor = self._is_minor | self._is_minor[list(groups)].any()
            least = np.maximum(fewest, is_minor * LEAST_SHARE_OF_A_CUT * gaps.sum())
            passes = (counts >= least) & (counts >= _NEARLY_ALL * sizes)
            if (passes := passes & (evidence > needed_surprise(len(counts)))).any():
                best = int(np.argmax(np.where(passes, evidence, 0)))
                text = " and ".join(self._texts[each] for each in (*groups, best))
                return text, int(counts[best]), int(sizes[best])
        return None

    def _compare(self, within: Keys, gaps: Keys, usual: float) -> tuple[Integers, Integers, Floats]:
        """Each group's gaps and records, and the log likelihood ratio for more gaps than the usual share."""
        counts, sizes = self._counts(within & gaps), self._counts(within)
        shares = counts / sizes.clip(min=1)
        evidence = sizes * (rel_entr(shares, usual) + rel_entr(1 - shares, max(1 - usual, 1e-9)))
        return counts, sizes, np.where(shares > usual, evidence, 0)


def _groups(variable: Variable) -> Iterator[tuple[str, Bools]]:
    level = variable.level
    if not variable.is_number:
        for place, value in enumerate(variable.levels):
            yield f"{variable.sql} = {sql_value(value)}", level == place
        return
    ordered, count = np.sort(level[level >= 0]), len(variable.levels)
    if count <= (_CUTS_OF_AGE if variable.is_age else _CUTS):
        cuts = np.arange(count)
    else:
        shares = np.concatenate([[0, 0.02, 0.98], np.arange(1, _CUTS) / _CUTS])
        cuts = np.union1d(ordered[(shares * len(ordered)).astype(int)], [count - 2])
    for cut in cuts[cuts < count - 1].tolist():
        yield f"{variable.sql} <= {sql_value(variable.levels[cut])}", (level >= 0) & (level <= cut)
        yield f"{variable.sql} > {sql_value(variable.levels[cut])}", level > cut


def _packed(rows: Bools) -> Keys:
    packed = np.packbits(rows)
    return np.concatenate([packed, np.zeros(-len(packed) % 8, np.uint8)]).view(np.uint64)
