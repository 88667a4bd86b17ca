"""Households that lose members before their sums are made."""

import pandas as pd
import pytest
from households import household_survey, run

SIZE, INCOME = ({"x": {"value": value, "within": "hh"}} for value in ("count(*)", "sum(true_income)"))


@pytest.mark.parametrize(
    ("where", "derived", "warns"),
    [
        ("age >= 16", SIZE, True),
        ("age >= 16", INCOME, False),
        ("age >= 30", INCOME, True),
        ("region = 1", SIZE, False),
        ("year = 1", SIZE, False),
    ],
)
def test_a_warning_needs_a_dropped_member_who_would_have_counted(where, derived, warns):
    data = household_survey()
    if "year" in where:
        data = pd.concat([data.assign(year=year) for year in (1, 2)], ignore_index=True)
    result = run(data, input={"id": ["hh", "line"], "where": where}, derived=derived)
    assert any("of households that stay" in text for text in result.warnings) == warns
