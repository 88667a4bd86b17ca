"""A mistyped code is refused or warned of, and the advice works when it is followed."""

import re

import pandas as pd
import pyreadstat
import pytest
import yaml

from surveys import CATEGORY, NUMBER, listed, refusal, run

STEP = [{"items": ["y"]}]
NO_TABLES = {"tables": []}


def advised(text):
    """The last keys that a message says to write."""
    return yaml.safe_load(re.findall(r"write `([^`]+)`", text)[-1])


def csv(tmp_path, values, **options):
    pd.DataFrame({"y": values, "x": 1}).to_csv(tmp_path / "a.csv", index=False)
    return {"path": str(tmp_path / "a.csv"), **options}


@pytest.mark.parametrize(
    ("typed", "codes"),
    [
        ("[\u22129, \u20138]", [-9]),
        ("[-9 -8]", [-9, -8]),
        ("[-9-8]", [-9, -8]),
        ("[-9; -8]", [-9, -8]),
        ("-9, -8", [-9, -8]),
        ("[-9..-1]", [-9, -1]),
        ("[-9--1]", [-9, -1]),
        ("[-1 to -9]", [-9, -1]),
        ("[97-99]", [97, 98]),
        ("[97 \u2013 99]", [97, 99]),
        ("[97/98/99]", [97, 99]),
        ("[97+]", [97, 998]),
        ("[<0]", [-1]),
        ("['9,999']", [9999]),
        ("[\u201c-9\u201d]", [-9]),
        ("[-9 = Refused]", [-9]),
        ("[{min: -1, max: -9}]", [-4]),
    ],
)
def test_malformed_numbers(typed, codes):
    data, item = {"y": [0, 10, *codes]}, NUMBER | {"missing": yaml.safe_load(typed)}
    item |= advised(refusal(data, STEP, items={"y": item}))
    assert listed(run(data, STEP, items={"y": item}, **NO_TABLES).completed.y) == [0, 10, *[10] * len(codes)]


@pytest.mark.parametrize(
    ("typed", "value", "cause"),
    [
        ("[\u201cDon't know\u201d]", "Don't know", "the spec has curly quotes"),
        ("[Don\u2019t know]", "Don't know", "the spec has a curly quote"),
        ("[Don't know]", "Don\u2019t know", "the file has a curly quote"),
        ("[don't know]", "Don't know", "letter case"),
        ("[Not\u00a0sure]", "Not sure", "no-break space"),
        ("[Non declare]", "Non d\u00e9clar\u00e9", "spelling"),
        ("Refused, Not sure", "Not sure", "one text"),
        ("[No, never asked]", "No, never asked", "a comma ends a code"),
        ("[-9]", "-9. Refused", "with its label"),
        ("[Refused]", "-9. Refused", "with its label"),
        ("[-9]", "\u22129", "typographic minus"),
    ],
)
def test_text_that_is_written_otherwise(typed, value, cause):
    data, item = {"y": ["yes", value]}, CATEGORY | {"skip": yaml.load(typed, yaml.BaseLoader)}
    message = refusal(data, items={"y": item})
    assert cause in message
    assert listed(run(data, items={"y": item | advised(message)}, **NO_TABLES).completed.y_flag)[1] == "skip"


def test_a_second_spelling_of_a_code_is_added_to_the_first():
    data, items = {"y": ["yes", "refused", "Refused"]}, {"y": CATEGORY | {"missing": ["refused"]}}
    assert advised(refusal(data, STEP, items=items)) == {"missing": ["refused", "Refused"]}
    kept = run(data, STEP, items=items, input={"keep_spellings": ["y"]}, **NO_TABLES)
    assert listed(kept.completed.y) == ["yes", "yes", "Refused"]


def test_a_label_in_place_of_its_code(tmp_path):
    path = tmp_path / "a.dta"
    labels = {"y": {-9: "-9. Refused"}}
    pyreadstat.write_dta(pd.DataFrame({"y": [1, -9]}), path, variable_value_labels=labels)
    message = refusal(None, STEP, input={"path": str(path)}, items={"y": NUMBER | {"missing": ["refused"]}})
    assert advised(message) == {"missing": [-9]}


