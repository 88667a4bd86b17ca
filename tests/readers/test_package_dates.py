"""Dates, times and durations in SAS, Stata and SPSS files, with the missing codes among them."""

import datetime as dt

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hotdeck.readers.formats import read_members
from hotdeck.readers.formatted_dates import read_alike
from hotdeck.readers.source import Request, Uses
from hotdeck.spec.input_keys import File
from surveys import CATEGORY, NUMBER, listed, refusal, run

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAY, MOMENT = dt.date(2020, 3, 4), dt.datetime(2020, 3, 4, 9, 30, 0, 250_000)
DAYS, SECONDS, SPSS_DAY = 21_978, 21_978 * 86_400 + 34_200.25, 13_802_659_200
HOURS = dt.timedelta(hours=1)
STEP = [{"items": ["x"]}]


def saved(folder, ending, form, values, **keys):
    path = folder / f"in.{ending}"
    values = pd.Series([each if isinstance(each, str) else float(each) for each in values])
    WRITERS[ending](pd.DataFrame({"x": values, "y": 1.0}), str(path), variable_format={"x": form}, **keys)
    return {"path": path}


def source_of(file, **uses):
    [(_, source)] = read_members(file["path"], Request(File(), Uses(**uses)))
    return source


@pytest.mark.parametrize(
    ("ending", "forms", "number", "value"),
    [
        ("dta", "%td %d %tdDD/NN/CCYY %-tdMon_dd,_CCYY %dM_d,_CY", DAYS, DAY),
        ("dta", "%tc %tcCCYY-NN-DD!THH:MM %tcDDmonCCYY_HH:MM:SS.sss", SECONDS * 1000, MOMENT),
        # By then there had been 27 leap seconds.
        ("dta", "%tC %tCDDmonCCYY_HH:MM", (SECONDS + 27) * 1000, MOMENT),
        ("dta", "%tcHH:MM %tcHh:MM_am %tcHH:MM:SS.sss", 34_200_250, MOMENT.time()),
        ("dta", "%tcHH:MM", 135_000_000, 37.5 * HOURS),
        ("dta", "%tcHH:MM", SECONDS * 1000, MOMENT),
        ("dta", "%tm %tq %tw %th %ty %tmCCYY-NN %9.0g", 722, 722),
        ("sav", "DATE11 ADATE10 EDATE8 JDATE7 SDATE10 MOYR8 QYR8 WKYR10", SPSS_DAY, DAY),
        ("sav", "DATETIME23.2 YMDHMS22.2", SPSS_DAY + 34_200.25, MOMENT),
        ("sav", "TIME11.2", 34_200.25, MOMENT.time()),
        ("sav", "TIME8 DTIME11 MTIME8", 135_000, 37.5 * HOURS),
        ("sav", "TIME8 DTIME11", -3600, -HOURS),
        ("sav", "DTIME11", 3600, HOURS),
        ("sav", "WKDAY9 MONTH9 F8.2", 3, 3),
        (
            "xpt",
            "DATE9. YYMMDD10. DDMMYYP10. MONYY7. YYQ6. WORDDATE18. JULIAN7. E8601DA10. YEAR4. NLDATE20.",
            DAYS,
            DAY,
        ),
        ("xpt", "DATETIME22.2 E8601DT23.3 E8601DZ25. DTDATE9. DATEAMPM22. TOD8.", SECONDS, MOMENT),
        ("xpt", "TIME11.2 HHMM5. TOD8. E8601TM12.3 TIMEAMPM11.", 34_200.25, MOMENT.time()),
        ("xpt", "TIME8. HHMM5. HOUR4. MMSS7.", 135_000, 37.5 * HOURS),
        ("xpt", "BEST12. DATEFMT. YEARS. DOLLAR8.", 7, 7),
    ],
)
def test_the_format_says_what_a_number_is(tmp_path, ending, forms, number, value):
    for form in forms.split():
        source = source_of(saved(tmp_path, ending, form, [number, np.nan]))
        assert source.columns[0].to_pylist() == [value, None], form
        assert not source.faults and not source.warnings


