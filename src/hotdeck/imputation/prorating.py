"""Scaling a record's imputed values so that its balances hold. Reported values never change.

A record's balances are settled one at a time, by the first of these that applies:

1. A balance with one open value gives that value.
2. Where the total is settled, what it leaves over is divided in the proportions of the open parts. An open subtotal
   stands for its own parts, and follows from them afterwards.
3. Otherwise the open parts of one balance stay as they were imputed, and so give its total.

If that makes a value negative, in an item in which nobody reported a negative one, another balance goes first in 3.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.spec.prorating import Balance

HOLDS = -1

_MOST_ORDERS = 8
_ROUNDING = 1e-9
_RELATIVE_ROUNDING = 1e-13


def divided(left: Floats, parts: Floats, is_open: Bools, decimals: int | None, by_name: Integers) -> Floats:
    """`left`, of the shape (records, 1), in the proportions of the open `parts`. It is NaN where they have none.

    The units that rounding down loses go to the largest remainders, and ties to the first of `by_name`. If `left` has
    more decimals than the parts are to have, the largest part takes those.
    """
    is_determined = (is_open.sum(axis=1, keepdims=True) == 1) | (left == 0)
    parts = np.where(is_open, np.where(is_determined, 1, parts), 0)
    total = parts.sum(axis=1, keepdims=True)
    total = np.where(total > 0, total, np.nan)
    if decimals is None:
        return np.asarray(left * parts / total)
    scale = 10.0**decimals
    units = np.floor(left * scale * (1 + _RELATIVE_ROUNDING / 100) + _ROUNDING)
    exact = units * parts / total
    whole = np.floor(exact + _ROUNDING)
    remainders = np.where(is_open, np.round(exact - whole, 9), -1)
    order = np.lexsort([np.broadcast_to(by_name, exact.shape), -remainders], axis=1)
    rounded = (whole + (np.argsort(order, axis=1) < units - whole.sum(axis=1, keepdims=True))) / scale
    extra = left - units / scale
    is_largest = np.arange(parts.shape[1]) == parts.argmax(axis=1, keepdims=True)
    return np.asarray(rounded + np.where(is_largest & (extra > _RELATIVE_ROUNDING * left), extra, 0))


class _Move(NamedTuple):
    """Settle the `places` among the items. Without `shares` they stay as they are."""

    places: Integers
    balance: int = HOLDS
    # (balances,) The sum of balances that the places must meet.
    shares: Floats | None = None


@dataclass(frozen=True)
class Prorating:
    balances: Sequence[Balance]
    decimals: int | None
    # (items,) Each item's share of negative values, and its rank by name.
    negative_share: Floats
    by_name: Integers

    def apply(self, values: Floats, is_open: Bools, rests: Floats) -> tuple[Floats, Integers]:
        """The values, of the shape (records, items), and the balance that each record cannot meet, or HOLDS.

        `rests` is (records, balances). A record that cannot meet a balance has NaN for its open values.
        """
        coefficients = np.array([each.coefficients for each in self.balances])
        is_open = is_open & (coefficients != 0).any(axis=0)
        nulls_it = np.array([[not each for each in balance.skip_is_zero] for balance in self.balances])
        applies = ~np.isnan(rests) & ~((np.isnan(values) & ~is_open) @ nulls_it.T)
        result, blocked = values.copy(), np.full(len(values), HOLDS)
        patterns = np.packbits(np.hstack([is_open, applies]), axis=1)
        order = np.lexsort(patterns.T)
        for rows in np.split(order, np.flatnonzero(np.diff(patterns[order], axis=0).any(axis=1)) + 1):
            if not rows.size:
                continue
            needed, pending = is_open[rows[0]], np.flatnonzero(applies[rows[0]]).tolist()
            for number, balance in enumerate(self.balances):
                if balance.is_required and number not in pending and needed.any():
                    blocked[rows] = number
            rows = rows[blocked[rows] == HOLDS]
            for moves in islice(self._orders(coefficients, needed, pending), _MOST_ORDERS):
                start = np.where(needed, values[rows], np.nan_to_num(values[rows]))
                settled, blocked[rows] = self._settled(coefficients, moves, start, np.nan_to_num(rests[rows]))
                result[rows] = np.where(needed, settled, values[rows])
                if not (rows := rows[blocked[rows] != HOLDS]).size:
                    break
        return np.where(is_open & (blocked != HOLDS)[:, np.newaxis], np.nan, result), blocked

    def _orders(self, coefficients: Floats, is_open: Bools, pending: list[int]) -> Iterator[list[_Move]]:
        """The ways to settle the open values, which depend only on which those are."""
        pending = sorted(
            (each for each in pending if coefficients[each, is_open].any()),
            key=lambda each: np.count_nonzero(coefficients[each, is_open]),
        )
        if not pending:
            yield [_Move(np.flatnonzero(is_open))]
            return
        totals = {self.balances[each].total: each for each in reversed(pending)}
        moves = []
        for each in pending:
            signs = np.sign(coefficients[each] * is_open)
            if signs.min() >= 0 or signs.max() <= 0:
                moves = [self._division(coefficients, each, is_open, totals)]
                break
            total = self.balances[each].total
            for side in (1, -1) if total is None else (-signs[total],):
                moves.append(_Move(np.flatnonzero(signs == side)))
        # A subtotal is better made from its own parts.
        lowest = [move for move in moves if totals.keys().isdisjoint(move.places.tolist())]
        for move in (*lowest, *(move for move in moves if not any(move is each for each in lowest))):
            left = is_open & ~np.isin(np.arange(len(is_open)), move.places)
            yield from ([move, *later] for later in self._orders(coefficients, left, pending))

    def _division(
        self, coefficients: Floats, balance: int, is_open: Bools, totals: dict[int | None, int]
    ) -> _Move:
        shares = np.eye(len(coefficients))[balance]
        while len(places := np.flatnonzero((shares @ coefficients) * is_open)) > 1:
            subtotal = next(
                (each for each in places.tolist() if each in totals and not shares[totals[each]]), None
            )
            if subtotal is None:
                break
            own = totals[subtotal]
            shares[own] = -(shares @ coefficients)[subtotal] / coefficients[own, subtotal]
        if not places.size:
            # The balances say the same thing twice.
            shares, places = (
                np.eye(len(coefficients))[balance],
                np.flatnonzero(coefficients[balance] * is_open),
            )
        return _Move(places, balance, shares)

    def _settled(
        self, coefficients: Floats, moves: Sequence[_Move], values: Floats, rests: Floats
    ) -> tuple[Floats, Integers]:
        blocked = np.full(len(values), HOLDS)
        for places, balance, shares in moves:
            if shares is None:
                if self.decimals is not None:
                    values[:, places] = values[:, places].round(self.decimals)
                continue
            terms = shares @ coefficients
            others = np.flatnonzero((terms != 0) & ~np.isin(np.arange(len(terms)), places))
            amounts = np.column_stack([values[:, others] * terms[others], rests * shares])
            sign = np.sign(terms[places[0]])
            left = -sign * amounts.sum(axis=1, keepdims=True)
            # What is left of a subtraction may be a rounding error away from a round number.
            noise = _RELATIVE_ROUNDING / 100 * np.abs(amounts).sum(axis=1, keepdims=True)
            left = np.where(
                np.abs(left - left.round(self.decimals or 0)) <= noise, left.round(self.decimals or 0), left
            )
            scaled = self._scaled(left, values[:, places] * sign * terms[places], places) / (
                sign * terms[places]
            )
            values[:, places] = scaled + 0
            is_wrong = (np.isnan(scaled) | ((scaled < 0) & (self.negative_share[places] == 0))).any(axis=1)
            blocked[is_wrong & (blocked == HOLDS)] = balance
        return values, blocked

    def _scaled(self, left: Floats, parts: Floats, places: Integers) -> Floats:
        """Parts of the wrong sign, or of both, have no proportions. One that can be negative then takes the rest."""
        if len(places) == 1:
            return left
        sign = np.where(left < 0, -1, 1)
        is_open = np.ones(parts.shape, bool)
        scaled = sign * divided(sign * left, sign * parts, is_open, self.decimals, self.by_name[places])
        has_none = ((sign * parts < 0) | np.isnan(scaled)).any(axis=1, keepdims=True)
        kept = np.full(parts.shape, np.nan)
        if (negative := self.negative_share[places]).any():
            kept = parts.copy() if self.decimals is None else parts.round(self.decimals)
            kept[:, negative.argmax()] = 0
            kept[:, negative.argmax()] = left[:, 0] - kept.sum(axis=1)
        return np.where(has_none, kept, scaled)
