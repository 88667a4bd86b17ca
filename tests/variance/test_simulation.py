"""A quick part of the study: estimated against true variance, where the truth comes from thousands of samples.

The Monte Carlo error of each ratio is about 0.03, and the limits are three of those.
benchmarks/validity runs the whole.
"""

from functools import cache
from itertools import product

import pytest

from validity.cases import SCHEMES, Case
from validity.runs import Run, perform
from validity.study import compare

pytestmark = pytest.mark.long

performed = cache(perform)


def study(survey, deck, scheme, *methods):
    return compare(
        Case(survey, deck, scheme, methods or ("split",), samples=300, truth_samples=3000), performed
    )


def assert_honest(rows):
    assert rows["ratio"].between(0.9, 1.1).all(), rows
    assert (rows["naive"] < 0.85).all(), rows
    assert 0.93 <= rows["coverage"].mean() <= 0.97, rows


@pytest.mark.parametrize(
    ("deck", "scheme"),
    [*product(["sequential", "random"], SCHEMES), ("weighted-sequential", "fay"), ("nearest", "fay")],
)
def test_split_on_a_chain(deck, scheme):
    rows = study("chain", deck, scheme)
    assert list(rows["statistic"]) == ["mean", "domain mean", "proportion", "median", "slope"]
    assert_honest(rows)


def test_a_universe_that_depends_on_an_imputed_item():
    assert_honest(study("chain with skips", "sequential", "brr"))


def test_cells_so_thin_that_classes_borrow():
    """A sixth of the recipients do."""
    rows = study("cells of 4, with 2 or more donors", "random", "brr")
    assert_honest(rows)
    assert not rows["noted"].any()


def test_the_methods_that_impute_nothing_again():
    assert_honest(study("one item", "random", "brr", "rao-shao", "linearised"))


@pytest.mark.parametrize("survey", ["cells of 4, some with 1 donor", "cells of 4, with 2 or more donors"])
def test_cells_with_fewer_donors_than_classes_are_noted(survey):
    """Three classes cannot each have a donor, so the variance is off, and every row says so."""
    assert performed(Run(survey, "random", "sdr", ("split",), 0))["note"].all()
