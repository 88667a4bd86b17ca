"""Which of a column's values are codes and not answers: by their labels, or else by where they lie."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from hotdeck.records.code_meanings import Meaning, non_answers
from hotdeck.records.code_shapes import looks_like_code
from hotdeck.records.column_types import label, parsed_numbers
from hotdeck.records.labels import Description
from hotdeck.records.quoting import FEWEST_RECORDS, Quoter, Rare

# 7, 77, 888, 9, 98, 9997, 999.9, and PISA's 99999970.
_HIGH_CODE = r"7+|8+|9+[5-9]?|9{2,}\.9*[7-9]|9{4,}[789]0"
_LOW_CODE = r"-([1-9]|6+|7+|8+|9+[5-9])"
_MOST_LOW_CODES = 6
# SPSS stores LO and HI as infinities or as the largest numbers.
_OPEN_END = 1e300
# A value that so many records have is no accident of a thin tail.
_COMMON = 10
# Few refuse a question, so a lone 7 in more of the records may be an answer.
_MOST_REFUSALS = 0.03


@dataclass
class Codes:
    """Each code is written as it is shown."""

    missing: list[str] = field(default_factory=list)
    skip: list[str] = field(default_factory=list)
    # Codes that may mean either. Like nulls, they are sorted by the records that have them.
    unsorted: list[str] = field(default_factory=list)
    # Values that may be codes or answers. They are left as they are, and the column is not made an item.
    doubtful: list[str] = field(default_factory=list)
    # A number's values that are answers and yet no amounts, with their labels. They too keep it from being an item.
    worded: dict[str, str] = field(default_factory=dict)

    # The range that the spec lists in place of a value that is declared missing, and may be one respondent's own.
    ranges: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def all(self) -> list[str]:
        return [*self.missing, *self.skip, *self.unsorted]


def labelled_codes(shown: Sequence[str], marked: Sequence[str], description: Description) -> Codes:
    """`shown` has the values that occur, and `marked` the tags and the values that the file declares missing."""
    labels = {code: description.word(code) for code in (*shown, *marked)}
    meanings = non_answers({code: word for code, word in labels.items() if re.search(r"[^\W\d]", word)})
    return Codes(
        missing=[code for code, each in meanings.items() if each is Meaning.NONRESPONSE],
        skip=[code for code, each in meanings.items() if each is Meaning.SKIP],
        unsorted=[code for code in marked if code not in meanings],
    )


def covering_ranges(special: pa.Array, description: Description) -> dict[str, dict[str, float]]:
    """For each rare value that is declared missing and is no code, the part of its range between the codes around it.

    A release shows its spec, and SPSS's `100000 THRU HI` may hold real incomes.
    """
    marked, quote = special.unique().drop_null(), Quoter(special, FEWEST_RECORDS, description.named_codes)
    numbers = dict(zip(marked.to_pylist(), parsed_numbers(marked).tolist(), strict=True))
    own = {
        text: number
        for text, number in numbers.items()
        if np.isfinite(number) and quote(text) is Rare.VALUE and not looks_like_code(number)
    }
    codes = [number for text, number in numbers.items() if text not in own]
    ranges = {}
    for text, number in own.items():
        for low, high in description.missing:
            if isinstance(low, str) or not low <= number <= high:
                continue
            low = max([low, *(min(code + 1, number) for code in codes if code < number)])
            high = min([high, *(max(code - 1, number) for code in codes if code > number)])
            ends = {"min": float(low), "max": float(high)}
            ranges[text] = {
                key: int(end) if end % 1 == 0 else end for key, end in ends.items() if abs(end) < _OPEN_END
            }
    return ranges


def outlying_codes(
    counts: Mapping[float, int], known: Sequence[float], labelled: Sequence[float], counts_days: bool
) -> tuple[list[float], list[float]]:
    """The values that look like codes, and those that may be.

    `counts` has the number of records for each value in ascending order, without the `known` codes. A value that
    is `labelled` with an ordinary word is an answer, unless it is negative like the column's other codes. So is 7
    in a column that `counts_days`.
    """
    low, doubtful = _low_codes(list(counts), known)
    if not any(each < 0 for each in known):
        low = [each for each in low if each not in labelled or each < -3]
    high, maybe_high = _high_codes({value: count for value, count in counts.items() if value >= 0})
    if counts_days and 7 in (*high, *maybe_high):
        high, maybe_high = [each for each in high if each > 7], []
    return (
        [*low, *(each for each in high if each not in labelled)],
        [] if known else [each for each in (*doubtful, *maybe_high) if each not in labelled],
    )


def _low_codes(values: list[float], known: Sequence[float]) -> tuple[list[float], list[float]]:
    negative = [each for each in values if each < 0]
    rest = values[len(negative) :]
    if not (negative and rest) or len(negative) > _MOST_LOW_CODES:
        return [], []
    codes = [each for each in negative if re.fullmatch(_LOW_CODE, label(each))]
    # The part that runs on from the answers, as in a scale from -3 to 3.
    run = [each for each in negative if all(step in values for step in range(int(each), 1)) and each % 1 == 0]
    is_scale = bool(run) and rest[-1] <= 1 - run[0] and -run[0] in values
    if codes != negative or is_scale or negative == [-each for each in reversed(rest)]:
        return [each for each in codes if each not in run and each < -rest[-1] - 1], []
    if run == negative and not any(each < 0 for each in known):
        # An age of -1 can be a birth after the reference date.
        return [], run
    return codes, []


def _high_codes(counts: Mapping[float, int]) -> tuple[list[float], list[float]]:
    """7 and 9 are codes after a scale of 1 to 5, and answers in a count that thins out and ends with 999."""
    answers, high = list(counts), list[float]()
    width = len(label(answers[-1])) if answers else 0
    while len(answers) > 1 and len(text := label(answers[-1])) == width and re.fullmatch(_HIGH_CODE, text):
        high.insert(0, answers.pop())
    while high:
        last, code = answers[-1], high[0]
        # 55 and 66 are answers in NHANES's years of school, and do not bring 99 any nearer to the rest.
        plain = [each for each in answers if width == 1 or not re.fullmatch(r"(\d)\1+", label(each))]
        last = plain[-1] if len(plain) > 2 else last
        is_thin = width == 1 and (len(answers) < 2 or counts[last] + counts[code] < 5)
        is_far = code > 1.5 * last + 1 and not is_thin
        stops_short = code >= last + 2 and width == 1 and counts[last] >= _COMMON
        is_lone = high in ([7], [8]) and counts[code] > _MOST_REFUSALS * sum(counts.values())
        if stops_short and is_lone and not is_far:
            return [], high
        if is_far or stops_short or label(code).startswith("99999"):
            return high, []
        is_heap = counts[code] >= max(_COMMON, 5 * np.max([counts[each] for each in answers[-5:]]))
        if code >= last + 2 and is_heap:
            return [], high
        answers.append(high.pop(0))
    return [], []
