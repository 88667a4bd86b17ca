"""Weighted least squares of an item on the predictors, over the item's donors.

A category item is a set of indicators, so its predictions are linear probabilities. Collinear terms
get the solution of least norm, which changes no prediction.
"""

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.errors import HotdeckError, counted
from hotdeck.models.sample import DesignMatrix, Sample, Variable, product

_COLLINEAR = 1e-10
_DONORS_FOR_A_TERM = 2


class WorkingModel:
    """The regression of one item. Its outcomes are the item's terms, so a number is standardised."""

    def __init__(self, sample: Sample, design: Floats, item: Variable) -> None:
        self.weight = sample.donor_weight_for(item)
        outcomes = DesignMatrix([item], self.weight, sample.place)([item.values], len(design))
        share = self.weight / (self.weight.sum() or 1)
        self._centre = share @ design
        centred = design - self._centre
        weighted = (centred * share[:, np.newaxis]).T
        gram = weighted @ centred
        self._inverse = np.linalg.pinv(gram, rcond=_COLLINEAR, hermitian=True)
        terms = 1 + round(np.sum(self._inverse * gram))
        donors = int(np.count_nonzero(self.weight))
        if 0 < donors < _DONORS_FOR_A_TERM * terms:
            raise HotdeckError(
                f"{sample.place}: the regression of `{item.name}` has {counted(terms, 'term')} and only "
                f"{counted(donors, 'donor')}, and it needs {_DONORS_FOR_A_TERM} donors for each term. "
                "Use fewer predictors or categories, or a step without a model."
            )
        outcomes -= share @ outcomes
        self._coefficients = self._inverse @ (weighted @ outcomes)
        # (records, outcomes), times the root of each donor's share, so that their products are covariances.
        self.residuals: Floats = (outcomes - self.predict(design)) * np.sqrt(share)[:, np.newaxis]

    def predict(self, design: Floats) -> Floats:
        """The predictions less the donors' mean, of the shape (records, outcomes). `design` is (records, terms)."""
        return product(design - self._centre, self._coefficients)

    def predict_by_class(self, design: Floats, outcome: Floats, weight: Floats, classes: Integers) -> Floats:
        """Each record's prediction of a number item, with the coefficients refitted on its factor class's donors.

        The refit is β + G⁻¹ × the class's weighted mean of x e, with the full sample's G = mean of x x'.
        That is the class's own regression to first order, and a small class cannot make it singular.
        """
        centred = design - self._centre
        predicted = self.predict(design)[:, 0]
        for number in np.unique(classes[weight > 0]):
            in_class = classes == number
            donors = np.flatnonzero(in_class & (weight > 0))
            share = weight[donors] / weight[donors].sum()
            residuals = outcome[donors] - predicted[donors]
            change = self._inverse @ ((share * (residuals - share @ residuals)) @ centred[donors])
            predicted[in_class] += centred[in_class] @ change
        return predicted


def regressions(sample: Sample, items: list[Variable]) -> tuple[DesignMatrix, list[WorkingModel]]:
    terms = DesignMatrix(sample.variables, sample.weight, sample.place)
    design = terms(*sample.columns())
    return terms, [WorkingModel(sample, design, item) for item in items]
