"""Words that can be read in two ways: `NA`, and `Male` beside `male`."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, MutableMapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.errors import HotdeckError, as_typed, lookalike_in
from hotdeck.readers.keys import find_columns
from hotdeck.readers.source import Uses
from hotdeck.records import column_types as types
from hotdeck.records.item_values import has_code
from hotdeck.spec.items import ItemPlan
from hotdeck.spec.keys import Spec

_DOUBTFUL_NULLS = ("NA", "N/A", "#N/A", ".")
# Only a column's most frequent values can be codes. The rest are names or free text.
_MOST_WORDS = 2000


def recode(
    columns: MutableMapping[str, pa.Array], spec: Spec, source: str, is_donor_file: bool = False
) -> None:
    for written, spellings in spec.settings.input.recode.items():
        if is_donor_file and written.lower() not in map(str.lower, columns):
            continue
        [name] = find_columns(columns, [written], spec.place("input.recode"), source)
        column = columns[name]
        if not types.is_text(column) and column.null_count < len(column):
            raise HotdeckError(
                f"{spec.place(f'input.recode.{written}')}: this is for the spelling of text, and the column holds "
                f"{column.type}. Use `derived`."
            )
        text, old, new = (
            pa.array(each, pa.string()) for each in (column.cast(pa.string()), spellings, spellings.values())
        )
        columns[name] = pc.coalesce(new.take(pc.index_in(pc.utf8_trim_whitespace(text), old)), text)


def doubtful_null(words: pa.Array) -> str | None:
    return next(iter(words.filter(pc.is_in(words, pa.array(_DOUBTFUL_NULLS))).to_pylist()), None)


def lookalikes(words: pa.Array) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for word in words.to_pylist():
        plain = " ".join(unicodedata.normalize("NFKC", as_typed(word)).casefold().split()).rstrip(".")
        plain = str(int(plain)) if plain.isdecimal() and len(plain) < 30 else plain
        if seen.setdefault(plain, word) != word:
            return seen[plain], word
    return None


def frequent_words(text: pa.Array) -> dict[str, int]:
    """The values of a text column that are not numbers, with their counts."""
    # Counting a million different amounts takes much longer than dropping them first.
    counts = pc.value_counts(text.filter(pc.not_equal(pc.ascii_ltrim(text, "0123456789."), "")))
    counts = counts.filter(np.isnan(types.parsed_numbers(counts.field("values"))))
    order = pc.sort_indices(counts, [("counts", "descending"), ("values", "ascending")])
    return dict(
        sorted((each["values"], each["counts"]) for each in counts.take(order[:_MOST_WORDS]).to_pylist())
    )


def folded(text: str) -> str:
    """What is left of a text without its case, accents, quotes, apostrophes, extra spaces and final point."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", as_typed(text)))
    return " ".join(re.sub("['\"`]", "", text).casefold().split()).rstrip(".")


def difference(written: str, value: str) -> str:
    """In words, how the spec's text differs from the file's. The two are alike when `folded`."""
    for whose, text, other in (("the spec", written, value), ("the file", value, written)):
        if cause := lookalike_in("".join(each for each in text if each not in other), with_remedy=False):
            return f"{whose} has {cause}"
    return "the letter case differs" if written.casefold() == value.casefold() else "the spelling differs"


def refuse_doubtful_nulls(
    columns: Mapping[str, pa.Array], uses: Uses, items: Mapping[str, ItemPlan], place: str, key: str
) -> None:
    for name, words in _words(columns, uses.mentioned - uses.amounts, items):
        if word := doubtful_null(words):
            raise HotdeckError(
                f"{place}: `{name}` holds {word!r}, which may be a category (Namibia is NA) or a missing value. If "
                f'it is missing, set `{key}.null_values: ["{word}"]`. If it is a category, set '
                f"`{key}.null_values: []`."
            )


def refuse_lookalikes(
    columns: Mapping[str, pa.Array], uses: Uses, items: Mapping[str, ItemPlan], spec: Spec
) -> None:
    source = spec.settings.input
    keys = (*source.id, *source.keep_spellings, *(name for join in source.join for name in join.by))
    for name, words in _words(columns, uses.mentioned - uses.amounts - {key.lower() for key in keys}, items):
        if pair := lookalikes(words):
            raise HotdeckError(
                f"{spec.place('input')}: `{name}` holds both {pair[0]!r} and {pair[1]!r}, which would be two "
                f'categories. If they are one, set `input.recode: {{{name}: {{"{pair[1]}": "{pair[0]}"}}}}`. If they '
                f"differ, set `input.keep_spellings: [{name}]`."
            )


def _words(
    columns: Mapping[str, pa.Array], names: frozenset[str], items: Mapping[str, ItemPlan]
) -> Iterator[tuple[str, pa.Array]]:
    """The distinct values of these text columns, without the codes that an item lists."""
    codes = {name.lower(): (*item.missing, *item.skip) for name, item in items.items()}
    for name in columns:
        if name.lower() in names and types.is_text(column := columns[name]):
            words = column.unique().drop_null()
            yield name, words.filter(~has_code(codes.get(name.lower(), ()), words))
