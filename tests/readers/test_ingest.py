import pandas as pd
import pytest

import hotdeck
from surveys import listed, refusal, run

ENDINGS = ["parquet", "xpt", "sas7bdat", "dta", "sav", "xlsx", "duckdb", "zip", "csv.gz", "docx"]
PEOPLE = {"house": ["01", "01", "02", "03"], "person": [1.0, 2.0, 1.0, 1.0], "y": [4, None, 6, 7]}


@pytest.mark.parametrize("name", [f"in.{each}" for each in ENDINGS])
@pytest.mark.parametrize("content", [b"", b"not what its name says", b"x" * 800, None])
def test_a_broken_or_absent_file_is_named(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert name in refusal(None, input={"path": tmp_path / name})


def test_nhanes_zero_weights_stay_zero(real_data):
    completed = run(None, input={"path": real_data / "DEMO_H.xpt"}).completed
    assert (len(completed), sum(completed["WTMEC2YR"] == 0)) == (10_175, 362)


@pytest.mark.parametrize(
    ("ids", "words"),
    [
        ([5, 6, 5], "duplicate ids: id = 5"),
        ([5, None, 6], "null in 1 record"),
        ([2.0**60, 1, 2], "above 2^53"),
    ],
)
def test_bad_ids(ids, words):
    assert words in refusal({"id": ids}, input={"id": "id"})


def joining(tmp_path, houses, **options):
    (tmp_path / "frame.csv").write_text("house,region\n" + houses)
    return {"join": [{"path": tmp_path / "frame.csv", "by": "house", **options}]}


def test_a_join_is_many_to_one(tmp_path):
    completed = run(PEOPLE, input=joining(tmp_path, "03,c\n02,b\n01,a\n09,z\n", prefix="h_")).completed
    assert completed["h_region"].tolist() == list("aabc")
    assert "would repeat records" in refusal(PEOPLE, input=joining(tmp_path, "01,a\n01,b\n02,b\n03,c\n"))


def test_unmatched_records_stop_the_run_unless_kept_or_dropped(tmp_path):
    houses = "01,a\n03,c\n"
    assert "no row for 1 record, the first with house = 02" in refusal(
        PEOPLE, input=joining(tmp_path, houses)
    )
    assert listed(run(PEOPLE, input=joining(tmp_path, houses, unmatched="keep")).completed["region"]) == [
        "a",
        "a",
        None,
        "c",
    ]
    assert listed(run(PEOPLE, input=joining(tmp_path, houses, unmatched="drop")).completed["region"]) == list(
        "aac"
    )


def test_keys_written_differently_are_not_kept_as_all_unmatched(tmp_path):
    assert "007 does not match 7" in refusal(PEOPLE, input=joining(tmp_path, "1,a\n2,b\n", unmatched="keep"))


def test_the_acs_housing_files_clashing_names(real_data):
    join = {"path": real_data / "acs2011_housing.parquet", "by": "SERIALNO"}
    source = {"path": real_data / "acs2011_person.parquet"}
    assert "Set a `prefix`" in refusal(None, input=source | {"join": [join]}, derived={"state": "ST"})
    completed = run(None, input=source | {"join": [join]}).completed
    assert completed["ST"].equals(completed["ST_2"])
    completed = run(None, input=source | {"join": [join | {"prefix": "h_"}]}).completed
    assert len(completed) == 6279 and completed["ST"].equals(completed["h_ST"])


def test_the_wave_picks_a_file_and_is_bound_as_a_value(tmp_path):
    (tmp_path / "2.csv").write_text("month,y\n1,1\n2,2\n2,3\n")
    spec = {"design": {"weight": 1}, "input": {"path": tmp_path / "{wave}.csv", "where": "month = {wave}"}}
    assert hotdeck.run(hotdeck.load_spec(spec), wave="2").completed["y"].tolist() == [2, 3]
    data = pd.DataFrame({"month": ["2", "2"]})
    for wave, words in [
        ("month", "no record meets"),
        ("2 or true", "no record meets"),
        ("../2", "names a folder"),
    ]:
        with pytest.raises(hotdeck.HotdeckError, match=words):
            hotdeck.run(hotdeck.load_spec(spec), data, wave=wave)


def test_an_accent_is_the_same_however_it_is_encoded():
    data = {"town": ["Orle\u0301ans", "Orl\u00e9ans", "Paris"], "A\u0302ge": [30, 40, 99]}
    tables = [{"name": "age", "statistic": "mean", "of": "\u00c2ge", "where": "town = 'Orle\u0301ans'"}]
    assert run(data, tables=tables).estimates["estimate"][0] == 35


def test_an_items_column_may_be_in_another_case():
    assert run({"HOURS": [1, None]}, [{"items": ["hours"]}]).completed["hours"].tolist() == [1, 1]


@pytest.mark.parametrize("other", ["north", "North.", "\uff2eorth"])
def test_categories_that_look_alike_must_be_settled(other):
    data, steps = (
        {"region": [other, "North", "North"], "y": [1, None, 3]},
        [{"items": ["y"], "cells": ["region"]}],
    )
    message = refusal(data, steps)
    assert "`input.recode" in message and "`input.keep_spellings" in message
    assert run(data, steps, input={"recode": {"region": {other: "North"}}}).completed["y"][1] == 1
    assert run(data, steps, input={"keep_spellings": "region"}).completed["y"][1] == 3


def test_a_row_of_totals_is_warned_of():
    data = {"id": ["e", "f", "g", "h", "Total"], "w": [1, 2, 3, 4, 10]}
    [warning] = run(data, input={"id": "id"}, design={"weight": "w"}).warnings
    assert "row of totals" in warning


def test_an_empty_column_is_named_when_it_breaks_an_expression():
    tables = [{"name": "n", "statistic": "count", "where": "town = 'Paris'"}]
    assert "`town` is null in every record" in refusal({"town": [None, None]}, tables=tables)


def test_keys_of_which_only_some_lose_their_zeros_are_not_dropped(tmp_path):
    assert "leading zeros" in refusal(
        {"house": ["01", "10"]}, input=joining(tmp_path, "1,a\n10,b\n", unmatched="drop")
    )
