"""`split`: a donor's value moves with one replicate factor wherever it was imputed.

1. The replicate factors are sorted into a few factor classes (factor_classes.py).
2. For each replicate the whole chain runs again on all records, each recipient taking a donor of its
   own class. Weighted decks use the full-sample weights.
3. On that one file, d = statistic(replicate weights) − statistic(full weights).
4. Variance = Σ multiplier × d².

With nothing missing this is the ordinary replicate variance. It assumes what the deck assumes: that
within a cell, recipients are like donors. docs/variance.md says what is proved and what is simulated.

A finite population correction shrinks sampling and not imputation. Let n be a replicate's deviation on
the completed file with each record's weight difference times 1 − its sampling fraction, and let u be
Σ (replicate weight − full weight) × (the value imputed again − the published one). Then

    variance = the corrected naive variance + Σ multiplier × ((n + u)² − n²)

These are Särndal's sampling, imputation and mixed components, and a census has Σ multiplier × u² alone.
The published value stands in for the unknown true one, so a replicate must not take the same donor again.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from hotdeck.arrays import Bools, Floats, Integers
from hotdeck.decks.deck import NO_DONOR
from hotdeck.design.design import Design
from hotdeck.design.hadamard import balanced_columns, order_above
from hotdeck.design.replicates import Replicates
from hotdeck.imputation.full_sample import COLD_VALUE
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records.wave import Wave
from hotdeck.spec.steps import StepPlan
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.factor_classes import class_centres, classes_by_replicate, neutral_class
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.reimputation import ReimputationMethod, ReplicateEstimates, changed
from hotdeck.variance.standard_errors import NaiveVariance, TableEstimates

# Taking the same donor again loses at most this share of the imputation's variance.
_NEGLIGIBLE_FRACTION = 0.02
# Each class starts every cell anew, which cuts a donor's runs of recipients short. Beyond this share of values
# from the start, the variance loses a tenth or more under successive differences.
_MOST_FROM_THE_START = 0.03


class Split(ReimputationMethod):
    name = "split"
    description = (
        "the whole imputation was repeated for each replicate, with each recipient taking a donor whose "
        "replicate factor is in the same class as its own"
    )
    remarks = (
        "Under BRR the core of this method is the random-group estimator with re-imputation, and the rest "
        "is hotdeck's extension of it.",
    )
    handles_certainty = True
    keeps_every_record = True
    subtracts_fpc = False

    def __init__(self, wave: Wave, design: Design) -> None:
        super().__init__(wave, design)
        self._is_rotated = design.replicates.scheme == "jackknife"
        if self._is_rotated:
            self.replicates = rotated(design.replicates)
        if np.any(is_certain := design.fractions == 1):
            self.replicates = _in_random_halves(self.replicates, is_certain, wave.plan.spec.settings.seed)

    @cached_property
    def _centres(self) -> Floats:
        return class_centres(self.replicates)

    @property
    def borrows_without_loss(self) -> bool:
        return len(self._centres) <= 2

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        return [
            f"{share:.0%} of the values of {item} come from `start: {step.settings.start}`, so the standard "
            "error may be too small: use larger cells, or `start: first-donor`"
            for item in sorted(sample.sources(table.items))
            if (step := sample.step_of(item)).settings.start != "first-donor"
            if (share := _share_from_the_start(sample, step, item)) > _MOST_FROM_THE_START
        ]

    def passes(self, sample: ImputedSample, block: range) -> Iterator[tuple[ReplicateSetup, Floats]]:
        weights = self.weights(block)
        classes = classes_by_replicate(self.replicates, block, self._centres)
        avoided = sample.cache.get("avoided donors", lambda: _published_donors(sample))
        yield (
            ReplicateSetup(block, classes, neutral_class=neutral_class(self._centres), avoided=avoided),
            weights,
        )

    def table_estimates(self, sample: ImputedSample, naive: NaiveVariance, stored: Floats) -> TableEstimates:
        if not self.design.fractions.any():
            return super().table_estimates(sample, naive, stored)
        domain_sums = naive.domain_sums
        estimate = naive.domain_sums.statistic.estimate
        changes = stored.reshape(self.replicates.count, 2, *domain_sums.shape)
        sums = domain_sums.sums(self._sampling_weights)
        sampled = estimate(sums) - naive.estimate
        both = estimate(changed(sums, changes[:, 0] - changes[:, 1])) - naive.estimate
        added = self.replicates.variance(both) - self.replicates.variance(sampled + 0 * both)
        return naive.with_variance(naive.variance + added, np.isnan(both).sum(axis=0))

    @cached_property
    def _sampling_weights(self) -> Floats:
        full = self.replicates.full_weight[:, np.newaxis]
        return full + (1 - self.design.fractions[:, np.newaxis]) * (self.replicates.weights - full)

    def variance(self, estimates: ReplicateEstimates, naive_variance: Floats) -> Floats:
        split = self.replicates.variance(estimates.reimputed - estimates.reimputed_full)
        if not self._is_rotated:
            return split
        # Rotation keeps a total's variance exactly and a mean's only nearly, so carry the ratio over.
        naive_rotated = self.replicates.variance(estimates.naive - estimates.full)
        is_nil = naive_rotated <= 1e-24 * estimates.full**2
        return np.where(is_nil, split, naive_variance * (split / np.where(is_nil, 1, naive_rotated)))


def _share_from_the_start(sample: ImputedSample, step: StepPlan, item: str) -> float:
    """The share of the item's values that are cold or were given by the previous wave."""
    if step.settings.start == "cold":
        is_from_start = sample.imputed.flags[item].to_numpy() == COLD_VALUE
    else:
        is_from_start = sample.imputed.filled(item) & (sample.donor_rows(step) >= sample.wave.size)
    return float(is_from_start.sum() / np.count_nonzero(~np.isnan(sample.completed.items[item])))


