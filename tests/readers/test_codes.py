"""A mistyped code is refused or warned of, and the advice works when it is followed."""

import re

import numpy as np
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
        ("[98 Refused]", [98]),
        ("[8 Don't know]", [8]),
        ("[98-Refused]", [98]),
        ("[88 None]", [88]),
        ("[Refused (98)]", [98]),
        ("[Refused = -9]", [-9]),
        ("[{min: -1, max: -9}]", [-4]),
        ("c(-9, -8)", [-9, -8]),
        ("(-9, -8)", [-9, -8]),
        ("c(97:99)", [98]),
        ("[lo thru -1]", [-9, -8]),
        ("[97 THRU HIGHEST]", [97, 999]),
        ("[-9\uff0c-8]", [-9, -8]),
        ("['99_999']", [99999]),
        ("[9.999.999]", [9999999]),
        ("[99 999]", [99999]),
        ("[998 999]", [998, 999]),
        ("[97/99]", [97, 98, 99]),
        ("[77/99]", [77, 99]),
        ("[min: 97, max: 99]", [97, 99]),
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
        ([1, 99999], {"missing": [99.999]}, "write `missing: [99999]`"),
        ([1, 2], {"codes": [{"min": 1}, {"max": 5}]}, "write `codes: [{min: 1, max: 5}]`"),
        ([1, -9], {"missing": ["\u22129"], "range": [0, None]}, "write `missing: [-9]`"),
        ([1, -9], {"missing": ["\u22129"], "missing_when": "y < 0"}, "write `missing: [-9]`"),
        (["F", "M"], {"type": "category", "missing": ["m"]}, 'write `missing: ["M"]`'),
        (["No", None], {"type": "category", "cold": "no"}, 'write `cold: "No"`'),
    ],
)
def test_a_slip_that_may_do_no_harm_gets_a_warning(values, keys, expected):
    [warning] = run({"y": values * 10}, STEP, items={"y": NUMBER | keys}, **NO_TABLES).warnings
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
    [warning] = run(
        {"y": ["yes", "Don\u2019t"] * 10}, items={"y": CATEGORY}, input=source, **NO_TABLES
    ).warnings
    assert 'add `"Don\u2019t": "no"`' in warning


def test_two_apostrophes_do_not_make_two_categories():
    assert "input.recode" in refusal({"y": ["can't", "can\u2019t"]}, items={"y": CATEGORY})


@pytest.mark.parametrize("codes", [[99.9], [{"min": 99.7, "max": 99.9}]])
@pytest.mark.parametrize("written", ["99.9000015258789", "99.900002"])
def test_a_code_that_was_once_a_float_of_four_bytes(tmp_path, codes, written):
    assert np.float32(written) == np.float32(99.9)
    source, item = csv(tmp_path, ["27.5", written]), NUMBER | {"missing": codes}
    item |= advised(refusal(None, STEP, input=source, items={"y": item}))
    result = run(None, STEP, input=source, items={"y": item}, **NO_TABLES)
    assert listed(result.completed.y) == [27.5, 27.5] and not result.warnings


def missed(result):
    return [text for text in result.warnings if text.startswith("in `items.y")]


@pytest.mark.parametrize(
    ("answers", "code", "keys"),
    [
        ([10, 40], 9999999, {"missing": [999999]}),
        ([10, 80000], 99999, {"skip": [999999]}),
        ([10, 40], 999, {"missing": ["RF"], "universe": "x = 1"}),
        ([10, 40], -9, {"missing": [9]}),
        ([9, 10, 40], -9, {"missing": [9]}),
        ([-50, 40], -999, {"missing": [-99]}),
    ],
)
def test_a_code_that_matches_nothing_beside_an_unlisted_one(tmp_path, answers, code, keys):
    source, item = csv(tmp_path, [*answers, *[code] * 10]), NUMBER | keys
    [warning] = missed(run(None, STEP, input=source, items={"y": item}))
    result = run(None, STEP, input=source, items={"y": item | advised(warning)})
    assert set(result.completed.y.dropna()) == set(answers) and not missed(result)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ([10, 60, 99], {}),
        ([-2, -1, 0, 1, 2], {}),
        ([-250, -9, 30], {}),
        ([10, 999], {"range": [0, 99]}),
        ([10, 999], {"codes": [10, 999]}),
        ([1, 2, 97, -8], {"type": "category"}),
    ],
)
def test_an_absent_code_beside_sound_answers(values, keys):
    assert not missed(run({"y": values}, STEP, items={"y": NUMBER | {"missing": [-8, -7]} | keys}))


def test_a_rare_value_is_not_quoted():
    [warning] = missed(run({"y": [1, 2, 7777]}, STEP, items={"y": NUMBER | {"missing": [-9]}}))
    assert "7777" not in warning


@pytest.mark.parametrize("category", ["1 bedroom", "9 or more", "grade 9"])
def test_a_category_with_a_number_is_no_code_with_its_label(tmp_path, category):
    result = run(None, input=csv(tmp_path, [1, 9]), items={"y": CATEGORY | {"skip": [category]}}, **NO_TABLES)
    assert not result.warnings
