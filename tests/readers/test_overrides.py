"""An analyst's corrections."""

import pandas as pd
import pytest

import hotdeck
from surveys import CATEGORY, NUMBER, listed, refusal, run

DATA = {
    "id": ["007", "12", "13", "14"],
    "kind": ["shop", "mill", "shop", "shop"],
    "a": [1, 2, 9000, None],
    "b": [1, 2, 3, 4],
}
ITEMS = {"kind": CATEGORY, "a": NUMBER | {"missing": [-9]}, "b": NUMBER}
STEPS = [{"items": ["kind"]}, {"items": ["a"]}, {"items": ["b"]}]
HEADER = "id,item,value,reason\n"


@pytest.fixture
def spec(tmp_path):
    def write(text, name="corrections.csv", **more):
        (tmp_path / name).write_text(text, "utf-8")
        return {"input": {"id": "id", "overrides": str(tmp_path / name)}, "items": ITEMS} | more

    return write


def test_an_override_is_flagged_and_audited_and_never_donates(spec):
    result = run(DATA, STEPS, **spec(HEADER + "13,A,9,rang them\n007,kind,mill,register\n"))
    assert result.completed["a"].tolist() == [1, 2, 9, 2] and result.completed["kind"][0] == "mill"
    assert result.completed["a_flag"].tolist() == ["reported", "reported", "overridden", "imputed"]
    assert result.audit.to_numpy().tolist() == [
        ["007", "kind", "shop", "overridden", "override", "register"],
        ["13", "a", "9000", "overridden", "override", "rang them"],
    ]
    assert result.estimates.query("table == 'a'")["imputed_share"].tolist() == [0.25]


def test_an_override_fills_a_gap_or_makes_one(spec):
    result = run(DATA, STEPS, **spec(HEADER + "14,a,2.5,accounts\n13,a,impute,not credible\n12,a,,\n"))
    assert result.completed["a"].tolist() == [1, 2, 2, 2.5]
    assert [listed(row) for row in result.audit[["id", "original", "action"]].to_numpy()] == [
        ["13", "9000", "set missing"],
        ["14", None, "overridden"],
    ]
    assert result.donors["reason"].tolist() == ["override"]


def test_an_override_comes_before_the_edits_and_the_spec_s_reasons_to_doubt_a_value(spec):
    edits = [
        {"name": "cap", "rule": "a < 100 * b", "on_fail": "stop"},
        {"name": "units", "thousands": "a", "against": "0.01"},
    ]
    items = ITEMS | {"a": NUMBER | {"missing_when": "id = '13'"}}
    assert run(DATA, STEPS, **spec(HEADER + "13,a,9,x\n", edits=edits, items=items)).completed["a"][2] == 9


def test_a_file_with_only_its_header_changes_nothing(spec):
    assert run(DATA, STEPS, **spec(HEADER)).completed["a"].tolist() == [1, 2, 9000, 9000]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffID;Item;Value;Reason;seen by\r\n13;a;1.234,5;x;me\r\n12;kind;shop;x;\r\n",
        'reason,value,item,id\n"one, two","1,234.5", a ,13\n,,,\n',
    ],
)
def test_a_file_as_a_spreadsheet_saves_it(spec, text):
    assert run(DATA, STEPS, **spec(text)).completed["a"][2] == 1234.5


def test_a_workbook_with_numbers_and_words_in_one_column(spec, tmp_path):
    rows = [["13", "a", 1.234, "x"], ["12", "kind", "shop", "y"]]
    pd.DataFrame(rows, columns=HEADER.strip().split(",")).to_excel(tmp_path / "fixes.xlsx", index=False)
    completed = run(
        DATA, STEPS, input={"id": "id", "overrides": str(tmp_path / "fixes.xlsx")}, items=ITEMS
    ).completed
    assert (completed["a"][2], completed["kind"][1]) == (1.234, "shop")


def test_a_number_that_can_be_read_in_two_ways_needs_the_decimal_mark(spec):
    given = spec("id;item;value;reason\n13;a;1,234;x\n")
    assert "`input.overrides.decimal`" in refusal(DATA, STEPS, **given)
    given["input"]["overrides"] = {"path": given["input"]["overrides"], "decimal": ","}
    assert run(DATA, STEPS, **given).completed["a"][2] == 1.234


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("7,a,1,x", "1 row for a record that is not in this wave (id 7)"),
        (",a,1,x", "not in this wave"),
        ("13,aa,1,x", "Did you mean `a`?"),
        ("13,a,1,", "without a reason"),
        ("13,a,,x", "with a reason and no value"),
        ("13,a,1,x\n13,A,2,y", "for the same value"),
        ("13,a,ten,x", "must hold numbers"),
        ("13,a,NA,x", "a word for null"),
        ("13,a,-9,x", "a missing or skip code"),
    ],
)
def test_a_faulty_row_is_named(spec, rows, words):
    assert words in refusal(DATA, STEPS, **spec(f"{HEADER}{rows}\n"))


