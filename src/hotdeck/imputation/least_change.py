"""`adjust`: the least change to a record's imputed values that lets it pass every linear edit.

A linear program minimises Σ |change| / (|value| + a typical unit) over the imputed values. Error localisation has made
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
        """The unknowns are the open values, in units of their last decimal, and then the sizes of their changes."""
        # scipy's solver takes a while to import, which most runs need not pay.
        from scipy.optimize import Bounds, LinearConstraint, milp

        from hotdeck.edits.integer_program import quiet_solver

        scale, count = 10.0 ** (self._decimals or 0), int(is_open.sum())
        start, binds = values[is_open] * scale, ~np.isnan(rests) & self._coefficients[:, is_open].any(axis=1)
        if not binds.any():
            return np.asarray(values[is_open])
        limits = -(self._coefficients[:, ~is_open] @ values[~is_open] + rests)[binds] * scale
        own, identity = self._coefficients[binds][:, is_open], np.eye(count)
        constraints = [
            LinearConstraint(
                np.hstack([own, 0 * own]), np.where(self._is_equality[binds], limits, -np.inf), limits
            ),
            LinearConstraint(
                np.block([[identity, -identity], [-identity, -identity]]), ub=np.hstack([start, -start])
            ),
        ]
        sizes = np.abs(start) + _LEAST_SIZE * np.abs(start).max() + 1
        # The balances come before the rounding.
        for is_rounded in (True, False) if self._decimals is not None else (False,):
            with quiet_solver():
                answer = milp(
                    np.hstack([np.zeros(count), sizes.max() / sizes]),
                    integrality=np.repeat([int(is_rounded), 0], count),
                    bounds=Bounds(np.hstack([self._lowest[is_open], np.zeros(count)]), np.inf),
                    constraints=constraints,
                    options={"node_limit": _MOST_NODES},
                )
            if answer.x is not None:
                return np.asarray((answer.x[:count].round() if is_rounded else answer.x[:count]) / scale + 0)
        return np.asarray(values[is_open])
