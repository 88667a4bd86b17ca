"""Distances between records (Andridge and Little 2010, sections 3.2 and 5.1).

Each metric is a change of coordinates, after which the distance is a plain norm of their gaps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hotdeck.arrays import Floats
from hotdeck.errors import HotdeckError, listing
from hotdeck.models.linear import regressions
from hotdeck.models.sample import Model, Sample, Variable, moments, product
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups

_SINGULAR = 1e-10


@dataclass(frozen=True)
class Metric:
    # Gives an array of the shape (records, coordinates), with NaN where a number is null.
    coordinates: Model
    # 1 for the sum of the gaps, 2 for the root of their squares, infinity for the largest.
    norm: float
    # (coordinates,): the most that each coordinate's gap can count. None sets no limit.
    caps: Floats | None = None


def ranks(sample: Sample) -> Metric:
    """The largest difference in any variable's rank: the share of weight below a value, and half of that at it."""
    _refuse_categories(sample, "ranks")
    return Metric(_side_by_side([_ranker(each, sample.weight) for each in sample.variables]), np.inf)


def mahalanobis(sample: Sample) -> Metric:
    """√((x − x')' S⁻¹ (x − x')), where S is the weighted covariance of donors and recipients together."""
    _refuse_categories(sample, "mahalanobis")
    standardised = _side_by_side(
        [_scaler(*moments(types.finite(each.values), sample.weight)) for each in sample.variables]
    )
    share = sample.weight / (sample.weight.sum() or 1)
    rows = np.nan_to_num(standardised(*sample.columns())) * np.sqrt(share)[:, np.newaxis]
    spreads, directions = np.linalg.eigh(rows.T @ rows)
    if share.any() and np.any(spreads < _SINGULAR):
        involved = (
            each.name
            for each, component in zip(sample.variables, directions[:, 0], strict=True)
            if abs(component) > 1e-6
        )
        raise HotdeckError(
            f"{sample.place}: the Mahalanobis distance is undefined, because {listing(involved)} in `match` "
            "is constant or collinear. Remove one, or use `metric: gower`."
        )
    whitening = directions / np.sqrt(spreads.clip(min=_SINGULAR))
    return Metric(lambda columns, size: product(standardised(columns, size), whitening), 2.0)


def gower(sample: Sample) -> Metric:
    """The mean over the variables of |x − x'| / range for a number, and of x ≠ x' for a category."""
    count = len(sample.variables)
    counts = sample.weight > 0

    def coordinate(variable: Variable) -> Callable[[pa.Array], Floats]:
        if variable.is_category:
            groups = Groups([variable.values], counts)
            return lambda column: groups.numbers([column], len(column)).astype(np.float64)
        values = types.finite(variable.values)
        values = values[counts & ~np.isnan(values)]
        return _scaler(values.min(), (np.ptp(values) or 1) * count) if values.size else _scaler(0, 1)

    caps = np.array([1 / count if each.is_category else np.inf for each in sample.variables])
    return Metric(_side_by_side([coordinate(each) for each in sample.variables]), 1.0, caps)


def predictive_mean(sample: Sample) -> Metric:
    """√((ŷ − ŷ')' V⁻¹ (ŷ − ŷ')), where V is the covariance of the residuals: the paper's equation 2.

    For one number item, that is the gap in predicted means over the residual standard deviation.
    """
    terms, fitted = regressions(sample, list(sample.items))
    # A category's indicators add up to 1, so the first says nothing more.
    kept = [slice(1 if item.is_category else 0, None) for item in sample.items]
    residuals = np.column_stack(
        [each.residuals[:, outcomes] for each, outcomes in zip(fitted, kept, strict=True)]
    )
    spreads, directions = np.linalg.eigh(residuals.T @ residuals)
    whitening = directions / np.sqrt(spreads.clip(min=_SINGULAR))

    def coordinates(columns: Sequence[pa.Array], size: int) -> Floats:
        design = terms(columns, size)
        predictions = [each.predict(design)[:, outcomes] for each, outcomes in zip(fitted, kept, strict=True)]
        return product(np.column_stack(predictions), whitening)

    return Metric(coordinates, 2.0)


def _refuse_categories(sample: Sample, metric: str) -> None:
    for variable in sample.variables:
        if variable.is_category:
            raise HotdeckError(
                f"{sample.place}: `metric: {metric}` needs numbers, and `{variable.name}` is a category. "
                "Move it to `cells`, cast it to a number, or use `metric: gower`."
            )


def _side_by_side(coordinates: Sequence[Callable[[pa.Array], Floats]]) -> Model:
    def all_of(columns: Sequence[pa.Array], size: int) -> Floats:
        values = [coordinate(column) for coordinate, column in zip(coordinates, columns, strict=True)]
        return np.column_stack([np.empty((size, 0)), *values])

    return all_of


def _scaler(centre: float, scale: float) -> Callable[[pa.Array], Floats]:
    return lambda column: (types.finite(column) - centre) / scale


def _ranker(variable: Variable, weight: Floats) -> Callable[[pa.Array], Floats]:
    values = types.finite(variable.values)
    counts = (weight > 0) & ~np.isnan(values)
    distinct, place = np.unique(values[counts], return_inverse=True)
    shares = np.bincount(place, weight[counts]) / (weight[counts].sum() or 1)
    below = np.concatenate(([0], np.cumsum(shares)))

    def rank(column: pa.Array) -> Floats:
        wanted = types.finite(column)
        # Searching in order is much faster on a large file.
        order = np.argsort(wanted)
        rank_of_record = np.empty(len(wanted))
        rank_of_record[order] = (
            sum(below[np.searchsorted(distinct, wanted[order], side)] for side in ("left", "right")) / 2
        )
        return np.where(np.isnan(wanted), np.nan, rank_of_record)

    return rank


METRICS: dict[str, Callable[[Sample], Metric]] = {
    "ranks": ranks,
    "mahalanobis": mahalanobis,
    "gower": gower,
    "predictive-mean": predictive_mean,
}
