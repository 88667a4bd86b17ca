"""The nearest-neighbour deck (Andridge and Little 2010, section 3.2).

The candidates are the `k` nearest donors of the cell that lie within the `caliper`. One is drawn, in
proportion to its weight unless `weighted: false`, and to its distance to the power of minus
`inverse_distance`. Donors that tie for the last places share them, so no order decides a tie.

If edits reject a donor, the other candidates come next, and then the rest in order of distance.
"""

from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Floats, Integers, Keys
from hotdeck.compiled import kernel
from hotdeck.decks.batches import batch_arrays, donors_for, in_batches
from hotdeck.decks.kd_tree import TIE, Tree, build, by_nearness, leaf_at, leaves, nearest, reach, remove
from hotdeck.decks.keyed_random import mixed, shuffling_keys, uniform
from hotdeck.decks.pools import NO_DONOR, Donors, Draws, Pool, Recipients, Space
from hotdeck.spec.keys import StepSettings

_K_FOR_INVERSE_DISTANCE = 20
_ALL = 2**40
# Among more candidates than this, the first choices are independent draws, which spares listing them all.
_MANY_CANDIDATES, _INDEPENDENT_DRAWS = 32, 21
# Nodes that overhang the caliper by up to such a factor are not opened, and a draw that falls outside
# it is repeated. After some tries the next factor is used.
_OVERHANGS, _TRIES = (4.0, 2.0, 1.4, 1.0), 16


class Rule(NamedTuple):
    norm: float
    caps: Floats
    k: int
    caliper: float
    power: float


def nearest_deck(
    settings: StepSettings, pool: Pool, donors: Donors, recipients: Recipients, draws: Draws, ranks: range
) -> Integers:
    return _run(settings, pool, donors, recipients, draws, ranks, np.empty(0, np.int64))


def nearest_in_turn(
    settings: StepSettings,
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    draws: Draws,
    uses_left: Integers,
) -> Integers:
    """Recipients choose in random order. With no coordinates all donors tie, which is the random deck."""
    return _run(settings, pool, donors, recipients, draws, range(1), uses_left)[:, 0]


def _run(
    settings: StepSettings,
    pool: Pool,
    donors: Donors,
    recipients: Recipients,
    draws: Draws,
    ranks: range,
    uses_left: Integers,
) -> Integers:
    space = donors.space or Space(np.empty((len(pool.cell), 0)), 2.0, np.empty(0))
    usual_k = (
        _K_FOR_INVERSE_DISTANCE if settings.inverse_distance else 1 if settings.caliper is None else _ALL
    )
    caliper = np.inf if settings.caliper is None else settings.caliper
    rule = Rule(space.norm, space.caps, settings.k or usual_k, caliper, settings.inverse_distance or 0.0)
    turns = (
        shuffling_keys(draws.stream, draws.records[recipients.rows]) if uses_left.size else recipients.rows
    )
    order, bounds = in_batches(pool, recipients, turns)
    mass = pool.weight if settings.weighted else np.ones(len(pool.cell))
    return _choices(
        *(batch_arrays(pool, donors, recipients), order, bounds, recipients.rows, space.points, mass, rule),
        *(draws.stream, draws.records, ranks.start, ranks.stop, uses_left),
    )


