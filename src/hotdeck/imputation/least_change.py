"""`adjust`: the least change to a record's imputed values that lets it pass every linear edit.

It minimises Σ change² / |value| over the imputed values, which spreads a change in proportion to their sizes. Tangents
stand in for the square, so that a linear program will do and can keep the values whole. Error localisation has made
sure that some values pass, so this finds some where no donor or estimate does.
"""

from collections.abc import Sequence

import numpy as np

from hotdeck.arrays import Bools, Floats
from hotdeck.spec.balances import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING
from hotdeck.spec.prorating import Balance

# What `<` asks for beyond `<=`. The solver's own tolerance is 1e-6.
_MARGIN = 1e-5
# A limit in time would make the values depend on the machine.
_MOST_NODES = 1_000
# A value of zero counts as this share of the largest, so that it is the last to be changed.
_LEAST_SIZE = 0.01
# The relative changes at which the square has its tangents.
_TANGENTS = np.geomspace(0.005, 500, 18)
# Between two tangents, this weight on the largest relative change makes the changes equal.
_WEIGHT_OF_THE_LARGEST = 0.5


class LeastChange:
    def __init__(self, rules: Sequence[Balance], decimals: int | None, may_be_negative: Bools) -> None:
        self._coefficients = np.array([each.coefficients for each in rules])
        self._nulls_it = ~np.array([each.skip_is_zero for each in rules])
        self._is_equality = np.array([each.relation == "=" for each in rules])
        self._margins = _MARGIN * np.array([each.relation == "<" for each in rules])
        self._decimals, self._lowest = decimals, np.where(may_be_negative, -np.inf, 0)
        self._solved: dict[bytes, Floats] = {}

    def apply(self, values: Floats, is_open: Bools, rests: Floats) -> Floats:
        """`values` and `is_open` are (records, items), and `rests` (records, rules). Where nothing helps, they stay."""
        is_open = is_open & self._coefficients.any(axis=0) & ~np.isnan(values)
        rests = np.where(np.isnan(values) @ self._nulls_it.T, np.nan, rests + self._margins)
        amounts, result = np.nan_to_num(values), values.copy()
        gaps = amounts @ self._coefficients.T + rests
        rounding = ABSOLUTE_ROUNDING + RELATIVE_ROUNDING * (np.abs(amounts) @ np.abs(self._coefficients.T))
        for row in np.flatnonzero((np.where(self._is_equality, np.abs(gaps), gaps) > rounding).any(axis=1)):
            key = b"".join(each[row].tobytes() for each in (amounts, is_open, rests))
            if key not in self._solved:
                self._solved[key] = self._solve(amounts[row], is_open[row], rests[row])
            result[row, is_open[row]] = self._solved[key]
        return result

    def _solve(self, values: Floats, is_open: Bools, rests: Floats) -> Floats:
        """The unknowns are the open values, in units of their last decimal, the squares of their relative
        changes, and the largest of those.
        """
        # scipy's solver takes a while to import, which most runs need not pay.
        from scipy.optimize import Bounds, LinearConstraint, milp

        from hotdeck.edits.integer_program import quiet_solver

        largest, count = np.abs(values).max() or np.nanmax(np.abs(rests)) or 1.0, int(is_open.sum())
        # The solver's tolerances are absolute, so small amounts are enlarged.
        scale = (
            max(1.0, 2.0 ** np.ceil(-np.log2(largest / 1000)))
            if self._decimals is None
            else 10.0**self._decimals
        )
        start, binds = values[is_open] * scale, ~np.isnan(rests) & self._coefficients[:, is_open].any(axis=1)
        if not binds.any():
            return np.asarray(values[is_open])
        limits = -(self._coefficients[:, ~is_open] @ values[~is_open] + rests)[binds] * scale
        own, identity = self._coefficients[binds][:, is_open], np.eye(count)
        sizes = np.abs(start) + _LEAST_SIZE * (np.abs(start).max() or largest * scale)
        # For each tangent t and each sign: ±2 t × change ≤ size × (square + t²).
        points, nothing = np.concatenate([_TANGENTS, -_TANGENTS, [0]])[:, np.newaxis], np.zeros((count, 1))
        tangents = np.vstack(
            [
                np.hstack([np.sign(t) * identity, -np.diag(sizes) / (2 * abs(t) or 1), nothing])
                for t in points[:, 0]
            ]
        )
        constraints = [
            LinearConstraint(
                np.hstack([own, np.zeros((len(own), count + 1))]),
                np.where(self._is_equality[binds], limits, -np.inf),
                limits,
            ),
            LinearConstraint(tangents, ub=(np.sign(points) * start + sizes * np.abs(points) / 2).ravel()),
            LinearConstraint(np.hstack([0 * identity, identity, nothing - 1]), ub=0),
        ]
        costs = np.hstack([np.zeros(count), sizes, _WEIGHT_OF_THE_LARGEST * sizes.sum()]) / sizes.min()
        # The balances come before the rounding.
        for is_rounded in (True, False) if self._decimals is not None else (False,):
            with quiet_solver():
                answer = milp(
                    costs,
                    integrality=np.repeat([int(is_rounded), 0], [count, count + 1]),
                    bounds=Bounds(np.hstack([self._lowest[is_open], np.zeros(count + 1)]), np.inf),
                    constraints=constraints,
                    options={"node_limit": _MOST_NODES},
                )
            if answer.x is not None:
                return np.asarray((answer.x[:count].round() if is_rounded else answer.x[:count]) / scale + 0)
        return np.asarray(values[is_open])
