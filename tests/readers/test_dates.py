"""Dates and times as people write them. Python's own dates give the expected values."""

import ctypes.util
import datetime as dt
import sys
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from derivations import DESIGN, derived, refusal, run

import hotdeck
from hotdeck.readers.ingest import as_read_for, ingest
from hotdeck.records.wave import Wave

# In none of the forms below but ISO are they in the order of their letters.
DAYS = [dt.date(2019 + (month > 3), month, 28 - month) for month in (1, 2, 3, 4, 8, 10, 12)]
FORMS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%-d %B %Y", "%b %-d, %Y", "%d%b%Y", "%Y/%-m/%-d"]
FORMS += [
    "%A, %B %-d, %Y",
    "%a %d %b %Y",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%d",
    "%-m/%-d/%y",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d%b%Y:%H:%M:%S",
]


@pytest.mark.parametrize("form", FORMS)
def test_written_dates_compare_sort_and_cast_as_dates_and_keep_their_text(form):
    days = DAYS[::-1]
    # Windows has its own way to ask for no leading zero.
    form = form.replace("%-", "%#") if sys.platform == "win32" else form
    start, stop = ([(day + dt.timedelta(more)).strftime(form) for day in days] for more in (0, 20))
    expressions = {
        "in_order": "start <= stop",
        "late": "start >= '2020-04-24'",
        "is_day": "start = '2019-02-26'",
        "day": "cast(start as date)",
        "length": "date_diff('day', start, stop)",
        "first": "coalesce(start, stop)",
        "first_year": "year(first)",
        "tail": "right(start, 2)",
    }
    result = run(
        {"y": [*range(5), None, 6], "start": start, "stop": stop},
        derived=expressions,
        items={"y": {"type": "number"}},
        imputation={"steps": [{"items": ["y"], "sort": ["start"]}]},
        tables=[{"name": "n", "statistic": "count", "by": ["start"]}],
    )
    assert result.completed[["start", *expressions]].to_dict("list") == {
        "start": start,
        "in_order": [True] * 7,
        "late": [day >= dt.date(2020, 4, 24) for day in days],
        "is_day": [day == dt.date(2019, 2, 26) for day in days],
        "day": days,
        "length": [20] * 7,
        "first": start,
        "first_year": [day.year for day in days],
        "tail": [each[-2:] for each in start],
    }
    assert result.donors["donor_id"].tolist() == ["7"]
    assert result.estimates["domain"].tolist() == [f"start={each}" for each in start[::-1]]
    assert not any("start" in each for each in result.warnings if "sequential" not in each)


def test_an_ambiguous_order_stops_only_where_it_matters_and_the_key_settles_it():
    columns = {"d": ["01/02/2020", "03/01/2020"]}
    assert "`input.dates: {d: {written: dmy}}`, or `mdy`" in refusal(columns, "d < '2020-01-15'")
    assert derived(columns, "d = '01/02/2020' or strptime(d, '%d/%m/%Y') > '2021-01-01'") == [True, False]
    assert len(run(columns, tables=[{"name": "n", "statistic": "count", "by": ["d"]}]).estimates) == 2
    for written, days in {"dmy": [(2, 1), (1, 3)], "mdy": [(1, 2), (3, 1)]}.items():
        completed = run(columns, input={"dates": {"d": {"written": written}}}).completed
        assert completed["d"].tolist() == [dt.date(2020, *each) for each in days]
    assert "in two orders" in refusal({"d": ["25/01/2020", "01/25/2020", "26/01/2020"]}, "year(d)")


def test_a_year_that_has_not_come_needs_its_century():
    columns = {"born": ["25-Jan-99", "03-Feb-05", "04-Mar-31"]}
    assert "`input.dates: {born: {first_year: 1930}}`" in refusal(columns, "year(born)")
    assert derived(columns, "year(born)", input={"dates": {"born": {"first_year": 1930}}}) == [
        1999,
        2005,
        1931,
    ]
    assert derived(columns, "year(born)", input={"dates": {"born": {"first_year": 1900}}}) == [
        1999,
        1905,
        1931,
    ]


