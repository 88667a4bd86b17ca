"""Reading YAML so that survey codes survive.

YAML 1.1 reads `no`, `on` and `010` as false, true and 8, and lets a repeated key win silently.
Here only true and false are Booleans, a code with a leading zero is text, and a repeat is an error.
"""

import re
import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import yaml

from hotdeck import limits
from hotdeck.decoding import GUESSED, as_utf8
from hotdeck.errors import LOOKALIKES, HotdeckError, HotdeckWarning, as_typed, listing, lookalike_in

_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}

BACKSLASH_ADVICE = (
    "Between double quotes, a backslash and the next letter stand for another character. Write a path with forward "
    "slashes, as in data/wave.csv, and put any other text that has a backslash between single quotes."
)


def _any_for(*typed: str) -> str:
    return f"[{''.join(each.characters for each in LOOKALIKES if each.typed in typed)}]"


_SPACE, _QUOTE, _DASH = _any_for(" ", ""), _any_for("'", '"'), _any_for("-")
# Spaces that indent or follow punctuation, the dash of a list, and quotes around a whole value.
_MISPLACED = [
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        rf"(?:^|(?<=[-:,\]}}])) *{_SPACE}(?: |{_SPACE})*|{_SPACE}(?=#)",
        rf"^ *{_DASH}(?= )",
        rf"(?:(?<=[-:,] )|(?<=\[)){_QUOTE}.{{0,1000}}?{_QUOTE}(?= *(?:[,\]}}#\r]|$))",
    )
]


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key `{key.value}` is repeated. Keep one of the two"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    None: [(f"tag:yaml.org,2002:{tag}", re.compile(f"^(?:{form})$")) for tag, form in _SCALARS.items()]
}


def parse_yaml(text: str, source: str) -> object:
    try:
        _check_size(text, source)
        return yaml.load(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        # The parser looks ahead, and can reach its own limit before it reports a single level.
        if "nesting depth" in str(error.problem):
            check_size(0, limits.SPEC_DEPTH + 1, source)
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise HotdeckError(f"{source}{line}: {error.problem}.{_advice(error)}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, RecursionError):
        raise HotdeckError(f"{source} is not a YAML text file. Give the path of the spec.") from None


def _advice(error: yaml.MarkedYAMLError) -> str:
    if type(error) is yaml.MarkedYAMLError:
        return ""
    if re.search("escape|hexa?decimal", str(error.problem)):
        return f" {BACKSLASH_ADVICE}"
    return " Indent with spaces, and put quotes around a value that holds a colon, a comma or a brace."


def repairs(text: str) -> Iterator[tuple[str, str]]:
    """For each kind of lookalike in the place of YAML's punctuation: the text without it, and where it is."""
    for pattern in _MISPLACED:
        if found := list(pattern.finditer(text)):
            lines = list(dict.fromkeys(text.count("\n", 0, each.start()) + 1 for each in found[:100]))
            others = f" The same goes for line {listing(lines[1:])}." if lines[1:] else ""
            yield (
                pattern.sub(lambda each: as_typed(each[0]), text),
                f"line {lines[0]}: it holds {lookalike_in(found[0][0])}.{others}",
            )


def spec_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise HotdeckError(f"{path}: the spec cannot be read ({reason}). Check the path.") from None
    if len(content) > limits.SPEC_BYTES:
        raise HotdeckError(
            f"{path.name} has over {limits.SPEC_BYTES:,} bytes, the limit for a spec. Give the path of the spec, "
            "not of the data."
        )
    text, encoding = as_utf8(content, None, path.name, "Save it as UTF-8.")
    if encoding == GUESSED:
        warnings.warn(f"{path.name} is not UTF-8, and was read as windows-1252", HotdeckWarning, stacklevel=3)
    return text.decode()


def _check_size(text: str, source: str) -> None:
    """Refuse YAML that is too large or deep. It reads the parser's events, before an alias is followed."""
    sizes: dict[str | None, int] = {}
    total = 0
    opened = list[tuple[str | None, int]]()
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            # An alias within its own anchor has no end.
            sizes[event.anchor] = limits.SPEC_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = total - start
        if isinstance(event, yaml.NodeEvent):
            total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        check_size(total, len(opened), source)


def check_size(values: int, depth: int, source: str) -> None:
    if depth > limits.SPEC_DEPTH:
        raise HotdeckError(
            f"{source} nests over {limits.SPEC_DEPTH} levels deep, the limit for a spec. Check its brackets."
        )
    if values > limits.SPEC_VALUES:
        raise HotdeckError(
            f"{source} has over {limits.SPEC_VALUES:,} keys and values, the limit for a spec, with each alias counted "
            "in full. Use `imputation.defaults` for what the steps share."
        )
