"""Finding a deck by its name in the spec. spec/decks.py lists the names."""

from importlib import import_module

from hotdeck.decks.deck import Deck


def deck_named(name: str) -> Deck:
    """The `DECK` of the module with that name. There is no default, so a deck without a module is an error."""
    deck: Deck = import_module(f"hotdeck.decks.{name.replace('-', '_')}").DECK
    return deck
