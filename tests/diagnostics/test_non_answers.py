"""Labelled nonresponse and skips that count as answers, and texts in expressions that match nothing."""

import re

import pyarrow as pa
import pytest
import yaml

import hotdeck
from hotdeck.readers.mistyped_texts import check_where
from hotdeck.spec.catalog import Catalog
from surveys import CATEGORY, NUMBER, run, table

DATA = {
    "hours": [0, 20, 40, 60, 999, 999, 998],
    "works": [1, 1, 1, 1, 2, 2, 1],
    "pay": [1, 4, 3, 9, 2, 2, 5],
}
LABELS = {"hours": {"values": {999: "NIU", 998: "Refused", 997: "Don't know"}}}


def about(name, result):
    return [text for text in result.warnings if text.startswith((f"{name} holds", f"{name} is compared"))]


def warned(*tables, **spec):
    return about("hours", run(DATA, labels=LABELS, tables=list(tables), **spec))


def test_the_advice_for_an_item_works():
    [warning] = warned(table("mean", "hours"), items={"hours": NUMBER})
    assert "999 (NIU) and 998 (Refused) in 3 records" in warning
    keys = yaml.safe_load("\n".join(re.findall(r"`(\w+: [^`]+)`", warning)))
    result = run(DATA, [{"items": ["hours"]}], items={"hours": NUMBER | keys}, labels=LABELS)
    assert result.estimates.estimate[0] == (0 + 20 + 40 + 60 + 60) / 5
    assert not about("hours", result)


def test_the_advice_for_another_column_works():
    [warning] = warned(table("mean", "hours"))
    result = run(DATA, labels=LABELS, tables=[table("mean", "hours", where=re.search("`(.+?)`", warning)[1])])
    assert result.estimates.estimate[0] == 30
    assert not about("hours", result)


@pytest.mark.parametrize(
    "keys",
    [
        table("total", "yearly"),
        table("mean", "floor(yearly / 100)"),
        table("mean", "nullif(hours, 999)"),
        table("mean", "least(hours, 60)"),
        table("mean", "hours >= 35"),
        table("percent", "case when hours < 35 then 'part' else 'full' end"),
        table("ratio", "pay", over="hours"),
        table("regression", "pay", predictors=["hours"]),
        table("mean", "hours", where="works = 1"),
        table("count", where="hours >= 35"),
        table("mean", "pay", by=["hours >= 35"]),
    ],
    ids=str,
)
def test_a_code_that_reaches_a_table(keys):
    [warning] = warned(keys, derived={"yearly": "hours * 52"})
    assert "998 (Refused)" in warning
    assert f"the table {keys['name']}" in warning


@pytest.mark.parametrize(
    "keys",
    [
        table("mean", "hours", where="hours < 900"),
        table("mean", "hours", where="works = 1 and pay <> 5"),
        table("mean", "nullif(nullif(hours, 999), 998)"),
        table("mean", "clean * 52"),
        table("total", "case when hours < 900 then hours else 0 end"),
        table("mean", "case when hours between 997 and 999 then 0 else hours end"),
        table("mean", "hours > 900"),
        table("percent", "case when hours > 900 then 'none' when hours < 35 then 'part' else 'full' end"),
        table("ratio", "hours", over="clean"),
        table("count", where="hours between 35 and 99"),
        table("mean", "pay", by=["hours"]),
        table("mean", "pay"),
    ],
    ids=str,
)
def test_a_code_that_a_table_keeps_out(keys):
    assert not warned(keys, derived={"clean": "case when hours < 900 then hours end"})


@pytest.mark.parametrize(
    "spec",
    [
        {"items": {"hours": NUMBER | {"universe": "works = 1", "missing_when": "hours = 998"}}},
        {"items": {"hours": NUMBER | {"range": [0, 99]}}},
        {"items": {"hours": CATEGORY | {"codes": [{"max": 99}, 998, 999]}}},
        {"edits": [{"name": "week", "rule": "hours <= 168", "on_fail": "blank"}]},
        {"input": {"where": "hours < 900"}},
    ],
    ids=str,
)
def test_a_code_that_the_spec_deals_with(spec):
    assert not about("hours", run(DATA, [{"items": ["hours"]}], labels=LABELS, **spec))


def test_a_skip_inside_the_universe_is_not_sent_to_skip():
    [warning] = warned(items={"hours": NUMBER | {"universe": "pay > 0"}})
    assert "narrow its `universe`" in warning
    assert "`missing: [999, 998]`" in warning


def test_tracing_a_code_never_stops_a_run():
    assert warned(table("mean", "ln(coalesce(hours + 1, 0))"))


