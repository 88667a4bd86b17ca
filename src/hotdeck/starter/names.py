"""What a column's name or label says that it is. Patterns are matched in lower case."""

import re

AGE = (
    r"^(age|agep|age_?(yrs?|years?|last)|\w*ageyr|prtage|a_age|rx0[12]0|alter|edad)$",
    r"^(?!.*\b(at first|when|ref|spouse|months?|group)\b)(.*\W)?(respondent |person )?age( in years.*)?$",
)

_IDENTIFIER = (
    r"^(id|seqn|sampl|serial(no)?|sporder|pernum|line_?no|cpsid\w?|column\d+|index|[dhpr]b030|[pr]x030)$"
    r"|[_.]id$|^id[_.]|(case|hh|house(hold)?|person|resp|school|student|unit|doe|lib)_?id$|row_?num|^stid"
    r"|^__index_level_",
    r"^(?!.*\bparty\b).*\bid( number)?$|identifi(er|cation number)|(serial|sequence|line|person) number",
)
_PROCESSING = (
    r"^((survey|svy|int(erview)?)_?(year|yr|month|day|date|mode)|year|month|quarter|wave|round|cycle|mish|mode"
    r"|rt|fpc\d?|rectype|record_?type|sample|version|adj(inc|hsg)|resmode|[dhpr]b010)$|^orig(file|rand|insert)|^filter_"
    r"|(^|_)(date|timestamp)($|_)|flag$|^age_?months$",
    r"^(survey |interview )?(year|month|quarter|wave)$|release cycle|time period|\bdate\b|record type|\bflag\b"
    r"|(mode|language|length) of .*interview|interview (mode|language|length)|(proxy|interpreter) used"
    r"|examination status|weight factor|^age in months",
)
_RESPONSE_STATUS = (
    r"respon(se|dent)_?(status|ind)|^respond(ed|ent)$",
    r"response (status|indicator)|disposition",
)
_GEOGRAPHY = (
    r"^(st|state(fips?)?|stabr|region|division|puma|county|db040|cnt|country|longitude?|latitude?)$",
    r"^state\b|\bfips\b",
)
_BACKGROUND = (
    r"^(sex|gender|female|race\d?|educ\w*)$",
    r"^(?!.*\b(ref|spouse|mother|father)).*\b(sex|gender|race|ethnicity|education)\b",
)
_PLAUSIBLE_VALUE = (r"^pv\d+[a-z]", r"plausible value")
_QUANTITY = (
    r"(^|_)(n|num|age|hours|days|count)(_|$)|hrs|hours|days|rooms",
    r"#|\b(number of|how many|hours|days|minutes|amount)\b",
)
_DAYS = r"days|nights|(per|a|each|last)[_ ]week"
_MEASURE = (
    r"inc(ome|tot)|wage|earn|salary|weight|height|cost|price|expend|revenue|turnover|sales"
    r"|isei$|occupational status|prestige|\bscore\b"
)
_PERCENTAGE = r"pct|percent|per cent|%"
# What a name adds to an item's name if the column says whether the item was answered.
_NONRESPONSE_MARK = (
    r"mis(s|sing|s?ind)?|is_?(na|null|missing)|na|nr|nonresp(onse)?|obs(erved)?|answered|measured|valid"
)
_STATUS_WORD = rf"{_NONRESPONSE_MARK}|f|fl|flg|flag|status"
_CLASSIFICATION = (
    r"^(occ(p|\d+|upation)?|ind(p|\d+|ustry)?|bpl|zip(code)?|postcode)$|isco|naics|^nace|^socp?$|(^|_)code$|fips",
    r"\bcodes?\b|^(occupation|industry)\b",
)


def matches(name: str, label: str, patterns: tuple[str, str]) -> bool:
    return bool(re.search(patterns[0], name.lower()) or re.search(patterns[1], label.lower().strip()))


def is_identifier(name: str, label: str) -> bool:
    return matches(name, label, _IDENTIFIER) or bool(re.fullmatch(r"(?![Pp]arty).*[a-z]I[Dd]", name))


def is_response_status(name: str, label: str) -> bool:
    """Such a column explains every gap, and yet makes no universe."""
    return matches(name, label, _RESPONSE_STATUS)


def is_about_processing(name: str, label: str) -> bool:
    """Such a column can limit a universe, as a year does. It is neither an item nor a cell."""
    return matches(name, label, _PROCESSING)


def is_not_asked(name: str, label: str) -> bool:
    """Such a column comes from the frame or from a model. It can be a cell, and is not an item."""
    return matches(name, label, _GEOGRAPHY) or matches(name, label, _PLAUSIBLE_VALUE)


def is_background(name: str, label: str) -> bool:
    """Such an item is imputed early, since it predicts many others."""
    return matches(name, label, AGE) or matches(name, label, _BACKGROUND)


def is_known_beforehand(name: str, label: str) -> bool:
    """Such a column cannot follow from an item, wherever it stands in the file."""
    is_fieldwork = is_about_processing(name, label) and "flag" not in f"{name} {label}".lower()
    return is_fieldwork or is_background(name, label) or is_not_asked(name, label)


def is_named_after(name: str, item: str) -> bool:
    """As py010n_f is named after py010n, and bmi_miss, missBMI and bmi_cat after BMI. q10 is not after q1."""
    name, item = name.lower(), item.lower()
    if item not in name:
        return False
    affix, stem = rf"{_STATUS_WORD}|cat|band|gr(ou)?p", re.escape(item)
    return bool(re.fullmatch(rf"{stem}([_.][a-z]\w*|{affix})|([a-z]\w*[_.]|{affix}){stem}", name))


def has_status_word(name: str) -> bool:
    return bool(re.search(rf"^({_STATUS_WORD})|({_STATUS_WORD})$", name.lower()))


def marks_nonresponse(name: str) -> bool:
    return bool(re.search(rf"(^|[_.])({_NONRESPONSE_MARK})($|[_.])|^miss|miss(ing)?$", name.lower()))


def is_percentage(name: str, label: str) -> bool:
    return matches(name, label, (_PERCENTAGE, _PERCENTAGE))


def is_quantity(name: str, label: str) -> bool:
    return matches(name, label, AGE) or matches(name, label, _QUANTITY)


def counts_days(name: str, label: str) -> bool:
    return matches(name, label, (_DAYS, _DAYS))


def is_measure(name: str, label: str) -> bool:
    """With few values it may yet be a category, such as bands of income."""
    return matches(name, label, (_MEASURE, _MEASURE))


def is_classification(name: str, label: str) -> bool:
    return matches(name, label, _CLASSIFICATION) or matches(name, label, _GEOGRAPHY)


def is_unit_of(name: str, amount: str) -> bool:
    """As ALQ120U is the unit of ALQ120Q, and pay_unit of pay or pay_amount."""
    name, amount = name.lower(), amount.lower()
    is_pair = name[:-1] == amount[:-1] and amount.endswith("q") and name.endswith("u")
    stem = re.sub(r"_?(amount|amt|qty)$|_(n|num|value)$", "", amount)
    stems = f"{re.escape(amount)}|{re.escape(stem or amount)}"
    return is_pair or bool(re.fullmatch(rf"({stems})_?(units?|period|per|freq)", name))
