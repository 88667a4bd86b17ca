"""Several files that make one wave, one below the other.

They must agree in the columns that the spec uses. Any other column is kept as well as it can be.
"""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import pyarrow as pa

from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.formatted_dates import read_alike
from hotdeck.readers.source import Source, Uses
from hotdeck.records import column_types as types
from hotdeck.records.arrow_types import as_text
from hotdeck.records.labels import Description


def stacked(parts: Sequence[tuple[str, Source]], uses: Uses, warnings: list[str]) -> Source:
    """Text is stacked before it is typed, so that all files are read in one way. It may add to `warnings`."""
    files, sources = [file for file, _ in parts], [source for _, source in parts]
    spellings = [{name.lower(): name for name in source.names} for source in sources]
    warnings += _compared(files, sources, spellings, uses)
    sizes = [len(source.columns[0]) if source.columns else 0 for source in sources]
    columns = [dict(zip(source.names, source.columns, strict=True)) for source in sources]
    for source in sources:
        source.columns.clear()
    whole = Source([], [], detected=dict(sources[0].detected))
    for key in dict.fromkeys(key for spelling in spellings for key in spelling):
        names = [spelling.get(key, "") for spelling in spellings]
        name, owners = next(filter(None, names)), list(zip(sources, names, strict=True))
        pieces = [
            types.narrowed(types.plain(by_name.pop(each))) if each else pa.nulls(size, pa.int64())
            for by_name, each, size in zip(columns, names, sizes, strict=True)
        ]
        described = [source.descriptions.get(each, Description()) for source, each in owners]
        if any(each.format or each.holds_dates for each in described):
            pieces = read_alike(pieces)
        whole.names.append(name)
        if next(each in source.untyped for source, each in owners if each):
            whole.untyped.add(name)
        is_used = key in uses.mentioned
        whole.columns.append(_joined_up(pieces, name, name in whole.untyped or not is_used, files))
        if any(each in source.specials for source, each in owners):
            whole.specials[name] = pa.concat_arrays(
                [
                    source.specials[each] if each in source.specials else pa.nulls(size, pa.string())
                    for (source, each), size in zip(owners, sizes, strict=True)
                ]
            )
        if all(each in source.pointed for source, each in owners if each):
            whole.pointed.add(name)
        try:
            whole.descriptions[name] = _agreed(described, files, name)
        except HotdeckError:
            if is_used:
                raise
            warnings.append(
                f"the files label or order `{name}` in different ways, so it has no labels or order"
            )
    return whole


def _compared(
    files: list[str], sources: list[Source], spellings: list[dict[str, str]], uses: Uses
) -> list[str]:
    warnings = []
    for file, source, spelling in zip(files, sources, spellings, strict=True):
        differing = spelling.keys() ^ spellings[0].keys()
        both = f"{files[0]} and {file} make one wave"
        if used := sorted(differing & uses.mentioned) or (sorted(differing) if uses.is_exploring else []):
            raise HotdeckError(
                f"{both}, and only one of them has {listing(used)}. Give them the same columns, or narrow the pattern."
            )
        if differing:
            warnings.append(
                f"{both}, and only one of them has {listing(sorted(differing))}: it is null in the other"
            )
        if any(source.detected.get(key) != sources[0].detected.get(key) for key in ("format", "delimiter")):
            raise HotdeckError(
                f"{both}, and differ in format or delimiter. Save them alike, or narrow the pattern."
            )
    return warnings


def _joined_up(pieces: list[pa.Array], name: str, may_be_text: bool, files: list[str]) -> pa.Array:
    kinds = {
        piece.type: file for piece, file in zip(pieces, files, strict=True) if piece.null_count < len(piece)
    }
    kind = types.common_type(list(kinds) or [pieces[0].type])
    if kind is None and not may_be_text:
        types_by_file = " and ".join(f"{kind} in {file}" for kind, file in kinds.items())
        raise HotdeckError(f"The column `{name}` holds {types_by_file}. Save it with one type in all files.")
    if kind is None:
        return pa.concat_arrays(
            [each.cast(pa.string()) if types.is_numeric(each) else as_text(each) for each in pieces]
        )
    return pa.concat_arrays([types.as_type(each, kind) for each in pieces])


def _agreed(described: list[Description], files: list[str], name: str) -> Description:
    values: dict[str, str] = {}
    for each, file in zip(described, files, strict=True):
        for code, label in each.values.items():
            if values.setdefault(code, label).casefold() != label.casefold():
                raise HotdeckError(
                    f"{file}: `{name}` labels the code {code} as {label!r}, and an earlier file as {values[code]!r}. "
                    "Give the files the same codes and labels."
                )
    return Description(
        next((each.label for each in described if each.label), None),
        values,
        next((each.missing for each in described if each.missing), ()),
        _one_order([each.order for each in described], name),
        next((each.format for each in described if each.format), None),
        any(each.holds_dates for each in described),
    )


def _one_order(orders: list[tuple[str, ...]], name: str) -> tuple[str, ...]:
    """The order that the files' own orders imply. A file may lack some of the categories."""
    if all(list(order) == sorted(order) for order in orders):
        return tuple(sorted({value for order in orders for value in order}))
    sorter = TopologicalSorter[str]({value: () for order in orders for value in order})
    for lower, higher in (pair for order in orders for pair in pairwise(order)):
        sorter.add(higher, lower)
    try:
        return tuple(sorter.static_order())
    except CycleError:
        raise HotdeckError(
            f"The files give the categories of `{name}` different orders. Save it with one order in all files."
        ) from None
