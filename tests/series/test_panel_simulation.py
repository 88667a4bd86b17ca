"""A quick part of the panel study: estimated against true variance, over four months.

The Monte Carlo error of each ratio is about 0.04, and the limits are three of those.
benchmarks/validity runs the whole.
"""

import pytest

from validity.panels import ordered
from validity.panels.runs import Case, Run, compare

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("design", "deck"),
    [("persons rotate, Fay", "carried forward"), ("PSUs rotate, 4 to a stratum, bootstrap", "sequential")],
)
def test_paired_waves_have_the_true_variance(design, deck):
    rows = compare(Case(design, deck, samples=200, truth_samples=2000, months=5), Run.perform)
    assert rows["ratio"].between(0.88, 1.12).all(), rows
    assert 0.92 <= rows["coverage"].mean() <= 0.98, rows
    assert (rows.query("kind == 'change'")["apart"] > 1.3).all(), rows


def test_successive_differences_count_the_units_that_miss_a_wave_by_chance():
    """Taken for rotation groups, they give a change a third of its variance."""
    assert ordered.ratios(rotates=False, absent=0.1, samples=20) == pytest.approx([1, 1], abs=0.2)
