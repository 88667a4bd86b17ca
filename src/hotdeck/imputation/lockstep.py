"""When a step's replicates can be imputed together, and the walk through its levels."""

from collections.abc import Sequence

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.decks.lockstep import drawing, walks
from hotdeck.decks.lockstep.admission import MOST_REPLICATES, Level, Lockstep
from hotdeck.decks.pools import Draws, Pool, class_minimums
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.patterns import PatternGroup
from hotdeck.spec.steps import StepPlan


def suits_lockstep(step: StepPlan) -> bool:
    settings = step.settings
    return (settings.start, settings.carry) == ("first-donor", "copy") and not (
        settings.limits_uses or settings.max_ratio or settings.by_pattern
    )


def in_lockstep(
    part: PatternGroup, transfer: Donation, rows: Integers, draws: Sequence[Draws]
) -> Lockstep | None:
    """None unless the replicates differ in their classes alone, and every first choice is a donor that stands."""
    step, settings, block = part.step, part.step.settings, part.stance.view
    if not (
        suits_lockstep(step)
        and block.setup.classes is not None
        and step.number not in block.setup.avoided
        and 1 < block.size <= MOST_REPLICATES
        and part.cells.are_fixed
        and not transfer.can_reject
    ):
        return None
    line = part.models.line() if settings.deck == "nearest" else np.empty(0)
    if line is None:
        return None
    lockstep = Lockstep(block.setup.class_bits, part.stance.offer.shared, rows, part.needs[0], draws)
    for number in range(len(step.levels)):
        pool = part.cells.pool(number, 0)
        minimums = class_minimums(step.min_donors(number), block.setup.class_shares)
        if (level := lockstep.admit(pool, part.cells.position(), part.stance.weight, minimums)) is None:
            return None
        _choose(part, pool, level, line, lockstep)
        if step.borrows_at(number) or not lockstep.waiting.any():
            break
    return lockstep


def _choose(part: PatternGroup, pool: Pool, level: Level, line: Floats, lockstep: Lockstep) -> None:
    settings, draws, chosen = part.step.settings, (lockstep.streams, lockstep.keys), lockstep.chosen
    if settings.deck == "sequential":
        walks.sequential(level, *draws, settings.neighbour == "either", chosen)
    elif settings.deck == "nearest":
        lockstep.given_up |= int(walks.nearest_on_a_line(level, line, chosen))
    elif settings.deck == "random":
        cumulative = pool.cumulative_weight if settings.weighted else np.empty(0)
        cells = (pool.cell, pool.start, pool.members)
        lockstep.given_up |= int(drawing.at_random(level, *cells, cumulative, *draws, chosen))
    else:
        drawing.weighted_sequential(level, pool.weight, part.stance.weight, *draws, chosen)
