"""The decks that a spec can name, and what the rest of hotdeck needs to know about each.

To add a deck, add it to `DECK_TRAITS` and write the module of the same name in decks/.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class DeckTraits:
    # The keys of a step that have a meaning only for some decks, this one among them.
    options: tuple[str, ...] = ()
    uses_sort: bool = False
    # It needs `match` variables and a `metric`, which is fitted on the full sample.
    uses_metric: bool = False
    # It picks donors by their weights, unless it has the option `weighted` and that is false.
    uses_weights: bool = True
    # Each recipient draws from its whole cell, independently of the others.
    independent_draws: bool = False
    # The donor is a neighbour in the sort order, so replicates mostly find the same few donors.
    takes_neighbour: bool = False
    supports_max_uses: bool = True


DECK_TRAITS = {
    "sequential": DeckTraits(
        ("neighbour", "start"), uses_sort=True, uses_weights=False, takes_neighbour=True
    ),
    "random": DeckTraits(("weighted",), independent_draws=True),
    "weighted-sequential": DeckTraits(uses_sort=True, supports_max_uses=False),
    "nearest": DeckTraits(
        ("weighted", "match", "metric", "k", "caliper", "inverse_distance"), uses_metric=True
    ),
}
# An estimator stands in the place of a deck.
ESTIMATOR_TRAITS = DeckTraits(("weighted",), supports_max_uses=False)

if TYPE_CHECKING:
    DeckName = str
else:
    DeckName = Literal[tuple(DECK_TRAITS)]