@pytest.mark.parametrize(
    ("written", "values"),
    [("ymd", [20200105, 19991231]), ("dmy", [5012020, 31121999]), ("excel", [43835, 36525])],
)
def test_numbers_that_are_declared_as_dates(written, values):
    for use in ("d > '2020-01-01'", "year(d)", "cast(d as date)", "date_diff('day', d, d)"):
        assert "`input.dates`" in refusal({"d": values}, use)
    assert "`input.dates`" not in refusal({"updated": values}, "updated > 'soon'")
    completed = run({"d": values}, input={"dates": {"d": {"written": written}}}).completed
    assert completed["d"].tolist() == [dt.date(2020, 1, 5), dt.date(1999, 12, 31)]


def test_a_literal_is_never_a_day_in_the_year_25():
    columns = {"d": [dt.date(2020, 1, 1), dt.date(2020, 2, 1)]}
    assert derived(columns, "d > '25/01/2020'") == derived(columns, "d > date '25 Jan 2020'") == [False, True]
    assert "Write the year first" in refusal(columns, "d > '05/01/2020'")
    assert "Write the year first" in refusal(columns, "d > '25/01/20'")
    assert derived({"d": ["13/01/2020", "01/02/2020"]}, "d > '01/02/2020' or d = '1/2/2020'") == [False, True]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (["25/01/2020", "-9", "26/01/2020"], -9),
        (["25/01/2020", "99/99/9999", "26/01/2020"], "99/99/9999"),
        ([dt.date(2020, 1, 25), -9, dt.date(2020, 1, 26)], -9),
        (pd.to_datetime(["2020-01-25", "1900-01-01", "2020-01-26"]), "1900-01-01"),
        (pd.to_datetime(["2020-01-25", "1900-01-01", "2020-01-26"]), "01/01/1900"),
        (pd.to_datetime(["2020-01-25", "1900-01-01", "2020-01-26"]).tz_localize("Etc/GMT-9"), "1900-01-01"),
    ],
)
def test_a_missing_code_among_dates_is_imputed(values, code):
    if getattr(values, "tz", None) and sys.platform == "win32" and not ctypes.util.find_library("icu"):
        pytest.skip("Arrow takes its time zones from icu.dll, which Wine and older Windows systems lack")
    item = {
        "items": {"d": {"type": "category", "missing": [code]}},
        "imputation": {"steps": [{"items": ["d"]}]},
    }
    for source in ({}, {"dates": {"d": {}}}):
        result = run({"d": values}, derived={"z": "day(d)"}, input=source, **item)
        assert result.completed["z"].tolist() == [25, 25, 26]
        assert not any("`d`" in each for each in result.warnings)


def test_a_code_among_dates_that_nothing_lists_is_warned_of():
    columns = {"d": ["2020-01-25", "unknown", "2020-01-26"]}
    result = run(columns, derived={"z": "d > '2020-01-25'"})
    assert result.completed["z"].tolist() == [False, None, True]
    assert ["`d` is read as dates, and in 1 record" in each for each in result.warnings] == [True]
    assert not run(columns, derived={"z": "d <> 'unknown' and d > '2020-01-25'"}).warnings
    assert not run(columns, derived={"z": "year(nullif(d, 'unknown'))"}).warnings
    assert "'unknown', which is no date" in refusal(columns, "d", input={"dates": {"d": {}}})
    item = {"d": {"type": "category", "missing": ["1900-01-01"]}}
    assert "as '01/01/1900'" in refusal({"d": ["25/01/2020", "01/01/1900"]}, "1", items=item)


def test_codes_that_only_look_like_dates_stay_text():
    codes = ["01.11.10", "47.11.00", "47.19.20", "10.13.14"]
    assert derived({"c": codes}, "c >= '10.00.00'") == [False, True, True, True]
    assert derived({"d": ["2020-06-30", "2020-07-01"]}, "d >= '2020-07'") == [False, True]