def test_a_code_without_its_implied_decimals(tmp_path):
    (tmp_path / "a.dat").write_text("0999\n0525\n1250\n9999\n")
    layout = [{"name": "y", "start": 1, "width": 4, "decimals": 2}]
    source = {"path": str(tmp_path / "a.dat"), "layout": layout}
    message = refusal(None, STEP, input=source, items={"y": NUMBER | {"missing": [9999]}})
    assert advised(message) == {"missing": [99.99]}
    # 9.99 is among the answers, so it is not the code 999.
    assert not run(
        None, STEP, input=source, items={"y": NUMBER | {"missing": [99.99, 999]}}, **NO_TABLES
    ).warnings


@pytest.mark.parametrize(
    ("values", "keys", "expected"),
    [
        ([1, 2], {"missing": ["\u22129"]}, "write `missing: [-9]`"),
        ([1, 2], {"missing": ["Refused"]}, "can match nothing"),
        ([1, 99999], {"missing": [99, 999]}, "write `missing: [99999]`"),
        ([1, -9], {"missing": ["\u22129"], "range": [0, None]}, "write `missing: [-9]`"),
        ([1, -9], {"missing": ["\u22129"], "missing_when": "y < 0"}, "write `missing: [-9]`"),
        (["F", "M"], {"type": "category", "missing": ["m"]}, 'write `missing: ["M"]`'),
        (["No", None], {"type": "category", "cold": "no"}, 'write `cold: "No"`'),
    ],
)
def test_a_slip_that_may_do_no_harm_gets_a_warning(values, keys, expected):
    [warning] = run({"y": values}, STEP, items={"y": NUMBER | keys}, **NO_TABLES).warnings
    assert expected in warning


@pytest.mark.parametrize(
    ("values", "item"),
    [
        ([1, 2], NUMBER | {"missing": [-9, "Refused", ".a", "NA", {"min": 97}]}),
        (["18-24", "25-96"], CATEGORY | {"missing": ["97-99", "Don't know"]}),
        (["Yes", "No"], CATEGORY | {"missing": ["No, don't know"]}),
        ([1, 2], CATEGORY | {"codes": [1, 2, "3+"]}),
        (["9-year school", "9 Elm Road"], CATEGORY | {"missing": [9]}),
    ],
)
def test_a_code_that_this_wave_lacks_is_sound(tmp_path, values, item):
    assert not run(None, STEP, input=csv(tmp_path, values), items={"y": item}, **NO_TABLES).warnings


@pytest.mark.parametrize(("values", "codes"), [(["Male", "Female"], ["male", "Female"]), ([1, 5], ["1-5"])])
def test_mistyped_codes_do_not_blank_answers(values, codes):
    item = CATEGORY | {"codes": codes}
    item |= advised(refusal({"y": values}, STEP, items={"y": item}))
    assert listed(run({"y": values}, STEP, items={"y": item}, **NO_TABLES).completed.y) == values


def test_mistyped_null_values(tmp_path):
    def result(**keys):
        return run(None, STEP, input=csv(tmp_path, [1, -9], **keys), **NO_TABLES)

    [warning] = result(null_values=["-9 -8"]).warnings
    assert listed(result(**advised(warning)).completed.y) == [1, 1]


def test_a_recode_that_misses_its_value():
    source = {"recode": {"y": {"don't": "no", "yes": "Yes"}}}
    [warning] = run({"y": ["yes", "Don\u2019t"]}, items={"y": CATEGORY}, input=source, **NO_TABLES).warnings
    assert 'add `"Don\u2019t": "no"`' in warning


def test_two_apostrophes_do_not_make_two_categories():
    assert "input.recode" in refusal({"y": ["can't", "can\u2019t"]}, items={"y": CATEGORY})
