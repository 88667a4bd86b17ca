"""Allocation flags, which mark the values that the file's producer imputed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.design.recognition import Labels
from hotdeck.records import column_types as types
from hotdeck.records.code_meanings import non_answers
from hotdeck.records.labels import Description
from hotdeck.sandbox import sql_name
from hotdeck.starter.syntax import sql_value

_CLEAR_FORMS = (r"(.+?)[_.](?:flag|imp|imputed|alloc|allocated)", r"(?:flag|imp|imputed)[_.](.+)")
# The ACS, RECS, IPUMS and the CPS. One name of such a form can be chance: fsmoke may be the father's smoking.
_SHORT_FORMS = (r"f(.+?)[pc]?", r"z(.+)", r"q(.+)", r"i_(.+)", r"(.+)_[fi]")
_FEWEST_OF_A_FORM = 3
# These may have a code for each way to impute.
_WITH_ANY_CODES = "|".join([*_CLEAR_FORMS, r"q.+", r"i_.+"])
_LABEL = (
    r"(allocation|imputation|quality) (flag|indicator)|flag.*(allocat|imput)|^(allocated|imputed)\b.*flag"
)
_ALLOCATED = r"^(?!.*\b(not|no|non|un)[ -]?(allocat|imput))(.*(allocat|imput|deck|donor)|yes$|true$)"
_MOST_VALUES, _FEWEST_TO_COMPARE = 10, 20


@dataclass(frozen=True)
class Flag:
    name: str
    # The column that it describes, if the file has it.
    item: str | None
    # Its values that mean an imputed one.
    values: tuple[object, ...]
    # Whether only their being rarer speaks for those.
    is_guess: bool

    @property
    def condition(self) -> str:
        listed = ", ".join(map(sql_value, self.values))
        return f"{sql_name(self.name)} {f'= {listed}' if len(self.values) == 1 else f'in ({listed})'}"

    def allocated(self, column: pa.Array) -> Bools:
        return types.trues(pc.is_in(column, pa.array(self.values, column.type)))


def find_flags(columns: Mapping[str, pa.Array], labels: Labels) -> dict[str, Flag]:
    spellings = {name.lower(): name for name in columns}
    flags = {}

    def flag(name: str, stem: str) -> Flag | None:
        description = labels.get(name, Description())
        # The ACS adds a P unless the name has one, and IPUMS cuts a name at eight letters.
        guesses = [stem + "p", stem] if re.fullmatch(r"f.+p", name.lower()) else [stem]
        guesses += [
            each for each in spellings if len(name) == 8 and name[0] in "qQ" and each.startswith(stem)
        ]
        guesses += re.findall(r"\bfor (\w+)", (description.label or "").lower())
        items = (spellings[each] for each in guesses if each in spellings and each != name.lower())
        item, values = next(items, None), _allocated_values(columns[name], description)
        if is_guess := bool(values is None and item and re.fullmatch(_WITH_ANY_CODES, name.lower())):
            values = _guessed_values(columns[name], columns[item or ""])
        if values is None:
            return None
        found = Flag(name, item, values, is_guess)
        is_named_so = re.search(_LABEL, _label(name, labels))
        return (
            None if item and not is_named_so and _follows_from(found, columns[name], columns[item]) else found
        )

    for form in (*_CLEAR_FORMS, *_SHORT_FORMS, r"(.+)"):
        stems = {name: parts[1] for name in columns if (parts := re.fullmatch(form, name.lower()))}
        labelled = {name for name in stems if re.search(_LABEL, _label(name, labels))}
        has_items = form != r"(.+)" and any(
            stem in spellings or stem + "p" in spellings for stem in stems.values()
        )
        wanted = [name for name in stems if name not in flags and (has_items or name in labelled)]
        found = [each for name in wanted if (each := flag(name, stems[name]))]
        is_convention = sum(each.item is not None for each in found) >= _FEWEST_OF_A_FORM
        for each in found:
            # Without its item, only a name such as FRACP has enough of the form.
            has_form = each.item is not None or re.fullmatch(r"f.+[pc]|z.+", each.name.lower())
            if each.name in labelled or (has_form and (is_convention or form in _CLEAR_FORMS)):
                flags[each.name] = each
    return flags


def _label(name: str, labels: Labels) -> str:
    return (labels.get(name, Description()).label or "").lower()


def _allocated_values(column: pa.Array, description: Description) -> tuple[object, ...] | None:
    """None if the column cannot be a flag."""
    if not (types.is_text(column) or pa.types.is_integer(column.type) or column.type == pa.bool_()):
        return None
    if len(distinct := column.unique().drop_null()) > _MOST_VALUES:
        return None
    words = {value: description.word(types.label(value)).lower() for value in distinct.sort().to_pylist()}
    # IPUMS has 0 for a value that was reported, and a code for each way to allocate one.
    if re.search(_LABEL, (description.label or "").lower()) and not re.search(
        _ALLOCATED, words.get(0, "yes")
    ):
        skips = non_answers(description.values)
        return tuple(value for value in words if value > 0 and types.label(value) not in skips)
    if values := tuple(value for value, word in words.items() if re.search(_ALLOCATED, word)):
        return values
    # RECS has -2 where the item does not apply.
    if all(word in ("0", "1", "-2", "false") for word in words.values()):
        return tuple(value for value, word in words.items() if word == "1")
    return None


def _guessed_values(column: pa.Array, item: pa.Array) -> tuple[object, ...] | None:
    """For unlabelled codes: all but the one that most of the item's values have. None if it is no flag."""
    if not (types.is_text(column) or pa.types.is_integer(column.type)):
        return None
    beside = column.filter(types.present(item)).drop_null()
    counts = {each["values"]: each["counts"] for each in pc.value_counts(beside).to_pylist()}
    if not 1 < len(counts) <= _MOST_VALUES or 2 * max(counts.values()) <= len(beside):
        return None
    usual = max(counts, key=lambda value: counts[value])
    return tuple(sorted(value for value in counts if value != usual and not str(value).startswith("-")))


def _follows_from(flag: Flag, column: pa.Array, item: pa.Array) -> bool:
    """Whether the item's value gives the flag, as with a mark for high values, or a completed copy such as `smoke_imp`.

    Imputed values are like reported ones, so the two kinds overlap.
    """
    is_marked, has_value = flag.allocated(column), types.present(item)
    marked, others = (item.filter(has_value & each) for each in (is_marked, ~is_marked))
    if min(len(marked), len(others)) < _FEWEST_TO_COMPARE:
        return False
    if types.is_numeric(item) and len(item.unique()) > _MOST_VALUES:
        first, second = types.floats(marked), types.floats(others)
        return bool(first.min() > second.max() or first.max() < second.min())
    return len(item.unique()) < len(marked) and not types.trues(pc.is_in(marked, others)).any()
