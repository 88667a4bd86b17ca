"""One record's error localisation as an integer program, solved by HiGHS through scipy.

A binary for each reported value says whether it changes, and costs the item's reliability. A number may then
move by up to M, and a category may take another value. A binary for each branch of an `or` says that it holds.

A solver's tolerance times M can hide a small error. So each answer is checked by a linear program that has no M,
and one that fails is ruled out before the next try.
"""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from hotdeck.arrays import Bools, Floats

Row = Mapping[int, float]
_SOLVED, _OUT_OF_TIME = 0, 1
_ROUNDING = 1e-14
_STANDARD_OUTPUT = 1
_one_at_a_time = threading.RLock()


@contextmanager
def quiet_solver() -> Iterator[None]:
    """HiGHS prints some lines for its own developers, past Python and whatever its options say."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    with _one_at_a_time, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        terminal = None
        # A service may have no standard output.
        with suppress(OSError):
            terminal = os.dup(_STANDARD_OUTPUT)
            library.fflush(None)
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        try:
            yield
        finally:
            if terminal is not None:
                library.fflush(None)
                os.dup2(terminal, _STANDARD_OUTPUT)
                os.close(terminal)


@dataclass
class Program:
    """Binaries are numbered from 0, and so are the numbers' moves. Binary 0 is always 1."""

    costs: list[float] = field(default_factory=lambda: [0.0])
    # Σ coefficient × binary ≤ bound.
    _logic: list[tuple[Row, float]] = field(default_factory=list)
    # If the binary is 1, then Σ coefficient × move + residual ≤ 0.
    _linear: list[tuple[int, Row, float]] = field(default_factory=list)
    # For each move, the binary that allows it.
    _allowed_by: list[int] = field(default_factory=list)

    def binary(self, cost: float = 0.0) -> int:
        self.costs.append(cost)
        return len(self.costs) - 1

    def move(self, allowed_by: int) -> int:
        self._allowed_by.append(allowed_by)
        return len(self._allowed_by) - 1

    def at_most(self, binaries: Row, bound: float) -> None:
        self._logic.append((binaries, bound))

    def implies(self, binary: int, any_of: list[int]) -> None:
        if binary not in any_of:
            self.at_most({binary: 1} | dict.fromkeys(any_of, -1), 0)

    def require(self, switch: int, moves: Row, residual: float) -> None:
        self._linear.append((switch, moves, residual))

    def solve(self, seconds: float) -> tuple[Bools | None, bool]:
        """The best binaries found, if any; and whether the time ran out first."""
        deadline = time.monotonic() + seconds
        size = len(self.costs)
        is_binary = np.arange(size + len(self._allowed_by)) < size
        lower = np.where(is_binary, np.arange(len(is_binary)) == 0, -1.0)
        costs = np.concatenate([self.costs, np.zeros(len(self._allowed_by))])
        switched = self._switched()
        while (left := deadline - time.monotonic()) > 0:
            answer = milp(
                costs,
                integrality=is_binary.astype(int),
                bounds=Bounds(lower, 1),
                constraints=_constraint([*self._logic, *switched], len(costs)),
                options={"time_limit": left, "mip_rel_gap": 0},
            )
            if answer.x is None:
                return None, answer.status == _OUT_OF_TIME
            chosen = answer.x[:size] > 0.5
            if self._holds(chosen):
                return chosen, answer.status != _SOLVED
            # Another number must move, or a branch that was taken must be left.
            taken = {switch: 1.0 for switch, _, _ in self._linear if chosen[switch]}
            self.at_most(
                taken | {each: -1.0 for each in self._allowed_by if not chosen[each]}, len(taken) - 1
            )
        return None, True

    def _switched(self) -> list[tuple[Row, float]]:
        """The rows that hold M, with each move as a share of it."""
        sizes = [abs(each) for _, moves, _ in self._linear for each in moves.values()] or [1.0]
        ratio = max(sizes) / min(sizes)
        most = 10 * ratio * (1 + sum(abs(residual) for _, _, residual in self._linear)) / min(sizes)
        first = len(self.costs)
        rows = list[tuple[Row, float]]()
        for move, binary in enumerate(self._allowed_by):
            rows += [({first + move: sign, binary: -1}, 0) for sign in (1, -1)]
        for switch, moves, residual in self._linear:
            reach = sum(map(abs, moves.values())) + abs(residual) / most
            rows.append(
                (
                    {first + move: each for move, each in moves.items()} | {switch: reach},
                    reach - residual / most,
                )
            )
        return rows

    def _holds(self, chosen: Bools) -> bool:
        rows = [(moves, -residual) for switch, moves, residual in self._linear if chosen[switch]]
        if all(bound >= 0 for _, bound in rows):
            return True
        if not self._allowed_by:
            return False
        # The solver's tolerance is absolute, and large amounts with decimals are rounded by more than that.
        slack = _ROUNDING * max(abs(bound) for _, bound in rows)
        rows = [(moves, bound + slack) for moves, bound in rows]
        reach: Floats = np.where(chosen[self._allowed_by], np.inf, 0.0)
        return bool(
            milp(
                np.zeros(len(reach)), bounds=Bounds(-reach, reach), constraints=_constraint(rows, len(reach))
            ).success
        )


def _constraint(rows: list[tuple[Row, float]], width: int) -> LinearConstraint:
    values = np.array([each for row, _ in rows for each in row.values()], float)
    columns = np.array([column for row, _ in rows for column in row], np.int32)
    starts = np.cumsum([0, *(len(row) for row, _ in rows)], dtype=np.int32)
    return LinearConstraint(
        csr_array((values, columns, starts), shape=(len(rows), width)), ub=[bound for _, bound in rows]
    )
