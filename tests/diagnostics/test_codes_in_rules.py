"""A labelled code that a rule takes for an amount, and so puts into the completed values."""

import pytest

from surveys import CATEGORY, NUMBER, listed, run, table

# The record that refused lacks its pay and has its bonus. The sequential deck gives it the one before it as donor.
DATA = {
    "hours": [10, 40, 60, 99, 20, 30],
    "pay": [200, 800, 1200, None, 400, None],
    "bonus": [1, 2, 3, 4, 5, 6],
}
LABELS = {"hours": {"values": {99: "Refused"}}}


def completed(items=(), step=(), data=(), labels=LABELS, **spec):
    items = {"pay": NUMBER, "bonus": NUMBER} | dict(items)
    steps = [{"items": [name]} | dict(step if name == "pay" else ()) for name in items]
    return run(DATA | dict(data), steps, items=items, labels=labels, **{"tables": []} | spec)


def about_hours(result):
    return [text for text in result.warnings if text.startswith("hours holds")]


def deduced(*rules):
    return {"pay": NUMBER | {"deduce": [{"when": when, "value": value} for when, value in rules]}}


def blanked(condition):
    return {"bonus": NUMBER | {"missing_when": condition}}


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"step": {"scale_by": "hours"}}, "the `scale_by` of pay"),
        ({"step": {"scale_by": "least(hours, 60)"}}, "the `scale_by` of pay"),
        ({"step": {"scale_by": "hours"}, "data": {"pay": [2, 8, 12, 9, None, 6]}}, "the `scale_by` of pay"),
        ({"items": deduced(("true", "yearly")), "derived": {"yearly": "hours * 52"}}, "values of pay"),
        ({"items": deduced(("hours > 0", "500"))}, "the deduced values of pay"),
        ({"items": deduced(("true", "case when hours < 35 then 1 else 2 end"))}, "the deduced values of pay"),
        ({"items": blanked("hours > 80")}, "the `missing_when` of bonus"),
        ({"edits": [{"name": "low", "rule": "bonus * 20 >= hours", "on_fail": "blank"}]}, "the edit low"),
    ],
    ids=str,
)
def test_a_code_that_changes_a_completed_value(keys, place):
    [warning] = about_hours(completed(**keys))
    assert "99 (Refused) in 1 record" in warning and place in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"step": {"scale_by": "coalesce(nullif(hours, 99), 40)"}},
        {"step": {"scale_by": "case when hours <= 80 then hours else 40 end"}},
        {"step": {"scale_by": "hours"}, "data": {"pay": [2, None, 12, 9, 4, None]}},
        {"step": {"cells": ["hours > 35"]}},
        {"items": deduced(("hours < 90", "hours * 20"))},
        {"items": deduced(("true", "nullif(hours, 99) * 20"))},
        {"items": deduced(("hours = 99", "500"), ("hours > 0", "hours * 20"))},
        {"items": deduced(("hours > 90", "500"))},
        {"items": deduced(("bonus = 4 or hours > 50", "500"))},
        {"items": deduced(("hours > 0", "hours * 20")), "data": {"pay": [2, 8, 12, 9, 4, None]}},
        {"items": deduced(("hours > 0", "0")), "labels": {"hours": {"values": {99: "NIU"}}}},
        {"items": blanked("hours > 80 and hours not in (99)")},
        {"items": blanked("hours >= 97")},
        {"items": blanked("hours < 15"), "data": {"hours": [20, 40, 60, 99, 10, 30]}},
        {"items": blanked("hours > 80"), "data": {"bonus": [1, 2, 3, None, 5, 6]}},
        {
            "items": blanked("hours < 0"),
            "data": {"hours": [10, 40, 60, -9, 20, 30]},
            "labels": {"hours": {"values": {-9: "Refused"}}},
        },
    ],
    ids=str,
)
def test_a_code_that_a_rule_keeps_out_or_is_meant_for(keys):
    assert not about_hours(completed(**keys))


def test_the_advice_works():
    steps = [{"items": ["hours"]}, {"items": ["pay"], "scale_by": "hours"}]
    assert "make hours an item with `missing: [99]`" in about_hours(completed(step={"scale_by": "hours"}))[0]
    items = {"hours": NUMBER | {"missing": [99]}, "pay": NUMBER}
    result = run(DATA, steps, items=items, labels=LABELS, tables=[table("mean", "pay")])
    assert listed(result.completed.pay) == [200, 800, 1200, 1200, 400, 600]
    assert not about_hours(result)


@pytest.mark.parametrize(
    ("label", "codes", "is_warned"),
    [("Refused", {}, True), ("Refused", {"codes": [1, 2, 9]}, False), ("Other", {}, False)],
)
def test_a_category_that_is_copied(label, codes, is_warned):
    result = run(
        {"before": [1, 2, 9], "now": [1, 2, None]},
        items={"now": CATEGORY | codes | {"deduce": [{"when": "true", "value": "before"}]}},
        labels={"before": {"values": {1: "Bus", 2: "Car", 9: label}}},
    )
    assert any(text.startswith("before holds 9") for text in result.warnings) == is_warned


def test_a_labelled_value_that_is_no_amount():
    labels = {"hours": {"values": {99: "Hours vary"}}}
    [warning] = about_hours(completed(step={"scale_by": "hours"}, labels=labels))
    assert "counts as an amount in the `scale_by` of pay" in warning


@pytest.mark.parametrize(("total", "is_warned"), [([10, 99, 20], True), ([99, 10, 20], False)])
def test_a_total_is_divided_only_in_the_recipient(total, is_warned):
    data = {"hours": total, "home": [4, None, 5], "away": [6, None, 15]}
    result = run(data, [{"items": ["home", "away"], "shares_of": "hours"}], labels=LABELS)
    assert bool(about_hours(result)) == is_warned
