from fractions import Fraction
from itertools import combinations
from statistics import pvariance

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hotdeck.design.replicates import Replicates
from hotdeck.variance.factor_classes import boundaries_between, class_centres
from hotdeck.variance.methods.split import rotated


def replicates(factors):
    weight = np.linspace(1, 2, len(factors))
    return Replicates("fay", weight, factors * weight[:, np.newaxis], np.linspace(0.5, 1, factors.shape[1]))


def test_noisy_and_negative_factors_fall_into_their_clusters():
    random = np.random.default_rng(0)
    factors = random.choice([-0.4, 1, 2.4], (500, 20)) + random.normal(0, 0.05, (500, 20))
    assert boundaries_between(class_centres(replicates(factors))) == pytest.approx([0.3, 1.7], abs=0.01)


def spread_within(parts):
    return sum(len(part) * pvariance(part) for part in parts if len(part))


@example([30, 31, 33, 34])
@given(st.lists(st.integers(-50, 150), min_size=3, max_size=9, unique=True))
def test_the_classes_are_the_fewest_and_best_by_exhaustive_search(hundredths):
    exact = np.array([Fraction(each, 50) for each in sorted(hundredths)])
    factors = exact.astype(float)
    boundaries = boundaries_between(class_centres(replicates(np.column_stack([factors, factors]))))
    best = [
        min(spread_within(np.split(exact, cuts)) for cuts in combinations(range(1, len(factors)), count))
        for count in range(len(boundaries) + 1)
    ]
    assert spread_within(np.split(exact, np.searchsorted(factors, boundaries))) == best[-1]
    assert best[-1] <= best[0] / 20 < best[-2]


def test_rotation_keeps_the_variance_of_every_total():
    def quadratic_form(scheme):
        deviations = scheme.weights - scheme.full_weight[:, np.newaxis]
        return deviations * scheme.multipliers @ deviations.T

    jackknife = replicates(np.random.default_rng(0).uniform(0, 2, (9, 7)))
    np.testing.assert_allclose(quadratic_form(rotated(jackknife)), quadratic_form(jackknife), atol=1e-12)
