"""Ranges of column names."""

import re

from hotdeck import limits


def in_range(pattern: str) -> list[str]:
    """The names in a range: `w{1..3}` is w1, w2, w3, and `w{01..03}` is w01, w02, w03. A plain name is itself."""
    if not (match := re.fullmatch(r"(.*)\{(\d+)\.\.(\d+)\}(.*)", pattern)):
        return [pattern]
    prefix, first, last, suffix = match.groups()
    numbers = range(int(first), int(last) + 1)[: limits.REPLICATES + 1]
    return [f"{prefix}{number:0{len(first)}}{suffix}" for number in numbers]