@pytest.mark.parametrize(
    ("ending", "form", "low", "high"),
    [
        ("dta", "%td", -700_000, 2_900_000),
        ("dta", "%tc", -1e13, 1e13),
        ("sav", "DATE11", 0, 2e11),
        ("sav", "DATETIME26.5", 0, 2e11),
        ("sav", "TIME12.3", 0, 86_399),
        ("xpt", "DATE9.", -700_000, 2_900_000),
        ("xpt", "DATETIME20.", -1e10, 1e10),
    ],
)
def test_pyreadstat_agrees_on_the_formats_that_it_knows(tmp_path, ending, form, low, high):
    numbers = np.random.default_rng(1).uniform(low, high, 300).round(3 if "TIME" in form else 0)
    file = saved(tmp_path, ending, form, numbers)
    read = {"dta": pyreadstat.read_dta, "sav": pyreadstat.read_sav, "xpt": pyreadstat.read_xport}[ending]
    found = source_of(file, mentioned=frozenset("x")).columns[0].to_pylist()
    assert found == read(file["path"], output_format="dict")[0]["x"]


def test_leap_seconds_are_those_that_r_lists(tmp_path):
    # as.numeric(.leap.seconds) %/% 86400: the days since 1970 that followed one.
    days = [
        912,
        1096,
        1461,
        1826,
        2191,
        2557,
        2922,
        3287,
        3652,
        4199,
        4564,
        4929,
        5660,
        6574,
        7305,
        7670,
        8217,
    ]
    days += [8582, 8947, 9496, 10043, 10592, 13149, 14245, 15522, 16617, 17167]
    midnights = [((day + 3653) * 86_400 + count) * 1000 for count, day in enumerate(days, start=1)]
    source = source_of(saved(tmp_path, "dta", "%tC", [*midnights, *(each - 2000 for each in midnights)]))
    expected = [dt.datetime(1970, 1, 1) + dt.timedelta(day, second) for second in (0, -1) for day in days]
    assert source.columns[0].to_pylist() == expected


def test_an_unused_date_keeps_the_time_that_its_format_hides(tmp_path):
    file = saved(tmp_path, "sav", "DATE11", [SPSS_DAY + 34_200.25])
    assert source_of(file).columns[0].to_pylist() == [MOMENT]
    assert source_of(file, mentioned=frozenset("x")).columns[0].to_pylist() == [DAY]


def test_a_date_that_is_used_as_a_number_stays_one(tmp_path):
    result = run(None, STEP, input=saved(tmp_path, "dta", "%tdDD/NN/CCYY", [DAYS, np.nan]))
    assert listed(result.completed["x"]) == [DAYS, DAYS]
    assert any("counts days since 1 January 1960" in text for text in result.warnings)


@pytest.mark.parametrize(("form", "value"), [("%td", DAY), ("%tdDD/NN/CCYY", DAYS)])
def test_an_id_is_what_it_has_always_been(tmp_path, form, value):
    assert source_of(saved(tmp_path, "dta", form, [DAYS]), keys=frozenset("x")).columns[0].to_pylist() == [
        value
    ]


@pytest.mark.parametrize(
    ("ending", "form", "values", "keys", "codes"),
    [
        ("dta", "%td", [DAYS, -9, 99_999_999], {}, [-9, 99_999_999]),
        ("dta", "%td", [DAYS, -9, -1], {}, [{"min": -9, "max": -2}, -1]),
        ("dta", "%td", [DAYS, "a", "b"], {"missing_user_values": {"x": ["a", "b"]}}, [".a", ".b"]),
        ("dta", "%td", [DAYS, -9, "b"], {"missing_user_values": {"x": ["b"]}}, [-9, ".b"]),
        ("sav", "DATE11", [SPSS_DAY, 9, 8], {"missing_ranges": {"x": [{"lo": 0, "hi": 9}]}}, [9, 8]),
        ("xpt", "DATE9.", [DAYS, 99_999, 0], {}, [99_999, 0]),
    ],
)
def test_codes_in_a_date_item(tmp_path, ending, form, values, keys, codes):
    items = {"x": CATEGORY | {"missing": codes[:1], "skip": codes[1:]}}
    result = run(None, STEP, input=saved(tmp_path, ending, form, values, **keys), items=items)
    assert [each and str(each) for each in listed(result.completed["x"])] == [
        "2020-03-04",
        "2020-03-04",
        None,
    ]
    assert listed(result.completed["x_flag"]) == ["reported", "imputed", "skip"]


