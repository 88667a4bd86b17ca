"""What a user's function does, found by calling it on the completed file with small changes.

The random numbers here only choose the changes. They have a fixed seed, so that the notes do not vary.
"""

from collections.abc import Sequence

import numpy as np

from hotdeck.api.user_function import File, UserFunction
from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.design.replicates import Replicates
from hotdeck.design.units import Units
from hotdeck.errors import HotdeckError

_ROUNDING = 1e-11
# Of the largest deviation: a change that is more than the noise of an iterative fit, and one that matters.
_NOISE, _NOTICEABLE = 1e-6, 0.01
_BITS_OF_A_GROUP = 5
_REPLICATES_FOR_SMOOTHNESS = 4
# Of a fourth difference over the whole deviation. A mean has about 0.05 / PSUs^1.5, and a median 0.3 or more.
_MOST_ROUGHNESS = 0.1


class Probes:
    """Each array that a method returns has the shape (rows,), with a row for each number of the function."""

    def __init__(self, function: UserFunction, completed: File, weight: Floats) -> None:
        self._function, self._file, self._weight = function, completed, weight

    def require_same_answer(self) -> None:
        if self._differs(self._file, self._weight).any():
            raise HotdeckError(
                "The function gives another answer when it is called again with the same frame and weights, and that "
                "would count as variance. Set the seed of any random numbers inside the function, keep nothing "
                "between calls, and do not write to a column's `.values` or `.array`."
            )

    def uses_any(self, names: Sequence[str]) -> bool:
        """Whether the function fails, or gives another answer, without these columns."""
        if not names:
            return False
        without = File(self._file.frame.drop(columns=list(names)), self._file.rows)
        return bool(self._differs(without, self._weight).any())

    def columns_used(self, names: Sequence[str]) -> list[str]:
        """Those that it uses. They are found by halving the list."""
        if not self.uses_any(names):
            return []
        if len(names) == 1:
            return list(names)
        half = len(names) // 2
        # A function that takes whichever columns there are may miss them only when both halves are gone.
        return [*self.columns_used(names[:half]), *self.columns_used(names[half:])] or list(names)

    def ignores_weights(self) -> Bools:
        """A quantile can stay put by chance, so several weights are tried, some of them very unequal."""
        random, ignores = np.random.default_rng(0), ~np.isnan(self._function.estimate)
        for spread in (0.3, 5, 1, 5, 2, 5):
            if ignores.any():
                factors = np.exp(spread * random.normal(size=len(self._weight)))
                ignores &= ~self._differs(self._file, self._weight * factors)
        return np.asarray(ignores)

    def reads(self, columns: Sequence[str]) -> Bools:
        """Whether the size of the numbers in these columns matters. Their signs, as in `weight > 0`, do not."""
        frame = self._file.frame
        if not columns:
            return np.zeros(len(self._function.names), bool)
        factors = np.random.default_rng(0).uniform(1, 2, len(frame))
        changed = frame.assign(**{name: frame[name] * factors for name in columns})
        return self._differs(File(changed, self._file.rows), self._weight)

    def takes_data_from_elsewhere(self, deviations: Floats) -> Bools:
        """Whether it finds data by the index, or needs no column though it matters which record has which weight."""
        frame, rows = self._file.frame, self._file.rows
        order = np.random.default_rng(0).permutation(len(rows))
        if self._differs(File(frame[[]], rows), self._weight).any():
            relabelled = File(frame.set_axis(frame.index[order]), rows)
            return self._differs_noticeably(relabelled, self._weight, deviations)
        return self._differs(File(frame, rows[order]), self._weight)

    def misses_others(self, everyone: File, deviations: Floats) -> Bools:
        """Whether its answer changes when the records outside `where` are there too, with no weight."""
        weight = np.zeros(len(self._weight))
        weight[self._file.rows] = self._weight[self._file.rows]
        return self._differs_noticeably(everyone, weight, deviations)

    def depends_on_order(self, deviations: Floats) -> Bools:
        """Whether shuffling the rows together with their weights matters. `deviations` is (replicates, rows)."""
        order = np.random.default_rng(0).permutation(len(self._file.rows))
        shuffled = File(self._file.frame.take(order), self._file.rows[order])
        return self._differs_noticeably(shuffled, self._weight, deviations)

    def is_rough(self, replicates: Replicates, deviations: Floats) -> Bools:
        """Whether it moves in steps or has kinks, as a quantile does. `deviations` is (replicates, rows).

        From the full weights to a replicate's, a smooth function is nearly a cubic, so its fourth difference is
        nearly zero. The replicates that move the numbers most are tried.
        """
        sizes = np.nan_to_num(np.abs(deviations))
        largest = sizes.max(axis=0)
        moves = largest > _ROUNDING * np.abs(self._function.estimate)
        scores = (sizes[:, moves] / largest[moves]).sum(axis=1)
        tried = np.argsort(-scores, kind="stable")[:_REPLICATES_FOR_SMOOTHNESS]
        fourth = []
        for number in tried:
            step = (replicates.weights[:, number] - self._weight) / 4
            one, two, three = (self._change(self._weight + steps * step) for steps in (1, 2, 3))
            fourth.append(deviations[number] - 4 * three + 6 * two - 4 * one)
        whole = np.linalg.norm(sizes[tried], axis=0)
        is_uneven = np.linalg.norm(np.nan_to_num(fourth), axis=0) > _MOST_ROUGHNESS * whole
        return np.asarray(moves & (is_uneven | (whole <= _NOISE * largest)))

    def groups_that_matter(
        self, replicates: Replicates, units: Units | None, deviations: Floats
    ) -> tuple[Integers, int]:
        """How many groups of PSUs move each number when their weight is raised, and how many groups there are."""
        group = _groups_of_psus(replicates, units)
        rows = self._file.rows
        groups = np.unique(group[rows][self._weight[rows] > 0])
        least = self._least_change(deviations, _NOISE)
        changes = np.array([self._change(self._weight * np.where(group == each, 1.5, 1)) for each in groups])
        return len(groups) - np.sum(np.abs(changes) <= least, axis=0), len(groups)

    def _least_change(self, deviations: Floats, share: float) -> Floats:
        largest = np.nan_to_num(np.abs(deviations)).max(axis=0)
        return np.asarray(np.maximum(share * largest, _ROUNDING * np.abs(self._function.estimate)))

    def _change(self, weights: Floats) -> Floats:
        return np.asarray(self._function.tried(self._file, weights) - self._function.estimate)

    def _differs_noticeably(self, file: File, weights: Floats, deviations: Floats) -> Bools:
        change = self._function.tried(file, weights) - self._function.estimate
        return np.asarray(np.abs(change) > self._least_change(deviations, _NOTICEABLE))

    def _differs(self, file: File, weights: Floats) -> Bools:
        values, estimate = self._function.tried(file, weights), self._function.estimate
        return np.asarray(~np.isclose(values, estimate, rtol=_ROUNDING, atol=0, equal_nan=True))


def _groups_of_psus(replicates: Replicates, units: Units | None) -> Integers:
    """(records,) Up to 32 groups. Where no PSUs are named, records with like replicate factors fall together."""
    random = np.random.default_rng(0)
    if units is not None:
        psus, psu = np.unique(units.psu_of_record, return_inverse=True)
        return np.asarray(random.permutation(len(psus))[psu] % 2**_BITS_OF_A_GROUP)
    directions = random.normal(size=(replicates.count, _BITS_OF_A_GROUP))
    sides = replicates.weights @ directions > np.outer(replicates.full_weight, directions.sum(axis=0))
    return np.asarray(sides @ 2 ** np.arange(_BITS_OF_A_GROUP))
