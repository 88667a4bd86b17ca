"""What a value label says of its code: that it is nonresponse, a skip, or an answer.

The whole label must be a known phrase, or several of them, as in "Don't know/Refused". A label that only contains
one, such as "Refused treatment" or "Missing teeth", is an answer. An answer's code need not be an amount, though:
88 may stand for "None" among 1 to 30 days.
"""

import re
import unicodedata
from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.records.code_shapes import looks_like_code, values_apart
from hotdeck.records.column_types import label as shown_as


class Meaning(StrEnum):
    ANSWER = "answer"
    NONRESPONSE = "nonresponse"
    SKIP = "skip"


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile("|".join(phrases))


# The phrases are written as `_words` gives them: in lower case, without accents, apostrophes or points.
_NONRESPONSE = _any_of(
    r"(specified as )?(refus(ed|al)|(dont|do not|doesnt|does not) ?know)|refused? to (answer|say)",
    r"dk|rf|dkna|dkrf|dk (na|rf|ref)|dont know (not sure|refused)",
    r"(prefers?|preferred|would rather|rather|i prefer|id rather) not( to)? (say|answer|respond|disclose)",
    r"i (dont|do not) know|declined? to (answer|say|state|respond)|(dont|do not) (want|wish) to (answer|say)",
    r"(dont|do not|cant|cannot|can not) (remember|recall)",
    r"no (answer|response|reply)( given)?|(item |unit |partial )?non ?response|unanswered",
    r"unknown( (refused|dont know|not ascertained))?",
    r"((item|question|information|info|answer|response|data|value) (was )?)?not "
    r"(ascertained|answered|stated|reported|known|given|recorded|reached|codable|obtained|provided|supplied)",
    r"no (information|info|data) (provided|given|supplied)|(did not|didnt) (answer|respond|say)",
    r"(web|mail|paper|cawi|item|question) (blank|skip(ped)?|non ?response|refusal)|(item |question )?left blank",
    r"(respondent|r) (refused|skipped|(doesnt|does not|did not) know)|(implicit|explicit) refusal",
    r"(question )?seen but (not answered|unanswered|category not selected)|(choose|chose) not to (answer|say)",
    r"(system |user |item )?missing( (data|values?|in error|unknown))?|(data|value|answer) (missing|not available)",
    r"(partial )?(interview )?break ?off|technical (error|problem)|(interviewer|coding|processing) error",
    r"no (pre|post) election (data|interview)|not interviewed|deleted due to [a-z ]+|skipped on web|bad data",
    r"(invalid|multiple|implausible) (answers?|responses?|values?|skip)|uncodea?ble|illegible|blank but applicable",
    r"keine (angaben?|antwort)|weiss (ich )?nicht|(angabe |antwort )?verweigert|unbekannt|fehlender wert",
    r"nicht valide|unplausibler wert|unzula?e?ssige mehrfach(antwort|nennung)",
    r"(je )?ne sai[st] pas|nsp|refus( de repondre)?|(sans|pas de|non) reponse|non (declare|renseigne)e?s?",
    r"ne se prononce pas|inconnue?|(valeur|donnee)s? manquantes?",
    r"no (sabe|contesta|responde|consta|especificado|informa|recuerda)|no sabe no (contesta|responde)",
    r"ns ?n[cr]|sin (respuesta|informacion|datos?)|(se niega a|rehusa) (responder|contestar)|ignorado",
)
_SKIP = _any_of(
    r"niu|(not in|out of|outside)( the)? (universe|scope)|not applicable|inapplicable|inap|iap|nap",
    r"((question|item) )?not (asked|administered)( (in|of|on|for|this|because) [a-z0-9 ]+)?",
    r"(valid|legitimate|logical|legit|appropriate) skip|(item|schedule|question) not applicable|not on path",
    r"missing by design|not available (in|for) (this (year|release|wave)|[a-z]*[0-9]+|iemb)|routed out",
    r"not included in this version of the questionnaire|question (this year )?not part of [a-z ]+",
    r"nicht (erhoben|gefragt)|entfa?e?llt|tnz|in fragebogenversion nicht enthalten",
    r"frage in diesem jahr nicht teil des frageprogramms|fragebogenversion mit gea?e?nderter filterfue?hrung",
    r"sans objet|non concernee?s?|hors champ|ne sapplique pas|enchainement valide",
    r"no (aplica|aplicable|procede|corresponde)|fuera del universo",
)
# These are also answers to some questions: "trifft nicht zu" ends a scale of agreement, and NA is Namibia. They count
# beside one of the phrases above, or on a code that stands apart from the answers.
_PERHAPS_NONRESPONSE = _any_of(
    r"na|ka|ns|nc|nr|ref|miss|blank|not sure|unsure|declined|restricted|suppressed|withheld|invalid|error|omitted",
    r"undetermined|not (available|specified|determined)|unspecified|no (data|information)|(cant|cannot) (choose|say)",
    r"fehlend|manquante?|desconocido|rechaza",
)
_PERHAPS_SKIP = _any_of(
    r"skip(ped)?|does(nt| not) apply|(not |in)eligible|proxy( respondent)?|filter(ed)?",
    r"trifft nicht zu|nicht zutreffend",
)
# On a code that stands apart, the label may go on to say who was not asked: "Not in universe or children".
_STARTS_AS_SKIP = re.compile(
    r"(niu|(not in|out of)( the)? universe|not applicable|inapplicable|not asked|(valid|legitimate|logical) skip) "
)
# A code before its label: `-9. Refused`, `[-1] keine Angabe`, `(99) Missing`, `.d: Don't know`.
_LEADING_CODE = re.compile(r"\s*[\[(]?(-?\d+|\.[a-z])(?:[\])][.:]?|\s*[.:=)-]|\s(?!or |and ))\s*(?=[^\W\d])")
# A note to the interviewer before the label, or after it without brackets: `(DO NOT READ) Refused`, `Refused VOL.`
_NOTE = (
    r"(?:(?:do not|don\W?t) (?:read|offer|prompt|show)(?: out| aloud)?|not read(?: out)?|dnro?|vol(?:unteered)?"
    r"|if vol(?:unteered)?|spont(?:aneous(?:ly)?|ane|an)?(?: only)?|nicht vorlesen|ne pas (?:lire|citer)|no leer"
    r"|logically assigned)"
)
_INSTRUCTION = re.compile(rf"^\W*{_NOTE}\b[\s.:)\]}}*-]*(?=\S)|(?<=\w)[\s,*]+{_NOTE}\W*$")
# What follows explains the label: `NIU (Not in universe)`, `Not applicable: no job`.
_EXPLANATION = re.compile(r"[(\[{:]|\s-+\s")
_BETWEEN_PHRASES = re.compile(r"[/,;|&]|\b(?:or|and|oder|ou|o)\b")
_CODE_APART = re.compile(r"-\d+(\.\d+)?|\.[a-z_]|9+[5-9]|6{2,}|7{2,}|8{2,}")
_TOP_CODE = re.compile(r"top[ -]?cod|maximum|capped|^\D*\b(or|and) (more|over|above|older|higher)\b\D*$")
_WHOLE_PERIOD = re.compile(r"\b(every|all|always|daily)\b")
# With so many values that have no label, a column holds amounts and not categories.
_FEWEST_AMOUNTS = 5


