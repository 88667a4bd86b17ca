"""The list of statistics in `help()`. It is made from their registry, so that it cannot fall behind."""

import re
from collections.abc import Iterable

from hotdeck.spec.statistics import STATISTIC_ENTRIES

_PLACEHOLDER = re.compile(r"^( *)\{statistics\}", re.MULTILINE)


def with_statistics(docstring: str | None, table_keys: Iterable[str] = ()) -> str | None:
    """The docstring with the list in place of `{statistics}`. Under `python -OO` there is no docstring."""
    lines = ["The statistics, with the keys that each needs, and in brackets those that it may have:", ""]
    width = max(map(len, STATISTIC_ENTRIES))
    own_keys = {"name", "statistic"}
    for name, entry in STATISTIC_ENTRIES.items():
        keys = ", ".join([*entry.required_keys, *(f"[{key}]" for key in entry.optional_keys)])
        methods = f"  (method: {' or '.join(entry.methods)})" if entry.methods else ""
        lines.append(f"    {name:<{width}}  {keys}{methods}")
        own_keys |= {*entry.required_keys, *entry.optional_keys} - {"by"}
    if shared := [key for key in table_keys if key not in own_keys]:
        lines += ["", f"Any statistic may also have: {', '.join(shared)}."]
    return docstring and _PLACEHOLDER.sub(
        lambda found: "\n".join(line and found[1] + line for line in lines), docstring
    )