def test_dates_across_a_household_and_in_the_wave_filter():
    columns = {"hh": [1, 1, 2, 2], "born": ["25/12/1990", "13/01/2010", "14/01/1990", "30/06/1995"]}
    edit = {"name": "young", "rule": "max(born) < '2000-01-01'", "within": ["hh"], "on_fail": "warn"}
    assert run(columns, edits=[edit]).edit_failures["id"].tolist() == ["1", "2"]
    assert len(run(columns, input={"where": "born < '1995-01-01'"}).completed) == 2


def test_text_dates_in_a_distance_are_warned_of():
    columns = {"y": [1, None, 3], "d": ["13/01/2020", "14/01/2020", "01/06/2020"]}

    def result(match):
        steps = [{"items": ["y"], "deck": "nearest", "match": [match], "metric": "gower"}]
        return run(columns, items={"y": {"type": "number"}}, imputation={"steps": steps})

    assert any("epoch(d)" in each for each in result("d").warnings)
    assert not any("`d`" in each for each in result("epoch(d)").warnings)


@pytest.mark.parametrize("year", [2020, 9999])
def test_sparks_timestamps(tmp_path, year):
    table = pa.table({"until": pa.array([dt.datetime(year, 12, 31)] * 2, pa.timestamp("us"))})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    spec = hotdeck.load_spec({"design": DESIGN, "input": {"path": tmp_path / "a.parquet"}})
    assert hotdeck.run(spec).completed["until"][0] == pd.Timestamp(year, 12, 31)


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        (["25 janv. 2020", "03 févr. 2020"], True),
        (["25th January 2020", "13th March 2020"], True),
        (["Q4 2019", "Q1 2020"], True),
        (["27/04/2020 00:38:00 EST", "03/05/2020 00:38:00 EST"], True),
        (["2020m4", "2020m10"], True),
        (["2020 March", "2020 April"], True),
        (["12/19", "04/20"], True),
        (["25/01/20 13h30", "03/02/20 09h00"], True),
        (["25012020", "03022020"], True),
        (["9h30", "18h00"], True),
        (["HH-2020-0012", "HH-2020-0013"], False),
        (["Wave 2019", "Wave 2020"], False),
        (["2019-4", "2020-1"], False),
    ],
)
def test_dates_in_a_form_that_is_not_known_are_warned_of(values, warns):
    result = run({"d": values}, derived={"z": f"d >= '{values[1]}'"})
    assert any("letter by letter" in each for each in result.warnings) == warns
    assert warns or result.completed["z"].tolist() == [False, True]


def test_dates_beside_an_empty_column_a_deduced_one_or_a_period():
    columns = {"d": ["25/01/2020", None], "none": pd.Series([None, None], dtype="str")}
    assert derived(columns, "coalesce(d > none, true) and coalesce(none, d) > '2020'") == [True, None]
    item = {"d": {"type": "category", "deduce": [{"when": "true", "value": "date '2021-02-03'"}]}}
    assert derived(columns, "year(d)", items=item) == [2020, 2021]
    months = {"m": pd.period_range("2020-06", periods=2, freq="M")}
    assert derived(months, "m >= '2020-07-01'") == [False, True] and derived(months, "month(m)") == [6, 7]


NEW_YORK = pd.Timestamp("2020-01-06 21:00", tz="America/New_York")


@pytest.mark.parametrize(
    ("known", "source", "value", "expected"),
    [
        ("25/01/2020", ["01/25/2020", "01/06/2020"], "x", "06/01/2020"),
        ("25/01/2020", [dt.date(2020, 1, 5)] * 2, "x + 1", "06/01/2020"),
        ("25/01/2020", [0, 0], "'2020-01-06'", "06/01/2020"),
        ("2020-01-25", ["25.01.2020", "06.01.2020"], "x", "2020-01-06"),
        (dt.date(2020, 1, 25), ["01/25/2020", "01/06/2020"], "x", dt.date(2020, 1, 6)),
        (NEW_YORK, [NEW_YORK.tz_localize(None)] * 2, "x", NEW_YORK),
        (NEW_YORK, [0, 0], "'2020-01-06 21:00'", NEW_YORK),
        (pd.Timestamp("2020-02-02"), [NEW_YORK] * 2, "x", NEW_YORK.tz_localize(None)),
        (dt.date(2020, 1, 25), [NEW_YORK] * 2, "x", dt.date(2020, 1, 6)),
        ("7:30", pd.to_timedelta([8, 8], "h"), "x", "08:00:00"),
        (pd.Timedelta(hours=1), [0, 0], "'37:30'", pd.Timedelta(hours=37.5)),
    ],
)
def test_a_deduced_time_takes_the_form_and_the_clock_of_its_item(known, source, value, expected):
    item = {"t": {"type": "category", "deduce": [{"when": "true", "value": value}]}}
    assert run({"t": [known, None], "x": source}, items=item).completed["t"][1] == expected


