"""The methods that run the chain again for each replicate. A block of them is imputed, reduced to sums and dropped."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.decks.lockstep.admission import MOST_REPLICATES
from hotdeck.design.design import Design
from hotdeck.design.replicates import Replicates
from hotdeck.imputation.full_sample import fit_models
from hotdeck.imputation.lockstep import suits_lockstep
from hotdeck.imputation.replicate_block import ReplicateBlock, ReplicateSetup
from hotdeck.imputation.step import run_earlier_cycles, run_step
from hotdeck.records.wave import Wave
from hotdeck.spec.plan import Plan
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.threads import cores
from hotdeck.variance.fpc import fpc_term
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates

_VALUES_IN_A_BLOCK = 50_000_000
_WORKING_VALUES_FOR_A_RECORD = 8
# In replicates × records × steps.
_WORTH_THREADS = 1_000_000
# The relative size below which a sum is what rounding left of a cancellation.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class ReplicateEstimates:
    """Each but the first has a row for each replicate."""

    # On the completed file: with the full weights, and with each replicate's.
    full: Floats
    naive: Floats
    # On each replicate's re-imputed file: with its own weights, and with the full weights.
    reimputed: Floats
    reimputed_full: Floats


class ReimputationMethod(Method):
    # Then the replicates can share their pools.
    keeps_every_record = False

    def __init__(self, wave: Wave, design: Design) -> None:
        super().__init__(wave, design)
        # The weights for which the chain is run again.
        self.replicates: Replicates = design.replicates

    @abstractmethod
    def passes(self, sample: ImputedSample, block: range) -> Iterator[tuple[ReplicateSetup, Floats]]:
        """For each run of the chain: who takes part, and its part of the replicates' weights, by record."""

    @abstractmethod
    def variance(self, estimates: ReplicateEstimates, naive_variance: Floats) -> Floats:
        """`naive_variance` comes from the design's own replicates. Neither has a finite population correction."""

    def weights(self, block: range) -> Floats:
        return self.replicates.weights[:, block.start : block.stop]

    @property
    def rounds(self) -> int:
        return self.replicates.count

    def block_size(self, sample: ImputedSample, rounds: int, workers: int) -> int:
        """As many as the memory allows, evened out over the workers."""
        values_each = _values_for_a_replicate(sample, self.tables(sample), self.keeps_every_record)
        largest = min(max(1, _VALUES_IN_A_BLOCK // values_each), MOST_REPLICATES)
        work = rounds * sample.wave.size * len(sample.wave.plan.steps)
        turns = math.ceil(rounds / (largest * workers))
        return math.ceil(rounds / (turns * workers)) if work > _WORTH_THREADS else largest

    def reimpute(self, sample: ImputedSample, block: range) -> Reimputation:
        """Keeps how the sums change: by replicate, weight (its own, then the full one), domain, part and product."""
        fit_models(sample.start, self.replicates.full_weight, sample.cache)
        changes = {
            number: np.zeros((len(block), 2, *sample.domain_sums[number].shape))
            for number in self.tables(sample)
        }
        return Reimputation(
            changes, np.sum([_run(sample, *each, changes) for each in self.passes(sample, block)], axis=0)
        )

    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        if not stored.any():
            return naive.with_variance(naive.variance)
        domain_sums, estimate = naive.domain_sums, naive.domain_sums.statistic.estimate
        changes = stored.reshape(self.replicates.count, 2, *domain_sums.shape)
        sums = (
            naive.sums
            if self.replicates is self.design.replicates
            else domain_sums.sums(self.replicates.weights)
        )
        again = estimate(changed(sums, changes[:, 0]))
        again_full = estimate(changed(naive.full_sums, changes[:, 1]))
        estimates = ReplicateEstimates(naive.estimate, estimate(sums), again, again_full)
        lacking = np.sum(np.isnan(again - again_full), axis=0)
        return naive.with_imputation(
            self.variance(estimates, naive.without_fpc), lacking, fpc_term(sample, naive)
        )


def changed(sums: Floats, changes: Floats) -> Floats:
    total = sums + changes
    return np.where(np.abs(total) < _CANCELLED * np.abs(changes), 0.0, total)


def _values_for_a_replicate(
    sample: ImputedSample, tables: Mapping[int, TablePlan], keeps_every_record: bool
) -> int:
    plan = sample.wave.plan
    imputed = {name: int(sample.imputed.filled(name).sum()) for name in plan.items}
    held, most_held = 0, 0
    for step, _, released in _schedule(plan.steps, tables):
        held += sum(imputed[name] for name in step.names)
        most_held = max(most_held, held)
        held -= sum(imputed[name] for name in released)
    if plan.earlier_cycles:
        most_held = 2 * sum(imputed.values())
    modelled = max(
        len(step.match) + len(step.predictors) + step.is_fitted * len(step.items) for step in plan.steps
    )
    if (
        keeps_every_record
        and not modelled
        and not sample.design.fractions.any()
        and _are_independent(plan)
        and all(map(suits_lockstep, plan.steps))
    ):
        # Only the recipients are worked on, beside a byte or two for each record's class.
        return (1 + _WORKING_VALUES_FOR_A_RECORD) * most_held + sample.wave.size // 4
    return most_held + (_WORKING_VALUES_FOR_A_RECORD + modelled) * sample.wave.size


def _are_independent(plan: Plan) -> bool:
    return all(step.inputs == set(step.names) for step in plan.steps) and not plan.earlier_cycles


def _schedule(
    steps: Sequence[StepPlan], tables: Mapping[int, TablePlan]
) -> Iterator[tuple[StepPlan, list[int], list[str]]]:
    """Each step, the tables that it completes, and the items that nothing needs after those."""
    completed = {name: place for place, step in enumerate(steps) for name in step.names}
    due = {number: max(completed[name] for name in table.items) for number, table in tables.items()}
    last_use = {name: place for place, step in enumerate(steps) for name in step.inputs}
    for number, place in due.items():
        last_use |= {name: max(last_use[name], place) for name in tables[number].items}
    for place, step in enumerate(steps):
        ready = [number for number, when in due.items() if when == place]
        yield step, ready, [name for name, when in last_use.items() if when == place]


def _run(
    sample: ImputedSample, setup: ReplicateSetup, weights: Floats, changes: Mapping[int, Floats]
) -> Integers:
    """Add to the block's `changes`, and return its counts of borrowing by step."""
    plan, full_weight = sample.wave.plan, sample.design.replicates.full_weight
    block = ReplicateBlock(sample.start, setup, sample.cache)
    run_earlier_cycles(block, full_weight)
    # Blocks that start at the same step would wait for each other's pools.
    first = len(plan.steps) * (setup.replicates[0] // block.size % cores()) // cores()
    first *= _are_independent(plan) and all(len(plan.tables[number].items) == 1 for number in changes)
    steps, borrowing = [*plan.steps[first:], *plan.steps[:first]], []
    for step, tables, released in _schedule(steps, {number: plan.tables[number] for number in changes}):
        outcome = run_step(step, block, full_weight)
        borrowed = sum(search.borrowed for search in outcome.searches)
        borrowing.append([outcome.recipients, borrowed, sum(search.shared for search in outcome.searches)])
        for number in tables:
            domain_sums = sample.domain_sums[number]
            rows = block.varying_rows(domain_sums.table.items)
            if rows.size:
                again = block.stacked(domain_sums.table.items, rows)
                changes[number][...] += domain_sums.changes(again, rows, weights, full_weight)
        for name in released:
            del block.items[name]
    return np.roll(borrowing, first, axis=0)
