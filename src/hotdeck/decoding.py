"""From a file's bytes to UTF-8, for the data and for the spec."""

import codecs
import re

from hotdeck.errors import HotdeckError

GUESSED = "windows-1252 (guessed)"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has few accents in a row. Other alphabets have whole words of them, and UTF-8 has its own pairs.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|[\x80-\xff]{5}|[\xc2\xc3][\x80-\xbf]|\xe2\x80|[a-z][\xb3\xb9\xbe\xbf][a-z]"
)


def as_utf8(content: bytes, declared: str | None, source: str, remedy: str) -> tuple[bytes, str]:
    """The text, and the encoding that it had. A byte-order mark overrides the declared one."""
    known = _marked(content) or declared
    encoding = known or "utf-8"
    try:
        try:
            text = content if encoding == "utf-8" and content.isascii() else content.decode(encoding).encode()
        except UnicodeDecodeError:
            if known or _NOT_WESTERN.search(content):
                raise
            text, encoding = content.decode("windows-1252").encode(), GUESSED
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise HotdeckError(f"{source}, line {line}: the text is not {encoding}. {remedy}") from None
    except (LookupError, ValueError):
        raise HotdeckError(f"{source}: there is no text encoding `{encoding}`. {remedy}") from None
    if b"\0" in text:
        raise HotdeckError(f"{source} is not {encoding} text: it holds zero bytes. {remedy}")
    # Old DOS programs end a file with Ctrl-Z.
    return text.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a"), encoding


def _marked(content: bytes) -> str | None:
    """By its byte-order mark, or by the zeros that UTF-16 puts beside Latin letters."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[0:200:2], content[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and not low.count(0):
            return name
    return None
