"""The decks in which a recipient walks through its cell's donors until it has met one in every replicate."""

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import kernel
from hotdeck.decks.kd_tree import TIE
from hotdeck.decks.lockstep.admission import ALL, NONE, Level, give, sought, suited
from hotdeck.decks.sequential import goes_forward


@kernel
def sequential(level: Level, streams: Keys, keys: Keys, either: bool, chosen: Integers) -> None:
    bounds, donor_bounds, recipients, rows, places, seeks, donors, has = level
    for group in range(len(bounds) - 1):
        low, high = donor_bounds[group], donor_bounds[group + 1]
        for recipient in range(bounds[group], bounds[group + 1]):
            seeking, forward = sought(seeks, recipient), NONE
            for replicate in range(len(streams) if either else 0):
                is_forward = goes_forward(streams[replicate], keys[rows[recipient]])
                forward |= np.uint64(is_forward) << np.uint64(replicate)
            for direction, walking in ((1, forward), (-1, ALL), (1, ALL)):
                donor = places[recipient] - (direction < 0)
                while seeking & walking and low <= donor < high:
                    served = seeking & walking & suited(seeks, recipient, has, donor)
                    give(chosen, recipients[recipient], served, donors[donor])
                    seeking ^= served
                    donor += direction


@kernel
def nearest_on_a_line(level: Level, points: Floats, chosen: Integers) -> np.uint64:
    """Returns the replicates in which donors may tie for someone. The tree must draw among those."""
    bounds, donor_bounds, recipients, rows, _, seeks, donors, has = level
    tied = NONE
    for group in range(len(bounds) - 1):
        low, high = donor_bounds[group], donor_bounds[group + 1]
        order = low + np.argsort(points[donors[low:high]])
        line = points[donors[order]]
        for recipient in range(bounds[group], bounds[group + 1]):
            point, seeking = points[rows[recipient]], sought(seeks, recipient) & ~tied
            above = np.searchsorted(line, point)
            # `close` has the replicates that were served at about the last distance.
            below, last, close = above - 1, 0.0, NONE
            while (seeking | close) & ~tied and (below >= 0 or above < len(line)):
                down = point - line[below] if below >= 0 else np.inf
                up = line[above] - point if above < len(line) else np.inf
                donor = order[below if down < up else above]
                below, above = below - (down < up), above + (down >= up)
                if min(down, up) > last + 2 * TIE:
                    close = NONE
                suits, last = suited(seeks, recipient, has, donor), min(down, up)
                tied |= close & suits
                give(chosen, recipients[recipient], seeking & suits, donors[donor])
                close |= seeking & suits
                seeking &= ~suits
    return tied