def test_a_code_that_is_donated_or_opens_a_universe():
    data = {"hours": [40, 999, None], "pay": [1, 2, 3]}
    tables = [table("mean", "hours", where="hours < 900")]
    [donated] = about("hours", run(data, [{"items": ["hours"]}], labels=LABELS, tables=tables))
    assert "the imputed values" in donated
    [opened] = warned(items={"pay": NUMBER | {"universe": "hours > 0"}})
    assert "the universe of pay" in opened


def test_a_text_is_its_own_label_and_free_text_is_never_quoted():
    data = {"y": ["Yes", "Refused", "Refused treatment", "Refused: ask Mrs Smith"]}
    [warning] = about("y", run(data, items={"y": CATEGORY}))
    assert 'holds "Refused" and <rare value> in 2 records' in warning
    assert "Smith" not in warning
    assert not about("y", run(data, items={"y": CATEGORY | {"codes": data["y"]}}))


@pytest.mark.long
def test_hours_in_a_real_ipums_extract(real_data):
    stem = real_data / "formats" / "ipums_cps_00097"
    source = {"path": f"{stem}.dat.gz", "layout": f"{stem}.xml"}
    [warning] = about("AHRSWORKT", run(None, input=source, items={"AHRSWORKT": NUMBER}))
    assert "`skip: [999]`" in warning
    result = run(None, input=source, items={"AHRSWORKT": NUMBER | {"skip": [999]}})
    assert 35 < result.estimates.estimate[0] < 42
    assert not about("AHRSWORKT", result)


@pytest.mark.parametrize(
    ("where", "advice"),
    [
        ("s = 'male'", "letter case differs: write 'Male'"),
        ("s in ('Male', 'won\u2019t tell')", "write 'won''t tell'"),
        ("nullif(s, 'won''t\u00a0tell') is null", "no-break space"),
        ("is_man", "write 'Male'"),
        ("s in ('male', 'Male')", None),
        ("s = 'Female' or lower(s) = 'male'", None),
    ],
)
def test_a_text_that_the_file_writes_otherwise(where, advice):
    derived = {"is_man": "s = 'MALE'"} if where == "is_man" else {}
    data = {"s": ["Male", "won't tell", "Other"] * 10}
    found = about("s", run(data, derived=derived, tables=[table("count", where=f"{where} or s = 'Other'")]))
    assert [advice in text for text in found] == ([True] if advice else [])


def test_a_text_in_the_inputs_where():
    catalog = Catalog(hotdeck.load_spec({"design": {"weight": 1}}), ["Sex"])
    where = catalog.expression("sex in ('male', 'Female')", "input.where")
    [warning] = check_where(where, {"Sex": pa.array(["Male", "Female"] * 10)}, 10)
    assert "write 'Male'" in warning


DAYS = {"days": [1, 2, 5, 10, 12, 30, 88, 88], "x": [1, 2] * 4}
NONE = {"days": {"values": {88: "None"}}}


@pytest.mark.parametrize("items", [{}, {"days": NUMBER}])
def test_a_labelled_value_that_is_no_amount(items):
    [warning] = about("days", run(DAYS, labels=NONE, items=items, tables=[table("mean", "days")]))
    assert "88 (None) in 2 records, apart from" in warning
    amount, otherwise = re.findall("`(.+?)`", warning)[:2]
    result = run(DAYS, labels=NONE, items=items, tables=[table("mean", amount)])
    assert result.estimates.estimate[0] == 60 / 8 and not about("days", result)
    if items:
        result = run(
            DAYS, [{"items": ["days"]}], labels=NONE, items={"days": NUMBER | yaml.safe_load(otherwise)}
        )
        assert result.completed.days.max() == 30
    else:
        result = run(DAYS, labels=NONE, tables=[table("mean", "days", where=otherwise)])
        assert result.estimates.estimate[0] == 10
    assert not about("days", result)


@pytest.mark.parametrize("items", [{}, {"y": CATEGORY}])
def test_a_category_with_a_high_code_is_sound_until_it_is_averaged(items):
    data, labels = (
        {"y": [1, 2, 97, 97], "x": [1, 2, 3, 4]},
        {"y": {"values": {1: "Bus", 2: "Car", 97: "Other"}}},
    )
    tables = [table("percent", "y"), table("mean", "y = 1"), table("total", "x", by=["y"], where="y <> 1")]
    assert not about("y", run(data, labels=labels, items=items, tables=tables))
    assert about("y", run(data, labels=labels, items=items, tables=[table("mean", "y")]))


@pytest.mark.parametrize(
    ("condition", "is_warned"),
    [("days >= 10", True), ("days < 10", True), ("days between 1 and 5", False), ("days = 30", False)],
)
def test_a_condition_on_a_labelled_value_that_is_no_amount(condition, is_warned):
    assert bool(about("days", run(DAYS, labels=NONE, tables=[table("mean", condition)]))) == is_warned
