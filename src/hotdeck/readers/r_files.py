"""R's .rda, .RData and .rds files: finding the data frame, and its columns."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
from rdata.parser import RObject, RObjectType

from hotdeck import limits
from hotdeck.decoding import GUESSED
from hotdeck.errors import HotdeckError, listing, suggestion
from hotdeck.readers.r_columns import Column, Texts, column_from, value_labels
from hotdeck.readers.r_objects import DAMAGE, RESAVE, attributes, damaged, numbers, ordinary, parsed
from hotdeck.readers.source import Blob, Request, Source, check_width
from hotdeck.records import column_types as types

_ROW_NAMES = "row_names"
# How far into lists a data frame is looked for. A survey design object has its own at depth 1.
_DEPTH = 2


def read_r(blob: Blob, request: Request) -> Source:
    objects, native = parsed(blob)
    texts = Texts(native, request)
    try:
        frames = dict(each for name, node in objects.items() for each in _frames(name, node, texts, _DEPTH))
        chosen = _chosen(blob.name, list(frames), list(objects), request)
        check_width(len(frames[chosen].value), blob.name)
        # Only the chosen frame's text should count as a guess.
        texts = Texts(native, request)
        source = _source(frames[chosen], texts, request)
    except (*DAMAGE, pa.ArrowException):
        raise damaged(blob.name) from None
    source.detected |= {"table": chosen} if chosen else {}
    source.detected |= {"encoding": GUESSED} if texts.is_guessed else {}
    return source


def _is_frame(node: RObject, texts: Texts) -> bool:
    return node.info.type is RObjectType.VEC and "data.frame" in texts.of(attributes(node).get("class"))


def _frames(name: str, node: RObject, texts: Texts, depth: int) -> Iterator[tuple[str, RObject]]:
    """Each by the name that R would use, such as `design$variables`."""
    node = ordinary(node)
    if _is_frame(node, texts):
        yield name, node
    elif node.info.type is RObjectType.VEC and depth:
        names = texts.of(attributes(node).get("names")) or [None] * len(node.value)
        for number, (inner, each) in enumerate(zip(names, node.value, strict=True), start=1):
            yield from _frames(f"{name}${inner or number}".removeprefix("$"), each, texts, depth - 1)


def _chosen(source: str, frames: list[str], objects: list[str], request: Request) -> str:
    wanted = request.options.table
    if not frames:
        held = f", only {listing(objects)}" if any(objects) else ""
        raise HotdeckError(f"{source} holds no data frame{held}. Make one with `as.data.frame`. {RESAVE}")
    if wanted is None:
        # A model that was saved beside the data holds a frame too.
        candidates = [name for name in frames if name in objects] or frames
        if len(candidates) == 1:
            return candidates[0]
        raise HotdeckError(
            f"{source} holds the data frames {listing(candidates)}. Name one in `{request.key}.table`."
        )
    if frames == [""]:
        raise HotdeckError(f"{source} holds one data frame, which has no name. Remove `{request.key}.table`.")
    alike = [name for name in frames if name.lower() == wanted.lower()]
    if wanted in frames or len(alike) == 1:
        return wanted if wanted in frames else alike[0]
    raise HotdeckError(f"{source} has no data frame `{wanted}`. {suggestion(wanted, frames)}")


def _source(frame: RObject, texts: Texts, request: Request) -> Source:
    about = attributes(frame)
    rows = _row_names(about["row.names"], texts)
    columns = list(_columns("", frame, len(rows), texts))
    # Row numbers that a subset left behind say nothing, so they are read only if the spec asks for them.
    is_meaningful = types.is_text(rows) and not types.matches(rows, r"^[1-9]\d*(\.\d+)?$").all()
    is_free = all(name.lower() != _ROW_NAMES for name, _ in columns)
    if is_free and (is_meaningful or _ROW_NAMES in request.uses.mentioned):
        columns.insert(0, (_ROW_NAMES, Column(rows)))
    source = Source([], [])
    for name, column in columns:
        assert len(column.values) == len(rows)
        source.names.append(name)
        source.columns.append(column.values)
        source.descriptions[name] = column.description
        if column.specials is not None:
            source.specials[name] = column.specials
        if column.fault:
            source.faults[name] = f"`{name}` {column.fault}"
        if column.warning:
            source.warnings[name] = f"`{name}` {column.warning}"
    _add_labels_of_frame(source, about, texts)
    return source


def _row_names(node: RObject, texts: Texts) -> pa.Array:
    if node.info.type is RObjectType.STR:
        return pa.array(texts.of(node), pa.string())
    values = numbers(node).tolist()
    # R writes the names 1 to n as NA and n, or NA and -n.
    is_compact = len(values) == 2 and values[0] is None
    if not is_compact:
        return pa.array(values, pa.int64())
    assert abs(values[1]) <= limits.R_SEQUENCE
    return pa.arange(1, abs(int(values[1])) + 1)


def _columns(prefix: str, frame: RObject, size: int, texts: Texts) -> Iterator[tuple[str, Column]]:
    """A matrix or a frame within the frame gives a column for each of its own, named as `write.csv` names them."""
    names = texts.of(attributes(frame).get("names")) or [None] * len(frame.value)
    for own_name, node in zip(names, map(ordinary, frame.value), strict=True):
        name = prefix + (own_name or "")
        if _is_frame(node, texts):
            yield from _columns(f"{name}.", node, size, texts)
            continue
        column, about = column_from(node, size, texts), attributes(node)
        if "dim" not in about or len(column.values) == size:
            yield name, column
            continue
        width = len(column.values) // size
        headings = texts.of(ordinary(about["dimnames"].value[-1])) if "dimnames" in about else []
        for number in range(width):
            rows = slice(number * size, (number + 1) * size)
            specials = None if column.specials is None else column.specials[rows]
            heading = headings[number] if len(headings) == width else None
            yield (
                f"{name}.{heading or number + 1}",
                replace(column, values=column.values[rows], specials=specials),
            )


def _add_labels_of_frame(source: Source, about: dict[str, RObject], texts: Texts) -> None:
    """The package foreign keeps labels on the frame, where they outlive a column that is dropped or moved."""
    names = texts.of(about.get("names"))

    def by_column(key: str) -> dict[str | None, str | None]:
        if key not in about:
            return {}
        values = texts.of(about[key])
        keys = texts.of(attributes(about[key]).get("names"))
        if not any(keys):
            keys = names
        return dict(zip(keys, values, strict=True)) if len(keys) == len(values) else {}

    labels, set_names, sets = (
        by_column("var.labels") | by_column("variable.labels"),
        by_column("val.labels"),
        {},
    )
    if table := about.get("label.table"):
        sets = dict(zip(texts.of(attributes(table).get("names")), table.value or (), strict=False))
    for name, column in zip(source.names, source.columns, strict=True):
        own = source.descriptions[name]
        codes = sets.get(set_names[name]) if set_names.get(name) and types.is_numeric(column) else None
        values = own.values or value_labels(codes and ordinary(codes), texts)
        source.descriptions[name] = replace(own, label=own.label or labels.get(name) or None, values=values)