@pytest.mark.parametrize("action", ["blank", "stop", "localise", "nim"])
def test_an_override_that_fails_an_edit_is_an_error(spec, action):
    edits = [{"name": "same", "rule": "a = b", "on_fail": action}]
    message = refusal(DATA, STEPS, **spec(HEADER + "13,a,9,x\n", edits=edits))
    assert "the edit `same` (a = b) fails in 1 record (id 13)" in message
    assert run(DATA, STEPS, **spec(HEADER + "13,a,9,x\n13,b,impute,x\n", edits=edits)).completed["b"][2] == 9


def test_an_override_outside_its_universe_is_an_error(spec):
    items = ITEMS | {"b": NUMBER | {"universe": "kind = 'shop'"}}
    assert "(id 12) outside its universe" in refusal(DATA, STEPS, **spec(HEADER + "12,b,9,x\n", items=items))


def test_a_misspelt_category_is_warned_of(spec):
    data = pd.concat([pd.DataFrame(DATA)] * 5).assign(id=range(20))
    assert (
        "a category that no other record has"
        in run(data, STEPS, **spec(HEADER + "3,kind,shpo,x\n")).warnings[0]
    )


def test_each_wave_has_its_own_file_or_none(tmp_path):
    for wave in ("1", "2"):
        pd.DataFrame(DATA).to_csv(tmp_path / f"{wave}.csv", index=False)
    (tmp_path / "fixes-1.csv").write_text(HEADER + "13,a,9,x\n")
    source = {
        "path": str(tmp_path / "{wave}.csv"),
        "id": "id",
        "overrides": str(tmp_path / "fixes-{wave}.csv"),
    }
    spec = {"input": source, "design": {"weight": 1}, "items": ITEMS, "imputation": {"steps": STEPS}}
    assert [hotdeck.run(hotdeck.load_spec(spec), wave=wave).completed["a"][2] for wave in "12"] == [9, 9000]
    source["overrides"] = str(tmp_path / "fixes-1.csv")
    with pytest.raises(hotdeck.HotdeckError, match="applied to every wave"):
        hotdeck.load_spec(spec)


def test_the_frame_that_was_passed_in_gets_the_override(spec):
    result = run(DATA, STEPS, **spec(HEADER + "13,a,9,x\n007,kind,mill,x\n"))
    assert (result.data["a"][2], result.data["kind"][0]) == (9, "mill")


def test_nothing_that_follows_from_an_override_reaches_another_record(spec):
    data = {"id": list("1234"), "t": [10, 20, 30, None], "a": [4, 8, None, None], "b": [6, 12, 5, 5]}
    items, edits = dict.fromkeys("tab", NUMBER), [{"name": "sum", "rule": "a + b = t", "on_fail": "stop"}]
    given = spec(HEADER + "3,t,9000,x\n", items=items, edits=edits)
    steps = [{"items": ["a"], "estimator": "mean"}, {"items": ["t"]}]
    result = run(data, steps, **given)
    assert result.completed["a"].tolist() == [4, 8, 8995, 6]
    assert result.estimates["bias"].abs().max() < 10
    data |= {"t": [10, 20, 30, 40], "a": [4, 8, 9, None]}
    steps = [{"items": ["t"]}, {"items": ["a"], "estimator": "ratio", "scale_by": "t"}]
    assert run(data, steps, **given | {"edits": []}).completed["a"][3] == 16


def test_localisation_blames_an_override_only_if_nothing_else_helps(spec):
    data = {"id": list("123"), "t": [10, 20, None], "a": [4, 8, 1], "b": [6, 12, None], "cap": [99] * 3}
    rules = {"sum": "a + b = t", "limit": "t <= cap", "sign": "b >= 0"}
    edits = [{"name": name, "rule": rule, "on_fail": "localise"} for name, rule in rules.items()]
    given = spec(HEADER + "3,a,500,x\n", items=dict.fromkeys("tab", NUMBER), edits=edits)
    assert "can pass the edits `sum`, `limit`, `sign` together" in refusal(
        data, [{"items": list("tab")}], **given
    )


def test_an_id_like_a_formula_comes_back_as_the_list_of_unresolved_records_wrote_it(spec):
    data = DATA | {"id": ["=A1", "12", "13", "14"]}
    assert run(data, STEPS, **spec(HEADER + "'=A1,a,7,x\n")).completed["a"][0] == 7
