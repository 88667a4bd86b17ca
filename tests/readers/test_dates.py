"""Dates and times as people write them. Python's own dates give the expected values."""

import datetime as dt
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import hotdeck
from hotdeck.readers.ingest import as_read_for, ingest
from hotdeck.records.wave import Wave

DESIGN = {"weight": 1, "replicates": {"method": "bootstrap", "count": 2}}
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


def run(columns, **keys):
    return hotdeck.run(
        hotdeck.load_spec({"design": DESIGN, "diagnostics": {"bias": False}} | keys), pd.DataFrame(columns)
    )


def derived(columns, expression, **keys):
    return run(columns, derived={"z": expression}, **keys).completed["z"].tolist()


def refusal(columns, expression, **keys):
    with pytest.raises(hotdeck.HotdeckError) as caught:
        derived(columns, expression, **keys)
    return str(caught.value)


@pytest.mark.parametrize("form", FORMS)
def test_written_dates_compare_sort_and_cast_as_dates_and_keep_their_text(form):
    days = DAYS[::-1]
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
        (pd.to_datetime(["2020-01-25", "1900-01-01", "2020-01-26"]).tz_localize("Etc/GMT-9"), "1900-01-01"),
    ],
)
def test_a_missing_code_among_dates_is_imputed(values, code):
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


def test_a_zoned_column_uses_its_own_clock_and_differences_are_real_time():
    start = pd.Series(pd.to_datetime(["2020-12-31 21:00", "2020-03-07 23:00"])).dt.tz_localize(
        "America/New_York"
    )
    columns = {"start": start, "stop": start + pd.Timedelta(hours=6), "far": start.dt.tz_convert("+05:30")}
    assert derived(columns, "hour(start)") == [21, 23] and derived(columns, "minute(far)") == [30, 30]
    assert derived(columns, "start >= '2021-01-01'") == [False, False]
    assert derived(columns, "cast(start as date)") == start.dt.date.tolist()
    assert derived(columns, "stop - start") == [pd.Timedelta(hours=6)] * 2
    assert derived(columns, "far < stop") == [True, True]
    assert [each.hour for each in derived(columns, "greatest(start, stop)")] == [3, 6]
    assert "timezone(" in refusal(columns, "hour(coalesce(far, start))")


def test_text_with_offsets_is_compared_as_instants_and_read_on_its_own_clock():
    columns = {"a": ["2020-12-31T21:00:00-05:00"] * 2, "b": ["2021-01-01T01:00:00Z", "2021-01-01T03:00:00Z"]}
    assert derived(columns, "a > b") == [True, False] and derived(columns, "epoch(a - b)") == [3600, -3600]
    assert derived(columns, "year(a)") == [2020] * 2 and all(derived(columns, "a < '2021-01-01'"))


@pytest.mark.parametrize("values", [["8:30", "37:30", "100:00"], pd.to_timedelta([8.5, 37.5, 100], "h")])
def test_a_duration_may_exceed_a_day(values):
    assert derived({"t": values}, "t > '24:00'") == [False, True, True]
    assert derived({"t": values}, "epoch(t) / 3600") == [8.5, 37.5, 100]


def test_times_of_day_with_am_and_pm():
    assert derived({"t": ["9:30 AM", "1:15 PM", "12:05 AM"]}, "t < '12:00'") == [True, False, True]


def test_an_age_in_months_is_published_as_text_and_cannot_be_a_domain():
    columns, age = {"born": [dt.date(1990, 1, 1)] * 2}, {"a": "age(date '2020-06-30', born)"}
    completed = run(columns, derived=age | {"years": "year(a)"}).completed
    assert completed[["a", "years"]].values.tolist() == [["30 years 5 months 29 days", 30]] * 2
    with pytest.raises(hotdeck.HotdeckError, match=r"year\(age"):
        run(columns, derived=age, tables=[{"name": "n", "statistic": "count", "by": ["a"]}])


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


def test_the_time_between_two_instants_counts_the_hour_of_a_clock_change():
    a, b = (pd.Timestamp(f"2020-{day} 12:00", tz="America/New_York") for day in ("10-31", "11-02"))
    columns = {"a": [a] * 2, "b": [b.as_unit("ns")] * 2, "paris": [b.tz_convert("Europe/Paris")] * 2}
    for span in ("b - a", "paris - a", "date_trunc('hour', b) - coalesce(a, b)", "b - '2020-10-31 12:00'"):
        assert derived(columns, f"epoch({span}) / 3600") == [49, 49]
    assert derived(columns, "cast(b as date) - cast(a as date)") == [2, 2]
    assert derived(columns, "hour(b - interval 1 hour)") == [11, 11]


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


def test_written_durations_beside_other_spans_and_across_a_household():
    columns = {"hh": 1, "t": ["8:30", "45:30"], "at_": [dt.time(9), dt.time(21)]}
    assert derived(columns, "t <= '40 hours'") == derived(columns, "t < at_") == [True, False]
    edit = {"name": "longest", "rule": "max(t) = t", "within": ["hh"], "on_fail": "warn"}
    assert run(columns, edits=[edit]).edit_failures["id"].tolist() == ["1"]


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
