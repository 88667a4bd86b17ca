"""Dates of which a spreadsheet converted only those that it could read in its own order."""

import datetime as dt

import pandas as pd
import pytest

from hotdeck.readers.swapped_dates import swapped_dates_fault
from surveys import refusal, run, table

YEAR = pd.date_range("2020-01-01", "2020-12-31", freq="5D")
MARCH = pd.date_range("2020-03-01", "2020-03-31")
USED = [table("mean", "x >= '2020-05-01'")]


def opened(days, form="%d/%m/%Y"):
    return [day.strftime(form) if day.day > 12 else dt.datetime(day.year, day.day, day.month) for day in days]


@pytest.mark.parametrize("as_frame", [False, True])
def test_only_a_spec_that_uses_the_column_is_stopped(tmp_path, as_frame):
    data = pd.DataFrame({"y": 1, "x": pd.Series([*opened(YEAR), None, pd.NaT], dtype=object)})
    data.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    data, source = (data, {}) if as_frame else (None, {"path": str(tmp_path / "a.xlsx")})
    assert "the day and the month swapped" in refusal(data, input=source, tables=USED)
    assert "DMY" in refusal(data, input=source | {"dates": {"x": {"written": "dmy"}}}, tables=USED)
    assert "swapped" in run(data, input=source, tables=[table("mean", "y")]).warnings[0]


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (opened(YEAR, "%m/%d/%y"), "MDY"),
        (opened(YEAR, "%d-%m-%Y %H:%M"), "DMY"),
        (opened(MARCH), "DMY"),
        (opened(pd.date_range("2020-01-01", "2020-01-31")), "DMY"),
        ([*opened(YEAR), dt.datetime(2020, 3, 25), "99/99/9999", "Refused", -9], "DMY"),
    ],
)
def test_the_pattern_is_found(cells, order):
    assert order in swapped_dates_fault("x", cells)


@pytest.mark.parametrize(
    "cells",
    [
        [*YEAR, "25/03/2020", "26/03/2020"],
        [day.strftime("%d/%m/%Y") if number % 2 else day for number, day in enumerate(YEAR)],
        [*pd.date_range("2018-01-01", "2020-12-01", freq="MS"), "25/03/2020", "26/04/2020"],
        [day.strftime("%d/%m/%Y") if day.day > 12 else day for day in MARCH],
        [dt.date(2020, 3, 4), dt.date(2020, 5, 6), "25/03/2020"] * 50,
    ],
    ids=["a few texts", "half texts", "months", "late returns", "chance"],
)
def test_sound_mixtures(cells):
    assert swapped_dates_fault("x", cells) is None
