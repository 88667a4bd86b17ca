"""What a Stata, SPSS or SAS XPORT file can hold, and names and labels that fit it."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

# These formats end a text at a NUL character, so the symbol for one is written in its place.
NUL_SYMBOL = "\N{SYMBOL FOR NULL}"
STATA_118_VARIABLES = 32_767


@dataclass(frozen=True)
class Package:
    # As `Description.format` begins, and as people write it.
    key: str
    title: str
    ending: str
    # What a name cannot hold, and what it cannot be.
    forbidden: str
    reserved: str
    name_bytes: int
    label_bytes: int
    value_label_bytes: int
    text_bytes: int
    variables: float
    # The bounds on the size of a finite number other than 0.
    smallest: float
    largest: float
    holds_infinity: bool


_PACKAGES = {
    "stata": Package(
        "stata",
        "Stata",
        "dta",
        forbidden=r"[^A-Za-z0-9_]",
        reserved=r"byte|double|float|if|in|int|long|strL|str(\d.*)?|using|with|_.*",
        name_bytes=32,
        label_bytes=80,
        value_label_bytes=32_000,
        text_bytes=2_000_000_000,
        variables=120_000,
        smallest=0,
        largest=8.988e307,
        holds_infinity=False,
    ),
    "spss": Package(
        "spss",
        "SPSS",
        "sav",
        forbidden=r"\W",
        reserved=r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|_.*",
        name_bytes=64,
        label_bytes=255,
        value_label_bytes=120,
        # The format allows 32,767, and the writer adds some padding.
        text_bytes=32_000,
        variables=math.inf,
        smallest=0,
        # Beyond it lie the system-missing value, LOWEST and HIGHEST.
        largest=1.797e308,
        holds_infinity=True,
    ),
    "xport": Package(
        "sas",
        "SAS XPORT",
        "xpt",
        forbidden=r"[^A-Za-z0-9_]",
        reserved=r"(?i)_(n|error|numeric|character|all)_",
        name_bytes=32,
        label_bytes=255,
        value_label_bytes=0,
        text_bytes=32_767,
        variables=math.inf,
        # Its numbers are IBM's, not IEEE's.
        smallest=1e-78,
        largest=4e74,
        holds_infinity=False,
    ),
}


def package_for(kind: str, variables: int) -> Package:
    if kind == "stata" and variables > STATA_118_VARIABLES:
        # Only format 119 holds so many, and R's haven reads its long texts as empty.
        return replace(_PACKAGES[kind], text_bytes=2_044)
    return _PACKAGES[kind]


def allowed_names(wanted: Sequence[str], package: Package) -> list[str]:
    """Names that differ even if case is ignored. Of two equal names, the first is kept."""

    def allowed(name: str) -> str:
        if re.search(package.forbidden, name):
            bare = "".join(
                each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
            )
            name = re.sub(package.forbidden, "_", bare)
        needs_letter = not (name[:1].isalpha() or name[:1] == "_") or re.fullmatch(package.reserved, name)
        return cut(f"v{name}" if needs_letter else name, package.name_bytes)

    unchanged = {name.lower() for name in wanted if allowed(name) == name}
    taken, names = set(), []
    for name in wanted:
        new, number = allowed(name), 1
        while new.lower() in taken or (new != name and new.lower() in unchanged):
            number += 1
            new = f"{cut(allowed(name), package.name_bytes - 1 - len(str(number)))}_{number}"
        taken.add(new.lower())
        names.append(new)
    return names


def cut(text: str, size: int) -> str:
    """At most so many bytes, and no part of a character."""
    return text.replace("\0", NUL_SYMBOL).encode(errors="replace")[:size].decode(errors="ignore")


def pieces(text: str, size: int) -> list[str]:
    """A piece does not end in a space if it can be helped, since SPSS and SAS would drop that."""
    rest, found = text.encode(), []
    while len(rest) > size:
        piece = rest[:size].decode(errors="ignore")
        found.append(piece.rstrip(" ") or piece)
        rest = rest[len(found[-1].encode()) :]
    return [*found, rest.decode()]
