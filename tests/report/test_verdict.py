"""When the verdict is green, and what the headline counts."""

import pytest

from hotdeck.report.formatting import estimate_cells
from hotdeck.report.verdict import points_to_look_at
from hotdeck.report.widening import widening_of

ROW = {
    **{"table": "pay", "method": "split", "status": "published", "note": "", "df": 8.0},
    **{"estimate": 10.0, "se": 1.2, "se_naive": 1.0, "se_ratio": 1.2, "ci_low": 7.0, "ci_high": 13.0},
    **{"imputed_share": 0.1, "deduced_share": 0.0, "bias": 0.01},
}


def points(row, is_checked=True, imputed=5):
    manifest = {
        "warnings": [],
        "spec": {} if is_checked else {"diagnostics": {"bias": False}},
        "items": [{"item": "pay", "imputed": imputed, "cold": 0}],
    }
    return points_to_look_at(manifest, {"items": [], "estimates": [ROW | row]})


def test_the_verdict_is_green_if_all_that_needs_a_check_had_one():
    assert points({}) == []
    assert points({"bias": None, "imputed_share": 0}) == []
    assert points({"bias": None, "imputed_share": 0}, is_checked=False, imputed=0) == []


@pytest.mark.parametrize("shares", [{}, {"imputed_share": 0, "deduced_share": 0.2}])
def test_an_unchecked_estimate_is_named(shares):
    [point] = points({"bias": None} | shares)
    assert point.startswith("1 estimate in the table pay could not be checked")


def test_a_check_that_is_switched_off_is_named_even_if_no_table_uses_the_item():
    [point] = points({"bias": None, "imputed_share": 0}, is_checked=False)
    assert "`diagnostics.bias: false`" in point


def test_a_suppressed_estimate_does_not_count_as_unchecked():
    [point] = points({"bias": None, "status": "suppressed"})
    assert "suppress 1 estimate" in point


def test_the_headline_compares_only_estimates_that_have_a_ratio():
    changes = [
        {},
        {"se": 0.9, "se_ratio": 0.9},
        {"se_naive": 0, "se_ratio": None},
        {"se": 0, "se_naive": 0, "se_ratio": 1},
        {"se": None, "se_ratio": None},
    ]
    widening = widening_of([ROW | each for each in changes])
    assert widening.widest == ROW and widening.median == pytest.approx(0.05)
    assert [label for label, count in widening.bins if count] == ["narrower", "20 to 30%", "naive SE is 0"]


@pytest.mark.parametrize("se", [0, None])
def test_a_small_estimate_keeps_its_digits_without_a_standard_error(se):
    assert estimate_cells(ROW | {"estimate": 0.00041234, "se": se})["estimate"] == "0.0004123"
