"""The chain, and one step of it, for a block of replicates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.decks.bayesian_bootstrap import resampled
from hotdeck.decks.keyed_random import record_keys, stream_key
from hotdeck.decks.pools import ANY_CLASS, COLD, NO_DONOR, Donors, Draws, Pool, Recipients
from hotdeck.imputation.donation import Donation
from hotdeck.imputation.donor_adjustment import plan_carrying
from hotdeck.imputation.donor_search import BlockPairs, Ledger, Pairs, Search
from hotdeck.imputation.external_donors import with_donor_file
from hotdeck.imputation.household_edits import HouseholdEditCheck
from hotdeck.imputation.lockstep import in_lockstep
from hotdeck.imputation.no_donor_errors import no_deck_error, no_donor_error
from hotdeck.imputation.patterns import PatternGroup, parts_of
from hotdeck.imputation.replicate_block import ByReplicate, ReplicateBlock
from hotdeck.imputation.step_state import prepare_step
from hotdeck.spec.keys import MultipleSettings
from hotdeck.spec.steps import StepPlan


@dataclass(frozen=True)
class StepOutcome:
    deduced: ByReplicate
    # Over all replicates.
    recipients: int
    # Each part has a search for each replicate that had recipients and was not finished in lockstep.
    parts: Sequence[tuple[PatternGroup, Sequence[Search]]]

    @property
    def searches(self) -> list[Search]:
        return [search for _, searches in self.parts for search in searches]


def run_earlier_cycles(block: ReplicateBlock, weight: Floats) -> None:
    """Each cycle starts from the edited values again. Only the steps' variables see the last cycle's."""
    edited = block.items
    for steps in block.wave.plan.earlier_cycles:
        block.items = dict(edited)
        for step in steps:
            run_step(step, block, weight)
        block.previous_cycle, block.items = block.items, edited


def run_step(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepOutcome:
    """Complete the step's items in `block`."""
    if step.number not in block.wave.donor_files:
        return _run(step, block, weight)
    both, weight = with_donor_file(step, block, weight)
    outcome = _run(step, both, weight)
    block.items |= {name: both.items[name].first(block.wave.size) for name in step.names}
    return outcome


def _run(step: StepPlan, block: ReplicateBlock, weight: Floats) -> StepOutcome:
    stance = prepare_step(step, block, weight)
    need = stance.need
    always = block.cache.get_evictable(
        ("recipients", step.names), lambda: np.flatnonzero(need.shared.any(axis=1))
    )
    rows = block.union([always, need.rows]) if need.rows.size else always
    # Where no need varies, the first replicate's stand for all.
    distinct = need.at(rows) if need.rows.size else need.shared[np.newaxis, rows]
    needs = np.broadcast_to(distinct, (block.size, *distinct.shape[1:]))
    receiving = np.broadcast_to(np.count_nonzero(distinct.any(axis=2), axis=1), block.size)
    if step.number is None and receiving.any():
        raise no_deck_error(step, block, rows, needs)
    uses = np.zeros((block.size, block.wave.size if step.settings.limits_uses else 0), np.int64)
    may_exceed = block.setup.classes is not None and any(item.cold is None for item in step.items)
    completed, parts = None, []
    for part in parts_of(step, stance, rows, needs):
        unfinished = np.flatnonzero(
            receiving if part.needs is needs else part.needs.any(axis=(1, 2))
        ).tolist()
        transfer = Donation(
            part.step, block, stance.values, plan_carrying(part, rows) if unfinished else None
        )
        draws = [_draws(step, stance.view, replicate) for replicate in range(block.size)]
        if unfinished and (lockstep := in_lockstep(part, transfer, rows, draws)):
            completed, unfinished = transfer.copies(rows, needs[0], lockstep.chosen), lockstep.unfinished()
        ledgers = {each: Ledger(rows[needs[each].any(axis=1)], uses[each], may_exceed) for each in unfinished}
        searches = searches_for(part, rows, ledgers)
        if searches:
            if step.household_edits:
                transfer.households = HouseholdEditCheck(
                    part.step, block, completed or stance.values, searches
                )
            _negotiate(searches, transfer)
            pairs = _with_cold_values(part, searches, transfer)
            completed = completed or stance.values.varying_in(rows)
            if any(search.lenders for search in searches.values()):
                completed = completed.varying_in(block.union([completed.rows, pairs.rows]))
            completed.put(pairs.replicates, pairs.rows, transfer.values(pairs))
        parts.append((part, list(searches.values())))
    for column, name in enumerate(step.names):
        block.items[name] = (completed or stance.values).column(column)
    return StepOutcome(stance.deduced, int(receiving.sum()), parts)