def test_a_number_is_not_deduced_as_a_time():
    item = {"t": {"type": "category", "deduce": [{"when": "true", "value": "5"}]}}
    assert "the value is of type int64" in refusal({"t": [NEW_YORK, None]}, "1", items=item)


def test_null_values_among_real_dates():
    source = {"null_values": ["1900-01-01"]}
    assert derived({"d": pd.to_datetime(["2020-01-05", "1900-01-01"])}, "d is null", input=source) == [
        False,
        True,
    ]
    assert "as '01/01/1900'" in refusal({"d": ["25/01/2020", "01/01/1900"]}, "year(d)", input=source)


def test_dates_that_an_expression_puts_together_or_cuts_out():
    columns = {
        "day": ["31/01/20", "01/10/20"],
        "stamp": ["31/01/2020 10:00", "01/10/2020 10:00"],
        "m": [1, 10],
    }
    assert derived(columns, "year(cast(day || ' 10:00' as timestamp))") == [2020, 2020]
    for text in ("left(stamp, 10)", "trim(day)", "'2020-' || m || '-1'"):
        assert derived(columns, f"{text} >= '2020-07-01'") == [False, True]
    assert derived(columns, "left(stamp, 2) >= '15'") == [True, False]
    assert derived(columns, "nullif(day, '2020-10-01') is null") == [False, True]
    assert derived({"d": ["2020-06-30", "2020-07-01"]}, "d <= '2020-06-31'") == [True, False]


@pytest.mark.parametrize("own", ["%d/%m/%Y", None])
@pytest.mark.parametrize("theirs", ["%m/%d/%Y", "%Y-%m-%d"])
def test_a_join_matches_dates_however_they_are_written(tmp_path, own, theirs):
    days = pd.date_range("2020-01-01", "2020-12-31")
    pd.DataFrame({"day": days.strftime(theirs), "m": days.month}).to_csv(tmp_path / "j.csv", index=False)
    source = {"join": [{"path": tmp_path / "j.csv", "by": ["day"], "unmatched": "keep"}]}
    assert derived({"day": days.strftime(own) if own else days}, "m", input=source) == list(days.month)


def test_a_release_from_before_dates_were_read_keeps_its_sort_and_reads_them_in_a_question():
    keys = {
        "design": DESIGN,
        "items": {"y": {"type": "number"}},
        "imputation": {"steps": [{"items": ["y"], "sort": ["d"]}]},
    }
    spec = hotdeck.load_spec(keys)
    question = hotdeck.load_spec(
        keys | {"tables": [{"name": "n", "statistic": "count", "where": "e > '2020-02-01'"}]}
    )
    frame = pd.DataFrame(
        {"y": [1, None], "d": ["02/01/2020", "01/02/2020"], "e": ["25/01/2020", "13/02/2020"]}
    )
    ingested = ingest(spec, "main", frame)
    stored = replace(ingested, reading=ingested.reading.drop_columns("ordered"))
    wave = Wave(question, as_read_for(question, spec, stored))
    assert wave.incoming.values(wave.plan.steps[0].sort[0]).to_pylist() == frame["d"].tolist()
    assert wave.incoming.holds(wave.plan.tables[0].where).tolist() == [False, True]


def test_dates_deep_within_a_long_sum():
    assert derived({"d": ["25/01/2020", "13/02/2020"]}, " + ".join(["month(d)"] * 150)) == [150, 300]
    assert derived({"d": ["25/01/2020", "13/02/2020"]}, "month(d)" + " + 1" * 190) == [191, 192]


