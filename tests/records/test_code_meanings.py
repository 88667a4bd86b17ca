import re

import numpy as np
import pyreadstat
import pytest

from hotdeck.records.code_meanings import Meaning, labelled_apart, meaning, non_answers

NONRESPONSE = """-9. Refused|Don\u2019t know|DON'T KNOW|Dont know|Don\u00b4t know|Don't know/Not sure|DK, NA|DK/RF
Don't know/Refused/Missing|Not ascertained|Unknown-not ascertained|Missing. (1962-1964 only)|Prefer not to say
-5. Interview breakoff (sufficient partial IW)|-3. Restricted|No Response|Skipped on Web|[-1] keine Angabe
Ne sait pas|Non d\u00e9clar\u00e9|NS/NC|No sabe / No contesta|(Don't know)|DontKnow|dont_know|99 = Missing
Refusal|No answer|Not reached|Wei\u00df nicht|Not stated"""
SKIPS = """NIU|N.I.U.|NIU (Not in universe)|NIU or blank|-1. Inapplicable|IAP|N/A|N/A (GQ/vacant)|Valid Skip
Not applicable: no job|Not applicable - under 16|[-2] trifft nicht zu|Not asked in 1990 or 1991|Sans objet
No procede|Not asked or Missing"""
ANSWERS = """Refused treatment|Skipped a meal|Missing teeth|Don't know many people|No|None|Other|NA|Not sure
Trifft nicht zu|Not in labor force|Not registered (or DK/RF), intends to register|No or don't know|9|-|
Not completely sure whether you voted or not|Invalid|No preference|Refuse collection|1 or unknown|<5 missing
Restricted|Refuse|Refused, too dear|No job interview"""


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(NONRESPONSE, Meaning.NONRESPONSE), (SKIPS, Meaning.SKIP), (ANSWERS, Meaning.ANSWER)],
    ids=["nonresponse", "skips", "answers"],
)
def test_usual_wordings(labels, expected):
    assert [label for label in re.split("[|\n]", labels) if meaning(label) is not expected] == []


def test_a_doubtful_word_counts_only_on_a_code_that_stands_apart():
    scale = {"1": "Trifft zu", "5": "Trifft nicht zu", "3": "Not sure"}
    assert non_answers(scale) == {}
    assert non_answers({"-7": "proxy", "98": "Not sure"}) == {"-7": Meaning.SKIP, "98": Meaning.NONRESPONSE}


def test_denmark_and_niue_are_answers():
    assert non_answers({code: code for code in ("DE", "DK", "FR", "NIU")}) == {}
    assert non_answers({code: code for code in ("YES", "NO", "DK")}) == {"DK": Meaning.NONRESPONSE}


def test_every_negative_code_of_the_anes_is_not_an_answer(real_data):
    _, file = pyreadstat.read_dta(real_data / "anes_2020_stata_example.dta", metadataonly=True)
    for values in file.variable_value_labels.values():
        expected = {
            str(code): Meaning.SKIP if code == -1 else Meaning.NONRESPONSE
            for code, label in values.items()
            if code < 0 or "Specified as refused" in label or "Specified as don't know" in label
        }
        assert non_answers({str(code): label for code, label in values.items()}) == expected


@pytest.mark.parametrize(
    "label",
    [
        "(DO NOT READ) Refused",
        "(DO NOT READ) Don't know",
        "[VOL.] Don't know/Refused",
        "9. DO NOT READ: Refused",
        "Refused (DO NOT READ)",
        "DK (SPONT.)",
        "Item not answered",
        "Information not provided",
        "Web blank",
        "Don't know/Refused/Web blank",
    ],
)
def test_a_note_to_the_interviewer_and_other_wordings(label):
    assert meaning(label) is Meaning.NONRESPONSE


def test_a_note_to_the_interviewer_makes_no_answer_nonresponse():
    assert not non_answers(
        {"1": "(DO NOT READ) Both", "2": "Do not read", "3": "Volunteered", "4": "(VOL) None"}
    )


