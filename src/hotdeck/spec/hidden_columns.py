"""Columns that are added for our own use. No name from a file or a spec can hold their separator."""

_SEPARATOR = "\x1f"


def special_of(name: str) -> str:
    """The name of the text column with the tag or the declared missing value that a null stands for."""
    return f"{name}{_SEPARATOR}special"


def skip_of(item: str) -> str:
    """The name of the column that is true where the item has a code which says that it was not asked."""
    return f"{item}{_SEPARATOR}skip"


def is_mark(name: str) -> bool:
    return _SEPARATOR in name


def owner(name: str) -> str:
    return name.partition(_SEPARATOR)[0]


def aggregate_mark(label: str) -> str:
    """The name of the column with an aggregate over each record's household."""
    return f"{_SEPARATOR}{label}"


def override_of(item: str) -> str:
    """The name of the column with an analyst's value for the item. It is null where the value is to be imputed."""
    return f"{item}{_SEPARATOR}override"


def reason_of(item: str) -> str:
    """The name of the column with the reason for each override, and nulls elsewhere."""
    return f"{item}{_SEPARATOR}reason"
