"""The objects in an R data file, as `rdata` parses them. Nothing in the file is evaluated.

rdata's own conversion to pandas is not used: it drops labels and tags, and fails on a class that it does not know.
"""

import bz2
import gzip
import io
import lzma
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import RData, RObject, RObjectType, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from hotdeck import limits
from hotdeck.errors import HotdeckError
from hotdeck.readers.archives import Allowance, whole
from hotdeck.readers.source import Blob

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZSTD = b"\x28\xb5\x2f\xfd"
_STRING_HEAD = struct.Struct(">ii")
# `save` writes a line such as RDX3 before what `saveRDS` would write.
_WORKSPACE_MARK = len(b"RDX3\n")
# What a function that was saved beside the data may refer to.
_PACKAGE, _BASE_NAMESPACE, _UNBOUND = 248, 250, 252
# rdata has no error of its own. A damaged file raises whatever its bytes lead to.
DAMAGE = (
    AssertionError,
    AttributeError,
    LookupError,
    MemoryError,
    NameError,
    OverflowError,
    TypeError,
    ValueError,
    struct.error,
)
RESAVE = "In R, save the data frame by itself with `saveRDS`."


def parsed(blob: Blob) -> tuple[dict[str, RObject], str | None]:
    """The objects by name, and the encoding of the R session if the file gives it. An .rds file names none."""
    content = _expanded(blob)
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):
            data = _parse(content, _WORKSPACE_MARK if is_workspace else 0)
        return dict(_pairs(data.object)) if is_workspace else {"": data.object}, data.extra.encoding
    except (NotImplementedError, RecursionError):
        raise HotdeckError(
            f"{blob.name} is not an R data file, or holds an object that only R can read. {RESAVE}"
        ) from None
    except DAMAGE:
        raise damaged(blob.name) from None


def damaged(name: str) -> HotdeckError:
    return HotdeckError(f"{name} is not a whole R data file. Copy or download it again.")


def _expanded(blob: Blob) -> bytes:
    content = blob.read()
    if content.startswith(_ZSTD):
        raise HotdeckError(f'{blob.name} is compressed with zstd. In R, save it with `compress = "xz"`.')
    for mark, opened in _COMPRESSIONS.items():
        if content.startswith(mark):
            with whole(blob.name, "R data"), opened(io.BytesIO(content)) as stream:
                content = Allowance(blob.name, len(content)).read(stream)
            break
    # rdata would expand a second layer, and without a limit.
    if content.startswith(tuple(_COMPRESSIONS)):
        raise HotdeckError(f"{blob.name} is compressed twice. Unpack it once.")
    return content


def _parse(content: bytes, start: int) -> RData:
    if not content.startswith(b"X\n", start):
        return parse_data(content, expand_altrep=False)
    parser = _Parser(content, start + 2)
    data = parser.parse_all()
    parser.check_complete()
    return data


class _Parser(ParserXDR):
    """Adds the types that rdata lacks, and reads text faster, with each distinct text held once."""

    def __init__(self, content: bytes, start: int) -> None:
        super().__init__(memoryview(b""), expand_altrep=False, altrep_constructor_dict={})
        self.file = io.BytesIO(content)
        self.file.seek(start)

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        start, references = self.file.tell(), [] if reference_list is None else reference_list
        head = self.file.read(4)
        if info_int is None and head[3] in (_PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            nothing = RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)
            if head[3] == _PACKAGE:
                self.parse_int()
                list(self._strings(self.parse_int()))
                references.append(nothing)
            return nothing
        if info_int is not None or head[3] not in (RObjectType.STR.value, RObjectType.RAW.value):
            self.file.seek(start)
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        info = parse_r_object_info(int.from_bytes(head))
        is_raw = info.type is RObjectType.RAW
        value = self._parse_array(np.uint8) if is_raw else list(self._strings(self.parse_int()))
        return RObject(info, value, self.parse_R_object(references) if info.attributes else None)

    def _strings(self, count: int) -> Iterator[RObject]:
        read, seen, infos = self.file.read, dict[bytes, RObject](), {}
        for _ in range(count):
            flags, size = _STRING_HEAD.unpack(head := read(8))
            text = None if size < 0 else read(size)
            if (string := seen.get(key := head + (text or b""))) is None:
                if flags not in infos:
                    infos[flags] = parse_r_object_info(flags)
                string = seen[key] = RObject(infos[flags], text, None)
            yield string


def attributes(node: RObject) -> dict[str, RObject]:
    return dict(_pairs(node.attributes))


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST:
        assert node.tag is not None
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), ordinary(node.value[0])
        node = node.value[1]


def ordinary(node: RObject) -> RObject:
    """With R's compact forms (ALTREP), such as that of `1:n`, written out.

    rdata's own expansion shortens a falling sequence, and turns the NA of `as.character(x)` into a word.
    """
    if node.info.type is not RObjectType.ALTREP:
        return node
    about, state, own_attributes = node.value
    symbol = about.value[0].referenced_object or about.value[0]
    form, kind = symbol.value.value, RObjectType.NIL
    value: Any = None
    if form.startswith(b"compact_") and state.value[0] <= limits.R_SEQUENCE:
        count, first, step = map(int, state.value)
        kind, value = RObjectType.INT, range(first, first + count * step, step)
    elif form.startswith(b"wrap_"):
        wrapped = ordinary(state.value[0])
        kind, value = wrapped.info.type, wrapped.value
    elif form == b"deferred_string":
        penalty = int(state.value[1].value[0])
        texts = [_as_character(each, penalty) for each in numbers(ordinary(state.value[0])).tolist()]
        kind, value = RObjectType.STR, [RObject(node.info, text, None) for text in texts]
    return RObject(replace(node.info, type=kind), value, own_attributes)


def numbers(node: RObject) -> "np.ma.MaskedArray[Any, Any]":
    """NA is masked, and so is NaN."""
    value = node.value
    values = np.arange(value.start, value.stop, value.step) if isinstance(value, range) else value
    if values.dtype.kind != "f":
        return np.ma.array(values)
    # R's NA is a signalling NaN, of which NumPy warns in every calculation.
    is_absent = np.isnan(values)
    return np.ma.array(np.where(is_absent, np.nan, values), mask=is_absent)


def _as_character(number: float | None, penalty: int) -> bytes | None:
    """As R writes a number: with 15 digits, and with an exponent where that is shorter by more than `scipen`."""
    if number is None:
        return None
    if isinstance(number, int):
        return b"%d" % number
    if not np.isfinite(number):
        return b"Inf" if number > 0 else b"-Inf"
    fixed = np.format_float_positional(float(f"{number + 0:.15g}"), trim="-")
    scientific = np.format_float_scientific(float(fixed), trim="-")
    return (scientific if len(fixed) > len(scientific) + penalty else fixed).encode()