def meaning(label: str, code: str = "", *, is_apart: bool = False) -> Meaning:
    """A label that names both a skip and nonresponse is a skip, since no skip may be imputed.

    A code such as -2 or 98 always stands apart from the answers. `is_apart` says so of another, such as 9.

    >>> [meaning(label).value for label in ("-9. Refused", "N.I.U.", "Refused treatment")]
    ['nonresponse', 'skip', 'answer']
    """
    leading_code, text = code_and_words(_plain(label))
    code, text = code or leading_code, _INSTRUCTION.sub("", text)
    head = _EXPLANATION.split(text.lstrip(" ([{"))[0]
    if re.fullmatch(r"\s*n/a\W*", head):
        return Meaning.SKIP
    is_apart = is_apart or bool(_CODE_APART.fullmatch(code.lower()))
    if is_apart and _STARTS_AS_SKIP.match(_words(head)):
        return Meaning.SKIP
    phrases = [words for part in _BETWEEN_PHRASES.split(head.replace("n/a", "na")) if (words := _words(part))]
    # "Don't know, refused" has two phrases, and "Not asked in 1990 or 1991" has one.
    for parts in (phrases, [_words(head)]):
        is_sure = is_apart or any(_NONRESPONSE.fullmatch(part) or _SKIP.fullmatch(part) for part in parts)
        found = set(map(_phrase_meaning, parts))
        if is_sure and found and Meaning.ANSWER not in found:
            return Meaning.SKIP if Meaning.SKIP in found else Meaning.NONRESPONSE
    return Meaning.ANSWER


def is_stock_phrase(text: str) -> bool:
    """Whether a text is made of the known phrases alone, and so holds nothing that a respondent said.

    >>> [is_stock_phrase(text) for text in ("Don't know/Refused", "Refused: in prison", "Not asked because ill")]
    [True, False, False]
    """
    phrases = [
        words for part in _BETWEEN_PHRASES.split(_plain(text).replace("n/a", "na")) if (words := _words(part))
    ]
    # A phrase that may go on with any words, as "deleted due to" may, still matches with one more.
    return bool(phrases) and all(
        _phrase_meaning(words) is not Meaning.ANSWER
        and _phrase_meaning(f"{words} x") is Meaning.ANSWER
        and not re.search(r"\d", words)
        for words in phrases
    )


