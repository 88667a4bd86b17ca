"""The methods that run the chain again for each replicate. A block of them is imputed, reduced to sums and dropped."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hotdeck.arrays import Floats, Integers, any_of
from hotdeck.design.design import Design
from hotdeck.design.replicates import Replicates
from hotdeck.imputation.full_sample import fit_models
from hotdeck.imputation.replicate_block import ReplicateBlock, ReplicateSetup
from hotdeck.imputation.step import StepOutcome, run_earlier_cycles, run_step
from hotdeck.imputation.step_models import REFITTED_CELLS
from hotdeck.masks import MOST_REPLICATES
from hotdeck.records.wave import Wave
from hotdeck.spec.cells import FittedCells
from hotdeck.spec.expressions import varying_in
from hotdeck.spec.plan import Plan, aggregates_in
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.threads import cores
from hotdeck.variance.fpc import fpc_term
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates

_VALUES_IN_A_BLOCK = 50_000_000
# A larger wave has larger blocks, since a block costs about as much with few replicates as with many.
_RECORDS_OF_A_LARGE_WAVE = 1_500_000
_VALUES_FOR_AN_ENTRY = 3
_VALUES_FOR_A_CHOICE = 12
# In replicates × records × steps.
_WORTH_THREADS = 1_000_000
# The relative size below which a sum is what rounding left of a cancellation.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class ReplicateEstimates:
    """The first has the shape (domains, categories), and the others (replicates, domains, categories)."""

    # On the completed file: with the full weights, and with each replicate's.
    full: Floats
    naive: Floats
    # On each replicate's re-imputed file: with its own weights, and with the full weights.
    reimputed: Floats
    reimputed_full: Floats


class ReimputationMethod(Method):
    # False if a replicate leaves records out, and so has weights of its own.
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

    def for_table(self, sample: ImputedSample, table: TablePlan) -> "ReimputationMethod":
        super().for_table(sample, table)
        return self

    def weights(self, block: range) -> Floats:
        return self.replicates.weights[:, block.start : block.stop]

    @property
    def rounds(self) -> int:
        return self.replicates.count

    def block_size(self, sample: ImputedSample, rounds: int, workers: int) -> int:
        """As many as the memory allows, since a block's time hardly depends on its size. Each worker gets a block."""
        largest = largest_block(sample, self.tables(sample), self.keeps_every_record)
        work = rounds * sample.wave.size * len(sample.wave.plan.steps)
        if work <= _WORTH_THREADS:
            return largest
        return math.ceil(rounds / max(math.ceil(rounds / largest), workers))

    def reimpute(self, sample: ImputedSample, block: range) -> Reimputation:
        """Keeps how the sums change: by replicate, weight (its own, then the full one), domain, part and product."""
        fit_models(sample.start, sample.design.replicates.full_weight, sample.cache)
        changes = {
            number: np.zeros((len(block), 2, *sample.domain_sums[number].shape))
            for number in self.tables(sample)
        }
        by_method: dict[ReimputationMethod, dict[int, Floats]] = {}
        for number, table in self.tables(sample).items():
            by_method.setdefault(self.for_table(sample, table), {})[number] = changes[number]
        counts = [
            _run(sample, setup, weights, method.replicates.full_weight, own)
            for method, own in by_method.items()
            for setup, weights in method.passes(sample, block)
        ]
        return Reimputation(changes, np.sum(counts, axis=0))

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


def largest_block(sample: ImputedSample, tables: Mapping[int, TablePlan], keeps_every_record: bool) -> int:
    """The most replicates whose arrays fit in a block's share of the memory, by a rough count of 8-byte values."""
    plan, records = sample.wave.plan, sample.wave.size
    imputed = {name: int(sample.imputed.filled(name).sum()) for name in plan.items}
    # Every member of a household has entries for an aggregate, as soon as one member is imputed.
    entries_of = dict(imputed)
    for each in (each for each in aggregates_in((plan.steps, plan.tables)).values() if each.items):
        is_imputed = any_of(map(sample.imputed.filled, each.items), records)
        entries_of[max(each.items)] += int(sample.wave.households(each.within).any(is_imputed).sum())
    held = most_held = 0
    for step, _, released in _schedule(plan.steps, tables):
        held += sum(entries_of[name] for name in step.names)
        most_held = max(most_held, held)
        held -= sum(entries_of[name] for name in released)
    if plan.earlier_cycles:
        most_held = 2 * sum(entries_of.values())
    for_an_entry = _VALUES_FOR_AN_ENTRY * most_held + _VALUES_FOR_A_CHOICE * max(imputed.values())
    # A byte or two for each record's class, and more where every record has a weight or a model's value of its own.
    for_a_record = 0.25 if keeps_every_record else 2.0
    for_a_record += max(_values_for_a_record(each) for step in plan.steps for each in step.tries)
    shares_donors = all(
        step.traits.takes_neighbour and not step.settings.limits_uses and not step.household_edits
        for step in plan.steps
    )
    budget = max(_VALUES_IN_A_BLOCK, _VALUES_IN_A_BLOCK * records // _RECORDS_OF_A_LARGE_WAVE)
    for size in range(MOST_REPLICATES, 1, -1):
        # Each donor further back serves about half of the replicates that are left.
        entries = 1 + math.log2(size) if shares_donors else size
        if entries * for_an_entry + size * for_a_record * records <= budget:
            return size
    return 1


def _values_for_a_record(step: StepPlan) -> int:
    """What a step holds for each record in each replicate."""
    is_refitted = step.settings.carry == "residual" or any(
        isinstance(each, FittedCells) and each.kind in REFITTED_CELLS for each in step.variables
    )
    if is_refitted:
        return _VALUES_FOR_AN_ENTRY * (1 + len(step.items))
    return 1 if step.settings.limits_uses or step.settings.estimator else 0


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
    sample: ImputedSample,
    setup: ReplicateSetup,
    weights: Floats,
    table_weight: Floats,
    changes: Mapping[int, Floats],
) -> Integers:
    """Add to the block's `changes`, and return its counts of borrowing by step."""
    plan, full_weight = sample.wave.plan, sample.design.replicates.full_weight
    block = ReplicateBlock(sample.start, setup, sample.cache)
    run_earlier_cycles(block, full_weight)
    first = 0
    if _are_independent(plan) and all(len(plan.tables[number].items) == 1 for number in changes):
        # Blocks that start at the same step would wait for each other's pools.
        first = len(plan.steps) * (setup.replicates[0] // block.size % cores()) // cores()
    steps, borrowing = [*plan.steps[first:], *plan.steps[:first]], []
    for step, tables, released in _schedule(steps, {number: plan.tables[number] for number in changes}):
        borrowing.append(borrowing_counts(run_step(step, block, full_weight)))
        for number in tables:
            domain_sums = sample.domain_sums[number]
            varying = varying_in(domain_sums.table.expressions)
            entries = block.layout_of(varying)
            if len(entries):
                again = block.at(varying, entries)
                changes[number][...] += domain_sums.changes(again, entries.masks, weights, table_weight)
        for name in released:
            block.release(name)
    return np.roll(borrowing, first, axis=0)


def borrowing_counts(outcome: StepOutcome) -> list[int]:
    """A step's recipients, those whose class borrowed a donor, and those who took one of another class."""
    searches = [search for _, search in outcome.searches]
    if outcome.tried:
        return [outcome.recipients, outcome.tried.borrowed, outcome.tried.shared]
    return [
        outcome.recipients,
        sum(each.recipients.borrowed for each in searches),
        sum(each.shared for each in searches),
    ]
