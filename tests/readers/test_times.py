"""Time zones and durations. pandas gives the expected values."""

import datetime as dt

import pandas as pd
import pytest
from derivations import derived, refusal, run, warnings_of

import hotdeck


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


def test_the_time_between_two_instants_counts_the_hour_of_a_clock_change():
    a, b = (pd.Timestamp(f"2020-{day} 12:00", tz="America/New_York") for day in ("10-31", "11-02"))
    columns = {"a": [a] * 2, "b": [b.as_unit("ns")] * 2, "paris": [b.tz_convert("Europe/Paris")] * 2}
    for span in ("b - a", "paris - a", "date_trunc('hour', b) - coalesce(a, b)", "b - '2020-10-31 12:00'"):
        assert derived(columns, f"epoch({span}) / 3600") == [49, 49]
    assert derived(columns, "cast(b as date) - cast(a as date)") == [2, 2]
    assert derived(columns, "hour(b - interval 1 hour)") == [11, 11]


def test_written_durations_beside_other_spans_and_across_a_household():
    columns = {"hh": 1, "t": ["8:30", "45:30"], "at_": [dt.time(9), dt.time(21)]}
    assert derived(columns, "t <= '40 hours'") == derived(columns, "t < at_") == [True, False]
    edit = {"name": "longest", "rule": "max(t) = t", "within": ["hh"], "on_fail": "warn"}
    assert run(columns, edits=[edit]).edit_failures["id"].tolist() == ["1"]


@pytest.mark.parametrize("as_text", [False, True])
def test_a_time_with_an_offset_gives_the_same_as_text_and_with_its_zone(as_text):
    # The clocks change in the second interview.
    a = pd.Series(pd.to_datetime(["2020-01-25 15:30", "2020-03-08 01:30"])).dt.tz_localize(
        "America/Los_Angeles"
    )
    b = a + pd.to_timedelta([70, 50], "min")
    columns = {"a": a.astype(str), "b": b.astype(str)} if as_text else {"a": a, "b": b}
    expected = {
        "b > due": [True, False],
        "b > a + interval 60 minute": [True, False],
        "epoch(b - due) / 60": [10, -10],
        "date_diff('minute', a, b)": [70, 50],
        "date_diff('day', a, b)": [0, 0],
        "hour(coalesce(a, b))": [15, 1],
        "hour(least(a, b))": [15, 1],
        "hour(a - interval 1 hour)": [14, 0],
        "b >= date_trunc('day', a) + interval 17 hour": [False, False],
        "cast(b as time)": b.dt.time.tolist(),
    }
    names = {f"z{number}": text for number, text in enumerate(expected)}
    completed = run(columns, derived={"due": "a + interval 60 minute"} | names).completed
    assert {text: completed[name].tolist() for name, text in names.items()} == expected


@pytest.mark.parametrize(
    ("expression", "warns"),
    [
        ("hour(b - a)", True),
        ("year(a) = 2020 and extract(minute from b - a) > 10", True),
        ("day(span)", True),
        ("minute(span)", True),
        ("minute(clock - '8:00')", True),
        ("span > '30'", True),
        ("hour(span) + minute(span) / 60", False),
        ("24 * day(b - a) + hour(b - a)", False),
        ("minute(b) + minute(clock) + day(a) + minute(b - interval 1 hour)", False),
        ("year(age(b, a))", False),
        ("span > '30 days'", False),
    ],
)
def test_one_part_of_a_duration_that_is_taken_for_the_whole_is_warned_of(expression, warns):
    a, span = pd.to_datetime(["2020-01-25"] * 2), pd.to_timedelta(["00:20:00", "30:15:00"])
    columns = {"a": a, "b": a + span, "span": span, "clock": ["8:30", "13:45"]}
    assert ["duration" in each for each in warnings_of(columns, expression)] == [True] * warns


INTERVIEWS = {
    "start": pd.to_datetime(["2021-03-01 09:50", "2021-03-07 10:50", "2021-03-08 11:00"]),
    "stop": pd.to_datetime(["2021-03-01 10:10", "2021-03-07 11:10", "2021-03-08 11:20"]),
    "written": ["01/03/2021 09:50", "07/03/2021 10:50", "28/03/2021 11:00"],
    "iso": ["2021-03-01 09:50", "2021-03-07 10:50", "2021-03-08 11:00"],
    "last": [dt.date(2021, 3, 7)] * 3,
    "born": [dt.date(1980, 1, 1), dt.date(1980, 12, 1), dt.date(1980, 6, 1)],
    "short": ["25.01.55", "25.01.80", "25.01.99"],
    "number": [20210301, 20210307, 20210308],
}


@pytest.mark.parametrize(
    ("slip", "words", "remedy", "expected"),
    [
        (
            "start between '2021-03-01' and '2021-03-07'",
            "1 record from later",
            "cast(start as date) <= last",
            [1, 1, 0],
        ),
        ("last >= start", "1 record from later", "start <= '2021-03-07 23:59'", [1, 1, 0]),
        ("written <= '2021-03-07'", "1 record from later", "written < '2021-03-08'", [1, 1, 0]),
        ("iso = '2021-03-07'", "1 record from later", "iso >= '2021-03-07'", [0, 1, 1]),
        ("date_diff('year', born, last)", "years in 2 records", "date_sub('year', born, last)", [41, 40, 40]),
        (
            "date_diff('hour', start, stop)",
            "hours in 2 records",
            "date_diff('minute', start, stop)",
            [20] * 3,
        ),
        ("number >= 2021-03-07", "without quotes", "number >= 20210307", [0, 1, 1]),
        (
            "strptime(short, '%d.%m.%y')",
            "future in 1 record",
            "year(strptime('25.01.20', '%d.%m.%y'))",
            [2020] * 3,
        ),
    ],
)
def test_what_sql_means_otherwise_than_people_is_warned_of(slip, words, remedy, expected):
    assert [words in each for each in warnings_of(INTERVIEWS, slip)] == [True]
    result = run(INTERVIEWS, derived={"z": remedy})
    assert result.completed["z"].tolist() == expected and not result.warnings


def test_times_of_the_clock_that_pass_midnight_are_warned_of():
    columns = {"start": ["9:40"] * 5 + ["23:40"], "stop": ["10:15"] * 5 + ["00:15"]}
    for span in ("epoch(stop - start) / 60", "date_diff('minute', start, stop)"):
        result = run(columns, derived={"z": span})
        assert result.completed["z"].tolist() == [35] * 5 + [35 - 1440]
        assert ["1 record whose end" in each for each in result.warnings] == [True]
    result = run(columns, derived={"z": "(epoch(stop) - epoch(start) + 86400) % 86400 / 60"})
    assert result.completed["z"].tolist() == [35] * 6 and not result.warnings
    assert not warnings_of(columns, "(epoch(stop - start) + 86400) % 86400")


def test_the_remedy_for_a_mean_of_durations_does_not_keep_a_divisor():
    with pytest.raises(hotdeck.HotdeckError, match=r"epoch\(later - earlier\) / 60"):
        run(INTERVIEWS, tables=[{"name": "t", "statistic": "mean", "of": "(stop - start) / 60000"}])


@pytest.mark.parametrize("code", ["01/01/1900", "99/99/9999", "01/01/00", "99:99"])
def test_a_date_under_null_values_is_no_list_of_numbers(code):
    columns = {"d": ["25/01/2020", code], "n": [1, 99]}
    result = run(columns, derived={"z": "d is null and n > 0"}, input={"null_values": [code]})
    assert result.completed["z"].tolist() == [False, True] and not result.warnings