@kernel
def _choices(
    arrays: tuple[Integers, ...],
    order: Integers,
    bounds: Integers,
    rows: Integers,
    points: Floats,
    mass: Floats,
    rule: Rule,
    stream: np.uint64,
    keys: Keys,
    first_rank: int,
    end_rank: int,
    uses_left: Integers,
) -> Integers:
    chosen = np.full((len(rows), end_rank - first_rank), NO_DONOR, np.int32)
    for batch in range(len(bounds) - 1):
        donors = donors_for(arrays, order[bounds[batch]])
        if len(uses_left):
            donors = donors[uses_left[donors] > 0]
        if not len(donors):
            continue
        tree = build(points, donors, mass)
        recipients = order[bounds[batch] : bounds[batch + 1]]
        # Without a limit, the order changes no choice.
        if not len(uses_left):
            recipients = recipients[by_nearness(tree, points[rows[recipients]])]
        own_points, own_keys = points[rows[recipients]], keys[rows[recipients]]
        for turn, recipient in enumerate(recipients):
            point, key = own_points[turn], mixed(stream, own_keys[turn])
            found, factors, count = _candidates(tree, point, rule, _OVERHANGS[0])
            independent = _INDEPENDENT_DRAWS if count > _MANY_CANDIDATES else 1
            for rank in range(first_rank, min(end_rank, independent)):
                leaf = _draw(tree, point, rule, found, factors, mixed(key, rank))
                if leaf >= 0:
                    chosen[recipient, rank - first_rank] = donor = tree.donor[leaf]
                    if len(uses_left):
                        uses_left[donor] -= 1
                        if not uses_left[donor]:
                            remove(tree, leaf)
            if end_rank > independent:
                listed = _in_order(tree, point, rule, end_rank - independent, mixed(key, _ALL), keys)
                for rank in range(max(first_rank, independent), min(end_rank, independent + len(listed))):
                    chosen[recipient, rank - first_rank] = listed[rank - independent][2]
    return chosen


@kernel
def _candidates(
    tree: Tree, point: Floats, rule: Rule, overhang: float
) -> tuple[list[tuple[float, int]], Floats, int]:
    """Their nodes, what each node's mass is multiplied by, and how many they are."""
    whole_within = rule.caliper * overhang if rule.k == _ALL else -1.0
    found = nearest(tree, point, rule.norm, rule.caps, rule.k, rule.caliper, whole_within)
    factors, count, nearer = np.ones(len(found)), 0, 0
    for distance, node in found:
        count += tree.live[node]
        nearer += tree.live[node] * (distance < found[-1][0] - TIE)
    for place, (distance, _) in enumerate(found):
        if count > rule.k and distance >= found[-1][0] - TIE:
            factors[place] = (rule.k - nearer) / (count - nearer)
        if rule.power:
            factors[place] *= (max(found[0][0], TIE) / max(distance, TIE)) ** rule.power
    return found, factors, count


@kernel
def _draw(
    tree: Tree, point: Floats, rule: Rule, found: list[tuple[float, int]], factors: Floats, key: np.uint64
) -> int:
    for attempt in range(_TRIES * len(_OVERHANGS)):
        if attempt and attempt % _TRIES == 0:
            found, factors, _ = _candidates(tree, point, rule, _OVERHANGS[attempt // _TRIES])
        if not found:
            break
        total = 0.0
        for place, (_, node) in enumerate(found):
            total += tree.mass[node] * factors[place]
        target, place = uniform(key, 2 * attempt) * total, 0
        while place < len(found) - 1 and target >= tree.mass[found[place][1]] * factors[place]:
            target -= tree.mass[found[place][1]] * factors[place]
            place += 1
        leaf = leaf_at(tree, found[place][1], uniform(key, 2 * attempt + 1))
        if reach(tree.box, leaf, point, rule.norm, rule.caps)[0] <= rule.caliper + 2 * TIE:
            return leaf
    return -1


@kernel
def _in_order(
    tree: Tree, point: Floats, rule: Rule, wanted: int, key: np.uint64, keys: Keys
) -> list[tuple[int, float, int]]:
    """At least `wanted` donors if there are so many, as (tier, time in a race, donor).

    The candidates are the first tier, and each further distance is one more. Within a tier, an
    exponential draw over the mass gives the order of drawing without replacement.
    """
    found, factors, count = _candidates(tree, point, rule, 1.0)
    if count < wanted and rule.k != _ALL:
        found = nearest(tree, point, rule.norm, rule.caps, wanted, rule.caliper, -1.0)
    listed, tier = [(0, 0.0, 0) for _ in range(0)], 0
    for place, (distance, node) in enumerate(found):
        if place == len(factors) or (place > len(factors) and distance > found[place - 1][0] + TIE):
            tier += 1
        for leaf in leaves(tree, node):
            if not tree.second_child[leaf]:
                donor, mass = tree.donor[leaf] + 0, tree.mass[leaf] * (1.0 if tier else factors[place])
                listed.append((tier, -np.log(uniform(key, keys[donor])) / mass, donor))
    listed.sort()
    return listed
