"""Bands that take in the skips, and tables in which a code has no part."""

import pytest
from derivations import run

HOURS = {"hours": [20, 40, 45, 999]}
ITEM = {"hours": {"type": "number", "skip": [999]}}
BANDS = "case when hours < 35 then 'part' else 'full' end"


@pytest.mark.parametrize(
    ("bands", "keys", "full", "warns"),
    [
        (BANDS, {}, 3, True),
        ("case when hours >= 1 and hours < 35 then 2 else 1 end", {}, 3, True),
        (BANDS, {"where": "hours is not null"}, 2, False),
        ("case when hours < 35 then 'part' when hours >= 35 then 'full' end", {}, 2, False),
        ("case when hours is null then 'part' when hours < 35 then 'part' else 'full' end", {}, 2, False),
        ("case when hours >= 35 then 'full' else 'not full' end", {}, 2, False),
        ("case when hours >= 35 then 1 else 0 end", {}, 2, False),
    ],
)
def test_a_skip_that_falls_into_the_last_band_is_warned_of(bands, keys, full, warns):
    tables = [{"name": "t", "statistic": "count", "of": "band"} | keys]
    result = run(HOURS, items=ITEM, derived={"band": bands}, tables=tables)
    assert result.estimates.query("category in ('full', '1')")["estimate"].tolist() == [full]
    assert ["`band` puts 1 record" in each for each in result.warnings] == [True] * warns


@pytest.mark.parametrize(
    ("table", "warns"),
    [
        ({"statistic": "difference", "of": "y", "between": ["x = 1", "x = 2"]}, False),
        ({"statistic": "difference", "of": "y", "between": ["x <= 1", "x = 2"]}, True),
        ({"statistic": "ratio", "of": "x = 1", "over": "x >= 0"}, False),
        ({"statistic": "ratio", "of": "x = 1", "over": "x <= 2"}, True),
    ],
)
def test_a_refusal_that_is_in_neither_part_of_a_table_does_not_count(table, warns):
    columns = {"x": [1, 2, 3, -9] * 5, "y": range(20)}
    result = run(columns, labels={"x": {"values": {-9: "Refused"}}}, tables=[{"name": "t"} | table])
    assert any("Refused" in each for each in result.warnings) == warns
