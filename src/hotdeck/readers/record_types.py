"""The record types of a hierarchical file, and the record that each record belongs to.

The code says parent and child for any two levels, such as a household and a person, or a person and an activity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hotdeck.arrays import Integers
from hotdeck.errors import HotdeckError, counted, in_words, listing, suggestion
from hotdeck.readers.layouts import Field, Layout, type_code
from hotdeck.readers.source import Request
from hotdeck.records import column_types as types
from hotdeck.spec.input_keys import Hierarchy


@dataclass(frozen=True)
class Tree:
    layout: Layout
    options: Hierarchy
    type_field: Field
    types: list[str]
    # The type that is read, then its parent, and so on upwards.
    lineage: list[str]

    def keys(self, child: str, parent: str) -> list[tuple[Field, Field]]:
        """The linking keys, as the child's field and the parent's."""
        own, above = _fields(self.layout, child), _fields(self.layout, parent)
        names = own.keys() if self.options.by is None else map(str.lower, self.options.by)
        return [
            (own[name], above[name])
            for name in names
            if name in own and name in above and name != self.type_field.name.lower()
        ]

    def fields_read(self) -> list[tuple[Field, str]]:
        """Each field with the type that it is read from. A key is read once, from the lowest type that has it."""
        copies = {
            id(above)
            for pair in pairwise(self.lineage)
            for own, above in self.keys(*pair)
            if own is not above
        }
        return [
            (field, kind)
            for field in self.layout.fields
            if (kind := next(filter(field.is_in, self.lineage), None))
            and id(field) not in copies
            and (kind == self.lineage[0] or field.name.lower() != self.type_field.name.lower())
        ]


def tree_of(layout: Layout, request: Request) -> Tree | None:
    """None if the layout has no record types."""
    options, key = request.options.hierarchy or Hierarchy(), f"{request.key}.hierarchy"
    # A field of several types says less about their order than a field of one does.
    fields = sorted(layout.fields, key=lambda field: len(field.record_types))
    kinds = list(dict.fromkeys(kind for field in fields for kind in field.record_types))
    kinds.sort(key=lambda kind: kind != type_code(layout.highest_type or ""))
    if not kinds:
        if request.options.record_type or request.options.hierarchy:
            raise HotdeckError(
                f"{layout.name} gives no field a `record_type`. Add them, or remove `{request.key}.record_type` "
                f"and `{key}`."
            )
        return None
    names = {field.name.lower(): field for field in layout.fields}
    type_name = options.type_field or layout.type_field or "RECTYPE"
    if type_name.lower() not in names:
        raise HotdeckError(
            f"{layout.name} has record types, and no field `{type_name}`. Name the field that holds a record's "
            f"type in `{key}.type_field`."
        )
    for name in options.by or ():
        if sum(name.lower() in _fields(layout, kind) for kind in kinds) < 2:
            raise HotdeckError(
                f"{key}.by: in {layout.name}, no two record types have one field `{name}` each."
            )

    def known(written: str, place: str) -> str:
        if type_code(written) not in kinds:
            raise HotdeckError(
                f"{place}: {layout.name} has no record type `{written}`. {suggestion(written, kinds)}"
            )
        return type_code(written)

    parents = _inferred_parents(layout, kinds, options)
    if options.parents is not None:
        place = f"{key}.parents"
        parents = {known(child, place): known(parent, place) for child, parent in options.parents.items()}
    if request.options.record_type:
        lineage = [known(request.options.record_type, f"{request.key}.record_type")]
    else:
        ignored = set(map(type_code, options.ignore))
        wanted = [kind for kind in kinds if kind not in ignored] or kinds
        lineage = [kind for kind in wanted if kind not in map(parents.get, wanted)] or wanted[:1]
    if len(lineage) > 1:
        raise HotdeckError(
            f"{layout.name} has the record types {in_words(kinds)}, and {in_words(lineage)} do not belong to one "
            f"another. Name the type to read in `{request.key}.record_type`."
        )
    while lineage[-1] in parents:
        if parents[lineage[-1]] in lineage:
            raise HotdeckError(
                f"{key}.parents: the type {lineage[-1]} belongs to itself. Give each child its parent."
            )
        lineage.append(parents[lineage[-1]])
    return Tree(layout, options, names[type_name.lower()], kinds, lineage)


def _fields(layout: Layout, kind: str) -> dict[str, Field]:
    """The fields of a type that could be keys, by lower-cased name. A filler is none."""
    fields: dict[str, list[Field]] = {}
    for field in layout.fields:
        if field.is_in(kind):
            fields.setdefault(field.name.lower(), []).append(field)
    return {
        name: each[0]
        for name, each in fields.items()
        if len(each) == 1 and name not in ("filler", "padding", "blank", "reserved", "unused")
    }


def _inferred_parents(layout: Layout, kinds: list[str], options: Hierarchy) -> dict[str, str]:
    """A type belongs to the first of the earlier types with which it shares the most keys."""
    names = {kind: set(_fields(layout, kind)) for kind in kinds}
    if options.by is not None:
        names = {kind: each.intersection(map(str.lower, options.by)) for kind, each in names.items()}
    return {
        kind: kinds[int(np.argmax([len(names[kind] & names[earlier]) for earlier in kinds[:number]]))]
        for number, kind in enumerate(kinds)
        if number
    }


def rows_by_type(
    tree: Tree, written: pa.Array, lines: Integers, file: str, request: Request
) -> dict[str, Integers]:
    encoded = written.dictionary_encode()
    codes, places = list(map(type_code, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()
    expected = dict.fromkeys([*tree.types, *map(type_code, tree.options.ignore)])
    for number, code in enumerate(codes):
        if code not in expected:
            raise HotdeckError(
                f"{file}, line {lines[np.argmax(places == number)] + 1}: `{tree.type_field.name}` is {code!r}, and "
                f"{tree.layout.name} has only the record types {listing(tree.types, most=12)}. Check that the layout "
                f"belongs to this file. To pass over such lines, list the type in `{request.key}.hierarchy.ignore`."
            )
    rows = {
        kind: np.flatnonzero(np.array([code == kind for code in codes], bool)[places]) for kind in expected
    }
    if not rows[tree.lineage[0]].size:
        raise HotdeckError(
            f"{file} has no record of the type {tree.lineage[0]}. Name another in `{request.key}.record_type`."
        )
    return rows


def linked(
    tree: Tree,
    lines: Mapping[str, Integers],
    cut: Callable[[str, Field], pa.Array],
    file: str,
    request: Request,
) -> tuple[dict[str, pa.Array], dict[str, str]]:
    """For each type of the lineage: which of its records each record that is read belongs to, or null.

    `lines` has the line numbers of each type's records, and `cut` gives a field's text in them. The second result
    says, by type, why its links cannot be trusted.
    """
    doubts = {}
    links = {tree.lineage[0]: pa.array(np.arange(len(lines[tree.lineage[0]])))}
    for level, (child, parent) in enumerate(pairwise(tree.lineage)):
        keys = tree.keys(child, parent)
        above = np.searchsorted(lines[parent], lines[child]) - 1
        # An activity does not belong to the last person of the household before its own.
        for higher in tree.lineage[level + 2 :]:
            of_parents = np.append(np.searchsorted(lines[higher], lines[parent]), -1)
            above[of_parents[above] != np.searchsorted(lines[higher], lines[child])] = -1
        found = pa.array(above, mask=above < 0)
        # The parents that the keys do not tell apart share a number.
        groups = np.zeros(len(lines[parent]), np.int64)
        if keys:
            own, theirs = (
                _key([cut(kind, pair[at]) for pair in keys]) for at, kind in enumerate((child, parent))
            )
            found = types.nulled(found, ~types.trues(pc.equal(own, theirs.take(found))))
            # A file that was sorted by record type can still be linked, if its keys name one parent each.
            if found.null_count and len(theirs.unique()) == len(theirs):
                found = pc.index_in(own, theirs)
            groups = theirs.dictionary_encode().indices.to_numpy()
        if tree.options.by != () and _only_last_have_children(groups, found):
            doubts[parent] = _sorted_by_type(child, parent, [own.name for own, _ in keys], request)
        links[parent] = found.take(links[child])
        orphans = links[child].filter(links[parent].is_null()).drop_null().unique().to_numpy()
        if orphans.size and tree.options.unmatched == "stop":
            how = f"with the same {in_words(own.name for own, _ in keys)}" if keys else "above it"
            raise HotdeckError(
                f"{file}, line {lines[child][orphans[0]] + 1}: this {child} record has no {parent} record {how} "
                f"({counted(orphans.size, 'record')} in all). Correct the file, or set "
                f"`{request.key}.hierarchy.unmatched` to `keep` or `drop`. If the types are linked in another way, "
                f"set `{request.key}.hierarchy.by` or `{request.key}.hierarchy.parents`."
            )
    if tree.options.unmatched == "drop":
        is_linked = links[tree.lineage[-1]].is_valid()
        links = {kind: each.filter(is_linked) for kind, each in links.items()}
    return links, doubts


def _only_last_have_children(groups: Integers, found: pa.Array) -> bool:
    """As when all households come first, and no key says which of them is a person's."""
    parents = found.drop_null().unique().to_numpy()
    sizes = np.bincount(groups)
    lasts = np.zeros(len(sizes), np.int64)
    np.maximum.at(lasts, groups, np.arange(len(groups)))
    return bool(np.isin(parents, lasts).all() and 2 * np.sum(sizes[groups[parents]] > 1) > len(parents))


def _sorted_by_type(child: str, parent: str, keys: list[str], request: Request) -> str:
    among = f" with the same {in_words(keys)}" if keys else ""
    return (
        f"each {child} record would belong to the last of the {parent} records{among}, because the file seems to be "
        f"sorted by type and no key tells them apart. In the layout, give the field that links the two types the "
        f"same name in both. If the order of the lines does link them, set `{request.key}.hierarchy.by: []`"
    )


def _key(parts: list[pa.Array]) -> pa.Array:
    """Two types may pad one key to different widths."""
    return pc.binary_join_element_wise(*(pc.utf8_ltrim(each, "0") for each in parts), "\n")
