"""The decks, by their name in the spec."""

from collections.abc import Callable
from dataclasses import dataclass

from hotdeck.arrays import Integers
from hotdeck.decks.nearest import nearest_deck, nearest_in_turn
from hotdeck.decks.pools import Donors, Draws, Pool, Recipients
from hotdeck.decks.random import random_deck
from hotdeck.decks.sequential import sequential_deck, sequential_in_turn
from hotdeck.decks.weighted_sequential import weighted_sequential_deck
from hotdeck.spec.keys import StepSettings


@dataclass(frozen=True)
class Deck:
    # A row for each recipient with its choices of the given ranks, rank 0 being the first choice.
    # A choice is a donor's row, COLD, or NO_DONOR once every donor has been offered.
    choices: Callable[[StepSettings, Pool, Donors, Recipients, Draws, range], Integers]
    # Each recipient's first choice when they take turns, given each record's uses left, which it counts down.
    in_turn: Callable[[StepSettings, Pool, Donors, Recipients, Draws, Integers], Integers] | None = None


DECKS = {
    "sequential": Deck(sequential_deck, sequential_in_turn),
    "random": Deck(random_deck, nearest_in_turn),
    "weighted-sequential": Deck(weighted_sequential_deck),
    "nearest": Deck(nearest_deck, nearest_in_turn),
}