def _published_donors(sample: ImputedSample) -> dict[int | None, Integers]:
    """For each step, the donors of the recipients whose sampling fraction matters, of the shape (records,)."""
    matters = sample.design.fractions > _NEGLIGIBLE_FRACTION
    return {
        step.number: np.where(matters, sample.donor_rows(step), NO_DONOR)
        for step in sample.wave.plan.steps
        if matters.any() and np.any(matters & (sample.donor_rows(step) >= 0))
    }


def _in_random_halves(replicates: Replicates, is_certain: Bools, seed: int) -> Replicates:
    """The replicates, with each certainty record's factor put above or below 1 at random.

    These records have no sampling variance, so their factors only serve to form classes. Two classes keep the
    donors closest, and supplied weights would give these records only one.
    """
    random = np.random.default_rng([seed, replicates.count])
    signs = 2 * random.integers(2, size=(int(is_certain.sum()), replicates.count), dtype=np.int8) - 1
    weights = replicates.weights.copy()
    weights[is_certain] = replicates.full_weight[is_certain, np.newaxis] * (
        1 + signs / np.sqrt(replicates.multipliers.sum())
    )
    return replace(replicates, weights=weights)


def rotated(jackknife: Replicates) -> Replicates:
    """Half-sample-like replicates mixed from jackknife ones, which change too few records to impute from.

    New factor b = 1 + ½ Σ_r h_br √c_r (f_r − 1), with Hadamard columns h, multipliers c, and the new
    multiplier 4 / R.
    """
    order = order_above(jackknife.count)
    signs = balanced_columns(order)[:, : jackknife.count]
    full = jackknife.full_weight[:, np.newaxis]
    weights = full + (jackknife.weights - full) @ (signs * np.sqrt(jackknife.multipliers) / 2).T
    return Replicates("fay", jackknife.full_weight, weights, np.full(order, 4 / order))
