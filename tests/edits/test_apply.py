from hotdeck import GateError
from surveys import CATEGORY, NUMBER, refusal, run

STEP = [{"items": ["y"]}]


def test_each_kind_of_missing_value_is_imputed_with_its_reason():
    data = {"y": [5, None, -2, 8, 400], "allocated": [0, 0, 0, 1, 0]}
    items = {"y": NUMBER | {"missing": [-2], "missing_when": "allocated = 1"}}
    result = run(
        data, STEP, items=items, edits=[{"name": "range", "rule": "y between 1 and 99", "on_fail": "blank"}]
    )
    assert result.completed["y"].tolist() == [5] * 5
    assert result.donors["reason"].tolist() == ["null", "missing code", "missing_when", "edit range"]
    assert result.audit["original"].tolist() == ["-2", "8", "400"]
    # A missing code is not judged, and a null rule does not fail.
    assert result.edit_failures.to_numpy().tolist() == [["5", "range", "blank"]]


def test_only_the_listed_codes_are_imputed():
    completed = run({"y": ["yes", ".a", ".b"]}, STEP, items={"y": CATEGORY | {"missing": [".a"]}}).completed
    assert completed["y"].tolist() == ["yes", "yes", ".b"]


def test_a_word_can_be_the_missing_code_of_a_number():
    completed = run(
        {"y": ["1.5", "refused", "2"]}, STEP, items={"y": NUMBER | {"missing": "refused"}}
    ).completed
    assert completed["y"].tolist() == [1.5, 1.5, 2]


def test_blank_takes_the_rules_items_or_those_listed():
    data, steps = {"x": [1, 3], "y": [9, 2]}, [{"items": ["x", "y"]}]
    edit = {"name": "order", "rule": "x < y", "on_fail": "blank"}
    assert run(data, steps, edits=[edit]).donors["item"].tolist() == ["x", "y"]
    assert run(data, steps, edits=[edit | {"items": "y"}]).donors["item"].tolist() == ["y"]


def test_warn_keeps_the_value_and_lets_it_donate():
    result = run({"y": [1, 400, None]}, STEP, edits=[{"name": "range", "rule": "y < 99", "on_fail": "warn"}])
    assert result.completed["y"].tolist() == [1, 400, 400]
    assert "the edit range fails in 1 record" in result.warnings


def test_stop_names_the_edit_and_the_records():
    message = refusal(
        {"y": [1, 400]}, STEP, GateError, edits=[{"name": "range", "rule": "y < 99", "on_fail": "stop"}]
    )
    assert "edits[0] (range)" in message and "id 2" in message


def test_a_rule_about_nulls_waits_for_the_later_item():
    data = {"x": [1, None], "y": [2, None]}
    edits = [{"name": "both", "rule": "x is null or y is not null", "on_fail": "stop"}]
    assert run(data, [{"items": ["x"]}, {"items": ["y"]}], edits=edits).completed["y"].tolist() == [2, 2]
