"""What a model is fitted on, and how variables become columns of numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hotdeck.arrays import Bools, Floats
from hotdeck.compiled import kernel
from hotdeck.errors import HotdeckError
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups

_MOST_CATEGORIES = 100

# From the variables' columns and their length, a value or a row of values for each record.
Model = Callable[[Sequence[pa.Array], int], NDArray[Any]]


@dataclass(frozen=True)
class Variable:
    name: str
    values: pa.Array
    is_category: bool


@dataclass(frozen=True)
class Sample:
    """The records at one step. Every array has the shape (records,)."""

    place: str
    variables: Sequence[Variable]
    # The items to impute, which are null wherever they cannot be donated.
    items: Sequence[Variable]
    # Zero for a record that is neither a donor nor a recipient.
    weight: Floats
    # Zero for a record that is not a donor.
    donor_weight: Floats
    is_recipient: Bools
    min_donors: int
    # The share of the whole sample's records that it has.
    share: float = 1.0

    def subset(self, chosen: Bools) -> "Sample":
        def cut(variables: Sequence[Variable]) -> list[Variable]:
            return [replace(each, values=each.values.filter(chosen)) for each in variables]

        return Sample(
            self.place,
            cut(self.variables),
            cut(self.items),
            self.weight[chosen],
            self.donor_weight[chosen],
            self.is_recipient[chosen],
            self.min_donors,
            float(chosen.mean()),
        )

    def columns(self) -> tuple[list[pa.Array], int]:
        return [variable.values for variable in self.variables], len(self.weight)

    def donor_weight_for(self, item: Variable) -> Floats:
        return self.donor_weight * types.present(item.values)


def moments(values: Floats, weight: Floats) -> tuple[float, float]:
    """The weighted mean and standard deviation of what is not NaN; 1 in place of no deviation."""
    counts = (weight > 0) & ~np.isnan(values)
    values, weight = values[counts], weight[counts]
    if not values.size or not np.ptp(values):
        return float(values[0]) if values.size else 0.0, 1.0
    mean = float(np.average(values, weights=weight))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weight)))


class DesignMatrix:
    """Turns variables into a matrix of the shape (records, terms).

    A number is one standardised term, and a category has an indicator for each of its values. A null is a
    category of its own. In a number it has an indicator too, and stands at the mean.
    """

    def __init__(self, variables: Sequence[Variable], weight: Floats, place: str) -> None:
        self._encoders = [
            _indicators(each, weight, place) if each.is_category else _standardiser(each, weight)
            for each in variables
        ]

    def __call__(self, columns: Sequence[pa.Array], size: int) -> Floats:
        blocks = [encode(column) for encode, column in zip(self._encoders, columns, strict=True)]
        return np.column_stack([np.empty((size, 0)), *blocks])


def _indicators(variable: Variable, weight: Floats, place: str) -> Callable[[pa.Array], Floats]:
    groups = Groups([variable.values], weight > 0)
    if groups.count > _MOST_CATEGORIES:
        raise HotdeckError(
            f"{place}: `{variable.name}` has {groups.count:,} categories, and a model takes {_MOST_CATEGORIES}. "
            "Group them, or cast it to a number."
        )
    return lambda column: np.equal.outer(groups.numbers([column], len(column)), range(groups.count)) * 1.0


def _standardiser(variable: Variable, weight: Floats) -> Callable[[pa.Array], Floats]:
    values = types.finite(variable.values)
    (centre, scale) = moments(values, weight)
    has_nulls = np.isnan(values[weight > 0]).any()

    def encode(column: pa.Array) -> Floats:
        standard = (types.finite(column) - centre) / scale
        return np.column_stack([np.nan_to_num(standard), *([np.isnan(standard)] if has_nulls else [])])

    return encode


def product(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix`, with equal rows giving equal results to the last bit, which BLAS does not promise."""
    return _product(np.ascontiguousarray(rows), np.ascontiguousarray(matrix))


@kernel
def _product(rows: Floats, matrix: Floats) -> Floats:
    """The product of `rows`, of the shape (records, terms), and `matrix`, of the shape (terms, columns)."""
    result = np.zeros((len(rows), matrix.shape[1]))
    for row in range(len(rows)):
        for term in range(len(matrix)):
            for column in range(matrix.shape[1]):
                result[row, column] += rows[row, term] * matrix[term, column]
    return result
