"""Calling the function that a user passed to `replicate`, and reading its answers."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hotdeck.api.progress import Progress
from hotdeck.arrays import Floats, Integers
from hotdeck.errors import HotdeckError, counted

Function: TypeAlias = Callable[[pd.DataFrame, pd.Series], Any]

_RETURN = "Return a number, or a dict or a Series of numbers"


@dataclass(frozen=True)
class File:
    """A frame for the function."""

    frame: pd.DataFrame
    # For each of its rows, the record's place in the wave, which is in order of id.
    rows: Integers


class UserFunction:
    """Its answer on the completed file fixes the `names`. Every other answer is put in their order."""

    def __init__(self, function: Function, completed: File, weight: Floats, progress: Progress) -> None:
        if not callable(function):
            raise HotdeckError(
                f"`replicate` needs a function of (frame, weights), and this is a {type(function).__name__}. For "
                "a built-in statistic, use `estimate`."
            )
        try:
            # Some built-in functions have no signature.
            with suppress(ValueError):
                inspect.signature(function).bind(None, None)
        except TypeError:
            raise HotdeckError(
                "The function must take two arguments, as in `def mean(frame, weights)`."
            ) from None
        self._function, self._progress = function, progress
        # An error here is the user's own, with nothing of a replicate in it, so it passes as it is.
        answer = self._call(completed, weight)
        numbers = _numbers_in(answer)
        self._is_positional = isinstance(answer, np.ndarray | list | tuple)
        self.names = list(numbers)
        # (rows,)
        self.estimate = np.array(list(numbers.values()))
        # Whether some answer had a name that is not among `names`.
        self.had_other_names = False
        if np.isnan(self.estimate).all():
            raise HotdeckError(
                "The function gives no finite number on the completed file. An item is null outside its universe, "
                "so leave those records out, with `where` or in the function."
            )

    def __call__(self, file: File, weights: Floats) -> Floats:
        """(rows,) The answer under a replicate's `weights`, with NaN for each number that it lacks."""
        try:
            answer = self._call(file, weights)
        except Exception as error:
            if not weights[file.rows].any():
                return np.full(len(self.names), np.nan)
            raise HotdeckError(
                f"The function works on the completed file, and fails in a replicate with {type(error).__name__}: "
                f"{str(error).rstrip('.')}. {_advice(weights[file.rows])}"
            ) from error
        numbers = _numbers_in(answer)
        if self._is_positional and len(numbers) != len(self.names):
            raise HotdeckError(
                f"The function returns {counted(len(self.names), 'number')} on the completed file and "
                f"{len(numbers)} in a replicate, so they cannot be matched. Return a dict or a Series, which name them."
            )
        self.had_other_names |= not numbers.keys() <= set(self.names)
        return self._in_order(numbers)

    def tried(self, file: File, weights: Floats) -> Floats:
        """(rows,) The answer to a frame or weights that were changed as a test. It is NaN if the function fails."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._in_order(_numbers_in(self._call(file, weights)))
        except Exception:
            return np.full(len(self.names), np.nan)

    def _in_order(self, numbers: Mapping[str, float]) -> Floats:
        return np.array([numbers.get(name, np.nan) for name in self.names])

    def _call(self, file: File, weights: Floats) -> object:
        """pandas copies a column when it is written to, so the function may change its own frame."""
        own_weights = pd.Series(weights[file.rows], file.frame.index, name="weights", copy=False)
        self._progress.step()
        return self._function(file.frame.copy(deep=False), own_weights)


def _advice(weights: Floats) -> str:
    if negative := int(np.sum(weights < 0)):
        return (
            f"That replicate has {counted(negative, 'negative weight')}, which the function must accept as they are: "
            "setting them to zero would change the variance. statsmodels cannot, and the built-in `regression` and "
            "`logistic` can."
        )
    if zeros := int(np.sum(weights == 0)):
        return (
            f"That replicate gives no weight to {counted(zeros, 'record')}. Return NaN for a number that is then "
            "undefined or, if hotdeck makes the replicates, set `design.replicates.method: fay`, which keeps every "
            "record."
        )
    return "A replicate has other imputed values. Return NaN for a number that is then undefined."


def _numbers_in(answer: object) -> dict[str, float]:
    if isinstance(answer, pd.DataFrame):
        raise HotdeckError(f"The function returns a DataFrame. {_RETURN}, as `.stack()` gives.")
    if isinstance(answer, np.ndarray):
        answer = answer.tolist()
    if isinstance(answer, Mapping | pd.Series):
        pairs = [(_name(key), value) for key, value in answer.items()]
    elif isinstance(answer, list | tuple):
        pairs = [(str(place), value) for place, value in enumerate(answer)]
    else:
        pairs = [("value", answer)]
    numbers = {name: _number(value) for name, value in pairs}
    if len(numbers) < len(pairs):
        raise HotdeckError("The function returns two numbers under the same name. Give each its own.")
    return numbers


def _name(key: object) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _number(value: object) -> float:
    if value is None or value is pd.NA:
        return math.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real | Decimal | np.bool_):
        raise HotdeckError(
            f"The function returns a {type(value).__name__} where a number should be. {_RETURN}, such as a fit's "
            "`params`."
        )
    return float(value) if math.isfinite(value) else math.nan