@pytest.mark.parametrize(
    ("others", "labels", "expected"),
    [
        (range(1, 31), {88: "None", 77: "Don't know", 99: "Refused"}, [88]),
        (range(1, 31), {88: "88. None"}, [88]),
        (range(1, 97), {97: "Hours vary"}, [97]),
        (range(80), {-4: "Hours vary", 80: "80 or more"}, [-4]),
        (range(80), {-1: "Varies", 200: "On call"}, [-1, 200]),
        (range(1, 60), {666: "Less than 1 month", 995: "95 or more"}, [666, 995]),
        (range(100, 5000, 100), {99997: "Top code"}, [99997]),
        ((), {1: "Good", 2: "Fair", 3: "Poor", 97: "Never used it"}, [97]),
        (range(1000, 70000, 1000), {99997: "Top code"}, []),
        (range(100, 5000, 100), {50000: "Top code", 0: "None"}, []),
        (range(18, 40), {80: "80 or older"}, []),
        (range(18, 40), {99: "99 years"}, []),
        (range(1, 60), {365: "Every day"}, []),
        (range(100, 5000, 100), {-9999: "Loss of $9,999 or more"}, []),
        (range(1, 9), {0: "Not at all", 10: "Completely"}, []),
        (range(2, 7), {1: "Left", 7: "Right"}, []),
        (range(-2, 3), {-3: "Dislike", 3: "Like"}, []),
        ((), {-2: "Much worse", -1: "Worse", 0: "Same", 1: "Better", 2: "Much better"}, []),
        ((), {0: "Never", 12: "Monthly", 52: "Weekly", 365: "Daily"}, []),
    ],
    ids=str,
)
def test_labelled_values_that_are_no_amounts(others, labels, expected):
    values = np.unique([*others, *labels]).astype(float)
    assert labelled_apart({str(code): each for code, each in labels.items()}, values) == list(
        map(str, expected)
    )


AGREEMENT = dict(
    zip("12345", ["Agree strongly", "Agree", "Neither", "Disagree", "Disagree strongly"], strict=True)
)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        *((each, Meaning.SKIP) for each in ("Does not apply", "Skipped", "Not in universe or children")),
        *((each, Meaning.NONRESPONSE) for each in ("Declined", "Omitted", "Invalid")),
    ],
)
def test_a_code_stands_apart_after_a_gap_in_the_scale(label, expected):
    assert non_answers(AGREEMENT | {"9": label}) == {"9": expected}
    assert non_answers(AGREEMENT | {"8": "Other", "9": label}) == {"9": expected}
    assert non_answers({"9": label}, np.array([1, 2, 3, 9.0])) == {"9": expected}
    texts = ["1. Yes", "2. No", f"9. {label}"]
    assert non_answers(dict(zip(texts, texts, strict=True))) == {texts[-1]: expected}
    assert not non_answers(AGREEMENT | {"6": label})


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        ({"1": "Sure", "9": "Not sure"}, ()),
        ({"1": "Sure", "5": "Fairly sure", "9": "Not sure"}, ()),
        ({"1": "Sure", "2": "Fairly sure", "9": "Not sure"}, np.arange(1.0, 10)),
        (AGREEMENT | {"9": "Refused treatment"}, ()),
        (AGREEMENT | {"9": "Skipped a meal"}, ()),
    ],
)
def test_the_end_of_a_scale_is_an_answer(labels, values):
    assert not non_answers(labels, values)


def test_a_code_that_was_logically_assigned():
    assert meaning("LEGITIMATE SKIP Logically assigned") is Meaning.SKIP
    assert meaning("BAD DATA Logically assigned") is Meaning.NONRESPONSE
    assert meaning("Yes LOGICALLY ASSIGNED") is meaning("Logically assigned", "9") is Meaning.ANSWER
