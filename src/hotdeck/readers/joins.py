"""Left joins of related files, many-to-one and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Bools
from hotdeck.errors import HotdeckError, counted, listing
from hotdeck.readers.dates import as_date_keys
from hotdeck.readers.keys import find_columns, free_name, key_text, repeated
from hotdeck.readers.reading import Read
from hotdeck.records import column_types as types
from hotdeck.spec.hidden_columns import is_mark, special_of
from hotdeck.spec.input_keys import Dates, Join
from hotdeck.spec.ranges import in_range


@dataclass(frozen=True)
class Matching:
    """Which records found a row in a joined file."""

    join: Join
    place: str
    source: str
    # (records,) Each record's key, and whether the joined file has it.
    keys: pa.Array
    matched: Bools

    def kept(self, in_wave: Bools) -> Bools:
        unmatched = np.flatnonzero(in_wave & ~self.matched)
        if unmatched.size and self.join.unmatched == "stop":
            raise HotdeckError(
                f"{self.place}: {self.source} has no row for {counted(unmatched.size, 'record')}, the first "
                f"with {'|'.join(self.join.by)} = {types.label(self.keys[unmatched[0]].as_py())}. Correct the "
                "keys, or set `unmatched: keep` (the joined columns are null) or `unmatched: drop`."
            )
        if not self.matched[in_wave].any() and in_wave.any():
            raise HotdeckError(
                f"{self.place}: no record has a row in {self.source}. "
                "Check that the keys are written alike in both files: 007 does not match 7."
            )
        return in_wave & self.matched if self.join.unmatched == "drop" else in_wave


def join_to(
    main: Read,
    related: Read,
    join: Join,
    place: str,
    used: Collection[str],
    dates: Mapping[str, Dates] | None = None,
) -> Matching:
    """Adds the related file's columns to `main`. One whose name is taken and not `used` gets a number after it."""
    source = related.name
    related_by = find_columns(related.columns, join.by, f"{place}.by", source)
    own, theirs = {}, {}
    settings = {name.lower(): each for name, each in (dates or {}).items()}
    for name, other in zip(
        find_columns(main.columns, join.by, f"{place}.by", "the input"), related_by, strict=True
    ):
        pair = main.columns[name], related.columns[other]
        own[name], theirs[name] = as_date_keys(*pair, settings.get(name.lower())) or pair
    keys, related_keys = key_text(own, list(own), place), key_text(theirs, list(theirs), place)
    if repeats := repeated(related_keys):
        raise HotdeckError(
            f"{place}: {source} has several rows for {'|'.join(join.by)} = {listing(repeats)}, so the join "
            "would repeat records. Remove the extra rows, or add a column to `by`."
        )
    wanted = list(related.columns)
    if join.columns is not None:
        wanted = [name for each in join.columns for name in ([each] if each in wanted else in_range(each))]
    spellings = find_columns(related.columns, wanted, f"{place}.columns", source)
    names = [name for name in dict.fromkeys(spellings) if name not in related_by and not is_mark(name)]
    taken = {name.lower() for name in main.columns}
    new_names = {name: join.prefix + name for name in names}
    if clashes := [new for new in new_names.values() if new.lower() in taken and new.lower() in used]:
        raise HotdeckError(
            f"{place}: the input and {source} both have {listing(clashes, most=10)}. "
            "Set a `prefix`, or list the `columns` that you need."
        )
    for name, new in new_names.items():
        if new.lower() in taken:
            new_names[name] = free_name(new, {*taken, *used, *map(str.lower, new_names.values())})
    rows = pc.index_in(keys, related_keys, skip_nulls=True)
    if rows.null_count:
        unmatched = keys.filter(rows.is_null()).drop_null()
        bare, bare_related = (
            pc.replace_substring_regex(each, r"(^|\|)0+(\d)", r"\1\2") for each in (unmatched, related_keys)
        )
        if (alike := types.trues(pc.is_in(bare, bare_related))).any():
            raise HotdeckError(
                f"{place}: the key {unmatched[int(alike.argmax())]} is in {source} only with other leading zeros. "
                "Write the keys alike in both files: 007 does not match 7."
            )
    for name, new in new_names.items():
        main.columns[new] = related.columns[name].take(rows)
        if name in related.descriptions:
            main.descriptions[new] = related.descriptions[name]
    for name, new in new_names.items():
        if special_of(name) in related.columns:
            main.columns[special_of(new)] = related.columns[special_of(name)].take(rows)
    main.untyped |= {new for name, new in new_names.items() if name in related.untyped}
    return Matching(join, place, source, keys, types.present(rows))