def _draws(step: StepPlan, block: ReplicateBlock, replicate: int) -> Draws:
    # Keyed by the step's items, not its number, so that adding a step leaves the others' draws alone.
    seed, number = block.wave.plan.spec.settings.seed, block.setup.replicates[replicate]
    file = block.wave.donor_file
    keys = block.cache.root.get(("record keys", file and file.place), lambda: record_keys(block.wave.ids))
    repeats = [step.cycle, block.setup.copy] if block.setup.copy else [step.cycle] * bool(step.cycle)
    return Draws(stream_key(seed, step.names, number, *repeats), keys)


def _recipients(
    block: ReplicateBlock, replicate: int, rows: Integers, need: Integers, weight: Floats
) -> Recipients:
    classes, weights = block.setup.classes, block.setup.weights
    wanted = np.full(len(rows), ANY_CLASS, np.int8)
    if classes is not None:
        # A record without weight moves no estimate, so no donor should be lent for its sake.
        np.copyto(wanted, classes[replicate][rows], where=weight[rows] > 0)
    takes_part = np.asarray(need.any(axis=1))
    if weights is not None:
        takes_part &= weights[replicate][rows] != 0
    recipients = Recipients(rows, need.copy(), wanted)
    return recipients if takes_part.all() else recipients.take(takes_part)


def searches_for(part: PatternGroup, rows: Integers, ledgers: Mapping[int, Ledger]) -> dict[int, Search]:
    step, stance, block = part.step, part.stance, part.stance.view
    setup, unclassed = block.setup, np.zeros(block.wave.size, np.int8)
    spaces = part.models.spaces() if ledgers and step.settings.deck == "nearest" else None
    searches, avoided = {}, setup.avoided.get(step.number)
    for replicate, ledger in ledgers.items():
        donors = Donors(
            stance.offer.whole(replicate),
            unclassed if setup.classes is None else setup.classes[replicate],
            setup.class_shares[replicate],
            stance.weight if setup.weights is None else setup.weights[replicate],
            spaces[replicate] if spaces else None,
            setup.neutral_class,
            part.first_carried,
        )
        recipients = _recipients(block, replicate, rows, part.needs[replicate], stance.weight)
        pool, draws = partial(part.cells.pool, replicate=replicate), _draws(step, block, replicate)
        if setup.resampling:
            # The deck now draws by weight, since that holds how often each donor was sampled.
            by_weight = replace(step, settings=step.settings.model_copy(update={"weighted": True}))
            sampled = _resampled(step, pool, setup.resampling, recipients.rows, draws)
            searches[replicate] = Search(by_weight, sampled, donors, recipients, draws, ledger)
        else:
            searches[replicate] = Search(step, pool, donors, recipients, draws, ledger, avoided)
    return searches


def _resampled(
    step: StepPlan, pool: Callable[[int], Pool], how: MultipleSettings, recipients: Integers, draws: Draws
) -> Callable[[int], Pool]:
    return lambda level: resampled(
        pool(level),
        how,
        step.settings.weighted,
        recipients,
        np.random.default_rng([int(draws.stream), level]),
    )


def _negotiate(searches: Mapping[int, Search], transfer: Donation) -> None:
    """Run the searches side by side, so that each round of proposals is judged in one query."""
    running = {replicate: search.proposals() for replicate, search in searches.items()}
    verdicts: dict[int, Bools] = {}
    while running:
        proposed: dict[int, Pairs] = {}
        for replicate, search in list(running.items()):
            try:
                proposed[replicate] = search.send(verdicts[replicate]) if verdicts else next(search)
            except StopIteration:
                del running[replicate]
        sizes = [len(pairs.rows) for pairs in proposed.values()]
        judged = proposed and transfer.can_reject
        accepted = transfer.accepts(BlockPairs.of(proposed)) if judged else np.ones(sum(sizes), bool)
        verdicts = dict(zip(proposed, np.split(accepted, np.cumsum(sizes, dtype=int))[:-1], strict=True))


def _with_cold_values(part: PatternGroup, searches: Mapping[int, Search], transfer: Donation) -> BlockPairs:
    for search in searches.values():
        search.donor[search.donor == NO_DONOR] = COLD
    pairs = BlockPairs.of({replicate: search.pairs() for replicate, search in searches.items()})
    cold = np.flatnonzero(pairs.donors == COLD)
    if cold.size:
        stuck = cold[np.any(list(transfer.faults(pairs.take(cold), part.step.edits).values()), axis=0)]
        if stuck.size:
            rejected = np.concatenate([search.rejected for search in searches.values()])
            raise no_donor_error(part, transfer, pairs.take(stuck), rejected[stuck])
    return pairs
