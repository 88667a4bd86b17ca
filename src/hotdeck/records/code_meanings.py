"""What a value label says of its code: that it is nonresponse, a skip, or an answer.

The whole label must be a known phrase, or several of them, as in "Don't know/Refused". A label that only contains
one, such as "Refused treatment" or "Missing teeth", is an answer.
"""

import re
import unicodedata
from collections.abc import Mapping
from enum import StrEnum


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
    r"not (ascertained|answered|stated|reported|known|given|recorded|reached|codable|obtained|provided)",
    r"(system |user |item )?missing( (data|values?|in error|unknown))?|(data|value|answer) (missing|not available)",
    r"(partial )?(interview )?break ?off|technical (error|problem)|(interviewer|coding|processing) error",
    r"no (pre|post) election (data|interview)|not interviewed|deleted due to [a-z ]+|skipped on web",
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
# A code before its label: `-9. Refused`, `[-1] keine Angabe`, `(99) Missing`, `.d: Don't know`.
_LEADING_CODE = re.compile(r"\s*[\[(]?(-?\d+|\.[a-z])(?:[\])][.:]?|\s*[.:=)-]|\s(?!or |and ))\s*(?=[^\W\d])")
# What follows explains the label: `NIU (Not in universe)`, `Not applicable: no job`.
_EXPLANATION = re.compile(r"[(\[{:]|\s-+\s")
_BETWEEN_PHRASES = re.compile(r"[/,;|&]|\b(?:or|and|oder|ou|o)\b")
_CODE_APART = re.compile(r"-\d+(\.\d+)?|\.[a-z_]|9+[5-9]|6{2,}|7{2,}|8{2,}")


def meaning(label: str, code: str = "") -> Meaning:
    """A label that names both a skip and nonresponse is a skip, since no skip may be imputed.

    >>> [meaning(label).value for label in ("-9. Refused", "N.I.U.", "Refused treatment")]
    ['nonresponse', 'skip', 'answer']
    """
    text = unicodedata.normalize("NFKD", label.casefold().replace("\N{ACUTE ACCENT}", "'"))
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u0300-\u036f]", "", text))
    leading_code, text = code_and_words(text)
    code = code or leading_code
    head = _EXPLANATION.split(text.lstrip(" ([{"))[0]
    if re.fullmatch(r"\s*n/a\W*", head):
        return Meaning.SKIP
    phrases = [words for part in _BETWEEN_PHRASES.split(head.replace("n/a", "na")) if (words := _words(part))]
    # "Don't know, refused" has two phrases, and "Not asked in 1990 or 1991" has one.
    for parts in (phrases, [_words(head)]):
        is_sure = _CODE_APART.fullmatch(code.lower()) or any(
            _NONRESPONSE.fullmatch(part) or _SKIP.fullmatch(part) for part in parts
        )
        found = set(map(_phrase_meaning, parts))
        if is_sure and found and Meaning.ANSWER not in found:
            return Meaning.SKIP if Meaning.SKIP in found else Meaning.NONRESPONSE
    return Meaning.ANSWER


def non_answers(labels: Mapping[str, str]) -> dict[str, Meaning]:
    """Of one column's labels by code, the codes that are not answers. For a text column, each value is its own label.

    In a column of abbreviations, DK is Denmark and NIU is Niue.
    """
    abbreviations = {label for label in labels.values() if re.fullmatch(r"[A-Z]{2,3}", label)}
    are_names = sum(meaning(label, "-1") is Meaning.ANSWER for label in abbreviations - {"YES", "NO"}) >= 2
    meanings = {
        code: meaning(label, code)
        for code, label in labels.items()
        if not (are_names and label in abbreviations)
    }
    return {code: each for code, each in meanings.items() if each is not Meaning.ANSWER}


def code_and_words(label: str) -> tuple[str, str]:
    """Splits `-9. Refused` into its code and its words. The code is empty if the label starts with none."""
    leading = _LEADING_CODE.match(label)
    return (leading[1], label[leading.end() :]) if leading else ("", label)


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|[<>+%$]", re.sub("[.'`\u2018\u2019\u02bc]", "", text)))


def _phrase_meaning(words: str) -> Meaning:
    if _SKIP.fullmatch(words) or _PERHAPS_SKIP.fullmatch(words):
        return Meaning.SKIP
    if _NONRESPONSE.fullmatch(words) or _PERHAPS_NONRESPONSE.fullmatch(words):
        return Meaning.NONRESPONSE
    return Meaning.ANSWER