def test_iso_text_with_sentinels_or_unknown_days_and_codes_with_a_year_compare_as_text():
    assert derived({"d": ["2020-01-05", "2020-02-05", "9999-99-99"]}, "d < '9999-99-99'") == [
        True,
        True,
        False,
    ]
    result = run(
        {"d": ["2019-01-05", "2020-02-05", "2020-03-00", "2021"]}, derived={"z": "d >= '2020-01-01'"}
    )
    assert result.completed["z"].tolist() == [False, True, True, True] and not result.warnings
    assert derived({"c": ["01-2012", "03-2001", "04-2000"]}, "c >= '03-2001'") == [False, True, True]
    assert not run({"c": ["13-2011", "29-1961"]}, derived={"z": "c >= '20-0000'"}).warnings
    assert "cast(c as varchar)" in refusal({"c": ["01.11.11", "10.12.10"]}, "c > '05.01.01'")


def test_a_date_equals_itself_in_another_spelling_and_a_code_only_itself():
    columns = {
        "a": ["05/03/2020", "25/03/2020", "none", "none"],
        "b": ["5/3/2020", "26/3/2020", "none", "5/3/2020"],
    }
    assert derived(columns, "a = b") == [True, False, True, False]
    assert derived(columns, "a <> b") == [False, True, False, True]
    assert derived({"a": ["05/03/2020"] * 2, "b": ["5/3/2020", "3/5/2020"]}, "a = b") == [True, False]


def test_cells_and_domains_of_a_date_in_two_spellings_are_warned_of(tmp_path):
    pd.DataFrame({"k": ["01-May-2020", "01-Jun-2020"] * 2, "y": [5, 6] * 2}).to_csv(
        tmp_path / "d.csv", index=False
    )
    step = {"items": ["y"], "cells": ["k"], "collapse": ["k"], "donors_from": "file", "min_donors": 1}
    keys = {"items": {"y": {"type": "number"}}, "imputation": {"steps": [step]}}
    columns = {"k": ["2020-05-01", "2020-06-01"]}
    source = {"donor_file": {"path": tmp_path / "d.csv", "weight": 1}}
    assert any("two spellings" in each for each in run(columns, input=source, **keys).warnings)
    result = run(columns, input=source | {"dates": {"k": {}}}, **keys)
    assert result.completed["y"].tolist() == [5, 6] and not any(
        "spellings" in each for each in result.warnings
    )
    for by, domains in {"d": 3, "cast(d as date)": 2}.items():
        tables = [{"name": "n", "statistic": "count", "by": [by]}]
        result = run({"d": ["05/03/2020", "5/3/2020", "25/3/2020"]}, tables=tables)
        assert len(result.estimates) == domains and len(result.warnings) == domains - 2


@pytest.mark.parametrize("form", ["%d/%m/%Y", None])
@pytest.mark.parametrize(
    ("year", "keys", "warns"),
    [
        (1900, {"of": "date_diff('day', start, stop)"}, True),
        (1900, {"of": "stop < '2020-02-01'"}, True),
        (1900, {"of": "date_diff('day', start, stop)", "where": "stop >= start"}, False),
        (1900, {"of": "case when stop >= start then date_diff('day', start, stop) end"}, False),
        (1970, {"of": "year(stop)"}, True),
        (1971, {"of": "year(stop)"}, False),
        (9999, {"of": "date_diff('day', start, stop)"}, True),
        (9999, {"of": "stop >= '2020-02-01'"}, False),
        (9999, {"of": "date_diff('day', start, least(stop, date '2020-12-31'))"}, False),
        (9999, {"of": "year(stop) = 9999"}, False),
    ],
)
def test_a_placeholder_that_counts_as_a_date_is_warned_of(form, year, keys, warns):
    stop = [dt.date(2020, 1, 25), dt.date(2020, 2, 25), dt.date(year, 1, 1)]
    columns = {"start": dt.date(2020, 1, 1), "stop": [each.strftime(form) for each in stop] if form else stop}
    result = run(columns, tables=[{"name": "t", "statistic": "mean"} | keys])
    assert ["in 1 record, far from its other dates" in each for each in result.warnings] == [True] * warns
