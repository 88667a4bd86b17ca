"""Plausible values: several columns that are draws of one unobserved value, such as a pupil's proficiency."""

from hotdeck.errors import HotdeckError
from hotdeck.spec.keys import Spec
from hotdeck.spec.ranges import in_range

_MOST_VALUES = 100


def plausible_columns(spec: Spec) -> dict[str, list[str]]:
    """By name, its columns. The draws with one number belong together, so all names must have as many."""
    found: dict[str, list[str]] = {}
    for name, patterns in spec.settings.plausible_values.items():
        place = spec.place(f"plausible_values.{name}")
        columns = [column for pattern in patterns for column in in_range(pattern)]
        if not 2 <= len({each.lower() for each in columns}) == len(columns) <= _MOST_VALUES:
            raise HotdeckError(
                f'{place}: expected 2 to {_MOST_VALUES} different columns. Write a range such as "PV{{1..5}}MATH", '
                "or a list of names."
            )
        if others := [other for other in found if len(found[other]) != len(columns)]:
            raise HotdeckError(
                f"{place}: it has {len(columns)} columns, and `{others[0]}` has {len(found[others[0]])}. Give them "
                "the same number, since a table takes the first of each together, then the second, and so on."
            )
        if name.lower() in map(str.lower, spec.settings.derived):
            raise HotdeckError(f"{place}: a derived column has this name already. Give it another name.")
        found[name] = columns
    return found