def non_answers(labels: Mapping[str, str], values: Floats | tuple[()] = ()) -> dict[str, Meaning]:
    """Of one column's labels by code, the codes that are not answers. For a text column, each value is its own label.

    In a column of abbreviations, DK is Denmark and NIU is Niue. The column's distinct `values` show where a scale
    ends, if not all of it is labelled.
    """
    abbreviations = {label for label in labels.values() if re.fullmatch(r"[A-Z]{2,3}", label)}
    are_names = sum(meaning(label, "-1") is Meaning.ANSWER for label in abbreviations - {"YES", "NO"}) >= 2
    apart = _beyond_the_scale(labels, values)
    meanings = {
        code: meaning(label, code, is_apart=code in apart)
        for code, label in labels.items()
        if not (are_names and label in abbreviations)
    }
    return {code: each for code, each in meanings.items() if each is not Meaning.ANSWER}


def _beyond_the_scale(labels: Mapping[str, str], values: Floats | tuple[()]) -> set[str]:
    """The codes after a gap that is wider than any step of the scale, as 9 is after 1 to 5 and not after 1 and 5."""
    written = {code: code if _is_number(code) else code_and_words(label)[0] for code, label in labels.items()}
    numbers = {code: float(text) for code, text in written.items() if _is_number(text)}
    if not numbers:
        return set()
    label_of = {number: labels[code] for code, number in numbers.items()}
    ordered = np.union1d(list(label_of), values)

    def may_be_code(value: float) -> bool:
        return looks_like_code(value) or meaning(label_of.get(value, ""), is_apart=True) is not Meaning.ANSWER

    def is_far(code: float, answer: float) -> bool:
        steps = np.diff(ordered[(ordered >= 0) & (ordered <= answer)])
        return bool(steps.size and code - answer > max(1, steps.max()))

    apart = values_apart(ordered, may_be_code, is_far)
    return {code for code, number in numbers.items() if number in apart}


def holds_amounts(labels: Mapping[str, str], values: Floats) -> bool:
    """Whether enough of a column's distinct `values` have no label."""
    return sum(shown_as(each) not in labels for each in values[: len(labels) + _FEWEST_AMOUNTS].tolist()) >= (
        _FEWEST_AMOUNTS
    )


def labelled_apart(labels: Mapping[str, str], values: Floats) -> list[str]:
    """The codes that are labelled as answers and are no amounts. `values` are the column's distinct ones, ascending.

    Such a code lies beyond the other values, and its label does not give its number. A top code is an amount, unless
    it looks like a code and is over three times the next value.

    >>> labelled_apart({"0": "None", "80": "80 or more", "997": "Hours vary"}, np.array([0, 20, 40, 80, 997.0]))
    ['997']
    """
    codes = [float(code) for code in non_answers(labels, values) if _is_number(code)]
    values = values[~np.isin(values, codes)]
    has_amounts = holds_amounts(labels, values)

    def words(value: float) -> str:
        return code_and_words(labels.get(shown_as(value), ""))[1].casefold()

    def may_be_code(value: float) -> bool:
        text = words(value)
        if not re.search(r"[^\W\d]", text) or _gives_number(labels[shown_as(value)], value):
            return False
        if _TOP_CODE.search(text) and value > 0:
            return looks_like_code(value) and value > 3 * values[values < value].max(initial=0)
        return looks_like_code(value) or ((has_amounts or value < 0) and not _WHOLE_PERIOD.search(text))

    def is_far(code: float, answer: float) -> bool:
        if code > 9 and looks_like_code(code) and (has_amounts or code > answer + 1):
            return True
        return code > 1.5 * answer + 1 or (looks_like_code(code) and code > answer + 2)

    return list(map(shown_as, values_apart(values, may_be_code, is_far)))


def _is_number(code: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d+)?", code))


def _gives_number(label: str, value: float) -> bool:
    """As `80 or older` does of 80, and `More than $95,000` of 99999. The 88 of `88. None` is only the code again."""
    text = label if re.match(r"\d+[- ][a-z\d]", label) else code_and_words(label)[1]
    numbers = [float(each.replace(",", "")) for each in re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?", text)]
    if value < 0:
        return -value in numbers and bool(re.search(r"-\W?\d|loss|minus", text.casefold()))
    return any(value / 2 <= number <= value * 2 for number in numbers)


def code_and_words(label: str) -> tuple[str, str]:
    """Splits `-9. Refused` into its code and its words. The code is empty if the label starts with none."""
    leading = _LEADING_CODE.match(label)
    return (leading[1], label[leading.end() :]) if leading else ("", label)


def _plain(label: str) -> str:
    text = unicodedata.normalize("NFKD", label.casefold().replace("\N{ACUTE ACCENT}", "'"))
    return re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u0300-\u036f]", "", text))


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|[<>+%$]", re.sub("[.'`\u2018\u2019\u02bc]", "", text)))


def _phrase_meaning(words: str) -> Meaning:
    if _SKIP.fullmatch(words) or _PERHAPS_SKIP.fullmatch(words):
        return Meaning.SKIP
    if _NONRESPONSE.fullmatch(words) or _PERHAPS_NONRESPONSE.fullmatch(words):
        return Meaning.NONRESPONSE
    return Meaning.ANSWER
