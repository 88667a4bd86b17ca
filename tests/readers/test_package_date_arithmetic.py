"""Calculating with the dates of SAS, Stata and SPSS files, which store them as numbers."""

import pandas as pd
import pyreadstat
import pytest
from derivations import DESIGN

import hotdeck


def test_a_stata_date_stays_a_number_only_for_a_spec_that_calculates_with_one(tmp_path):
    frame = pd.DataFrame({"day": [21978.0, 21988.0], "stop": [21980.0, 22030.0]})
    pyreadstat.write_dta(
        frame, str(tmp_path / "a.dta"), variable_format=dict.fromkeys(frame, "%tdDD/NN/CCYY")
    )

    def values(**expressions):
        spec = {"design": DESIGN, "input": {"path": tmp_path / "a.dta"}, "derived": expressions}
        return hotdeck.run(hotdeck.load_spec(spec)).completed["z"].tolist()

    assert values(z="day - 21978") == [0, 10]
    assert values(z="day > 21980") == values(z="day >= '2020-03-05'") == [False, True]
    assert values(z="day + 30 < stop") == values(z="day + 30 < stop", year="year(day)") == [False, True]


def from_package(tmp_path, ending, form, columns, **keys):
    write, path = getattr(pyreadstat, f"write_{ending}"), tmp_path / f"a.{ending}"
    write(pd.DataFrame(columns, dtype=float), str(path), variable_format=dict.fromkeys(columns, form))
    return hotdeck.run(hotdeck.load_spec({"design": DESIGN, "input": {"path": path}} | keys))


def test_dates_that_meet_in_an_expression_stay_numbers_together(tmp_path):
    columns = {"day": [21978, 21988], "born": [1978, 988]}
    result = from_package(
        tmp_path, "dta", "%tdDD/NN/CCYY", columns, derived={"z": "day - born", "late": "day > 21980"}
    )
    assert result.completed["z"].tolist() == [20000, 21000]


@pytest.mark.parametrize(
    ("form", "divisor", "words"), [("DATE11", "86400", "gives days"), ("MOYR8", "365.25", "counts seconds")]
)
def test_the_unit_of_a_difference_of_spss_dates_is_never_a_guess(tmp_path, form, divisor, words):
    columns = {"stop": [13802659200] * 2, "start": [13802659200 - 86400 * 366] * 2}
    result = from_package(tmp_path, "sav", form, columns, derived={"z": f"(stop - start) / {divisor}"})
    assert any(words in each for each in result.warnings)
    result = from_package(tmp_path, "sav", form, columns, derived={"z": "date_diff('day', start, stop)"})
    assert result.completed["z"].tolist() == [366, 366] and not result.warnings


@pytest.mark.parametrize(
    ("ending", "form", "values", "warns"),
    [
        ("sav", "DATE11", [13802659200, -9], True),
        ("dta", "%td", [21978, 99999], True),
        ("dta", "%td", [21978, -9], True),
        ("dta", "%td", [-700, -9], False),
    ],
)
def test_an_unlabelled_code_far_from_the_dates_is_warned_of(tmp_path, ending, form, values, warns):
    result = from_package(tmp_path, ending, form, {"day": values}, derived={"z": "year(day)"})
    assert any("far from its other dates" in each for each in result.warnings) == warns
