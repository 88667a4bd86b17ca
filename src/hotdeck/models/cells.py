"""Cells from a model (Andridge and Little 2010, sections 3.1, 3.2 and 4.2). They are numbered from 1."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.errors import HotdeckError
from hotdeck.models.linear import regressions
from hotdeck.models.sample import DesignMatrix, Model, Sample, product
from hotdeck.records import column_types as types
from hotdeck.records.grouping import Groups

_ROUNDING = 1e-9
# A tree with smaller leaves fits its donors' noise.
_FEWEST_DONORS_IN_A_LEAF = 30


def predicted_mean(sample: Sample, count: int) -> Model:
    """Quantiles of the predicted mean of the first item."""
    item = sample.items[0]
    terms, [regression] = regressions(sample, [item])
    if (categories := regression.residuals.shape[1]) > 2:
        raise HotdeckError(
            f"{sample.place}: `{item.name}` has {categories} categories, so it has no one predicted mean. "
            f"Use `tree({count})`, or the nearest deck with `metric: predictive-mean`."
        )

    def score(design: Floats) -> Floats:
        return regression.predict(design)[:, -1] if categories else np.zeros(len(design))

    return _quantile_groups(lambda columns, size: score(terms(columns, size)), sample, sample.weight, count)


def propensity(sample: Sample, count: int) -> Model:
    """Quantiles of the probability of response, from a logistic regression."""
    from sklearn.linear_model import LogisticRegression

    terms = DesignMatrix(sample.variables, sample.weight, sample.place)
    counts = sample.weight > 0
    design = terms(*sample.columns())[counts]
    responds = ~sample.is_recipient[counts]
    coefficients = np.zeros((design.shape[1], 1))
    if design.size and responds.any() and not responds.all():
        # The slight ridge keeps a group in which all respond from sending its coefficient to infinity.
        logistic = LogisticRegression(C=1000, solver="newton-cholesky", tol=1e-10)
        weight = sample.weight[counts]
        coefficients = logistic.fit(design, responds, sample_weight=weight / weight.mean()).coef_.T
    return _quantile_groups(
        lambda columns, size: product(terms(columns, size), coefficients)[:, 0], sample, sample.weight, count
    )


def weight_quantile(sample: Sample, count: int) -> Model:
    """Groups of equally many records, by the one variable: the weight."""
    scale = sample.weight.max() or 1
    return _quantile_groups(
        lambda columns, _: types.finite(columns[0]) / scale, sample, np.sign(sample.weight), count
    )


def tree(sample: Sample, count: int) -> Model:
    """The leaves of a CART tree: by Gini impurity for one category item, else by the items' squared error."""
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    terms = DesignMatrix(sample.variables, sample.weight, sample.place)
    # A donor that lacks an item is left out, or the tree would predict nonresponse. Any null left is a skip.
    weight = sample.donor_weight * ~sample.is_recipient
    donors = weight > 0
    values = [item.values for item in sample.items]
    design = terms(*sample.columns())[donors]
    if not design.size:
        return lambda _, size: np.ones(size, int)
    outcomes: Integers | Floats
    if len(values) == 1 and sample.items[0].is_category:
        kind = DecisionTreeClassifier
        outcomes = Groups(values, donors).numbers(values, len(weight))
    else:
        kind = DecisionTreeRegressor
        outcomes = DesignMatrix(sample.items, weight, sample.place)(values, len(weight))
    smallest = math.ceil(sample.share * max(sample.min_donors, _FEWEST_DONORS_IN_A_LEAF))
    fitted = kind(max_leaf_nodes=count, min_samples_leaf=smallest, random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")
        fitted.fit(design, outcomes[donors], sample_weight=weight[donors])
    leaf_numbers = np.cumsum(fitted.tree_.children_left < 0)
    return lambda columns, size: leaf_numbers[fitted.apply(terms(columns, size))]


def _quantile_groups(score: Model, sample: Sample, weight: Floats, count: int) -> Model:
    """Records with equal scores stay together, so there may be fewer groups."""
    scores = score(*sample.columns())[weight > 0]
    shares = np.arange(1, count) / count
    cuts = np.empty(0)
    if scores.size:
        cuts = np.quantile(scores, shares - _ROUNDING, weights=weight[weight > 0], method="inverted_cdf")
    return lambda columns, size: 1 + np.searchsorted(cuts + _ROUNDING, score(columns, size))


CELL_MODELS: dict[str, Callable[[Sample, int], Model]] = {
    "predicted_mean": predicted_mean,
    "propensity": propensity,
    "weight_quantile": weight_quantile,
    "tree": tree,
}