def test_a_tag_among_durations(tmp_path):
    file = saved(tmp_path, "dta", "%tcHH:MM", [135_000_000, "a"], missing_user_values={"x": ["a"]})
    result = run(None, STEP, input=file, items={"x": CATEGORY | {"missing": ".a"}})
    assert listed(result.completed["x"]) == ["37:30:00", "37:30:00"]


def test_a_code_may_be_listed_as_the_date_that_it_looks_like(tmp_path):
    file = saved(tmp_path, "sav", "DATE11", [SPSS_DAY, 86_400], missing_ranges={"x": [86_400]})
    result = run(None, STEP, input=file, items={"x": CATEGORY | {"skip": "1582-10-15"}})
    assert listed(result.completed["x_flag"]) == ["reported", "skip"]


def test_a_declared_missing_date_is_null_to_expressions_and_stays_in_the_file(tmp_path):
    file = saved(tmp_path, "sav", "DATE11", [SPSS_DAY, 9, np.nan], missing_ranges={"x": [9]})
    completed = run(None, input=file, items={"y": NUMBER}, derived={"gap": "x is null"}).completed
    assert listed(completed["x"]) == ["2020-03-04", "9", None]
    assert listed(completed["gap"]) == [False, True, True]


def test_a_labelled_code_stays_a_code_and_a_labelled_date_a_date(tmp_path):
    labels = {5000: "Refused", -7: "Still there", DAYS: "Census day", -8: "Don't know"}
    source = source_of(
        saved(tmp_path, "dta", "%td", [DAYS, 5000, -7, -6], variable_value_labels={"x": labels})
    )
    assert source.columns[0].to_pylist() == ["2020-03-04", "5000", "-7", "1959-12-26"]
    described = source.descriptions["x"]
    assert described.holds_dates and described.format == "stata %td"
    assert [described.word(each) for each in ("2020-03-04", "5000", "-8")] == [
        "Census day",
        "Refused",
        "Don't know",
    ]


def test_null_values_are_the_stored_numbers(tmp_path):
    file = saved(tmp_path, "dta", "%tdDD/NN/CCYY", [DAYS, -9]) | {"null_values": ["-9"]}
    assert listed(run(None, input=file, items={"y": NUMBER}).completed["x"]) == [DAY, None]


def test_a_range_of_codes_that_catches_real_dates_is_warned_of(tmp_path):
    codes = frozenset([("x", -np.inf, -1)])
    births = source_of(saved(tmp_path, "dta", "%td", range(-3000, 3000, 100)), number_codes=codes)
    assert "list each code by itself" in births.warnings["x"]
    assert not source_of(saved(tmp_path, "dta", "%td", [DAYS, -9, -8]), number_codes=codes).warnings


def test_a_date_beyond_the_year_9999_stops_only_a_run_that_uses_it(tmp_path):
    file = saved(tmp_path, "sav", "DATE11", [SPSS_DAY, 500 * SPSS_DAY])
    result = run(None, input=file, items={"y": NUMBER})
    assert listed(result.completed["x"]) == [SPSS_DAY, 500 * SPSS_DAY]
    assert any("`x` has the date format DATE11" in text for text in result.warnings)
    assert "outside the years 1 to 9999" in refusal(None, STEP, input=file, items={"x": CATEGORY})
    mended = run(None, STEP, input=file, items={"x": CATEGORY | {"missing": 500 * SPSS_DAY}})
    assert list(map(str, mended.completed["x"])) == ["2020-03-04"] * 2


def test_files_of_one_wave_are_read_alike(tmp_path):
    def alike(form, *files):
        pieces = [source_of(saved(tmp_path, "sav", form, each, missing_ranges={"x": [9]})) for each in files]
        return [each.to_pylist() for each in read_alike([each.columns[0] for each in pieces])]

    assert alike("TIME8", [3600], [135_000]) == [[HOURS], [37.5 * HOURS]]
    assert alike("DATE11", [SPSS_DAY], [9]) == [["2020-03-04"], ["9"]]
    assert alike("DATE11", [SPSS_DAY], [np.nan]) == [[DAY], [None]]
