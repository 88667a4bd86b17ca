"""Reading YAML so that survey codes survive.

YAML 1.1 reads `no`, `on` and `010` as false, true and 8, and lets a repeated key win silently.
Here only true and false are Booleans, a code with a leading zero is text, and a repeat is an error.
"""

import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from hotdeck import limits
from hotdeck.decoding import GUESSED, as_utf8
from hotdeck.errors import HotdeckError, HotdeckWarning

_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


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


def read_yaml(path: Path) -> object:
    text = _decoded(path)
    try:
        _check_size(text, path.name)
        return yaml.load(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        # The parser looks ahead, and can reach its own limit before it reports a single level.
        if "nesting depth" in str(error.problem):
            check_size(0, limits.SPEC_DEPTH + 1, path.name)
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = (
            " Indent with spaces, and put quotes around a value that holds a colon, a comma or a brace."
            if type(error) is not yaml.MarkedYAMLError
            else ""
        )
        raise HotdeckError(f"{path.name}{line}: {error.problem}.{advice}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, RecursionError):
        raise HotdeckError(f"{path.name} is not a YAML text file. Give the path of the spec.") from None


def _decoded(path: Path) -> str:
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
        warnings.warn(f"{path.name} is not UTF-8, and was read as windows-1252", HotdeckWarning, stacklevel=4)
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
