"""`repeated-half-sample`: the bootstrap and the BRR of Saigo, Shao and Sitter.

A replicate takes half of each stratum's PSUs twice, so that it is as large as the sample. Each copy of
a record is imputed on its own, from the replicate's donors. The deviations are from the replicates'
mean, since the full-sample estimate carries draws that no replicate shares.
"""

from collections.abc import Iterator

import numpy as np

from hotdeck.arrays import Floats
from hotdeck.design.design import Design
from hotdeck.design.generate import from_factors
from hotdeck.design.schemes import half_sample_factors
from hotdeck.imputation.replicate_block import ReplicateSetup
from hotdeck.records.wave import Wave
from hotdeck.spec.tables import TablePlan
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.reimputation import ReimputationMethod, ReplicateEstimates

_SHARE_DROPPED = (0.45, 0.55)


class RepeatedHalfSample(ReimputationMethod):
    name = "repeated-half-sample"
    description = "each half-sample was taken twice and imputed again (Saigo, Shao and Sitter)"

    def __init__(self, wave: Wave, design: Design) -> None:
        super().__init__(wave, design)
        scheme = self.replicates.scheme
        units = design.units
        count = self.replicates.count
        is_kept = self.replicates.weights != 0
        dropped = 1 - is_kept[self.replicates.full_weight > 0].mean()
        is_made_brr = not design.is_supplied and units is not None and np.all(units.psus_in_stratum == 2)
        if scheme == "brr" and (
            is_made_brr or (design.is_supplied and _SHARE_DROPPED[0] < dropped < _SHARE_DROPPED[1])
        ):
            self._times_taken = 2 * is_kept.astype(np.int8)
        elif scheme in ("brr", "bootstrap") and units is not None and not design.is_supplied:
            factors = half_sample_factors(units, count, wave.plan.spec.settings.seed)
            self._times_taken = units.by_record(factors).astype(np.int8)
            self.replicates = from_factors(wave, units, "bootstrap", factors, np.full(count, 1 / (count - 1)))
        else:
            raise self.refusal("needs half-samples: BRR weights, or a bootstrap that is made here")

    def warnings(self, sample: ImputedSample, table: TablePlan) -> list[str]:
        decks = [sample.step_of(item).settings for item in sample.sources(table.items)]
        if all(each.draws_independently for each in decks):
            return []
        return [
            "repeated-half-sample assumes independent draws from a cell, and is off for other decks: prefer split"
        ]

    def passes(self, sample: ImputedSample, block: range) -> Iterator[tuple[ReplicateSetup, Floats]]:
        """The number of copies is the class, so the dropped half imputes itself, and weighs nothing."""
        copies = self._times_taken[:, block.start : block.stop]
        classes = np.ascontiguousarray(copies.T)
        for copy in range(copies.max()):
            weights = self.weights(block) * (copies > copy) / copies.clip(min=1)
            yield ReplicateSetup(block, classes, copy=copy), weights

    def variance(self, estimates: ReplicateEstimates, naive_variance: Floats) -> Floats:
        defined = ~np.isnan(estimates.reimputed)
        centre = np.nansum(estimates.reimputed, axis=0) / defined.sum(axis=0).clip(min=1)
        return self.replicates.variance(estimates.reimputed - centre)
