"""Writing names and values as SQL and as YAML."""

import json
import re
import textwrap

from hotdeck.records.column_types import label

WIDTH = 118
_PLAIN = r"(?!(?i:null|true|false|yes|no|on|off)$)[A-Za-z_/]([\w ./<>=()|'+-]|::)*(?<![ :])"


def sql_value(value: object) -> str:
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else label(value)


def as_yaml(value: object) -> str:
    """On one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, str) and re.fullmatch(_PLAIN, value):
        return value
    if isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())


def wrapped_list(start: str, names: list[str]) -> list[str]:
    """The start of a line and then the list, on as many lines as it needs."""
    lines = [f"{start}["]
    for place, name in enumerate(map(as_yaml, names)):
        if place and len(lines[-1]) + len(name) + 3 > WIDTH:
            lines[-1] += ","
            lines.append(" " * (len(start) + 1) + name)
        else:
            lines[-1] += ", " * bool(place) + name
    return [*lines[:-1], lines[-1] + "]"]


def comment(text: str, indent: int = 0) -> list[str]:
    """As many lines as it needs."""
    start = " " * indent + "# "
    return textwrap.wrap(
        one_line(text), WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def with_comment(line: str, text: str) -> list[str]:
    """The comment follows the line if it fits, and else stands above it."""
    whole = f"{line}  # {one_line(text)}"
    return [whole] if len(whole) <= WIDTH else [*comment(text, len(line) - len(line.lstrip())), line]


def one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
