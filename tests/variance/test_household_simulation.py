"""A quick part of the household study: estimated against true variance, and the correlation of spouses' incomes.

The Monte Carlo error of each ratio is about 0.03, and the limits are three of those. That of a coverage is about
one point. benchmarks/validity runs the whole.
"""

import pytest

from validity.households import spouses
from validity.households.cases import Case
from validity.households.runs import Run, compare

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("survey", "deck"),
    [
        ("household items", "sequential"),
        ("persons missing", "random"),
        ("households missing, one donor household", "sequential"),
    ],
)
def test_split_has_the_true_variance(survey, deck):
    rows = compare(Case(survey, deck, "brr", samples=300, truth_samples=2500), Run.perform)
    assert rows["ratio"].between(0.9, 1.1).all(), rows
    assert rows["naive"].mean() < 0.85, rows
    assert 0.92 <= rows["coverage"].mean() <= 0.98, rows


def test_a_sequential_deck_of_persons_fails_when_whole_households_are_missing():
    """It copies the last member of the household before, who earns least."""
    case = Case("households missing, person by person", "sequential", "brr", samples=200, truth_samples=300)
    mean = compare(case, Run.perform).set_index("statistic").loc["mean income"]
    assert mean["bias"] < -0.5
    assert mean["coverage"] < 0.9


@pytest.mark.parametrize(
    ("nonresponse", "step", "is_kept"),
    [
        ("whole households, 30%", "one donor household, sequential", True),
        ("whole households, 30%", "person by person, random", False),
        ("the same mix, 30%", "`by_pattern`, `sort` on the sum", True),
        ("the same mix, 30%", "one donor household, sequential", False),
    ],
)
def test_the_correlation_of_spouses(nonresponse, step, is_kept):
    rows = spouses.Couples(nonresponse, step, 0).perform().mean()
    assert (abs(rows["estimate"] - rows["full_response"]) < 0.05) == is_kept, rows
