"""The errors that a user can cause, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class HotdeckError(Exception):
    """A bad spec or bad input. The message names the cause and the remedy, and may quote a record."""


class GateError(HotdeckError):
    """An edit with `on_fail: stop`, or a quality gate, stopped the run."""


class HotdeckWarning(UserWarning):
    """The run finished, and something in it needs a methodologist's attention."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known names."""
    spellings = {candidate.lower(): candidate for candidate in known if candidate.isprintable()}
    if nearest := get_close_matches(name.lower(), spellings, n=1):
        return f"Did you mean `{spellings[nearest[0]]}`?"
    return f"Choose from: {listing(spellings.values(), most=12)}." if spellings else "There are none."


def listing(things: Iterable[object], most: int = 5) -> str:
    words = [str(thing) for thing in things]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(things: Iterable[str]) -> str:
    """Like `a, b and c`. A long list is cut short."""
    *first, last = things
    if len(first) >= 8:
        return listing([*first, last], most=3)
    return f"{', '.join(first)} and {last}" if first else last
