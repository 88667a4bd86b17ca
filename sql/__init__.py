"""The warehouse's schema and views."""

from functools import cache
from importlib.resources import files

from jinja2 import Environment, StrictUndefined, Template

from hotdeck.sandbox import literal, quoted


def script(name: str) -> str:
    return files(__name__).joinpath(f"{name}.sql").read_text(encoding="utf-8")


def view_statements(macro: str, **arguments: object) -> str:
    """The SQL that a macro of views.sql gives."""
    return str(getattr(_views().module, macro)(**arguments))


@cache
def _views() -> Template:
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"name": quoted, "literal": literal}
    return environment.from_string(script("views"))
